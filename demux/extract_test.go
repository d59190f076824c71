package demux_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

func extract(t *testing.T, d *demux.Demuxer) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := d.Extract(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// pictureHashes returns the hash of each picture that FFmpeg decodes from data.
func pictureHashes(t *testing.T, data []byte) (hashes []string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "in.mp4")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	listing := testutil.FFmpeg(t, "-ignore_editlist", "1", "-i", path, "-map", "0:v:0", "-fps_mode", "passthrough", "-autoscale", "0", "-f", "framemd5", "-")
	for line := range strings.Lines(string(listing)) {
		if fields := strings.Fields(line); line[0] != '#' {
			hashes = append(hashes, fields[len(fields)-1])
		}
	}
	return hashes
}

func countBoxes(data []byte, typ string) (n int) {
	for b := range box.Each(data) {
		if b.Type.String() == typ {
			n++
		}
	}
	return n
}

// What is extracted reads back as the same samples at the same times.
func TestExtractKeepsSamplesAndTimes(t *testing.T) {
	playableVectors(t, func(t *testing.T, data []byte) {
		want := drain(t, open(t, data, demux.Options{Policy: demux.Clean}))
		out := extract(t, open(t, data, demux.Options{Policy: demux.Clean, FileOrder: true}))
		got := readAll(t, out)
		checkPromise(t, got, want)
		if got.count(intact) != len(want.samples) || countBoxes(out, "sidx")+countBoxes(out, "mfra") > 0 {
			t.Errorf("%d intact samples, want %d and no index", got.count(intact), len(want.samples))
		}
		if slices.ContainsFunc(got.gaps, func(g demux.Gap) bool { return g.Cause == demux.Pause }) {
			t.Errorf("a loss reads back as a pause: %+v", got.gaps)
		}
	})
}

func TestFFmpegPlaysAnExtract(t *testing.T) {
	for _, name := range []string{"packet-bursts.pmff", "hevc-open-gop.pmff", "dash-two-tracks.paff", "unfragmented.paff"} {
		truth := map[int64]string{}
		for _, r := range testutil.Rows(t, testutil.Vectors(t)[name].Tracks[0].Source) {
			if r.Kind == "video" {
				truth[r.PTS] = r.PictureMD5
			}
		}
		o := demux.Options{Policy: demux.Clean, FileOrder: true}
		kept := drain(t, must(openVector(t, name, o))(t)).of(demux.Video)
		slices.SortFunc(kept, func(a, b sample) int { return int(a.PTS - b.PTS) })
		var want []string
		for _, s := range kept {
			want = append(want, truth[s.PTS])
		}
		if got := pictureHashes(t, extract(t, must(openVector(t, name, o))(t))); !slices.Equal(got, want) {
			t.Errorf("%s: FFmpeg decodes %d pictures, which are not the %d clean ones", name, len(got), len(want))
		}
	}
}

func TestExtractRestoresSegmentType(t *testing.T) {
	for _, policy := range []demux.Policy{demux.Conceal, demux.Clean} {
		if n := countBoxes(extract(t, must(openVector(t, "styp-lost.pmff", demux.Options{Policy: policy, FileOrder: true}))(t)), "styp"); n != 4 {
			t.Errorf("%v: %d 'styp' boxes, want 4", policy, n)
		}
	}
}

func TestExtractJoinsHeadersIntoOne(t *testing.T) {
	first := generate(t, "160x90", "1", "-movflags", fragmented)
	second := generate(t, "320x180", "1", "-movflags", fragmented, "-video_track_timescale", "90000")
	out := extract(t, open(t, slices.Concat(first, second), demux.Options{FileOrder: true}))
	if got := readAll(t, out); countBoxes(out, "moov") != 1 || len(got.discontinuities) > 0 {
		t.Errorf("%d headers, discontinuities %+v", countBoxes(out, "moov"), got.discontinuities)
	}
	if !slices.Equal(pictureHashes(t, out), slices.Concat(pictureHashes(t, first), pictureHashes(t, second))) {
		t.Error("FFmpeg does not decode the pictures of both parts")
	}
}
