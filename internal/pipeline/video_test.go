//go:build cgo

package pipeline_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

const (
	smallClip = "testsrc2=size=132x100:rate=25:duration=2.4"
	x264      = "-c:v libx264 -g 15 -sc_threshold 0 "
	x265      = "-c:v libx265 -preset veryfast -x265-params log-level=none:pools=1:frame-threads=1:keyint=15:ctu=32"
)

// checkWhole requires FFmpeg's pictures of an undamaged file, and returns them by PTS.
func checkWhole(t *testing.T, path string) map[int64]string {
	t.Helper()
	want, truth := ffmpegHashes(t, path), map[int64]string{}
	rows := list(t, testutil.Read(t, path), demux.Conceal, pipeline.Options{})
	if len(rows) != len(want) {
		t.Fatalf("%d pictures, and FFmpeg has %d", len(rows), len(want))
	}
	for i, r := range rows {
		if truth[r.pts] = r.md5; !r.clean || r.md5 != want[i] {
			t.Fatalf("picture %d is %v, and FFmpeg's is %s", i, r, want[i])
		}
	}
	return truth
}

// checkDamaged requires pictures in order, no wrong one clean, and a clean one for
// every exact sample.
func checkDamaged(t failer, file []byte, policy demux.Policy, threads int, truth map[int64]string) []row {
	t.Helper()
	owed := map[int64]bool{}
	rows := list(t, file, policy, pipeline.Options{Threads: threads, Prompt: threads > 1, OnEvent: func(e demux.Event) {
		if s, ok := e.(*demux.Sample); ok && s.Exact {
			owed[s.PTS] = true
		}
	}})
	for i, r := range rows {
		if r.clean && r.md5 != truth[r.pts] || r.clean != owed[r.pts] || i > 0 && r.pts <= rows[i-1].pts {
			t.Fatalf("--loss %v: picture %d is %v after %v; exact: %v; the source's is %s", policy, i, r, rows[max(i-1, 0)], owed[r.pts], truth[r.pts])
		}
		delete(owed, r.pts)
	}
	if len(owed) > 0 {
		t.Fatalf("--loss %v: exact samples gave no picture: %v", policy, owed)
	}
	return rows
}

func TestNothingWrongIsClean(t *testing.T) {
	for name, options := range map[string]string{
		"h264":               x264,
		"h264 open groups":   x264 + "-x264-params open-gop=1:b-adapt=0",
		"h264 slices":        x264 + "-profile:v baseline -slices 4",
		"h264 interlaced":    x264 + "-flags +ildct -x264-params direct=temporal",
		"h264 refresh":       x264 + "-bf 0 -x264-params intra-refresh=1 -frag_duration 600000",
		"h264 10-bit 4:2:2":  x264 + "-pix_fmt yuv422p10le -x264-params repeat-headers=1 -tag:v avc3",
		"h264 RGB":           "-c:v libx264rgb -g 15",
		"hevc open groups":   x265,
		"hevc closed slices": x265 + ":open-gop=0:slices=2:repeat-headers=1:temporal-layers=1 -pix_fmt yuv420p10le",
		"hevc grey":          x265 + ":scaling-list=default -pix_fmt gray",
		"av1":                "-c:v libaom-av1 -usage realtime -cpu-used 8 -g 15",
		"vp9":                "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -g 15",
		"mpeg4":              "-c:v mpeg4 -g 15",
	} {
		t.Run(name, func(t *testing.T) {
			path := encode(t, smallClip, options)
			source, truth := testutil.Read(t, path), checkWhole(t, path)
			testutil.Property(t, 3, func(t *rapid.T) {
				file := damaged(t, source, damage.Options{
					Packet: 200,
					Loss: loss.Model{
						Rate:  rapid.SampledFrom([]loss.Rate{0.01, 0.03, 0.1, 0.3}).Draw(t, "rate"),
						Burst: rapid.SampledFrom([]float64{1, 2, 8}).Draw(t, "burst"),
						Seed:  rapid.Uint64().Draw(t, "seed"),
					},
				})
				rows := checkDamaged(t, file, demux.Conceal, 1, truth)
				if threaded := checkDamaged(t, file, demux.Conceal, 4, truth); !slices.Equal(rows, threaded) {
					t.Fatalf("the pictures depend on the number of threads:\n%v\n%v", rows, threaded)
				}
				checkDamaged(t, file, demux.Clean, 2, truth)
			})
		})
	}
}

