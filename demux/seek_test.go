package demux_test

import (
	"bytes"
	"context"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// checkSeek fails unless, after a seek, each track delivers the end of what it
// delivers in one go, from early enough and not too early.
func checkSeek(t failer, d *demux.Demuxer, all outcome, target, furthest time.Duration) {
	t.Helper()
	if err := d.Seek(context.Background(), target); err != nil {
		t.Fatalf("%v", err)
	}
	got := drain(t, d)
	for _, kind := range []demux.Kind{demux.Video, demux.Audio} {
		tail, whole := got.of(kind), all.of(kind)
		if len(tail) > len(whole) {
			t.Fatalf("%d samples after a seek to %v, of %d", len(tail), target, len(whole))
		}
		skipped, rest := whole[:len(whole)-len(tail)], whole[len(whole)-len(tail):]
		for i, s := range tail {
			if want := rest[i]; s.md5 != want.md5 || s.Time != want.Time || s.State != want.State ||
				(kind == demux.Video && s.Time >= target && s.Exact != want.Exact) {
				t.Fatalf("after a seek to %v: %v, want %v", target, s, want)
			}
		}
		if i := slices.IndexFunc(skipped, func(s sample) bool { return s.Time >= target }); i >= 0 {
			t.Fatalf("a seek to %v passed over %v", target, skipped[i])
		}
		if len(tail) > 0 && (tail[0].Time < min(target, all.duration)-furthest || (kind == demux.Video && len(skipped) > 0 && !tail[0].Entry)) {
			t.Fatalf("a seek to %v starts at %v", target, tail[0])
		}
	}
}

func TestSeek(t *testing.T) {
	header, f := split(source(t, "av"))
	list := []clip{{name: "clock jumps", data: join(header, f[:2], retime(f[2:5], 1e8), f[5:], retime(f, 20))}}
	for _, name := range []string{
		"clean.pmff", "packet-bursts.pmff", "moof-lost.pmff", "hevc-open-gop.pmff", "dash-two-tracks.paff", "no-tfdt.paff",
		"unfragmented.paff", "unmapped-segments-missing.mp4", "unmapped-repeated-header.mp4", "unknown-size-gap.pmff",
	} {
		list = append(list, clip{name: name, data: testutil.Read(t, testutil.Vector(name))})
	}
	for i := range list {
		list[i].truth = readAll(t, list[i].data)
	}
	testutil.Property(t, 100, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		d := open(t, c.data, demux.Options{})
		for _, ms := range rapid.SliceOfN(rapid.Int64Range(0, c.truth.duration.Milliseconds()+500), 1, 3).Draw(t, "targets") {
			checkSeek(t, d, c.truth, time.Duration(ms)*time.Millisecond, 14*time.Second)
		}
	})
}

func TestSeekUsesAnIndex(t *testing.T) {
	for name, flags := range map[string]string{"sidx": "+global_sidx+skip_trailer", "mfra": ""} {
		t.Run(name, func(t *testing.T) {
			data := generate(t, "32x32", "150", "-r", "5", "-g", "5", "-ar", "8000", "-movflags", fragmented+flags)
			all := readAll(t, data)
			storage := &countingStorage{Reader: bytes.NewReader(data)}
			d := must(demux.New(t.Context(), must(pmff.New(storage, pmff.Options{}))(t), demux.Options{}))(t)
			if err := d.Seek(t.Context(), 140*time.Second); err != nil || storage.read > 100<<10 {
				t.Errorf("read %d of %d bytes: %v", storage.read, len(data), err)
			}
			for _, target := range []time.Duration{140 * time.Second, 70100 * time.Millisecond, 0, 149 * time.Second} {
				checkSeek(t, d, all, target, 2*time.Second)
			}
		})
	}
}

func TestSeekInALongRecording(t *testing.T) {
	d := open(t, longRecording(t, 3*3600), demux.Options{})
	for _, target := range []time.Duration{170 * time.Minute, time.Second, 61*time.Minute + 500*time.Millisecond} {
		if err := d.Seek(t.Context(), target); err != nil {
			t.Fatal(err)
		}
		if s := must(d.Next(t.Context()))(t).(*demux.Sample); s.Time > target || s.Time < target-2100*time.Millisecond {
			t.Errorf("a seek to %v starts at %v", target, s.Time)
		}
	}
}
