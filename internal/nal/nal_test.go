package nal_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/nal"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

// The order counts of what real encoders write must rank pictures as their PTS do.
func TestOrderFollowsPresentation(t *testing.T) {
	for name, args := range map[string][]string{
		"H.264 with slices": {"-c:v", "libx264", "-x264-params", "slices=3:cqm=jvt"},
		"H.264 baseline":    {"-c:v", "libx264", "-profile:v", "baseline"},
		"H.264 interlaced":  {"-c:v", "libx264", "-flags", "+ildct", "-pix_fmt", "yuv422p10le"},
		"HEVC":              {"-c:v", "libx265", "-x265-params", "log-level=none:slices=2:ctu=16:temporal-layers=1"},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "clip.mp4")
			testutil.FFmpeg(t, slices.Concat([]string{"-f", "lavfi", "-i", "testsrc2=s=170x100:r=25:d=0.5", "-preset", "veryfast"}, args, []string{path})...)
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			moov, _ := box.Find(data, "moov")
			movie, err := mp4.ParseMovie(moov.Raw, nil)
			if err != nil {
				t.Fatal(err)
			}
			track := movie.Tracks[0]
			stream := nal.NewStream(track.Entries[0].Codec, track.Entries[0].Config)
			if s := stream.Sequence(); s == nil || s.Width != 170 || s.Height != 100 {
				t.Fatalf("sequence %+v", s)
			}
			orders := map[int64]int{}
			for s := range track.Table.All() {
				count := 0
				for _, unit := range nal.Units(data[s.Offset:s.End()], 4) {
					if h := stream.Header(unit); h.Kind == nal.CodedSlice {
						slice, ok := stream.Slice(unit)
						if !ok || slice.First != (count == 0) || h.IDR != s.Flags.Sync() {
							t.Fatalf("slice %d of %+v: %+v, %+v", count, s, h, slice)
						}
						orders[s.DTS+int64(s.CompositionOffset)] = slice.Order
						count++
					}
				}
			}
			for a, orderA := range orders {
				for b, orderB := range orders {
					if a < b && orderA >= orderB {
						t.Fatalf("order counts by PTS: %v", orders)
					}
				}
			}
			if len(orders) != 13 {
				t.Errorf("%d pictures", len(orders))
			}
		})
	}
}

func TestReaderSkipsEmulationPrevention(t *testing.T) {
	r := nal.NewReader([]byte{0, 0, 3, 1, 0b00111_010})
	if a, b, c := r.Bits(24), r.Golomb(10), r.Signed(); a != 1 || b != 6 || c != 1 || r.Failed {
		t.Errorf("read %d, %d, %d; failed: %t", a, b, c, r.Failed)
	}
	if r.Flag(); !r.Failed {
		t.Error("a read past the end did not fail")
	}
}

func FuzzStream(f *testing.F) {
	for _, name := range []string{"av", "hevc-open-gop"} {
		data := testutil.Read(f, testutil.Vector("sources/"+name+".mp4"))
		moov, _ := box.Find(data, "moov")
		mdat, _ := box.Find(data, "mdat")
		movie, err := mp4.ParseMovie(moov.Raw, nil)
		if err != nil {
			f.Fatal(err)
		}
		e := movie.Tracks[0].Entries[0]
		f.Add(e.Codec == "hevc", e.Config[:min(len(e.Config), 200)], mdat.Body[4:60])
	}
	f.Fuzz(func(t *testing.T, hevc bool, config, unit []byte) {
		stream := nal.NewStream(map[bool]string{false: "h264", true: "hevc"}[hevc], config)
		stream.Learn(unit)
		stream.RecoveryPoint(unit)
		if s, ok := stream.Slice(unit); ok && (s.Sequence == nil || s.Order < 0 || s.Order >= s.OrderRange) {
			t.Fatalf("%+v", s)
		}
	})
}
