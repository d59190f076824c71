package player_test

import (
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

// afterGap allows for a beep that loses its start with the AAC frame before it.
const afterGap = 20 * ms

// sourceHashes returns FFmpeg's hash of each picture of the vectors' source, by PTS.
func sourceHashes(t *testing.T) map[int64]string {
	hashes := map[int64]string{}
	for _, row := range testutil.Rows(t, "sources/av.mp4") {
		if row.Kind == "video" {
			hashes[row.PTS] = row.PictureMD5
		}
	}
	return hashes
}

func TestPicturesKeepTheirTimeThroughLoss(t *testing.T) {
	hashes := sourceHashes(t)
	for name, fewest := range map[string]int{"clean.pmff": 200, "mdat-holes.pmff": 100, "unknown-size-gap.pmff": 175, "packet-bursts.pmff": 20} {
		t.Run(name, func(t *testing.T) {
			play(t, player.Options{Speaker: deaf{}}, vector(name), func(t *testing.T, r *rig) {
				near(t, "the length", r.finish(), 8*time.Second, 3*frame)
				clean := 0
				for _, p := range r.pictures() {
					near(t, "the time of a picture", p.at, p.Time, ms)
					if p.Quality != player.Clean {
						continue
					}
					if clean++; p.md5 != hashes[p.PTS] {
						t.Errorf("the picture at %v is labelled clean, and is not the source's", p.Time)
					}
				}
				if n := r.Status().Stats; clean < fewest || n.Shown-n.Concealed != int64(clean) || n.Dropped+n.Late+n.Underruns != 0 {
					t.Errorf("%d clean pictures, want at least %d; %+v", clean, fewest, n)
				}
			})
		})
	}
}

func TestUnpacedShowsWhatThePipelineDecodes(t *testing.T) {
	for _, name := range []string{"packet-bursts.pmff", "moof-lost.pmff", "hevc-open-gop.pmff", "dash-two-tracks.paff"} {
		f, err := pmff.Open(testutil.Vector(name))
		if err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		d, err := demux.New(t.Context(), f, demux.Options{})
		if err != nil {
			t.Fatal(err)
		}
		var want []int64
		reader := pipeline.NewReader(d, pipeline.Options{Video: demux.Main(d.Tracks(), demux.Video)})
		defer reader.Close()
		for out, err := reader.Next(t.Context()); !errors.Is(err, io.EOF); out, err = reader.Next(t.Context()) {
			if err != nil {
				t.Fatal(err)
			}
			if !out.Picture.Hidden {
				want = append(want, out.Picture.PTS)
			}
			out.Picture.Release()
		}

		r := newRig(t, player.Options{Clock: player.Unpaced(), Speaker: deaf{}}, vector(name)...)
		r.finish()
		var got []int64
		for _, p := range r.pictures() {
			got = append(got, p.PTS)
		}
		if n := r.Status().Stats; !slices.Equal(got, want) || n.Late+n.Underruns != 0 {
			t.Errorf("%s: %d pictures were shown of %d; %+v", name, len(got), len(want), n)
		}
	}
}

func TestSoundIsTheMasterClock(t *testing.T) {
	clip := inMemory("clip", without(beeping(t, "10", ""), 4, 6))
	// A crystal that is 2% fast would be 200 ms ahead by the end.
	play(t, player.Options{Speaker: &speaker{rate: 1.02 * player.SampleRate}}, []player.Item{clip}, func(t *testing.T, r *rig) {
		if st := r.after(5 * time.Second); st.Picture != player.Lost || r.last().Time != 4*time.Second-frame {
			t.Errorf("in the gap the picture is %q, from %v", st.Picture, r.last().Time)
		}
		near(t, "the length", r.finish(), 9804*ms+speakerDelay, 30*ms)
		if n := r.inSync(afterGap); n != 7 {
			t.Errorf("%d pictures on whole seconds, want 7", n)
		}
		n := r.Status().Stats
		near(t, "Held", n.Held, 2*time.Second, frame)
		near(t, "Silent", n.Silent, 2*time.Second, frame)
		near(t, "Played", n.Played, 10*time.Second, frame)
	})
}

func TestLongGaps(t *testing.T) {
	items := []player.Item{inMemory("clip", without(beeping(t, "12", ""), 2, 10))}
	play(t, player.Options{}, items, func(t *testing.T, r *rig) {
		near(t, "the length with a jump", r.finish(), 4*time.Second+2*speakerDelay, 2*frame)
		if told := r.told(player.GapJumped); len(told) != 1 || !strings.Contains(told[0].Text, "8s") || len(r.pictures()) != 100 {
			t.Errorf("%d pictures, and notices %+v", len(r.pictures()), told)
		}
		r.inSync(afterGap)
	})
	play(t, player.Options{HoldGaps: true}, items, func(t *testing.T, r *rig) {
		near(t, "the length when held", r.finish(), 12*time.Second+speakerDelay, frame)
		if n := r.inSync(afterGap); n != 3 || len(r.told(player.GapJumped)) != 0 {
			t.Errorf("%d pictures in sync, and notices %+v", n, r.notices)
		}
	})
}

func TestOneTrackStopsFor20Seconds(t *testing.T) {
	for name, c := range map[string]struct {
		filter          string
		pictures, beeps int
	}{
		"video": {`-vf select=not(between(t\,2\,21.99)) -fps_mode passthrough`, 100, 24},
		"audio": {`-af aselect=not(between(t\,1.9\,21.9))`, 600, 4},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, player.Options{}, []player.Item{inMemory(name, beeping(t, "24", c.filter))}, func(t *testing.T, r *rig) {
				near(t, "the length", r.finish(), 24*time.Second+speakerDelay, 2*frame)
				for _, p := range r.pictures()[1:] {
					near(t, "the time of a picture", p.at, p.Time+speakerDelay, 2*ms)
				}
				beeps := r.speaker.beeps()
				if len(r.pictures()) != c.pictures || len(beeps) != c.beeps {
					t.Fatalf("%d pictures and beeps at %v, want %d and %d", len(r.pictures()), beeps, c.pictures, c.beeps)
				}
				near(t, "the last beep", beeps[len(beeps)-1], 23*time.Second+speakerDelay, 25*ms)
			})
		})
	}
}

