#!/usr/bin/env bash
# Installs the system packages that a job needs and this machine lacks: with apt,
# or with Homebrew on macOS. Elsewhere it names them and fails.
#
# usage: deps.sh build|test|bench|deb
set -euo pipefail

declare job=${1:?usage: deps.sh build|test|bench|deb}
declare system
system=$(uname -s)
declare -a missing=() for_apt=() for_brew=()

# need KIND NAME APT BREW notes the packages if the command, library or header is absent.
need() {
	case $1 in
	command) command -v "$2" >/dev/null && return ;;
	library) pkg-config --exists "$2" 2>/dev/null && return ;;
	header) echo "#include <$2>" | "${CC:-cc}" -E - >/dev/null 2>&1 && return ;;
	esac
	missing+=("$2")
	[[ -z $3 ]] || for_apt+=("$3")
	[[ -z ${4:-} ]] || for_brew+=("$4")
}

as_root() {
	if [[ $(id -u) == 0 ]]; then
		"$@"
	elif command -v sudo >/dev/null; then
		sudo "$@"
	else
		echo "Run as root: $*" >&2
		return 1
	fi
}

need command go golang-go go
need command "${CC:-cc}" gcc
need header stdio.h libc6-dev
need command pkg-config pkg-config pkgconf
for library in libavcodec libavutil libswscale libswresample; do
	need library $library $library-dev ffmpeg
done
if [[ $system == Linux ]]; then
	need library alsa libasound2-dev
	need header GL/glx.h libgl1-mesa-dev
	need header X11/Xlib.h libx11-dev
	need header X11/Xcursor/Xcursor.h libxcursor-dev
	need header X11/extensions/Xrandr.h libxrandr-dev
	need header X11/extensions/Xinerama.h libxinerama-dev
	need header X11/extensions/XInput2.h libxi-dev
	need header X11/extensions/xf86vmode.h libxxf86vm-dev
fi

case $job in
build) ;;
test)
	need command ffmpeg ffmpeg ffmpeg
	if [[ $system == Linux ]]; then
		need command Xvfb xvfb
		need command xauth xauth
		need command xdotool xdotool
		need command xwd x11-apps
		# Ubuntu has Chromium only as a snap. Without it, one test skips.
		if grep -qs '^ID=debian' /etc/os-release; then
			need command chromium chromium
		fi
	fi
	;;
bench)
	need command ffmpeg ffmpeg ffmpeg
	need command gst-launch-1.0 "gstreamer1.0-tools gstreamer1.0-plugins-good" gstreamer
	;;
deb)
	need command dpkg-shlibdeps dpkg-dev
	;;
*)
	echo "deps.sh: unknown job $job" >&2
	exit 2
	;;
esac

if ((${#missing[@]} > 0)); then
	if [[ $system == Linux ]] && command -v apt-get >/dev/null; then
		read -ra packages <<<"${for_apt[*]}"
		echo "Installing ${packages[*]}" >&2
		# One unreachable third-party source must not stop what the others can supply.
		as_root apt-get update -qq || true
		as_root env DEBIAN_FRONTEND=noninteractive \
			apt-get install -y -qq -o DPkg::Lock::Timeout=120 --no-install-recommends "${packages[@]}" >/dev/null
	elif [[ $system == Darwin ]] && command -v brew >/dev/null && ((${#for_brew[@]} > 0)); then
		brew install "${for_brew[@]}"
	else
		echo "Missing: ${missing[*]}" >&2
		echo "Install them with your package manager. Debian calls them: ${for_apt[*]}" >&2
		exit 1
	fi
fi

# From 1.21 on, Go fetches the release that go.mod asks for by itself.
if [[ $(cd / && go version) =~ go1\.([0-9]+) ]] && ((BASH_REMATCH[1] < 21)); then
	echo "$(go version) is too old: install a current one from https://go.dev/dl/" >&2
	exit 1
fi
