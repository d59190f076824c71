package sweep

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/pmffplay/pmffplay/internal/report"
	"github.com/pmffplay/pmffplay/internal/text"
)

// Writer returns the function that writes the form that path's extension names.
func Writer(path string) (func(*Result, io.Writer) error, error) {
	switch ext := strings.ToLower(filepath.Ext(path)); {
	case report.IsPage(path):
		return (*Result).WritePage, nil
	case ext == ".json":
		return (*Result).WriteJSON, nil
	case ext == ".csv":
		return (*Result).WriteCSV, nil
	}
	return nil, fmt.Errorf("cannot tell what to write to %s: end the name in .csv, .json or .html", path)
}

// WriteJSON writes r as one line.
func (r *Result) WriteJSON(w io.Writer) error { return json.NewEncoder(w).Encode(r) }

// WriteCSV writes a row for each run.
func (r *Result) WriteCSV(w io.Writer) error {
	number := func(v float64) string { return strconv.FormatFloat(v, 'f', -1, 64) }
	rows := [][]string{{
		"rate", "burst", "index", "policy", "seed", "expected", "clean", "concealed", "missing", "clean_share", "shown_share", "ssim",
		"freeze_count", "freeze_total", "freeze_longest", "corruption_total", "audio_concealed_total", "bytes_lost", "bytes_unusable", "overhead",
	}}
	for _, run := range r.Runs {
		v, ssim := run.Video, ""
		if run.SSIM != nil {
			ssim = number(*run.SSIM)
		}
		var row []string
		for _, cell := range []any{
			float64(run.Rate), run.Burst, run.Index, run.Policy, run.Seed, v.Expected, v.Clean, v.Concealed, v.Missing, run.CleanShare, run.ShownShare, ssim,
			v.FreezeCount, v.FreezeTotal.Float(), v.FreezeLongest.Float(), v.CorruptionTotal.Float(), run.Audio.ConcealedTotal.Float(),
			run.Bytes.Lost, run.Bytes.Unusable, run.Overhead,
		} {
			if f, ok := cell.(float64); ok {
				cell = number(f)
			}
			row = append(row, fmt.Sprint(cell))
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// measure is one figure of the tables and charts.
type measure struct {
	name string
	of   func(Cell) Spread
	gain func(Gain) float64
	// A value is shown times scale, to so many places, and then its unit.
	scale  float64
	places int
	unit   string
}

func (m measure) number(v float64) string { return strconv.FormatFloat(v*m.scale, 'f', m.places, 64) }

func (m measure) spread(c Cell) string {
	s := m.of(c)
	return fmt.Sprintf("%s%s (%s to %s)", m.number(s.Mean), m.unit, m.number(s.Min), m.number(s.Max))
}

// measures returns the figures that the source and the sweep have.
func (r *Result) measures() (list []measure) {
	if r.Pictures > 0 {
		list = append(list, measure{"Clean pictures", func(c Cell) Spread { return c.CleanShare }, func(g Gain) float64 { return g.CleanShare }, 100, 1, "%"})
		if r.Worst.SSIM != nil {
			list = append(list, measure{"SSIM", func(c Cell) Spread { return *c.SSIM }, func(g Gain) float64 { return *g.SSIM }, 1, 3, ""})
		}
		list = append(list, measure{"Longest freeze", func(c Cell) Spread { return c.FreezeLongest }, func(g Gain) float64 { return g.FreezeLongest }, 1, 2, " s"})
	}
	if r.sound {
		list = append(list, measure{"Sound concealed", func(c Cell) Spread { return c.AudioConcealed }, func(g Gain) float64 { return g.AudioConcealed }, 1, 2, " s"})
	}
	return list
}

// cellRows returns a table of the cells, with its heading.
func (r *Result) cellRows() [][]string {
	rows, measures := [][]string{{"Loss", "Burst", "Index", "Policy"}}, r.measures()
	for _, m := range measures {
		rows[0] = append(rows[0], m.name)
	}
	for _, c := range r.Cells {
		row := []string{c.Rate.String(), fmt.Sprint(c.Burst), string(c.Index), c.Policy.String()}
		for _, m := range measures {
			row = append(row, m.spread(c))
		}
		rows = append(rows, row)
	}
	return rows
}

// gainRows returns a table of the gains, with its heading, or nil. It leaves out
// the cases in which an index changes nothing.
func (r *Result) gainRows() (rows [][]string) {
	heading, measures := []string{"Loss", "Burst", "Policy"}, r.measures()
	for _, m := range measures {
		heading = append(heading, m.name)
	}
	for _, g := range r.Gains {
		row, changed := []string{g.Rate.String(), fmt.Sprint(g.Burst), g.Policy.String()}, false
		for _, m := range measures {
			cell := "same"
			if v := m.gain(g); m.number(math.Abs(v)) != m.number(0) {
				cell, changed = fmt.Sprintf("%+.*f%s", m.places, v*m.scale, m.unit), true
			}
			row = append(row, cell)
		}
		if changed {
			rows = append(rows, row)
		}
	}
	if rows == nil {
		return nil
	}
	return append([][]string{heading}, rows...)
}

// gainNote introduces gainRows. It is empty if the grid cannot tell.
func (r *Result) gainNote() string {
	if len(r.Gains) == 0 {
		return ""
	}
	cost := fmt.Sprintf("A full index adds %.1f%% to the size", 100*r.Gains[0].Overhead)
	if r.gainRows() == nil {
		return cost + " and changes none of the means."
	}
	return cost + ". On the same losses it changes these means:"
}

func (r *Result) subtitle() string {
	return fmt.Sprintf("%s, packets of %s; mean (least to most) of %s",
		text.Count(len(r.Runs), "run"), text.Count(r.Packet, "byte"), text.Count(r.Seeds, "seed"))
}

func (r *Result) worstNote() string {
	w := r.Worst
	var figures []string
	for _, m := range r.measures() {
		figures = append(figures, strings.Replace(strings.ToLower(m.name), "ssim", "SSIM", 1)+" "+m.number(m.of(cellOf([]Run{w.Run})).Mean)+m.unit)
	}
	return fmt.Sprintf("Worst case: %s. To reproduce it:", strings.Join(figures, ", "))
}

// WriteWorst writes the worst case and the commands that reproduce it.
func (r *Result) WriteWorst(w io.Writer) error {
	_, err := fmt.Fprintf(w, "%s\n  %s\n  %s\n", r.worstNote(), text.Safe(r.Worst.Damage), r.Worst.Report)
	return err
}

// WriteText writes the summary for people.
func (r *Result) WriteText(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "%s: %s\n\n", text.Safe(r.Source), r.subtitle())
	text.Table(&b, r.cellRows())
	if note := r.gainNote(); note != "" {
		b.WriteString("\n" + note + "\n")
		text.Table(&b, r.gainRows())
	}
	if _, err := io.WriteString(w, b.String()+"\n"); err != nil {
		return err
	}
	return r.WriteWorst(w)
}
