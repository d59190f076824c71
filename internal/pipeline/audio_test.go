//go:build cgo

package pipeline_test

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// tone rises in pitch, so that no shift in time leaves it the same.
const tone = "aevalsrc=0.5*sin(2*PI*(200+50*t)*t):sample_rate=48000:duration=2"

// hear returns all the sound of a source, and how many frames of it stand for loss.
func hear(t *testing.T, source pipeline.Source, o pipeline.Options) (pcm []float32, lost int64) {
	t.Helper()
	at := o.Start
	readAll(t, source, o, func(out pipeline.Output) {
		s := out.Sound
		if s.Time != at {
			t.Fatalf("sound at %v follows sound that ends at %v", s.Time, at)
		}
		if at += s.Duration; s.Lost {
			lost += s.Frames
		}
		if pcm = append(pcm, s.PCM...); s.PCM == nil {
			pcm = append(pcm, make([]float32, int(s.Frames)*s.Channels)...)
		}
	})
	return pcm, lost
}

func hearFile(t *testing.T, file []byte, o pipeline.Options) (pcm []float32, lost int64) {
	t.Helper()
	var d *demux.Demuxer
	if d, o.Audio = open(t, file, demux.Conceal, demux.Audio); o.Start > 0 {
		must(t, d.Seek(t.Context(), o.Start))
	}
	return hear(t, d, o)
}

func ffmpegSound(t *testing.T, path string, options ...string) []float32 {
	t.Helper()
	raw := testutil.FFmpeg(t, slices.Concat([]string{"-i", path, "-vn"}, options, []string{"-f", "f32le", "-"})...)
	pcm := make([]float32, len(raw)/4)
	_, err := binary.Decode(raw, binary.LittleEndian, pcm)
	must(t, err)
	return pcm
}

// distance returns the greatest difference between two sounds, as far as both go.
func distance(a, b []float32) (most float64) {
	for i := range min(len(a), len(b)) {
		most = max(most, math.Abs(float64(a[i]-b[i])))
	}
	return most
}

func TestSoundUnderLoss(t *testing.T) {
	for _, codec := range []string{"aac", "libopus", "flac", "ac3", "eac3"} {
		t.Run(codec, func(t *testing.T) {
			path := encode(t, tone, "-strict experimental -movflags delay_moov+default_base_moof -frag_duration 400000 -c:a "+codec)
			source := testutil.Read(t, path)
			whole, _ := hearFile(t, source, pipeline.Options{})
			// FFmpeg 5.1 keeps the priming samples that a fragmented file's edit list hides.
			want := ffmpegSound(t, path)
			want = want[max(len(want)-len(whole), 0):]
			start := math.Abs(float64(whole[4830]) - 0.5*math.Sin(2*math.Pi*(200+50*4830/48e3)*4830/48e3))
			if d := distance(whole, want); d > 1e-3 || start > 0.05 || len(whole) < 96000 || len(whole) > 96000+1536 {
				t.Fatalf("%d samples, up to %g from FFmpeg's %d", len(whole), d, len(want))
			}

			all := samples(t, source, demux.Audio)
			hit := all[len(all)/10]
			file := damaged(t, source, damage.Options{Drop: []pmff.Range{{Start: hit.Offset + 9, End: hit.Offset + 10}}, DropBoxes: []string{"moof:3"}})
			for _, layout := range []pipeline.AudioOptions{{}, {Rate: 44100, Channels: 1}} {
				whole, _ := hearFile(t, source, pipeline.Options{Sound: layout})
				pcm, lost := hearFile(t, file, pipeline.Options{Sound: layout})
				if len(pcm) < len(whole)-1 || len(pcm) > len(whole)+1 || lost < 17000 || lost > 30000 {
					t.Fatalf("%v: %d samples of which %d lost, want %d", layout, len(pcm), lost, len(whole))
				}
				// The tone itself moves by up to 0.03 from sample to sample.
				if step := distance(pcm[1:80000], pcm); step > 0.04 {
					t.Errorf("%v: a click of %g", layout, step)
				}
				if d := distance(pcm[75000:80000], whole[75000:]); d > 0.02 {
					t.Errorf("%v: after the loss the sound is %g from the source's", layout, d)
				}
			}
		})
	}
}

func TestSoundAfterASeek(t *testing.T) {
	file := vector(t, "sources/av.mp4")
	layout := pipeline.AudioOptions{Rate: 48000, Channels: 1}
	whole, _ := hearFile(t, file, pipeline.Options{Sound: layout})
	pcm, _ := hearFile(t, file, pipeline.Options{Sound: layout, Start: 3500 * time.Millisecond})
	if want := whole[168000:]; len(pcm) != len(want) || distance(pcm[480:], want[480:]) > 0.02 || pcm[0] != 0 {
		t.Errorf("%d samples, %g from the last %d", len(pcm), distance(pcm[480:], want[480:]), len(want))
	}
}

func TestDownmixDoesNotClip(t *testing.T) {
	path := encode(t, "aevalsrc=0.9*sin(2*PI*300*t):channel_layout=5.1:sample_rate=48000:duration=0.3", "-strict experimental -c:a flac")
	pcm, _ := hearFile(t, testutil.Read(t, path), pipeline.Options{Sound: pipeline.AudioOptions{Rate: 48000, Channels: 2}})
	want := ffmpegSound(t, path, "-ac", "2", "-rematrix_maxval", "1")
	if peak := slices.Max(pcm); len(pcm) != len(want) || distance(pcm, want) > 1e-3 || peak > 1 || peak < 0.8 {
		t.Errorf("%d samples with a peak of %g, %g from FFmpeg's %d", len(pcm), peak, distance(pcm, want), len(want))
	}
}

func TestLongPauseCostsNothing(t *testing.T) {
	all := samples(t, vector(t, "sources/av.mp4"), demux.Audio)[:20]
	const year = 365 * 24 * time.Hour
	for _, s := range all[10:] {
		s.Time += year
	}
	var silences []*pipeline.Sound
	readAll(t, replayOf(all), pipeline.Options{Audio: all[0].Track}, func(out pipeline.Output) {
		if out.Sound.PCM == nil {
			silences = append(silences, out.Sound)
		}
	})
	if len(silences) != 1 || silences[0].Lost || (silences[0].Duration-year).Abs() > time.Millisecond {
		t.Errorf("silences: %+v", silences)
	}
}
