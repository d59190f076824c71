package osd

import (
	"image/color"

	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/player"
)

type badge struct {
	text  string
	color color.NRGBA
}

func badgeFor(st *player.Status) (badge, bool) {
	switch {
	case st.State == player.Waiting && !st.Paused:
		return badge{"Waiting for input", mutedColor}, true
	case st.State != player.Playing:
		return badge{}, false
	case st.Picture == player.Lost:
		return badge{"Picture held", lostColor}, true
	case st.Picture == player.Concealed:
		return badge{"Concealed", concealedColor}, true
	}
	return badge{}, false
}

func (p *Painter) badge(b badge) canvas {
	c := p.set.panel(p.set.width(strongType, b.text)+40, 28, 14)
	c.box(12, 10, 8, 8, 4, b.color)
	c.text(strongType, 27, 14, textColor, b.text)
	return c
}

func (p *Painter) message(line string) canvas {
	// The badge keeps its corner.
	line = p.set.shorten(strongType, line, max(p.screen.width()-2*margin-170, 120))
	c := p.set.panel(p.set.width(strongType, line)+24, 28, 8)
	c.text(strongType, 12, 14, textColor, line)
	return c
}

// cardText returns what stands in the middle of a window that has no picture.
func cardText(st *player.Status) (head, hint string) {
	switch {
	case st.State == player.Idle:
		return "Drop a file here to play it", "MP4, PMFF or PAFF, whole or damaged  ·  ? shows the keys"
	case st.Picture != "":
		return "", ""
	case st.Video == nil && st.Audio != nil:
		return text.Safe(st.Name), "Sound only"
	case st.Video == nil:
		return text.Safe(st.Name), "Opening…"
	}
	return "", ""
}

func (p *Painter) card(head, hint string) canvas {
	width := min(p.screen.width()-2*margin, 640)
	c := p.set.canvas(width, 150)
	mid := width / 2
	// The emblem is a play sign over a timeline that has a piece missing.
	c.shape(mid-14, 4, textColor, 0, 0, 34, 19, 0, 38)
	c.box(mid-54, 58, 44, 6, 3, cleanColor)
	c.box(mid-7, 58, 12, 6, 3, lostColor)
	c.box(mid+8, 58, 16, 6, 3, concealedColor)
	c.box(mid+27, 58, 27, 6, 3, cleanColor)
	c.textAround(displayType, mid, 100, textColor, c.shorten(displayType, head, width))
	c.textAround(bodyType, mid, 132, mutedColor, c.shorten(bodyType, hint, width))
	return c
}

// table sets rows in columns, in smaller type where the window would cut it off.
// With keys set, the labels stand out instead of the values.
func (p *Painter) table(rows []Row, columns int, keys bool) canvas {
	const pad, gap, line = 16, 14, 20
	labelType, labelColor, valueColor := bodyType, mutedColor, textColor
	if keys {
		labelType, labelColor = strongType, cleanColor
	}
	perColumn := (len(rows) + columns - 1) / columns
	labels, values := make([]float64, columns), make([]float64, columns)
	for i, r := range rows {
		k := i / perColumn
		labels[k] = max(labels[k], p.set.width(labelType, r.Label))
		values[k] = max(values[k], p.set.width(bodyType, r.Value))
	}
	lefts := make([]float64, columns+1)
	for k := range columns {
		lefts[k+1] = lefts[k] + pad + labels[k] + gap + values[k] + pad
	}
	width, height := lefts[columns], float64(perColumn*line+2*pad-8)

	set := &p.set
	if fit := min((p.screen.width()-2*margin)/width, (p.screen.height()-2*margin)/height); fit < 1 {
		set = newTypesetter(set.scale * max(fit, 0.3))
	}
	c := set.panel(width, height, 12)
	for i, r := range rows {
		k, y := i/perColumn, float64(pad+6+i%perColumn*line)
		c.textBefore(labelType, lefts[k]+pad+labels[k], y, labelColor, r.Label)
		c.text(bodyType, lefts[k]+pad+labels[k]+gap, y, valueColor, r.Value)
	}
	return c
}