func TestSeekIsExact(t *testing.T) {
	hashes := sourceHashes(t)
	play(t, player.Options{Start: 2500 * ms}, vector("clean.pmff"), func(t *testing.T, r *rig) {
		r.SetPaused(true)
		for i, to := range []time.Duration{2500 * ms, 7300 * ms, 1100 * ms, 4 * time.Second, 4*time.Second - ms} {
			if i > 0 {
				r.Seek(to)
			}
			st, p := r.after(time.Second), r.last()
			if st.Position != to || st.State != player.Playing || to < p.Time || to >= p.Time+frame || p.md5 != hashes[p.PTS] {
				t.Errorf("a seek to %v is %s at %v, and shows the picture of %v", to, st.State, st.Position, p.Time)
			}
			if len(r.pictures()) != i+1 {
				t.Errorf("%d pictures were shown for %d seeks", len(r.pictures()), i+1)
			}
		}
		r.Seek(time.Hour)
		r.finish()
	})
}

func TestSeekIntoAndAcrossAGap(t *testing.T) {
	play(t, player.Options{}, []player.Item{inMemory("clip", without(beeping(t, "10", ""), 4, 6))}, func(t *testing.T, r *rig) {
		r.after(500 * ms)
		r.Seek(5500 * ms)
		if st := r.after(200 * ms); st.Picture != player.Lost || r.last().Time != 4*time.Second-frame {
			t.Errorf("in the gap the picture is %q, from %v", st.Picture, r.last().Time)
		}
		r.after(time.Second)
		r.Seek(2700 * ms)
		r.after(time.Second)
		r.Seek(7700 * ms)
		r.finish()
		if n := r.inSync(afterGap); n != 4 {
			t.Errorf("%d pictures on whole seconds, want those of 6, 3, 8 and 9", n)
		}
	})
}