// Pictures from about 720p on lie in memory of our own.
func TestLargePicturesAgreeWithFFmpeg(t *testing.T) {
	for name, options := range map[string]string{
		"h264":        x264 + "-preset ultrafast -bf 2",
		"h264 4:4:4":  x264 + "-preset ultrafast -pix_fmt yuv444p",
		"hevc 10-bit": x265 + " -pix_fmt yuv420p10le",
		"vp9":         "-c:v libvpx-vp9 -deadline realtime -cpu-used 8",
		"mpeg4":       "-c:v mpeg4",
	} {
		t.Run(name, func(t *testing.T) {
			checkWhole(t, encode(t, "testsrc2=s=1270x722:d=0.2", options))
		})
	}
}

// The corpus takes minutes, so by default only its small files are decoded.
func TestCorpusAgreesWithFFmpeg(t *testing.T) {
	dir := testutil.Shared(t, "corpus")
	for line := range strings.Lines(string(testutil.Read(t, filepath.Join(dir, "MANIFEST.tsv")))) {
		name, _, _ := strings.Cut(line, "\t")
		small := strings.Contains("gomp4-avc-aac.mp4 media3-avc-emsg-v1.mp4 media3-prog-hevc10-rotated.mov mp4ff-avc-c608-multitrun.mp4", name)
		if !strings.Contains(line, " yuv") || strings.Contains(line, "encv") || !small && os.Getenv("PMFF_EXPLORE") == "" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(dir, name)
			truth := checkWhole(t, path)
			for seed, rate := range []loss.Rate{0.01, 0.05} {
				o := damage.Options{Loss: loss.Model{Rate: rate, Burst: 2, Seed: uint64(seed)}}
				checkDamaged(t, damaged(t, testutil.Read(t, path), o), demux.Conceal, 0, truth)
			}
		})
	}
}

func vector(t *testing.T, name string) []byte { return testutil.Read(t, testutil.Vector(name)) }

func TestSeekGivesTheSamePictures(t *testing.T) {
	for _, name := range []string{"sources/av.mp4", "sources/hevc-open-gop.mp4"} {
		file := vector(t, name)
		whole := list(t, file, demux.Conceal, pipeline.Options{})
		for _, first := range []int{149, 150, 163, 199} {
			start := time.Duration(first) * 40 * time.Millisecond
			if rows := list(t, file, demux.Conceal, pipeline.Options{Start: start, Prompt: true}); !slices.Equal(rows, whole[first:]) {
				t.Errorf("%s from %v: %d pictures that differ from the last %d", name, start, len(rows), len(whole)-first)
			}
		}
	}
}

func TestSeekIntoAGapGivesTheHeldPicture(t *testing.T) {
	file := vector(t, "unknown-size-gap.pmff")
	whole := list(t, file, demux.Conceal, pipeline.Options{})
	held := 0
	for whole[held+1].pts == whole[held].pts+512 {
		held++
	}
	start := time.Duration(held+10) * 40 * time.Millisecond
	if rows := list(t, file, demux.Conceal, pipeline.Options{Start: start}); !slices.Equal(rows, whole[held:]) {
		t.Errorf("starts with %v, want %v", rows[0], whole[held])
	}
}

