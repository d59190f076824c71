package player_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

// sender writes a clip to a live Player in pieces of a second.
type sender struct {
	*rig
	pipe   *pmff.Pipe
	header []byte
	pieces [][]byte
}

func live(t *testing.T, clip []byte, test func(t *testing.T, s sender)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := sender{pipe: pmff.NewPipe(1 << 20)}
		s.header, s.pieces = fragments(clip)
		s.rig = newRig(t, player.Options{}, player.Item{Live: true, Open: func(context.Context) (*pmff.File, error) {
			return pmff.New(s.pipe, pmff.Options{})
		}})
		defer s.close()
		s.write(s.header)
		test(t, s)
	})
}

func (s sender) write(data []byte) {
	if _, err := s.pipe.Write(data); err != nil {
		s.t.Fatal(err)
	}
}

// send sends pieces at an interval, and returns how much was in reserve just
// before the last of them would have had a successor.
func (s sender) send(first, end int, interval time.Duration) (reserve time.Duration) {
	for _, piece := range s.pieces[first:end] {
		s.write(piece)
		reserve = s.after(interval).Buffered
	}
	return reserve
}

func TestLiveHoldsItsLatencyAgainstDrift(t *testing.T) {
	clip := beeping(t, "41", "")
	// Left alone, either drift would come to 400 ms.
	for _, interval := range []time.Duration{990 * ms, 1010 * ms} {
		live(t, clip, func(t *testing.T, s sender) {
			near(t, "the reserve", s.send(0, 40, interval), 210*ms, 130*ms)
			if n := s.Status().Stats; n.Underruns+n.Dropped+n.Late != 0 || s.inSync(15*ms) != 39 {
				t.Errorf("%+v", n)
			}
		})
	}
}

func TestLiveResumes(t *testing.T) {
	clip := beeping(t, "16", "")
	for name, interruption := range map[string]func(s sender) (next int){
		"a restart": func(s sender) int {
			if st := s.after(time.Minute); st.State != player.Waiting {
				s.t.Errorf("with a silent sender the player is %s", st.State)
			}
			s.write(s.header)
			return 0
		},
		"a short outage": func(s sender) int { s.after(2 * time.Second); return 6 },
		"a long outage":  func(s sender) int { s.after(6 * time.Second); return 10 },
		"a pause": func(s sender) int {
			s.SetPaused(true)
			s.send(4, 9, time.Second)
			s.SetPaused(false)
			return 9
		},
		"a seek": func(s sender) int {
			if s.Seek(0); s.after(0).State != player.Playing || len(s.told(player.SeekFailed)) != 1 {
				s.t.Errorf("%+v", s.Status())
			}
			return 4
		},
	} {
		t.Run(name, func(t *testing.T) {
			live(t, clip, func(t *testing.T, s sender) {
				s.send(0, 4, time.Second)
				next := interruption(s)
				s.send(next, next+2, time.Second)
				before := s.Status().Stats.Shown
				near(t, "the reserve", s.send(next+2, next+5, time.Second), 190*ms, 100*ms)
				if st := s.Status(); st.State != player.Playing || st.Stats.Shown < before+73 || st.Picture != player.Clean {
					t.Errorf("%d pictures in three seconds: %+v", st.Stats.Shown-before, st)
				}
			})
		})
	}
}

func TestAPipeThatIsNotLiveLosesNothing(t *testing.T) {
	header, pieces := fragments(beeping(t, "10", ""))
	synctest.Test(t, func(t *testing.T) {
		s := sender{pipe: pmff.NewPipe(1 << 20), pieces: pieces}
		s.rig = newRig(t, player.Options{}, player.Item{Open: func(context.Context) (*pmff.File, error) { return pmff.New(s.pipe, pmff.Options{}) }})
		defer s.close()
		s.write(header)
		s.send(0, 2, 0)
		if st := s.after(5 * time.Second); st.State != player.Waiting {
			t.Errorf("%+v", st)
		}
		s.send(2, len(pieces), 0)
		_ = s.pipe.Close()
		s.finish()
		if n := s.Status().Stats; n.Shown != 250 || n.Underruns != 1 {
			t.Errorf("%+v", n)
		}
	})
}

func TestLiveWaitsForSoundThatComesLate(t *testing.T) {
	// Each track has fragments of its own, and the sound is sent a second late.
	live(t, beeping(t, "12", "-movflags +separate_moof"), func(t *testing.T, s sender) {
		for i := 0; i < 22; i += 2 {
			s.write(s.pieces[i])
			s.after(990 * ms)
			s.write(s.pieces[i+1])
			s.after(10 * ms)
		}
		if beeps := s.speaker.beeps(); len(beeps) < 9 || s.Status().Stats.Underruns > 2 {
			t.Errorf("beeps at %v; %+v", beeps, s.Status().Stats)
		}
	})
}
