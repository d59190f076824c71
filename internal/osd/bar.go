package osd

import (
	"fmt"
	"image"
	"image/color"
	"math"
	"sort"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/player"
)

// The bar's layout, from its own top left corner.
const (
	barHeight   = 88
	barMaxWidth = 1100
	barPad      = 16
	titleY      = 21
	pictureY    = 49
	soundY      = 67
	lanesLeft   = 106
	buttonRight = 48
)

// bar returns the place of the seek bar's panel.
func (s Screen) bar() image.Rectangle {
	size := image.Pt(int(min(max(s.width()-2*margin, 200), barMaxWidth)*s.Scale), int(barHeight*s.Scale))
	return image.Rectangle{Max: size}.Add(image.Pt((s.Size.X-size.X)/2, s.Size.Y-size.Y-int(margin*s.Scale)))
}

// lanes returns the pixel columns, counted from the left of the panel, that
// stand for the item from start to end.
func (s Screen) lanes() (left, count int) {
	left = int(math.Round(lanesLeft * s.Scale))
	return left, s.bar().Dx() - left - int((barPad+2)*s.Scale)
}

// Target is something under the pointer.
type Target int

// The targets.
const (
	Picture Target = iota
	Panel
	PauseButton
	Timeline
)

// Hit returns what lies at a pixel while the bar is shown.
func (s Screen) Hit(at image.Point) Target {
	if !at.In(s.bar()) {
		return Picture
	}
	at = at.Sub(s.bar().Min)
	switch x, y := float64(at.X)/s.Scale, float64(at.Y)/s.Scale; {
	case y < titleY+12:
		return Panel
	case x < buttonRight:
		return PauseButton
	case x >= lanesLeft-8:
		return Timeline
	}
	return Panel
}

// TimeAt returns the time that a pixel column stands for in an item of some duration.
func (s Screen) TimeAt(x int, duration time.Duration) time.Duration {
	left, count := s.lanes()
	return time.Duration(min(max(float64(x-s.bar().Min.X-left)/float64(count), 0), 1) * float64(duration))
}

// What a pixel column of a lane shows. Where several meet, the highest wins.
const (
	unscanned byte = iota
	clean
	concealed
	lost
)

// bar is all that the seek bar shows.
type bar struct {
	title, position, total, modes string
	paused                        bool
	// head is the playhead's column, or negative for none.
	head int
	// picture and sound have a byte for each column, or none without such a track.
	picture, sound string
}

func newBar(s *Scene) bar {
	st := &s.Status
	b := bar{title: text.Safe(st.Name), position: Clock(st.Position), paused: st.Paused, head: -1}
	if st.Items > 1 {
		b.title = fmt.Sprintf("%d/%d   %s", st.Index+1, st.Items, b.title)
	}
	_, columns := s.Screen.lanes()
	switch {
	case st.Live:
		b.total = "live"
	case st.Duration > 0:
		b.total = Clock(st.Duration)
		if !st.DurationFinal {
			b.total += "+"
		}
		b.head = int(min(max(float64(st.Position)/float64(st.Duration), 0), 1) * float64(columns))
	}
	modes := []string{"loss: " + st.Policy.String()}
	if st.Speed != 1 {
		modes = append(modes, fmt.Sprintf("%.2f×", st.Speed))
	}
	if st.Muted {
		modes = append(modes, "muted")
	} else if st.Volume != 1 {
		modes = append(modes, fmt.Sprintf("volume %.0f%%", 100*st.Volume))
	}
	b.modes = strings.Join(modes, "  ·  ")
	if st.Video != nil {
		b.picture = lane(st.Damage.Video, st, columns)
	}
	if st.Audio != nil {
		b.sound = lane(st.Damage.Audio, st, columns)
	}
	return b
}

// lane gives each column the worst quality within it, so that no loss is too
// short to see. Its cost follows the columns, not the spans.
func lane(spans []player.Span, st *player.Status, columns int) string {
	out := make([]byte, max(columns, 0))
	for x := range out {
		from := time.Duration(float64(st.Duration) * float64(x) / float64(columns))
		to := time.Duration(float64(st.Duration) * float64(x+1) / float64(columns))
		if from >= st.Damage.Scanned {
			break
		}
		out[x] = clean
		for spans = spansAfter(spans, from); len(spans) > 0 && spans[0].Start < to && out[x] != lost; spans = spans[1:] {
			out[x] = concealed
			if spans[0].Quality == player.Lost {
				out[x] = lost
			}
			if spans[0].End > to {
				break
			}
		}
	}
	return string(out)
}

