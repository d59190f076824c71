package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/resync"
)

// summaryIncidents is how many incidents the summary lists.
const summaryIncidents = 5

// IsPage reports whether Write makes an HTML page for path.
func IsPage(path string) bool {
	ext := strings.ToLower(filepath.Ext(path))
	return ext == ".html" || ext == ".htm"
}

// Write writes results in the form that path's extension names: .html, .xml
// for JUnit, .txt for the summary, and anything else for JSON.
func Write(w io.Writer, path string, results []Result) error {
	switch ext := strings.ToLower(filepath.Ext(path)); {
	case IsPage(path):
		return WritePage(w, results)
	case ext == ".xml":
		return WriteJUnit(w, results)
	case ext == ".txt":
		return WriteText(w, results)
	}
	return WriteJSON(w, results)
}

// WriteJSON writes one line for each result.
func WriteJSON(w io.Writer, results []Result) error {
	out := json.NewEncoder(w)
	for _, result := range results {
		var v any = result.Report
		if result.Err != nil {
			v = struct {
				Version int    `json:"version"`
				Input   string `json:"input"`
				Error   string `json:"error"`
				Passed  bool   `json:"passed"`
			}{Version, result.Input, result.Err.Error(), false}
		}
		if err := out.Encode(v); err != nil {
			return err
		}
	}
	return nil
}

