package demux_test

import (
	"bytes"
	"encoding/binary"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

func source(t testing.TB, name string) []byte {
	t.Helper()
	return testutil.Read(t, testutil.Vector("sources/"+name+".mp4"))
}

// split returns a fragmented file's header, and each 'moof' with its 'mdat'.
func split(data []byte) (header []byte, fragments [][]byte) {
	for b := range box.Each(data) {
		switch b.Type.String() {
		case "ftyp", "moov":
			header = append(header, b.Raw...)
		case "moof":
			fragments = append(fragments, slices.Clone(b.Raw))
		case "mdat":
			fragments[len(fragments)-1] = append(fragments[len(fragments)-1], b.Raw...)
		}
	}
	return header, fragments
}

func join(header []byte, fragments ...[][]byte) []byte {
	return slices.Concat(header, bytes.Join(slices.Concat(fragments...), nil))
}

// retime returns copies of fragments whose 'tfdt' boxes, of version 1, are later by
// so many seconds. The vectors' video is track 1 at 12,800 ticks, and sound is at 48,000.
func retime(fragments [][]byte, seconds int64) (moved [][]byte) {
	for _, f := range fragments {
		f = slices.Clone(f)
		moof, _ := box.Parse(f)
		for traf := range box.Each(moof.Body) {
			if tfdt, ok := box.Find(traf.Body, "tfdt"); ok && traf.Type.String() == "traf" {
				tfhd, _ := box.Find(traf.Body, "tfhd")
				scale := map[byte]int64{1: 12800, 2: 48000}[tfhd.Body[7]]
				binary.BigEndian.PutUint64(tfdt.Body[4:], binary.BigEndian.Uint64(tfdt.Body[4:])+uint64(seconds*scale))
			}
		}
		moved = append(moved, f)
	}
	return moved
}

// generate has FFmpeg write a small clip. The arguments come after the inputs,
// which are a test picture of the given size and a tone.
func generate(t *testing.T, size, seconds string, args ...string) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "clip.mp4")
	testutil.FFmpeg(t, slices.Concat([]string{
		"-f", "lavfi", "-i", "testsrc2=r=25:s=" + size + ":d=" + seconds, "-f", "lavfi", "-i", "sine=r=48000:d=" + seconds,
		"-c:v", "libx264", "-preset", "veryfast", "-g", "25", "-b:a", "32k",
	}, args, []string{path})...)
	return testutil.Read(t, path)
}

const fragmented = "frag_keyframe+empty_moov+default_base_moof"

// synthetic returns a fragment of count samples for the header of av.mp4. They are no
// real media, but video samples are well-formed. Each lasts 40 ms.
func synthetic(sequence, track uint32, first int64, count int) []byte {
	ticks := map[uint32]uint32{1: 512, 2: 1920}[track]
	start := uint64(first) * uint64(ticks)
	moof := func(offset uint32) []byte {
		return box.Make("moof", box.Make("mfhd", box.Words(0, sequence)), box.Make("traf",
			box.Make("tfhd", box.Words(0x020038, track, ticks, 8, 1<<16)),
			box.Make("tfdt", box.Words(1<<24, uint32(start>>32), uint32(start))),
			box.Make("trun", box.Words(5, uint32(count), offset, 0))))
	}
	return append(moof(uint32(len(moof(0))+8)), box.Make("mdat", bytes.Repeat([]byte("\x00\x00\x00\x04\x0c\xff\xff\x80"), count))...)
}
