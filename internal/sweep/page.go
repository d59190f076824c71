package sweep

import (
	_ "embed" // the page's template
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/report"
	"github.com/pmffplay/pmffplay/internal/text"
)

//go:embed sweep.html
var pageTemplate string

// The edges of a chart's plotting area, within the template's viewBox.
const plotLeft, plotRight, plotTop, plotBottom = 64.0, 500.0, 12.0, 212.0

// panel holds the charts of one burst length.
type panel struct {
	Burst  float64
	Charts []chart
}

type chart struct {
	Name           string
	XTicks, YTicks []tick
	Series         []series
}

type tick struct {
	At    float64
	Label string
}

// series is the curve of one policy and index. Policies differ in marker as well
// as in colour, and indexes in dashes.
type series struct {
	Index      damage.Index
	Policy     demux.Policy
	Line, Band string
	Points     []point
}

type point struct {
	X, Y, Low, High float64
	Title           string
}

// WritePage writes one HTML page that needs nothing else.
func (r *Result) WritePage(w io.Writer) error {
	var panels []panel
	for cells := r.Cells; len(cells) > 0; {
		n := slices.IndexFunc(cells, func(c Cell) bool { return c.Burst != cells[0].Burst })
		if n < 0 {
			n = len(cells)
		}
		p := panel{Burst: cells[0].Burst}
		for _, m := range r.measures() {
			p.Charts = append(p.Charts, chartOf(m, cells[:n], r.Cells))
		}
		panels, cells = append(panels, p), cells[n:]
	}
	t, err := template.New("sweep").Parse(pageTemplate)
	if err != nil {
		return err
	}
	return t.Execute(w, map[string]any{
		"Style": template.CSS(report.BaseStyle()), "Source": text.Safe(r.Source), "Subtitle": r.subtitle(), "Panels": panels,
		"Cells": r.cellRows(), "GainNote": r.gainNote(), "Gains": r.gainRows(),
		"WorstNote": r.worstNote(), "Commands": text.Safe(r.Worst.Damage) + "\n" + r.Worst.Report,
	})
}

// scale returns round values that span a measure in all cells, so that the charts
// of different burst lengths compare.
func scale(m measure, all []Cell) (low, step float64, steps int) {
	low, high := math.Inf(1), 0.0
	for _, c := range all {
		low, high = min(low, m.of(c).Min), max(high, m.of(c).Max)
	}
	if m.unit != "" {
		low = 0 // only SSIM has no meaningful zero
	}
	least := max((high-low)/5, math.Pow10(-m.places)/m.scale)
	power := math.Pow10(int(math.Floor(math.Log10(least))))
	for _, factor := range []float64{10, 5, 2, 1} {
		if factor*power >= least*(1-1e-9) {
			step = factor * power
		}
	}
	low = math.Floor(low/step+1e-9) * step
	return low, step, max(1, int(math.Ceil((high-low)/step-1e-9)))
}

// chartOf spaces the rates evenly, whatever their values.
func chartOf(m measure, cells, all []Cell) chart {
	var rates []loss.Rate
	for _, c := range cells {
		rates = append(rates, c.Rate)
	}
	rates = slices.Compact(rates)
	tenths := func(v float64) float64 { return math.Round(v*10) / 10 }
	x := func(i int) float64 {
		return tenths(plotLeft + (plotRight-plotLeft)*(float64(i)+0.25)/(float64(len(rates))-0.5))
	}
	low, step, steps := scale(m, all)
	y := func(v float64) float64 {
		return tenths(plotBottom - (plotBottom-plotTop)*(v-low)/(step*float64(steps)))
	}

	ch := chart{Name: m.name, Series: make([]series, len(cells)/len(rates))}
	const mostLabels = 10
	for i := 0; i < len(rates); i += 1 + (len(rates)-1)/mostLabels {
		ch.XTicks = append(ch.XTicks, tick{x(i), rates[i].String()})
	}
	for i := range steps + 1 {
		v := low + float64(i)*step
		ch.YTicks = append(ch.YTicks, tick{y(v), fmt.Sprintf("%.4g%s", v*m.scale, m.unit)})
	}
	for i, c := range cells {
		s, v := &ch.Series[i%len(ch.Series)], m.of(c)
		s.Index, s.Policy = c.Index, c.Policy
		title := fmt.Sprintf("%v loss, %v, index %s: %s", c.Rate, c.Policy, c.Index, m.spread(c))
		s.Points = append(s.Points, point{x(i / len(ch.Series)), y(v.Mean), y(v.Min), y(v.Max), title})
	}
	for i := range ch.Series {
		ch.Series[i].draw()
	}
	return ch
}

func (s *series) draw() {
	var line, upper, lower []string
	for _, p := range s.Points {
		line = append(line, fmt.Sprint(p.X, p.Y))
		upper, lower = append(upper, fmt.Sprint(p.X, p.High)), append(lower, fmt.Sprint(p.X, p.Low))
	}
	slices.Reverse(lower)
	s.Line, s.Band = "M"+strings.Join(line, " "), "M"+strings.Join(append(upper, lower...), " ")+"z"
}
