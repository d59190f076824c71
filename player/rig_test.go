package player_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	ms = time.Millisecond
	// frame is how long a picture of the test clips lasts.
	frame = 40 * ms
)

// rig is a running Player with a recording sink and speaker. It lives in a
// synctest bubble, whose fake clock moves only when every goroutine waits.
type rig struct {
	*player.Player
	t     *testing.T
	start time.Time
	stop  context.CancelFunc
	done  chan error

	mu      sync.Mutex
	shown   []shown
	notices []player.Notice
	// showTime is how long the sink takes.
	showTime time.Duration
	speaker  speaker
}

type shown struct {
	player.Picture
	at  time.Duration
	md5 string
}

// play runs a test on a Player, and stops the Player afterwards.
func play(t *testing.T, o player.Options, items []player.Item, test func(t *testing.T, r *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, o, items...)
		defer r.close()
		test(t, r)
	})
}

func newRig(t *testing.T, o player.Options, items ...player.Item) *rig {
	r := &rig{t: t, start: time.Now(), done: make(chan error, 1)}
	r.speaker = speaker{start: r.start, rate: player.SampleRate}
	if o.Sink = r; o.Speaker == nil {
		o.Speaker = &r.speaker
	} else if s, ok := o.Speaker.(*speaker); ok {
		r.speaker.rate, o.Speaker = s.rate, &r.speaker
	}
	o.Notify = func(n player.Notice) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.notices = append(r.notices, n)
	}
	r.Player = player.New(o, items...)
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	go func() {
		r.done <- r.Run(ctx)
		close(r.done)
	}()
	return r
}

func (r *rig) close() {
	r.stop()
	if err := <-r.done; err != nil && !errors.Is(err, context.Canceled) {
		r.t.Error(err)
	}
}

func (r *rig) Show(p *player.Picture) {
	sum := md5.New()
	for i, plane := range p.Planes {
		w, h := p.Width, p.Height
		if i > 0 {
			w, h = -(-w >> p.ShiftX), -(-h >> p.ShiftY)
		}
		for y := range h {
			sum.Write(plane[y*p.Strides[i]:][:w])
		}
	}
	r.mu.Lock()
	r.shown = append(r.shown, shown{*p, time.Since(r.start), hex.EncodeToString(sum.Sum(nil))})
	busy := r.showTime
	r.mu.Unlock()
	time.Sleep(busy)
}

// after lets time pass, and returns the Status once all is at rest.
func (r *rig) after(d time.Duration) player.Status {
	time.Sleep(d)
	synctest.Wait()
	return r.Status()
}

// finish waits for Run to succeed, and returns how long it ran.
func (r *rig) finish() time.Duration {
	r.t.Helper()
	select {
	case err := <-r.done:
		if err != nil {
			r.t.Fatal(err)
		}
	case <-time.After(10 * time.Minute):
		r.t.Fatalf("Run does not end: %+v", r.Status())
	}
	return time.Since(r.start)
}

func (r *rig) pictures() []shown {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.shown)
}

func (r *rig) last() shown {
	r.t.Helper()
	all := r.pictures()
	if len(all) == 0 {
		r.t.Fatalf("no picture was shown: %+v", r.Status())
	}
	return all[len(all)-1]
}

func (r *rig) told(kind player.NoticeKind) (notices []player.Notice) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, n := range r.notices {
		if n.Kind == kind {
			notices = append(notices, n)
		}
	}
	return notices
}

// speakerDelay lies between writing to an idle speaker and hearing it.
const speakerDelay = 100 * ms

// speaker is a sound device with a delay and a crystal of its own.
type speaker struct {
	mu    sync.Mutex
	start time.Time
	rate  float64
	// left is the left channel from start on, as heard and to be heard.
	left []float32
}

func (s *speaker) now() int { return int(time.Since(s.start).Seconds()*s.rate + 0.5) }

func (s *speaker) Write(samples []float32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.left) < s.now()+int(speakerDelay.Seconds()*s.rate) {
		s.left = append(s.left, 0)
	}
	for i := 0; i < len(samples); i += player.Channels {
		s.left = append(s.left, samples[i])
	}
}

func (s *speaker) Buffered() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.timeOf(max(len(s.left)-s.now(), 0))
}

