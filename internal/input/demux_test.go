package input

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

// pictures returns how many video samples are intact, and how many lie in gaps.
func pictures(t *testing.T, o Options, args ...string) (intact, missing int) {
	t.Helper()
	d, _, err := Demux(t.Context(), mustOpen(t, o, args...), o, demux.Options{})
	for err == nil {
		var event demux.Event
		switch event, err = d.Next(t.Context()); e := event.(type) {
		case *demux.Sample:
			if e.Track.Kind == demux.Video && e.State == demux.Intact {
				intact++
			}
		case *demux.Gap:
			if e.Track.Kind == demux.Video {
				missing += e.Samples
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Fatalf("%q: %v", args, err)
	}
	return intact, missing
}

func TestAMissingSegmentOfAPackagerIsAGap(t *testing.T) {
	source := testutil.Vector("sources/av.mp4")
	dash, hls := t.TempDir(), t.TempDir()
	testutil.FFmpeg(t, "-i", source, "-c", "copy", "-f", "dash", "-seg_duration", "1", filepath.Join(dash, "m.mpd"),
		"-c", "copy", "-hls_time", "1", "-hls_list_size", "0", "-hls_segment_type", "fmp4", filepath.Join(hls, "m.m3u8"))
	if err := errors.Join(os.Remove(filepath.Join(dash, "chunk-stream0-00003.m4s")), os.Remove(filepath.Join(hls, "m4.m4s"))); err != nil {
		t.Fatal(err)
	}
	for _, arg := range []string{dash, hls, filepath.Join(hls, "m.m3u8"), serve(t, hls).URL + "/m.m3u8"} {
		if intact, missing := pictures(t, Options{}, arg); intact != 175 || missing != 25 {
			t.Errorf("%s: %d pictures and %d missing, want 175 and 25", arg, intact, missing)
		}
	}
	wantError(t, Items(t.Context(), []string{filepath.Join(dash, "m.mpd")}, Options{})[0].Probe(t.Context(), Options{}), "DASH manifest")
}

func TestReceptionHintTracksPlayAlsoFromAPipe(t *testing.T) {
	path := filepath.Join(t.TempDir(), "hinted.mp4")
	testutil.FFmpeg(t, "-i", testutil.Vector("sources/av.mp4"), "-an", "-c", "copy", "-movflags", "rtphint", path)
	data := testutil.Read(t, path)
	moov, _ := box.Find(data, "moov")
	tkhd, _ := box.Find(moov.Body, "trak", "tkhd")
	tkhd.Body[3] = 0 // disabled
	copy(moov.Body[bytes.Index(moov.Body, []byte("rtp ")):], "rrtp")

	o := Options{Stdin: iotest.HalfReader(bytes.NewReader(data))}
	for _, arg := range []string{write(t, t.TempDir(), "received.mp4", data), "-"} {
		f, err := Items(t.Context(), []string{arg}, o)[0].Open(t.Context(), o)
		if err != nil {
			t.Fatal(err)
		}
		d, f, err := Demux(t.Context(), f, o, demux.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if demux.Main(d.Tracks(), demux.Video) == nil {
			t.Errorf("%s has no video to play", arg)
		}
		_ = f.Close()
	}
}

func TestMediaWithoutAHeaderNeedsInit(t *testing.T) {
	_, media := split(t, "sources/av.mp4")
	stdin := func() io.Reader { return bytes.NewReader(slices.Concat(media...)) }
	_, _, err := Demux(t.Context(), mustOpen(t, Options{Stdin: stdin()}, "-"), Options{}, demux.Options{})
	wantError(t, Named("-", err), "standard input: no header")
	wantError(t, err, "--init")
	if got := fmt.Sprint(pictures(t, Options{Stdin: stdin(), Init: testutil.Vector("sources/av-init.mp4")}, "-")); got != "200 0" {
		t.Errorf("pictures and missing: %s", got)
	}
}
