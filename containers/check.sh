#!/bin/sh
# Proves what can be proved without a container engine. As root, with debootstrap:
#     sh containers/check.sh [FOLDER]        (five minutes, 3 GB)
# It runs install.sh in a fresh root of the image's Debian release. Then, with that root read-only,
# a user who has no home runs demos/dqw.py on two ranks, which must compile no form.
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
release=$(sed -n 's/^FROM .*debian:\([a-z]*\).*/\1/p' "$source/containers/Dockerfile")
root=$(realpath "${1:-$(mktemp -d /var/tmp/tdsez-fem-root.XXXXXX)}")
[ -z "$(ls -A "$root" 2>/dev/null)" ] || { echo "check: $root is not empty" >&2 && exit 1; }

# Runs a command in the root, mounted rw or ro. The mounts end with it.
inside() {
    unshare --mount --propagation private sh -ec '
        root=$1 mode=$2
        shift 2
        mount --bind "$root" "$root"
        mount -t proc proc "$root/proc"
        mount --rbind /sys "$root/sys"
        mount --rbind /dev "$root/dev"
        mount -t tmpfs tmpfs "$root/tmp"
        mount -o "remount,bind,$mode" "$root"
        exec chroot "$root" "$@"' sh "$root" "$@"
}

debootstrap --variant=minbase "$release" "$root" >/dev/null
chmod 755 "$root"
mkdir -p "$root/usr/src/tdsez-fem"
sed -n 's/^!//p' "$source/.dockerignore" | tar -cf - -C "$source" --exclude __pycache__ -T - |
    tar -xf - -C "$root/usr/src/tdsez-fem"

# As an engine would, lend the root this machine's names; and its certificates, for a proxy.
cp /etc/hosts /etc/resolv.conf "$root/etc"
cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host.crt"
inside rw env -i PATH=/usr/sbin:/usr/bin PIP_CERT=/etc/host.crt \
    sh /usr/src/tdsez-fem/containers/install.sh

# The variables are the Dockerfile's own.
variables=$(sed -n 's/^ENV //p' "$source/containers/Dockerfile" | sed 's,$PATH,/usr/bin,')
# shellcheck disable=SC2086
inside ro setpriv --reuid 4321 --regid 4321 --clear-groups env -i HOME=/nonexistent $variables sh -ec '
    if touch /opt/tdsez-fem/written /var/tmp/written 2>/dev/null || [ -e /var/tmp/written ]; then
        echo "check: the root is writable" && exit 1
    fi
    cd /tmp
    mpirun -n 2 python /opt/tdsez-fem/demos/dqw.py
    test -s results/dqw.png
    test "$(ls tdsez-fem-4321/fenics/*.so | wc -l)" = "$(ls $TDSEZ_FEM_FORMS/*.so | wc -l)"
    mpirun -n 2 tdsez-fem run /opt/tdsez-fem/demos/decks/oscillator.inp
    tdsez-fem doctor'
echo "check: all is well; $root can be removed"
