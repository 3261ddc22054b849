#!/bin/sh
# Installs the last commit outside the checkout, as a wheel, as a source archive and by a git URL.
# Each must run the README's example, a deck and a sample geometry. After `make setup`; two minutes.
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

git clone --quiet "$source" clone
"$source/.venv/bin/python" -m venv venv
PATH=$work/venv/bin:$PATH
pip install --quiet build
python -m build --sdist --wheel --outdir dist clone >/dev/null
awk '/^```python/ {on = 1; next} /^```/ {on = 0} on' clone/README.md >example.py
cp clone/demos/decks/oscillator.inp .
rm -rf clone

for package in dist/*.whl dist/*.tar.gz "git+file://$source"; do
    echo "== $package"
    case $package in
    git+*) pip install --quiet "tdsez-fem[wheels] @ $package" ;;
    *) pip install --quiet "${package}[wheels]" ;;
    esac
    python example.py
    mpirun -n 2 tdsez-fem run oscillator.inp
    python - <<'CHECK'
import sys
from importlib import resources, util

import tdsez_fem as tz

files = resources.files("tdsez_fem")
assert str(files).startswith(sys.prefix) and (files / "py.typed").is_file()
assert not util.find_spec("forms") and not util.find_spec("meshes")
assert tz.forms.kinetic.__module__ == "tdsez_fem.forms.hamiltonian"
mesh = tz.meshes.read(files / "meshes/disc.geo", unit=tz.units.nm)
print(tz.eigenstates(tz.heterostructure(mesh, {"dot": "GaAs", "barrier": "Al0.3Ga0.7As"}), 1))
CHECK
    pip uninstall --quiet --yes tdsez-fem
done
echo "All three are well."
