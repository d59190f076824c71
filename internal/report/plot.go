package report

import (
	"fmt"
	"math"
	"strings"
)

const (
	// plotWidth is the length of both axes in the plots' own units. Browsers draw
	// in single precision, which holds a million steps exactly.
	plotWidth = 1_000_000
	rowHeight = 18
	// curveHeight is that of a quality curve, and curveSteps bounds its points.
	curveHeight = 72
	curveSteps  = 10_000
)

// plot is one SVG of the chart.
type plot struct {
	Name, Axis           string
	Track, Width, Height int
	Labels               []string
	Paths                []shape
}

type shape struct{ Class, D string }

// axes maps bytes, with the sources end to end, and times to plot units.
type axes struct {
	seconds, bytes float64
	starts         []float64
}

func newAxes(r *Report) axes {
	x := axes{seconds: max(r.Duration.Float(), 0.001)}
	for _, s := range r.sources {
		x.starts = append(x.starts, x.bytes)
		x.bytes += float64(s.size)
	}
	x.bytes = max(x.bytes, 1)
	return x
}

func units(share float64) int { return int(math.Round(min(1, max(0, share)) * plotWidth)) }

func (x axes) time(t Seconds) int { return units(t.Float() / x.seconds) }

func (x axes) byte(source int, offset int64) int {
	return units((x.starts[source] + float64(offset)) / x.bytes)
}

// addRow adds a labelled row with a bar for each extent. They come in order.
func (p *plot) addRow(label, class string, extents [][2]int) {
	var d strings.Builder
	at := 0
	for i := 0; i < len(extents); i++ {
		from, to := extents[i][0], extents[i][1]
		for ; i+1 < len(extents) && extents[i+1][0] <= to; i++ {
			to = max(to, extents[i+1][1])
		}
		if d.Len() == 0 {
			fmt.Fprintf(&d, "M0 %d", p.Height+3)
		}
		fmt.Fprintf(&d, "m%d 0h%dv12h%dz", from-at, to-from, from-to)
		at = from
	}
	p.Labels, p.Paths = append(p.Labels, label), append(p.Paths, shape{class, d.String()})
	p.Height += rowHeight
}

// stateClasses are the colours of a plot's first three rows.
func stateClasses() [3]string { return [3]string{"good", "soft", "bad"} }

func (x axes) byteMap(r *Report) plot {
	p := plot{Name: "Bytes", Axis: "bytes", Width: plotWidth}
	for row, label := range []string{"usable", "unusable", "lost"} {
		var extents [][2]int
		for i, s := range r.sources {
			for _, b := range s.rows[row] {
				extents = append(extents, [2]int{x.byte(i, b.Start), x.byte(i, b.End)})
			}
		}
		p.addRow(label, stateClasses()[row], extents)
	}
	return p
}

func (x axes) spans(spans []Span) (extents [][2]int) {
	for _, s := range spans {
		extents = append(extents, [2]int{x.time(s.Start), x.time(s.End)})
	}
	return extents
}

func (x axes) timelines(r *Report) (plots []plot) {
	for _, l := range r.lanes {
		name := strings.ToUpper(string(l.kind[:1])) + string(l.kind[1:])
		p := plot{Name: fmt.Sprintf("%s %d", name, l.track), Axis: "time", Track: l.track, Width: plotWidth}
		labels := []string{"intact", "damaged", "lost"}
		if l.track == r.Video.Track {
			labels = []string{"clean", "concealed", "missing"}
		}
		for row, label := range labels {
			p.addRow(label, stateClasses()[row], x.spans(l.rows[row]))
		}
		if l.track == r.Video.Track {
			p.addRow("frozen", "held", x.spans(r.freezes))
		}
		plots = append(plots, p)
	}
	if q := r.Quality; q != nil {
		// Identical pictures lie on the top edge of both.
		const topPSNR = 60
		lowSSIM := min(0.9, math.Floor(q.SSIMMin*10)/10)
		lowPSNR := min(40, math.Floor(float64(q.PSNRMin)/10)*10)
		plots = append(plots,
			x.curve(r, "SSIM", "1", fmt.Sprintf("%.1f", lowSSIM), func(s Score) float64 { return (s.SSIM - lowSSIM) / (1 - lowSSIM) }),
			x.curve(r, "PSNR", fmt.Sprintf("≥ %d dB", topPSNR), fmt.Sprintf("%.0f dB", lowPSNR),
				func(s Score) float64 { return (float64(s.PSNR) - lowPSNR) / (topPSNR - lowPSNR) }))
	}
	return plots
}

// curve draws steps whose heights run from 0 to 1. Where scores are too many,
// each step has the worst of its neighbours.
func (x axes) curve(r *Report, name, top, bottom string, height func(Score) float64) plot {
	const margin = 8
	var d strings.Builder
	for scores := r.Quality.Timeline; len(scores) > 0; {
		from, worst, n := x.time(scores[0].Start), min(1, height(scores[0])), 1
		for ; n < len(scores) && x.time(scores[n].End) <= from+plotWidth/curveSteps; n++ {
			worst = min(worst, height(scores[n]))
		}
		if d.Len() == 0 {
			fmt.Fprintf(&d, "M%d ", from)
		} else {
			d.WriteByte('V')
		}
		fmt.Fprintf(&d, "%.1fH%d", curveHeight-margin-worst*(curveHeight-2*margin), x.time(scores[n-1].End))
		scores = scores[n:]
	}
	return plot{
		Name: name, Axis: "time", Track: r.Video.Track, Width: plotWidth, Height: curveHeight,
		Labels: []string{top, bottom}, Paths: []shape{{"good curve", d.String()}},
	}
}
