// Package osd paints the on-screen display into plain images. It needs no
// window, and repaints a part only when what the part says has changed.
package osd

import (
	"fmt"
	"image"
	"time"

	"github.com/pmffplay/pmffplay/player"
)

// margin is the distance of every part from the edge of the window.
const margin = 14

// Screen is the area to paint for.
type Screen struct {
	// Size is in pixels, and Scale is the number of pixels to a point.
	Size  image.Point
	Scale float64
}

func (s Screen) width() float64  { return float64(s.Size.X) / s.Scale }
func (s Screen) height() float64 { return float64(s.Size.Y) / s.Scale }

// Scene says what to show.
type Scene struct {
	Screen Screen
	Status player.Status
	// Bar is the opacity of the seek bar.
	Bar float64
	// Pointer is where the mouse is, if Pointing.
	Pointer  image.Point
	Pointing bool
	// Message is a passing line of text.
	Message string
	// Stats and Keys are the rows of two panels, which are hidden when nil.
	Stats, Keys []Row
}

// Row is a line of a panel.
type Row struct{ Label, Value string }

// Layer is one part of the display. An Image never changes once returned, so
// layers compare equal exactly when they look the same.
type Layer struct {
	Image   *image.RGBA
	At      image.Point
	Opacity float64
}

// Painter turns scenes into layers. Its zero value is ready for use.
type Painter struct {
	set    typesetter
	screen Screen
	parts  map[string]part
}

type part struct {
	says string
	img  *image.RGBA
}

// Layers returns the parts of a scene, the lowest first.
func (p *Painter) Layers(s *Scene) []Layer {
	if s.Screen != p.screen {
		p.screen, p.parts = s.Screen, map[string]part{}
		p.set = *newTypesetter(s.Screen.Scale)
	}
	var layers []Layer
	// add places a part at a fraction of the room that the margins leave.
	add := func(img *image.RGBA, fx, fy, opacity float64) *Layer {
		edge := p.set.pixels(margin)
		room := s.Screen.Size.Sub(img.Rect.Size()).Sub(image.Pt(2*edge, 2*edge))
		layers = append(layers, Layer{img, image.Pt(edge+int(fx*float64(room.X)), edge+int(fy*float64(room.Y))), opacity})
		return &layers[len(layers)-1]
	}
	st := &s.Status

	if head, hint := cardText(st); head != "" && s.Keys == nil {
		add(p.paint("card", head+hint, func() canvas { return p.card(head, hint) }), 0.5, 0.42, 1)
	}
	if b, ok := badgeFor(st); ok {
		add(p.paint("badge", b.text, func() canvas { return p.badge(b) }), 1, 0, 1)
	}
	below := 0
	if s.Message != "" {
		below = add(p.paint("message", s.Message, func() canvas { return p.message(s.Message) }), 0, 0, 1).Image.Rect.Dy() + p.set.pixels(8)
	}
	if s.Stats != nil {
		add(p.paint("stats", fmt.Sprint(s.Stats), func() canvas { return p.table(s.Stats, 1, false) }), 0, 0, 1).At.Y += below
	}
	if s.Bar > 0 && st.State != player.Idle {
		b := newBar(s)
		layers = append(layers, Layer{p.paint("bar", fmt.Sprint(b), func() canvas { return p.bar(b) }), s.Screen.bar().Min, s.Bar})
		if tip := tipText(s); tip != "" {
			img := p.paint("tip", tip, func() canvas { return p.message(tip) })
			x := min(max(s.Pointer.X-img.Rect.Dx()/2, 0), s.Screen.Size.X-img.Rect.Dx())
			layers = append(layers, Layer{img, image.Pt(x, s.Screen.bar().Min.Y-img.Rect.Dy()-p.set.pixels(6)), s.Bar})
		}
	}
	if s.Keys != nil {
		add(p.paint("keys", "", func() canvas { return p.table(s.Keys, 2, true) }), 0.5, 0.5, 1)
	}
	return layers
}

func (p *Painter) paint(name, says string, paint func() canvas) *image.RGBA {
	if old, ok := p.parts[name]; !ok || old.says != says {
		p.parts[name] = part{says, paint().img}
	}
	return p.parts[name].img
}

// Clock writes a time as m:ss or h:mm:ss.
func Clock(t time.Duration) string {
	s := int64(max(t, 0) / time.Second)
	if s >= 3600 {
		return fmt.Sprintf("%d:%02d:%02d", s/3600, s/60%60, s%60)
	}
	return fmt.Sprintf("%d:%02d", s/60, s%60)
}

// FineClock is Clock with milliseconds.
func FineClock(t time.Duration) string {
	return fmt.Sprintf("%s.%03d", Clock(t), max(t, 0).Milliseconds()%1000)
}
