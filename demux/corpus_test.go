package demux_test

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

type packet struct {
	Stream    int `json:"stream_index"`
	DTS, PTS  int64
	Pos, Size string
}

func probe(t *testing.T, path string) []packet {
	t.Helper()
	out := testutil.Run(t, "ffprobe", "-v", "quiet", "-ignore_editlist", "1", "-fflags", "+noparse+nofillin",
		"-show_entries", "packet=stream_index,dts,pts,pos,size", "-of", "json", path)
	var listing struct{ Packets []packet }
	if err := json.Unmarshal(out, &listing); err != nil {
		t.Fatal(err)
	}
	return listing.Packets
}

func corpus(t *testing.T) []string {
	t.Helper()
	paths := must(filepath.Glob(filepath.Join(testutil.Shared(t, "corpus"), "*-*")))(t)
	// That one is cut off before its first fragment.
	return slices.DeleteFunc(paths, func(p string) bool { return filepath.Base(p) == "isoboxer-hier-sidx-truncated.m4v" })
}

// compareWithFFprobe checks the position, size and times of every sample.
//
// Where a track has negative composition offsets, FFmpeg moves all its PTS or DTS
// by a constant so that none is shown before it is decoded. The file does not say
// so, and neither do we.
func compareWithFFprobe(t *testing.T, path string) outcome {
	t.Helper()
	d := open(t, testutil.Read(t, path), demux.Options{FileOrder: true})
	got, packets := drain(t, d), probe(t, path)
	for i, track := range d.Tracks() {
		// FFmpeg gives up on encrypted fragments of several runs, and rewrites captions.
		if f := d.Tracks()[0].Formats[0]; f.Encrypted && len(d.Tracks()) > 1 || track.Formats[0].Type == "c608" {
			continue
		}
		// It does not list samples that are empty or lie past the end.
		ours := slices.DeleteFunc(slices.Clone(got.samples), func(s sample) bool {
			return s.Track.ID != track.ID || s.Size == 0 || s.Offset >= s.Source.Size()
		})
		theirs := slices.DeleteFunc(slices.Clone(packets), func(p packet) bool { return p.Stream != i || p.Size == "0" })
		if len(ours) != len(theirs) {
			t.Errorf("track %d: %d samples, FFmpeg has %d", track.ID, len(ours), len(theirs))
			continue
		}
		var dtsShift, ptsShift int64
		if slices.ContainsFunc(ours, func(s sample) bool { return s.PTS < s.DTS }) {
			dtsShift, ptsShift = theirs[0].DTS-ours[0].DTS, theirs[0].PTS-ours[0].PTS
		}
		for k, s := range ours {
			want := packet{i, s.DTS + dtsShift, s.PTS + ptsShift, strconv.FormatInt(s.Offset, 10), strconv.Itoa(s.Size)}
			if theirs[k] != want || !intact(s) {
				t.Errorf("sample %d is %v; FFmpeg has %+v", k, s, theirs[k])
				break
			}
		}
	}
	return got
}

func TestCorpusAgreesWithFFprobe(t *testing.T) {
	for _, path := range corpus(t) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			truth, source := compareWithFFprobe(t, path), testutil.Read(t, path)
			if n := len(truth.of(demux.Video)); truth.count(exactPicture) != n {
				t.Errorf("%d of %d pictures are exact", truth.count(exactPicture), n)
			}
			for seed := range uint64(2) {
				data, lost := damaged(t, source, damage.Options{Loss: loss.Model{Rate: 0.03, Burst: 2, Seed: seed}})
				got := readAll(t, data)
				checkPromise(t, got, truth)
				checkSurvivors(t, source, lost, got, truth)
			}
		})
	}
}
