#!/usr/bin/env bash
# Packs what 'make build manual' made into dist/pmffplay_VERSION_ARCH.deb.
#
# usage: deb.sh VERSION
set -euo pipefail
cd "$(dirname "$0")/.."

declare -r version=$1
declare work tree architecture linked
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
tree=$work/debian/pmffplay
architecture=$(dpkg --print-architecture)
umask 022

scripts/install.sh install /usr "$tree"
gzip -9n "$tree"/usr/share/man/man1/*.1
mv "$tree"/usr/share/doc/pmffplay/{LICENSE,copyright}

mkdir -p "$tree/DEBIAN" dist
touch "$work/debian/control"
linked=$(cd "$work" && dpkg-shlibdeps -O "$tree"/usr/bin/* | sed 's/^shlibs:Depends=//')

# Ebitengine loads OpenGL and the X extensions at run time, where dpkg-shlibdeps
# cannot see them.
cat >"$tree/DEBIAN/control" <<CONTROL
Package: pmffplay
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-The pmffplay authors} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$tree/usr" | cut -f1)
Depends: $linked, libgl1, libxcursor1, libxi6, libxinerama1, libxrandr2, libxxf86vm1
Recommends: shared-mime-info
Section: video
Priority: optional
Description: player and tools for damaged and partly received MP4 files
 pmffplay gets the most out of a fragmented MP4 that lost bytes on its way,
 on a desktop or in a kiosk. pmff says exactly what was lost, and writes,
 checks, repairs and records partial files (ISO/IEC 23001-14).
CONTROL
(cd "$tree" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)

dpkg-deb --root-owner-group --build "$tree" "dist/pmffplay_${version}_$architecture.deb"
