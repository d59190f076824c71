#!/usr/bin/env bash
# Makes demo/dusk.pmff: draws and encodes the clip, then sends it over a link
# that loses one packet in a hundred, and once everything for half a second.
# Needs an ffmpeg with libx264.
set -euo pipefail
cd "$(dirname "$0")/.."

declare work
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Four notes a second from a pentatonic scale, plucked, over a soft drone.
declare -r step='mod(floor(t*4)*2+floor(t/2),5)'
declare -r pitch="440*pow(2,floor($step*2.4)/12)"
declare -r pluck="0.16*sin(2*PI*$pitch*mod(t,0.25))*min(mod(t,0.25)*200,1)*pow(1-4*mod(t,0.25),2)"
declare -r drone='0.05*sin(2*PI*110*t)+0.03*sin(2*PI*165*t)'

go run ./demo/scene | ffmpeg -v error \
	-f rawvideo -pix_fmt rgba -s 1280x720 -r 25 -i - \
	-f lavfi -i "aevalsrc='$pluck+$drone':s=48000:d=16,aecho=0.9:0.9:375:0.3,atrim=end=16,afade=d=0.3,afade=t=out:st=15:d=1" \
	-vf scale=out_color_matrix=bt709,format=yuv420p -colorspace bt709 -color_primaries bt709 -color_trc bt709 \
	-c:v libx264 -preset slow -crf 27 -x264-params keyint=25:scenecut=0:slices=4:aq-mode=3 \
	-c:a aac -b:a 48k -movflags frag_keyframe+delay_moov+default_base_moof+skip_trailer "$work/dusk.mp4"

go run ./cmd/pmff damage "$work/dusk.mp4" --rate 1% --burst 2 --seed 6 --drop 870000-914000 --index full -o demo/dusk.pmff