// spansAfter returns the spans that end after t.
func spansAfter(spans []player.Span, t time.Duration) []player.Span {
	return spans[sort.Search(len(spans), func(i int) bool { return spans[i].End > t }):]
}

// tipText describes the time under the pointer.
func tipText(s *Scene) string {
	st := &s.Status
	if !s.Pointing || st.Live || st.Duration <= 0 || s.Screen.Hit(s.Pointer) != Timeline {
		return ""
	}
	t := s.Screen.TimeAt(s.Pointer.X, st.Duration)
	tip := Clock(t)
	for i, spans := range [][]player.Span{st.Damage.Video, st.Damage.Audio} {
		if spans = spansAfter(spans, t); len(spans) > 0 && spans[0].Start <= t {
			tip += fmt.Sprintf("  ·  %s %s", [...]string{"picture", "sound"}[i], spans[0].Quality)
		}
	}
	return tip
}

func (p *Painter) bar(b bar) canvas {
	width := float64(p.screen.bar().Dx()) / p.screen.Scale
	c := p.set.panel(width, barHeight, 14)

	x := width - barPad - 2
	if b.total != "" {
		x = c.textBefore(bodyType, x, titleY, mutedColor, " / "+b.total)
	}
	x = c.textBefore(strongType, x, titleY, textColor, b.position) - 22
	if width > 420 {
		x = c.textBefore(smallType, x, titleY, mutedColor, b.modes) - 22
	}
	if x > 440 {
		x = legend(c, x)
	}
	c.text(titleType, barPad+2, titleY, textColor, c.shorten(titleType, b.title, x-barPad))

	const buttonY = (pictureY+soundY)/2 - 9
	if b.paused {
		c.shape(barPad+4, buttonY, textColor, 0, 0, 16, 9, 0, 18)
	} else {
		c.box(barPad+4, buttonY, 5, 18, 1.5, textColor)
		c.box(barPad+14, buttonY, 5, 18, 1.5, textColor)
	}
	p.lane(c, "picture", pictureY, b.picture, b.head)
	p.lane(c, "sound", soundY, b.sound, b.head)
	if b.head >= 0 {
		left, _ := p.screen.lanes()
		at := float64(left+b.head) / c.scale
		c.box(at-3, pictureY-12, 6, soundY-pictureY+24, 3, faded(panelColor, 0.8))
		c.box(at-1.5, pictureY-11, 3, soundY-pictureY+22, 1.5, textColor)
	}
	return c
}

// laneLooks holds the colour and thickness for each kind of column.
var laneLooks = [...]struct {
	name      string
	color     color.NRGBA
	thickness float64
}{
	unscanned: {"", trackColor, 4},
	clean:     {"clean", cleanColor, 4},
	concealed: {"concealed", concealedColor, 8},
	lost:      {"lost", lostColor, 12},
}

// legend names the colours, up to x, and returns where it began.
func legend(c canvas, x float64) float64 {
	for kind := lost; kind >= clean; kind-- {
		look := laneLooks[kind]
		x = c.textBefore(smallType, x, titleY, mutedColor, look.name) - 14
		c.box(x, titleY-look.thickness/2, 9, look.thickness, 2, look.color)
		x -= 14
	}
	return x
}

func (p *Painter) lane(c canvas, name string, y float64, columns string, head int) {
	left, count := p.screen.lanes()
	label := mutedColor
	if columns == "" {
		label, columns = faded(label, 0.4), string(make([]byte, max(count, 0)))
	}
	c.textBefore(smallType, lanesLeft-12, y-1, label, name)
	for from := 0; from < len(columns); {
		kind, to := columns[from], from+1
		for to < len(columns) && columns[to] == kind && (kind > clean || to != head) {
			to++
		}
		look, width := laneLooks[kind], float64(to-from)/c.scale
		switch {
		case kind > clean:
			width = max(width, 2)
		case kind == clean && from >= head:
			look.color = faded(look.color, 0.42)
		case kind == unscanned && from < head:
			look.color = mutedColor
		}
		c.box(float64(left+from)/c.scale, y-look.thickness/2, width, look.thickness, 2, look.color)
		from = to
	}
}
