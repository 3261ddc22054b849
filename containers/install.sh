#!/bin/sh
# Turns a bare Debian 13 on x86-64 into the image. Run it as root, from a copy of the repository.
# The Dockerfile, the Apptainer definition and check.sh all call it.
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
prefix=/opt/tdsez-fem
umask 022

# The compiler stays, for forms that are not compiled below. The libraries are those that Gmsh loads.
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    ca-certificates gcc libc6-dev python3 python3-dev python3-venv \
    libglu1-mesa libgl1 libgomp1 libfontconfig1 libxcursor1 libxfixes3 libxft2 libxinerama1 libxrender1 \
    >/dev/null
apt-get clean
rm -rf /var/lib/apt/lists/*

python3 -m venv $prefix
$prefix/bin/pip install --quiet --no-cache-dir "${source}[wheels]"
cp -r "$source/demos" "$source/LICENSE" $prefix

scratch=$(mktemp -d)
(cd "$scratch" && XDG_CACHE_HOME=$scratch $prefix/bin/python "$source/containers/common_forms.py")
mkdir $prefix/forms
cp "$scratch"/fenics/tdsez-fem/lib*.so "$scratch"/fenics/tdsez-fem/lib*.c.cached $prefix/forms
for marker in "$prefix"/forms/*.c.cached; do
    : >"${marker%.cached}" # FFCx looks for the C file, but never reads it
done
rm -rf "$scratch"

useradd --create-home --uid 1000 physicist
install -d -o physicist /data
chmod -R a+rX $prefix