func TestPauseAndStep(t *testing.T) {
	play(t, player.Options{}, []player.Item{inMemory("clip", without(beeping(t, "6", ""), 2, 4))}, func(t *testing.T, r *rig) {
		r.after(1900*ms + speakerDelay)
		r.SetPaused(true)
		before := r.after(0)
		if st := r.after(time.Minute); st.Position != before.Position || st.Stats.Played != before.Stats.Played || r.last().Time != 1880*ms {
			t.Fatalf("paused at %v and now at %v, showing %v", before.Position, st.Position, r.last().Time)
		}
		for _, c := range []struct {
			n    int
			want time.Duration
		}{{1, 1920 * ms}, {1, 1960 * ms}, {1, 4000 * ms}, {-1, 1960 * ms}, {-2, 1880 * ms}, {5, 4080 * ms}} {
			r.Step(c.n)
			if st := r.after(time.Second); st.Position != c.want || r.last().Time != c.want || !st.Paused {
				t.Errorf("Step(%d) is at %v showing %v, want %v", c.n, st.Position, r.last().Time, c.want)
			}
		}
		r.SetPaused(false)
		r.finish()
		beeps, all := r.speaker.beeps(), r.pictures()
		near(t, "the beep after the pause", beeps[len(beeps)-1], all[len(all)-25].at, 5*ms)
	})
}

func TestSlowSinkDropsPicturesAndKeepsSound(t *testing.T) {
	play(t, player.Options{}, []player.Item{inMemory("clip", beeping(t, "5", ""))}, func(t *testing.T, r *rig) {
		r.mu.Lock()
		r.showTime = 95 * ms
		r.mu.Unlock()
		near(t, "the length", r.finish(), 5*time.Second+speakerDelay, 300*ms)
		if n := r.Status().Stats; n.Dropped < 60 || n.Shown+n.Dropped != 125 {
			t.Errorf("%+v", n)
		}
		// The last picture is shown however late.
		for _, p := range r.pictures()[3 : len(r.pictures())-1] {
			near(t, "the time of a picture", p.at-r.speaker.beeps()[0], p.Time, frame)
		}
		beeps := r.speaker.beeps()
		for i, at := range beeps {
			near(t, "a beep", at-beeps[0], time.Duration(i)*time.Second, 2*ms)
		}
	})
}

// pitch counts the rising crossings of zero in a second, and finds the peak.
func pitch(pcm []float32) (hertz float64, peak float32) {
	for i := 1; i < len(pcm); i++ {
		if peak = max(peak, pcm[i]); pcm[i-1] < 0 && pcm[i] >= 0 {
			hertz += player.SampleRate / float64(len(pcm))
		}
	}
	return hertz, peak
}

func TestSoundOnlySpeedAndVolume(t *testing.T) {
	tone := encode(t, "-f lavfi -i aevalsrc=0.5*sin(2*PI*440*t):s=44100:d=20 -ac 6 -c:a ac3")
	play(t, player.Options{}, []player.Item{inMemory("tone", tone)}, func(t *testing.T, r *rig) {
		listen := func() (moved time.Duration, hertz float64, peak float32) {
			from := r.after(500 * ms).Position
			moved = r.after(time.Second).Position - from
			now := time.Since(r.start)
			hertz, peak = pitch(r.speaker.between(now-time.Second, now))
			return moved, hertz, peak
		}
		_, _, full := listen()
		for _, speed := range []float64{2, 0.5, 1.1, 1} {
			r.SetSpeed(speed)
			moved, hertz, peak := listen()
			near(t, "a second's progress", moved, time.Duration(speed*1e9), 110*ms)
			if math.Abs(hertz-440) > 3 || peak < 0.9*full || full < 0.1 {
				t.Errorf("at speed %v the tone has %.0f Hz and a peak of %.2f, against %.2f", speed, hertz, peak, full)
			}
		}
		r.SetVolume(0.5)
		if _, _, peak := listen(); math.Abs(float64(peak/full)-0.125) > 0.01 {
			t.Errorf("half the volume has a gain of %v", peak/full)
		}
		r.SetMuted(true)
		if _, _, peak := listen(); peak != 0 || r.Status().Picture != "" {
			t.Errorf("muted, the peak is %v; the picture is %q", peak, r.Status().Picture)
		}
	})
}

