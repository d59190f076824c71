#!/usr/bin/env bash
# Plays the demo clip or, where no window can be opened, says what would have played.
set -euo pipefail
cd "$(dirname "$0")/.."

declare -r clip=demo/dusk.pmff

if [[ $(uname -s) == Darwin || -n ${DISPLAY:-} ]]; then
	echo "Playing $clip, which lost packets on its way. Press ? for the keys, q to quit."
	declare -i status=0
	bin/pmffplay $clip || status=$?
	# Status 2: the display is named but cannot be used.
	((status == 2)) || exit $status
fi
echo "There is no display, so $clip is decoded without a window."
echo
bin/pmff report $clip