// A live player drains when its input stalls, and hurries when it is late.
func TestDrainAndHurryKeepLabelsTrue(t *testing.T) {
	for _, name := range []string{"sources/av.mp4", "sources/hevc-open-gop.mp4"} {
		file := vector(t, name)
		whole := list(t, file, demux.Conceal, pipeline.Options{})
		v := pipeline.NewVideo(pipeline.VideoOptions{Threads: 2})
		defer v.Close()
		want := 0
		for i, s := range samples(t, file, demux.Video)[:90] {
			hurry := i/10%2 == 1
			if v.Hurry(hurry); !hurry || !s.Disposable {
				want++
			}
			if s.Entry || i%7 == 0 {
				v.Drain()
			}
			must(t, v.Push(s))
		}
		v.Drain()
		for p := v.Pop(); p != nil; p = v.Pop() {
			if want--; !slices.Contains(whole, rowOf(p)) {
				t.Errorf("%s: %v is not the source's", name, rowOf(p))
			}
			p.Release()
		}
		if want != 0 {
			t.Errorf("%s: %d pictures are missing", name, want)
		}
	}
}

// Without a loss map or a hash, only the decoder can notice such damage.
func TestRejectedSampleSpoilsItsGroupAlone(t *testing.T) {
	file := vector(t, "sources/av.mp4")
	whole := list(t, file, demux.Conceal, pipeline.Options{})
	for _, hit := range []int{25, 30, 49, 199} {
		all := samples(t, file, demux.Video)
		data := all[hit].Data
		for i := len(data) / 3; i < len(data); i++ {
			data[i] = 0x55
		}
		data[5] = 0x02 // a slice that starts outside the picture
		data[6], data[7] = 0, 0xff
		var first []row
		for _, threads := range []int{1, 3, 8} {
			var rows []row
			readAll(t, replayOf(all), pipeline.Options{Video: all[0].Track, Threads: threads}, func(out pipeline.Output) {
				rows = append(rows, rowOf(out.Picture))
			})
			clean := slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !r.clean })
			if want := 200 - (25 - hit%25); len(clean) != want || slices.ContainsFunc(clean, func(r row) bool { return !slices.Contains(whole, r) }) {
				t.Errorf("sample %d, %d threads: %d clean pictures, want %d of the source's", hit, threads, len(clean), want)
			}
			if first == nil {
				first = rows
			}
			if len(rows) < 198 || !slices.Equal(rows, first) {
				t.Errorf("sample %d, %d threads: %d pictures that differ from one thread's %d", hit, threads, len(rows), len(first))
			}
		}
	}
}

func TestChangeOfCodecInMidStream(t *testing.T) {
	first, second := testutil.Vector("sources/sidx.mp4"), encode(t, smallClip, x265)
	want := append(ffmpegHashes(t, first), ffmpegHashes(t, second)...)
	rows := list(t, append(testutil.Read(t, first), testutil.Read(t, second)...), demux.Conceal, pipeline.Options{})
	if !slices.EqualFunc(rows, want, func(r row, md5 string) bool { return r.clean && r.md5 == md5 }) {
		t.Errorf("%d pictures that differ from the %d of the two files", len(rows), len(want))
	}
}

// Some muxers leave out the composition offsets of a stream with B pictures.
func TestTimesInDecodingOrder(t *testing.T) {
	file := vector(t, "sources/av.mp4")
	whole, all := list(t, file, demux.Conceal, pipeline.Options{}), samples(t, file, demux.Video)
	for _, s := range all {
		s.PTS, s.Time = s.DTS, s.Track.Duration(s.DTS)
	}
	var rows []row
	readAll(t, replayOf(all), pipeline.Options{Video: all[0].Track}, func(out pipeline.Output) { rows = append(rows, rowOf(out.Picture)) })
	if !slices.EqualFunc(rows, whole, func(a, b row) bool { return a.md5 == b.md5 }) {
		t.Error("the pictures are not in the decoder's order")
	}
	for i, r := range rows[5:] {
		if want := int64(i+5) * 512; r.pts != want {
			t.Fatalf("picture %d is at %d, want %d", i+5, r.pts, want)
		}
	}
}