func TestAudioTrack(t *testing.T) {
	clip := encode(t, "-f lavfi -i sine=300:d=5 -f lavfi -i sine=800:d=5 -map 0 -map 1 -c:a aac -disposition:a:0 default -disposition:a:1 default")
	play(t, player.Options{}, []player.Item{inMemory("two", clip)}, func(t *testing.T, r *rig) {
		r.SetAudioTrack(r.after(2 * time.Second).AudioTracks[1].ID)
		st := r.after(2 * time.Second)
		first, _ := pitch(r.speaker.between(time.Second, 2*time.Second))
		second, _ := pitch(r.speaker.between(3*time.Second, 4*time.Second))
		if math.Abs(first-300) > 3 || math.Abs(second-800) > 3 || st.Audio != st.AudioTracks[1] {
			t.Errorf("heard %.0f Hz and then %.0f Hz", first, second)
		}
		near(t, "the position", st.Position, 4*time.Second-2*speakerDelay, 60*ms)
	})
}

func TestNewHeaderInMidStream(t *testing.T) {
	small := beeping(t, "2", "")
	large := beeping(t, "2", "-s 96x64 -ar 32000")
	play(t, player.Options{}, []player.Item{inMemory("joined", slices.Concat(small, large))}, func(t *testing.T, r *rig) {
		near(t, "the length", r.finish(), 4*time.Second+speakerDelay, 3*frame)
		all, beeps := r.pictures(), r.speaker.beeps()
		if len(all) != 100 || all[49].Width != 64 || all[50].Width != 96 || len(beeps) != 4 {
			t.Fatalf("%d pictures, and beeps at %v", len(all), beeps)
		}
		near(t, "the last beep", beeps[3], all[75].at, 5*ms)
	})
}

func TestDamageMapFollowsThePolicy(t *testing.T) {
	play(t, player.Options{Scan: true, Speaker: deaf{}}, vector("mdat-holes.pmff"), func(t *testing.T, r *rig) {
		st := r.after(500 * ms)
		spans := st.Damage.Video
		if !st.DurationFinal || st.Damage.Scanned < st.Duration || !slices.ContainsFunc(spans, func(s player.Span) bool { return s.Quality == player.Concealed }) {
			t.Fatalf("%+v", st)
		}
		r.after(7 * time.Second)
		for _, p := range r.pictures() {
			mapped := slices.ContainsFunc(spans, func(s player.Span) bool { return s.Start <= p.Time+ms && p.Time+ms < s.End })
			if mapped != (p.Quality == player.Concealed) {
				t.Errorf("the picture at %v is %s, and the map is %v", p.Time, p.Quality, spans)
			}
		}

		r.SetPolicy(demux.Clean)
		r.after(0)
		r.Seek(0)
		st = r.after(time.Second)
		if len(st.Damage.Video) == 0 || slices.ContainsFunc(st.Damage.Video, func(s player.Span) bool { return s.Quality != player.Lost }) {
			t.Errorf("under clean the map is %v", st.Damage.Video)
		}
		r.finish()
		if n := r.Status().Stats; n.Concealed != st.Stats.Concealed || n.Held == 0 {
			t.Errorf("under clean the counts went from %+v to %+v", st.Stats, n)
		}
	})
}
