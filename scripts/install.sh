#!/usr/bin/env bash
# Installs what 'make build manual' made, with the desktop's files, or removes them.
#
# usage: install.sh install|uninstall PREFIX [DESTDIR]
set -euo pipefail
cd "$(dirname "$0")/.."

declare -r action=$1 prefix=${2%/} destdir=${3:-}
declare -r root=$destdir$prefix
# systemd looks under lib in /usr and /usr/local, and under share in ~/.local.
declare units=share/systemd/user
[[ $prefix != /usr && $prefix != /usr/local ]] || units=lib/systemd/user

# put MODE FILE PLACE. Unlike cp, install can replace a program that is running.
put() {
	if [[ $action == install ]]; then
		mkdir -p "$(dirname "$root/$3")"
		install -m "$1" "$2" "$root/$3"
	else
		rm -f "$root/$3"
	fi
}

# The build ran as the user. Only the copying needs more rights.
declare nearest=${root:-/}
while [[ ! -e $nearest ]]; do
	nearest=$(dirname "$nearest")
done
if [[ ! -w $nearest && $(id -u) != 0 ]]; then
	echo "Using sudo to write to $root. PREFIX=~/.local needs none." >&2
	exec sudo scripts/install.sh "$@"
fi

declare -r made=dist/manual
declare unit file
unit=$(mktemp)
trap 'rm -f "$unit"' EXIT
umask 022
if [[ $action == install ]]; then
	sed "s|@BINDIR@|$prefix/bin|" packaging/pmffplay-kiosk.service >"$unit"
	for file in "$made"/*.1; do
		put 644 "$file" "share/man/man1/${file##*/}"
	done
else
	rm -f "$root"/share/man/man1/{pmffplay.1,pmff.1,pmff-*.1}
	rm -rf "$root/share/doc/pmffplay"
fi

for file in pmff pmffplay; do
	put 755 bin/$file bin/$file
	put 644 "$made/$file.bash" share/bash-completion/completions/$file
	put 644 "$made/$file.fish" share/fish/vendor_completions.d/$file.fish
	if [[ $prefix == /usr ]]; then
		put 644 "$made/$file.zsh" share/zsh/vendor-completions/_$file
	else
		put 644 "$made/$file.zsh" share/zsh/site-functions/_$file
	fi
done
for file in README.md LICENSE docs/*.md docs/img/* demo/*.pmff; do
	[[ ! -f $file ]] || put 644 "$file" "share/doc/pmffplay/$file"
done
if [[ $(uname -s) != Darwin ]]; then
	put 644 packaging/pmffplay.desktop share/applications/pmffplay.desktop
	put 644 packaging/pmffplay.svg share/icons/hicolor/scalable/apps/pmffplay.svg
	put 644 packaging/pmffplay.xml share/mime/packages/pmffplay.xml
	put 644 "$unit" $units/pmffplay-kiosk.service
fi

# Under DESTDIR this is left to the package manager.
if [[ -z $destdir && -d $root/share/mime ]]; then
	! command -v update-mime-database >/dev/null || update-mime-database "$root/share/mime"
	! command -v update-desktop-database >/dev/null || update-desktop-database -q "$root/share/applications"
fi
[[ -n $destdir ]] || echo "pmffplay and pmff are ${action}ed: $root/bin"