// WriteText writes the summary of one result, or a table of several.
func WriteText(w io.Writer, results []Result) error {
	var b strings.Builder
	if len(results) == 1 && results[0].Err == nil {
		results[0].Report.summarize(&b)
	} else {
		t := overview(results)
		text.Table(&b, append([][]string{t.Heads}, t.Rows...))
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// A figure is one line of the summary, and one tile of the page.
type figure struct{ Name, Value, Note string }

// Lines returns the note in the parts that a tile shows one under another.
func (f figure) Lines() []string { return strings.Split(f.Note, "; ") }

func (r *Report) figures() []figure {
	var list []figure
	add := func(name, value, format string, args ...any) {
		list = append(list, figure{name, value, fmt.Sprintf(format, args...)})
	}
	spans := func(name, noun string, count int, total, longest Seconds) {
		if count == 0 {
			add(name, "none", "")
		} else {
			add(name, total.String(), "%s; longest %v", text.Count(count, noun), longest)
		}
	}
	if v := r.Video; v.Track != 0 {
		add("Clean pictures", Percent(v.CleanShare()), "%s of %s; %s concealed; %s missing",
			text.Number(v.Clean), text.Number(v.Expected), text.Number(v.Concealed), text.Number(v.Missing))
		spans("Frozen", "freeze", v.FreezeCount, v.FreezeTotal, v.FreezeLongest)
		spans("Corrupted", "period", v.CorruptionCount, v.CorruptionTotal, v.CorruptionLongest)
		add("First picture", orNever(v.FirstPicture), "")
	}
	if a := r.Audio; a.Track != 0 {
		spans("Sound concealed", "event", a.ConcealedEvents, a.ConcealedTotal, a.ConcealedLongest)
	}
	unknown := ""
	if n := r.Bytes.UnknownGaps; n > 0 {
		unknown = "and " + text.Count(n, "gap") + " of unknown size; "
	}
	add("Bytes lost", text.Size(r.Bytes.Lost), "%s%s received; %s of it unusable", unknown, text.Size(r.Bytes.Received), text.Size(r.Bytes.Unusable))
	if q := r.Quality; q != nil {
		add("SSIM", formatSSIM(q.SSIM), "lowest %s; PSNR %v; lowest %v", formatSSIM(q.SSIMMin), q.PSNR, q.PSNRMin)
	}
	if p := r.Playback; p != nil {
		add("Dropped", text.Number(p.Dropped), "%s late; started in %v", text.Number(p.Late), p.Startup)
	}
	return list
}

func orNever(s *Seconds) string {
	if s == nil {
		return "never"
	}
	return s.String()
}

func (r *Report) subtitle() string {
	s := fmt.Sprintf("%v, --loss %v, %s", r.Duration, r.Policy, text.Count(len(r.Incidents), "incident"))
	if r.Quality != nil {
		s += ", against " + text.Safe(r.Quality.Reference)
	}
	return s
}

func (r *Report) summarize(b *strings.Builder) {
	fmt.Fprintf(b, "%s: %s\n\n", text.Safe(r.Input), r.subtitle())
	var rows [][]string
	for _, f := range r.figures() {
		rows = append(rows, []string{f.Name, f.Value, f.Note})
	}
	text.Table(b, rows)
	if len(r.Incidents) > 0 {
		worst := r.worstFirst()
		worst = worst[:min(len(worst), summaryIncidents)]
		slices.Sort(worst)
		rows = [][]string{nil}
		for _, c := range incidentColumns() {
			rows[0] = append(rows[0], c.Name)
		}
		for _, i := range worst {
			rows = append(rows, r.cells(i))
		}
		b.WriteString("\n")
		text.Table(b, rows)
		if len(worst) < len(r.Incidents) {
			fmt.Fprintf(b, "These are the worst %d. --json and -o report.html have all %s.\n", len(worst), text.Number(len(r.Incidents)))
		}
	}
	rows = nil
	for _, v := range r.Gates {
		rows = append(rows, []string{verdictWord(v.Passed), "--" + v.Name, v.Message})
	}
	if rows != nil {
		b.WriteString("\n")
		text.Table(b, rows)
	}
}

func verdictWord(passed bool) string {
	if passed {
		return "pass"
	}
	return "FAIL"
}

// worstFirst returns the indexes of the incidents, by the pictures and then the
// samples that they cost.
func (r *Report) worstFirst() []int {
	order := make([]int, len(r.Incidents))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int {
		x, y := &r.Incidents[a], &r.Incidents[b]
		return cmp.Or(cmp.Compare(y.Pictures, x.Pictures), cmp.Compare(y.Samples, x.Samples))
	})
	return order
}

type column struct {
	Name   string
	Number bool
}

// incidentColumns names what cells returns. The page's script relies on the
// first three and the last three.
func incidentColumns() []column {
	return []column{
		{"#", true},
		{"At", true},
		{"Cause", false},
		{"Bytes", false},
		{"Size", true},
		{"Box", false},
		{"Resync", false},
		{"Samples", true},
		{"Pictures", true},
		{"Recovery", true},
	}
}

// cells returns the row of an incident, safe to print. Bytes are inclusive, as
// 'pmff damage --drop' takes them.
func (r *Report) cells(i int) []string {
	in := &r.Incidents[i]
	at, place, size := "-", fmt.Sprintf("%d-%d", in.Bytes.Start, in.Bytes.End-1), text.Size(in.Bytes.Len())
	if span, ok := in.span(); ok {
		at = span.Start.String()
	}
	if in.Bytes.Len() == 0 {
		place = fmt.Sprintf("at %d", in.Bytes.Start)
	}
	if in.UnknownSize {
		size = "unknown"
	}
	if len(r.sources) > 1 {
		place += fmt.Sprintf(" of source %d", in.Source)
	}
	method := cmp.Or(string(in.Resync), "-")
	if in.Resync == resync.NotFound {
		method = "never"
	}
	return []string{
		text.Number(i + 1), at, string(in.Cause), place, size, cmp.Or(text.Safe(strings.Join(in.Boxes, ", ")), "-"),
		method, text.Number(in.Samples), text.Number(in.Pictures), orNever(in.Recovery),
	}
}

// span returns all the time that an incident affects.
func (in *Incident) span() (all Span, ok bool) {
	for i, e := range in.Effects {
		if i == 0 {
			all = e.Span
		}
		all = all.union(e.Span)
	}
	return all, len(in.Effects) > 0
}

type grid struct {
	Heads []string
	Rows  [][]string
}

// overview has a row for each result, safe to print.
func overview(results []Result) *grid {
	t := &grid{Heads: []string{"Input", "Expected", "Clean", "Concealed", "Missing", "Freezes", "Longest", "Audio gap", "Lost", "SSIM", "Result"}}
	for _, result := range results {
		row := slices.Repeat([]string{"-"}, len(t.Heads))
		row[0] = text.Safe(result.Input)
		t.Rows = append(t.Rows, row)
		if result.Err != nil {
			row[10] = "ERROR " + text.Safe(result.Err.Error())
			continue
		}
		r := result.Report
		if v := r.Video; v.Track != 0 {
			copy(row[1:], []string{
				text.Number(v.Expected), Percent(v.CleanShare()), text.Number(v.Concealed), text.Number(v.Missing),
				text.Number(v.FreezeCount), v.FreezeLongest.String(),
			})
		}
		if r.Audio.Track != 0 {
			row[7] = r.Audio.ConcealedLongest.String()
		}
		row[8] = text.Size(r.Bytes.Lost)
		if r.Quality != nil {
			row[9] = formatSSIM(r.Quality.SSIM)
		}
		if len(r.Gates) > 0 {
			row[10] = strings.Join(append([]string{verdictWord(r.Passed)}, r.Missed()...), " ")
		}
	}
	return t
}
