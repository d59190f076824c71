package controls

import (
	"image"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/osd"
	"github.com/pmffplay/pmffplay/player"
)

type window struct{ fullscreen, quit bool }

func (w *window) Fullscreen() bool      { return w.fullscreen }
func (w *window) SetFullscreen(on bool) { w.fullscreen = on }
func (w *window) Screenshot()           {}
func (w *window) Quit()                 { w.quit = true }
func (w *window) Missed() int64         { return 0 }

// user returns a function that gives input a tenth of a second after the last.
// The player need not run, since its Status reflects commands at once.
func user(w Window) func(Input) *osd.Scene {
	c, now := New(player.New(player.Options{}, player.Item{Name: "a"}, player.Item{Name: "b"}), w), time.Now()
	return func(in Input) *osd.Scene {
		now = now.Add(100 * time.Millisecond)
		in.Now, in.Screen = now, osd.Screen{Size: image.Pt(1280, 720), Scale: 1}
		return c.Update(in)
	}
}

func TestKeys(t *testing.T) {
	w := new(window)
	act := user(w)
	for _, c := range []struct {
		keys string
		ok   func(*osd.Scene) bool
	}{
		{"Space", func(s *osd.Scene) bool { return s.Status.Paused && s.Bar == 1 }},
		{"Up Left Shift+Right", func(s *osd.Scene) bool { return s.Status.Position == 56*time.Second }},
		{"9 9 0", func(s *osd.Scene) bool { return s.Status.Volume == 0.98 && s.Message == "Volume 98%" }},
		{"m", func(s *osd.Scene) bool { return s.Status.Muted }},
		{"] ] [ [", func(s *osd.Scene) bool { return s.Status.Speed == 1 }},
		{"} }", func(s *osd.Scene) bool { return s.Status.Speed == 4 }},
		{"c", func(s *osd.Scene) bool { return s.Status.Policy == demux.Clean }},
		{"> >", func(s *osd.Scene) bool { return s.Status.Name == "b" && s.Message == "This is the last item" }},
		{"f i", func(s *osd.Scene) bool { return w.fullscreen && s.Stats != nil }},
		{"?", func(s *osd.Scene) bool { return len(s.Keys) > len(bindings) }},
		{"Esc", func(s *osd.Scene) bool { return w.fullscreen && s.Keys == nil && s.Stats == nil }},
		{"Esc q", func(*osd.Scene) bool { return !w.fullscreen && w.quit }},
	} {
		if s := act(Input{Keys: strings.Fields(c.keys)}); !c.ok(s) {
			t.Errorf("after %s: %+v", c.keys, s)
		}
	}
}

func TestNoKeyIsBoundTwice(t *testing.T) {
	seen := map[string]bool{}
	for _, b := range bindings {
		for key := range strings.FieldsSeq(b.keys) {
			if seen[key] {
				t.Errorf("%s is bound twice", key)
			}
			seen[key] = true
		}
	}
}

func TestMouse(t *testing.T) {
	w := new(window)
	act := user(w)
	for _, down := range []bool{true, false, true, false} {
		act(Input{Left: down})
	}
	if s := act(Input{Right: true, Wheel: -2}); !w.fullscreen || s.Status.Volume != 0.96 || s.Bar != 1 {
		t.Errorf("after a double click and the wheel: %+v", s)
	}
	for range 20 {
		act(Input{})
	}
	if s := act(Input{}); s.Bar != 0 || s.Message != "" {
		t.Errorf("when idle: %+v", s)
	}
}

func TestNearbyDamageIsOneLoss(t *testing.T) {
	const ms = time.Millisecond
	got := losses(player.Damage{
		Video: []player.Span{{Start: 1000 * ms, End: 2000 * ms}, {Start: 5000 * ms, End: 5040 * ms}},
		Audio: []player.Span{{Start: 900 * ms, End: 920 * ms}, {Start: 2100 * ms, End: 2200 * ms}},
	})
	if !slices.Equal(got, []time.Duration{900 * ms, 5000 * ms}) {
		t.Error(got)
	}
}