func (s *speaker) Clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.left = s.left[:min(len(s.left), s.now())]
}

func (s *speaker) timeOf(frames int) time.Duration {
	return time.Duration(float64(frames) / s.rate * 1e9)
}

// between returns what was heard in a span of time.
func (s *speaker) between(from, to time.Duration) []float32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := func(t time.Duration) int { return min(int(t.Seconds()*s.rate), len(s.left)) }
	return slices.Clone(s.left[at(from):at(to)])
}

// beeps returns when sound began after a silence.
func (s *speaker) beeps() (times []time.Duration) {
	last := -player.SampleRate
	for i, v := range s.between(0, time.Since(s.start)) {
		if v > 0.1 {
			if i-last > player.SampleRate/10 {
				times = append(times, s.timeOf(i))
			}
			last = i
		}
	}
	return times
}

// deaf is a Speaker that holds nothing back, which leaves the Clock as master.
type deaf struct{}

func (deaf) Write([]float32)         {}
func (deaf) Buffered() time.Duration { return 0 }
func (deaf) Clear()                  {}

func vector(name string) []player.Item { return []player.Item{player.FileItem(testutil.Vector(name))} }

func inMemory(name string, data []byte) player.Item {
	return player.Item{Name: name, Open: func(context.Context) (*pmff.File, error) {
		return pmff.New(bytes.NewReader(data), pmff.Options{Name: name})
	}}
}

// encode has FFmpeg make a clip in fragments of a second. args may end in more -movflags.
func encode(t *testing.T, args string) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "clip.mp4")
	args, more, _ := strings.Cut(args, "-movflags ")
	tail := " -c:v libx264 -preset ultrafast -g 25 -sc_threshold 0 -pix_fmt yuv420p -strict -2" +
		" -frag_duration 1000000 -movflags empty_moov+default_base_moof+delay_moov" + more
	testutil.FFmpeg(t, append(strings.Fields(args+tail), path)...)
	return testutil.Read(t, path)
}

// beeping is a clip with a beep at the start of each second.
func beeping(t *testing.T, seconds, filters string) []byte {
	t.Helper()
	return encode(t, "-f lavfi -i testsrc2=64x48:r=25:d="+seconds+
		" -f lavfi -i aevalsrc=0.5*sin(2*PI*1000*t)*lt(mod(t\\,1)\\,0.05):s=48000:d="+seconds+" -c:a aac "+filters)
}

// fragments cuts a clip into its header and its fragments.
func fragments(clip []byte) (header []byte, pieces [][]byte) {
	for at := 0; at < len(clip); {
		box := clip[at:][:int(clip[at])<<24|int(clip[at+1])<<16|int(clip[at+2])<<8|int(clip[at+3])]
		switch at += len(box); string(box[4:8]) {
		case "ftyp", "moov":
			header = append(header, box...)
		case "moof":
			pieces = append(pieces, slices.Clone(box))
		case "mdat":
			pieces[len(pieces)-1] = append(pieces[len(pieces)-1], box...)
		}
	}
	return header, pieces
}

// without returns a clip that lacks the fragments from first up to end.
func without(clip []byte, first, end int) []byte {
	header, pieces := fragments(clip)
	return slices.Concat(header, slices.Concat(slices.Delete(pieces, first, end)...))
}

func near(t *testing.T, what string, got, want, tolerance time.Duration) {
	t.Helper()
	if (got - want).Abs() > tolerance {
		t.Errorf("%s is %v, want %v ± %v", what, got, want, tolerance)
	}
}

// inSync checks that each picture on a whole second came with its beep, and
// returns how many did.
func (r *rig) inSync(tolerance time.Duration) (n int) {
	r.t.Helper()
	beeps := r.speaker.beeps()
	for _, p := range r.pictures() {
		// The first picture is on display while the speaker starts.
		if p.Time%time.Second != 0 || p.Time == 0 {
			continue
		}
		if n++; !slices.ContainsFunc(beeps, func(at time.Duration) bool { return (at - p.at).Abs() <= tolerance }) {
			r.t.Errorf("the picture for %v was shown at %v, and the beeps are at %v", p.Time, p.at, beeps)
		}
	}
	return n
}
