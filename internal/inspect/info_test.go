package inspect

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func anyPlays(*demux.Track) error { return nil }

func describe(t testing.TB, data []byte) *Info {
	t.Helper()
	info, err := Describe(t.Context(), open(t, data), Options{Input: "in", Playable: anyPlays})
	if err != nil {
		t.Fatal(err)
	}
	return info
}

func words(info *Info) string { return strings.Join(strings.Fields(info.String()), " ") }

func TestInfoCountsWhatEachPolicyPlays(t *testing.T) {
	// The vectors' floors: 180 pictures decode exactly but for one more that is hit,
	// and two fragments of 25 are not whole.
	info := describe(t, vector(t, "mdat-holes.pmff"))
	if got, want := info.Sources[0].Holes, []pmff.Range{{Start: 24062, End: 24183}, {Start: 136921, End: 137097}}; !slices.Equal(got, want) {
		t.Errorf("holes = %v", got)
	}
	wantAll(t, words(info), "in: mixed partial file, 8 s", "297 bytes (0.17%) in 2 holes: 24062-24182, 136921-137096",
		"Track 1: video, h264 (avc1), 320x180, 8 s samples 200: 198 intact, 2 damaged, 0 lost",
		"200 pictures with --loss conceal, 179 with clean, 150 with skip", "aac (mp4a), 48000 Hz, 2 channels")
	wantAll(t, words(describe(t, vector(t, "sources/av-init.mp4"))), "samples none plays nothing")
	wantAll(t, words(describe(t, vector(t, "clean.paff"))), "lost nothing", "samples 376, all intact plays in full")
	wantAll(t, words(describe(t, vector(t, "unknown-size-gap.pmff"))), "1 gap of unknown size, from byte 125901", "200: 175 intact, 0 damaged, 25 lost")
	wantAll(t, words(describe(t, vector(t, "unmapped-zeros.mp4"))), "no loss map", "resynced 1 by mfra")
	wantAll(t, words(describe(t, vector(t, "dash-two-tracks.paff"))), "Track 2:", "source 9 (")
}

func TestInfoWithoutTracks(t *testing.T) {
	for name, want := range map[string]error{"not-media.paff": demux.ErrNotMedia, "moov-lost.paff": demux.ErrNoHeader} {
		info, err := Describe(t.Context(), open(t, vector(t, name)), Options{})
		if !errors.Is(err, want) || info.Sources[0].Lost == 0 || info.Usable(err) != (name == "not-media.paff") {
			t.Errorf("%s: %v, %+v", name, err, info)
		}
	}
}

// annotated returns the first two fragments of a vector with messages between
// them, more boxes in the first 'trak', and items whose data ends the file.
func annotated(t testing.TB) []byte {
	data := vector(t, "sources/av.mp4")
	moov, _ := box.Find(data, "moov")
	trak, _ := box.Find(moov.Body, "trak")
	grown := box.Make("trak", trak.Body,
		box.Make("tref", box.Make("cdsc", box.Words(2))), box.Make("trgr", box.Make("msrc", box.Words(0, 9))),
		box.Make("meta", metaBody(iloc(located(1, inItemData, 0, 0, 3)), box.Make("idat", []byte("abc")))))
	head := slices.Concat(data[:moov.Offset], box.Make("moov", bytes.Replace(moov.Body, trak.Raw, grown, 1)), data[1350:18548],
		box.Make("emsg", box.Words(1<<24, 1000, 0, 1500, 250, 7), []byte("urn:\x1b[2J\x00v\x00hello")),
		box.Make("prft", box.Words(0, 1, 3976214400, 1<<31, 12800)), data[18548:37493])
	meta := func(at int) []byte {
		return box.Make("meta", metaBody(
			iloc(located(1, inFile, 0, uint32(at), 50), located(2, inFile, 0, uint32(at)+50, 50), located(3, inItem, 1, 40, 10)),
			box.Make("iref", box.Words(0), box.Make("iloc", shorts(3, 1, 2)))))
	}
	return slices.Concat(head, meta(len(head)+len(meta(0))+8), box.Make("free", bytes.Repeat([]byte{1}, 100)))
}

func TestInfoShowsMessagesGroupsAndItems(t *testing.T) {
	data := annotated(t)
	data, _, err := damage.Bytes(t.Context(), data, damage.Options{Drop: []pmff.Range{{Start: int64(len(data)) - 20, End: int64(len(data))}}})
	if err != nil {
		t.Fatal(err)
	}
	wantAll(t, words(describe(t, data)), "group 'msrc' 9", "reference 'cdsc' to track 2",
		`for 0.25 s: urn:\x1b[2J, value "v", id 7, 5 bytes`, ": 2026-01-01T00:00:00.5Z",
		"Items of track 1, handler 'pict' item 1 3 bytes in 'idat': intact",
		"Items of the file, handler 'pict' item 1 50 bytes in the file: intact item 2 50 bytes in the file: damaged, 20 bytes lost",
		"item 3 10 bytes in other items, 'iloc' to item 2: lost")
	m := describe(t, data).Messages
	if len(m) != 2 || m[0].Text != "hello" || m[0].Time < 1.4 || m[0].Time > 1.5 || m[1].Time < 0.9 || m[1].Time > 1 {
		t.Errorf("messages = %+v", m)
	}
}

func TestInfoOnRealFiles(t *testing.T) {
	for name, want := range map[string]string{
		"media3-avc-emsg-v1.mp4":         "emsg at",
		"mp4parser-prog-rtp-hint.3gp":    "reference 'hint' to track",
		"media3-prog-hevc10-rotated.mov": "rotated",
		"shaka-enc-cenc-avc.mp4":         "encrypted",
	} {
		wantAll(t, words(describe(t, testutil.Read(t, testutil.Shared(t, "corpus/"+name)))), want)
	}
}

func FuzzInfo(f *testing.F) {
	data := annotated(f)
	f.Add(slices.Concat(data[:2200], data[len(data)-300:]))
	f.Add(slices.Concat(data[:1520], data[18600:19500]))
	f.Add(vector(f, "amendment-1.pmff")[:2500])
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := pmff.New(bytes.NewReader(data), pmff.Options{})
		if err != nil {
			return
		}
		info, _ := Describe(t.Context(), file, Options{Playable: anyPlays})
		if info == nil {
			return
		}
		if _, err := json.Marshal(info); err != nil || strings.ContainsAny(info.String(), "\x1b\r\x00") {
			t.Fatalf("%q: %v", info, err)
		}
		for _, track := range info.Tracks {
			if track.Lost < 0 || track.Expected != track.Intact+track.Damaged+track.Lost {
				t.Fatalf("%+v", track)
			}
		}
	})
}
