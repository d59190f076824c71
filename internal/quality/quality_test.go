//go:build cgo

package quality

import (
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func timeline(t *testing.T, path string) *pipeline.Timeline {
	t.Helper()
	f, err := pmff.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	d, err := demux.New(t.Context(), f, demux.Options{})
	if err != nil {
		t.Fatal(err)
	}
	line, err := pipeline.NewTimeline(t.Context(), d, pipeline.TimelineOptions{Track: demux.Main(d.Tracks(), demux.Video)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(line.Close)
	return line
}

func scores(t *testing.T, ref, got string) (slots []Score, mean Score) {
	t.Helper()
	mean, err := Timelines(t.Context(), timeline(t, ref), timeline(t, got), func(_, count int64, s Score) {
		for range count {
			slots = append(slots, s)
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return slots, mean
}

func TestAgreesWithFFmpeg(t *testing.T) {
	for _, format := range []string{"yuv420p", "yuv422p10le"} {
		t.Chdir(t.TempDir())
		testutil.FFmpeg(t, "-f", "lavfi", "-i", "testsrc2=size=134x90:duration=0.2,format="+format, "-crf", "10", "ref.mp4", "-crf", "45", "got.mp4")
		// FFmpeg's SIMD code for SSIM departs from its own C code at some widths.
		testutil.FFmpeg(t, "-cpuflags", "0", "-i", "got.mp4", "-i", "ref.mp4", "-lavfi", "[0][1]ssim=f=ssim;[0][1]psnr=f=psnr", "-f", "null", "-")
		slots, _ := scores(t, "ref.mp4", "got.mp4")
		for _, c := range []struct {
			file, key string
			value     func(Score) float64
			tolerance float64
		}{
			{"ssim", "All", func(s Score) float64 { return s.SSIM }, 2e-6},
			{"psnr", "psnr_avg", Score.PSNR, 0.0051},
		} {
			found := regexp.MustCompile(c.key+`:(\S+)`).FindAllSubmatch(testutil.Read(t, c.file), -1)
			if len(found) != 5 || len(slots) != 5 {
				t.Fatalf("%s: %d scores, and FFmpeg has %d", format, len(slots), len(found))
			}
			for i, match := range found {
				if want, _ := strconv.ParseFloat(string(match[1]), 64); math.Abs(c.value(slots[i])-want) > c.tolerance {
					t.Errorf("%s: %s of picture %d is %f, and FFmpeg's is %f", format, c.file, i, c.value(slots[i]), want)
				}
			}
		}
	}
}

// A file that lacks its first and last fragments has a shorter timeline of its own.
func TestTimelinesAlignByMediaTime(t *testing.T) {
	ref := testutil.Vector("sources/dash-video.mp4")
	data := testutil.Read(t, ref)
	starts := regexp.MustCompile("styp").FindAllIndex(data, -1)
	cut := append(data[:starts[0][0]-4:starts[0][0]-4], data[starts[1][0]-4:starts[len(starts)-1][0]-4]...)
	got := filepath.Join(t.TempDir(), "cut.mp4")
	if err := os.WriteFile(got, cut, 0o600); err != nil {
		t.Fatal(err)
	}
	slots, mean := scores(t, ref, got)
	each := 200 / len(starts)
	for i, s := range slots {
		if arrived := i >= each && i < 200-each; arrived != (s == Score{SSIM: 1}) {
			t.Errorf("slot %d scores %+v", i, s)
		}
	}
	if len(slots) != 200 || mean.SSIM >= 1 || mean.SSIM < 0.5 {
		t.Errorf("%d slots with a mean of %+v", len(slots), mean)
	}
}
