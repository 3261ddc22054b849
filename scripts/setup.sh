#!/bin/sh
# Builds .venv with DOLFINx, complex PETSc and SLEPc, MPI and Gmsh. Safe to run again.
# PYTHON=/path/to/python picks the interpreter.
set -eu
cd "$(dirname "$0")/.."

fail() {
    printf 'setup: %s\n' "$@" >&2
    exit 1
}

# Installs Debian packages as root or by password-free sudo; otherwise says what to run.
need() {
    reason=$1
    shift
    command -v apt-get >/dev/null ||
        fail "$reason." "Install your system's equivalent of these Debian packages: $*"
    if [ "$(id -u)" = 0 ]; then
        as_root=""
    elif sudo -n true 2>/dev/null; then
        as_root="sudo -n"
    else
        fail "$reason. Run this, then try again:" "  sudo apt-get update && sudo apt-get install -y $*"
    fi
    echo "setup: $reason; installing $*"
    $as_root apt-get update -qq || true
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
    for candidate in python3 python3.13 python3.12 python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[3-9]*/bin/python \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.12*/bin/python \
        "$HOME"/.local/share/uv/python/cpython-3.*/bin/python3 \
        "${CONDA_PREFIX:-/opt/conda}"/bin/python; do
        if recent "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the DOLFINx wheel exists for Linux x86-64 only." "See docs/install.md for conda-forge and Spack."

if ! recent .venv/bin/python || ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    if [ -n "${PYTHON:-}" ]; then
        recent "$PYTHON" || fail "PYTHON=$PYTHON is not a Python 3.12 or later."
    else
        command -v python3 >/dev/null || find_python >/dev/null || need "there is no Python" python3
        PYTHON=$(find_python) || fail "found no Python 3.12 or later. Install one, for example by" \
            "  pyenv install 3.13    or    uv python install 3.13" \
            "and try again, or name it: make setup PYTHON=/path/to/python"
    fi
    "$PYTHON" -c 'import ensurepip' 2>/dev/null ||
        need "$PYTHON cannot make environments" "$("$PYTHON" -c 'import sys; print("python3.%d-venv" % sys.version_info[1])')"
    echo "setup: making .venv with $("$PYTHON" -V)"
    "$PYTHON" -m venv --clear .venv
fi
python=.venv/bin/python

# FFCx turns each form into C and compiles it at run time.
compiler=${CC:-$($python -c 'import sysconfig; print(sysconfig.get_config_var("CC").split()[0])')}
echo '#include <complex.h>' | $compiler -E - >/dev/null 2>&1 || need "there is no C compiler" gcc libc6-dev
[ -f "$($python -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
    need "Python's headers are missing" "$($python -c 'import sys; print("python3.%d-dev" % sys.version_info[1])')"

wanted="$(pwd) $(cksum <pyproject.toml)"
if [ "$(cat .venv/installed 2>/dev/null)" != "$wanted" ]; then
    echo "setup: installing the Python packages (about a minute)"
    $python -m pip install --quiet --editable '.[wheels,dev]'
    echo "$wanted" >.venv/installed
fi
# As pip does for a package that is not editable. It spares each process a second.
$python -m compileall -q tdsez_fem forms meshes

$python -c 'import gmsh' 2>/dev/null || need "Gmsh's system libraries are missing" \
    libglu1-mesa libgl1 libgomp1 libfontconfig1 libxcursor1 libxfixes3 libxft2 libxinerama1 libxrender1
$python -c 'import gmsh, tdsez_fem.runtime.backend' || fail "the solver stack does not load; see docs/install.md."
