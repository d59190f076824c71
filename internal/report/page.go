package report

import (
	_ "embed" // the page's parts
	"encoding/base64"
	"html/template"
	"io"
	"math"

	"github.com/pmffplay/pmffplay/internal/text"
)

var (
	//go:embed report.html
	pageTemplate string
	//go:embed page.css
	baseStyle string
	//go:embed report.css
	pageStyle string
	//go:embed report.js
	pageScript string
)

const (
	// pageSize is how many incidents the table shows at once.
	pageSize = 50
	// thumbnailBudget bounds the JPEG bytes of a page. The worst incidents come first.
	thumbnailBudget = 1 << 20
)

// BaseStyle returns the colours, type and cards that all our pages share.
func BaseStyle() string { return baseStyle }

// view is what the template shows of one result.
type view struct {
	Input, Subtitle string
	Passed          bool
	Gates           []Verdict
	Tiles           []figure
	ByteMap         plot
	Lanes           []plot
	Columns         []column
	// FirstRows lets the page read without its script.
	FirstRows [][]string
	Count     string
	Data      pageData
}

// pageData is the script's input: see the type Data in report.js.
type pageData struct {
	Width     int         `json:"width"`
	Seconds   float64     `json:"seconds"`
	Bytes     float64     `json:"bytes"`
	PageSize  int         `json:"pageSize"`
	Incidents [][5]any    `json:"incidents"`
	Shots     [][2]string `json:"shots"`
}

// WritePage writes one HTML page that needs nothing else.
func WritePage(w io.Writer, results []Result) error {
	page := struct {
		Title    string
		Style    template.CSS
		Script   template.JS
		Overview *grid
		Views    []view
	}{Title: "Playback report", Style: template.CSS(baseStyle + pageStyle), Script: template.JS(pageScript)}
	if len(results) == 1 {
		page.Title += ": " + text.Safe(results[0].Input)
	} else {
		page.Overview = overview(results)
	}
	for _, result := range results {
		if result.Err != nil {
			page.Views = append(page.Views, view{Input: text.Safe(result.Input), Subtitle: text.Safe(result.Err.Error())})
		} else {
			page.Views = append(page.Views, result.Report.view(thumbnailBudget/len(results)))
		}
	}
	t, err := template.New("report").Parse(pageTemplate)
	if err != nil {
		return err
	}
	return t.Execute(w, page)
}

func (r *Report) view(budget int) view {
	x := newAxes(r)
	v := view{
		Input: text.Safe(r.Input), Subtitle: r.subtitle(), Passed: r.Passed, Gates: r.Gates, Tiles: r.figures(),
		ByteMap: x.byteMap(r), Lanes: x.timelines(r), Columns: incidentColumns(),
		Count: text.Number(len(r.Incidents)),
		Data: pageData{
			Width: plotWidth, Seconds: x.seconds, Bytes: x.bytes, PageSize: pageSize,
			Incidents: make([][5]any, len(r.Incidents)), Shots: [][2]string{},
		},
	}
	shots := v.Data.embed(r, budget)
	for i := range r.Incidents {
		in, cells := &r.Incidents[i], r.cells(i)
		if i < pageSize {
			v.FirstRows = append(v.FirstRows, cells)
		}
		effects := [][3]int{}
		for _, e := range in.Effects {
			effects = append(effects, [3]int{e.Track, x.time(e.Start), x.time(e.End)})
		}
		place := [2]int{x.byte(in.Source, in.Bytes.Start), x.byte(in.Source, in.Bytes.End)}
		v.Data.Incidents[i] = [5]any{cells, in.sortKeys(i), place, effects, shots[i]}
	}
	return v
}

// sortKeys returns a number for each of incidentColumns; 0 sorts by the text.
func (in *Incident) sortKeys(i int) []int64 {
	span, _ := in.span()
	recovery := int64(math.MaxInt32)
	if in.Recovery != nil {
		recovery = int64(*in.Recovery) / 1e6
	}
	return []int64{0, int64(span.Start) / 1e6, 0, int64(i), in.Bytes.Len(), 0, 0, int64(in.Samples), int64(in.Pictures), recovery}
}

// embed adds thumbnails to d while the budget lasts. It returns, for each
// incident, its three indexes in d.Shots, or none.
func (d *pageData) embed(r *Report, budget int) [][]int {
	shots, known := make([][]int, len(r.Incidents)), map[*thumbnail]int{nil: -1}
	for _, i := range r.worstFirst() {
		shots[i] = []int{}
		if budget <= 0 || r.Incidents[i].thumbnails == [3]*thumbnail{} {
			continue
		}
		for _, t := range r.Incidents[i].thumbnails {
			if _, ok := known[t]; !ok {
				known[t], budget = len(d.Shots), budget-len(t.jpeg)
				url := "data:image/jpeg;base64," + base64.StdEncoding.EncodeToString(t.jpeg)
				d.Shots = append(d.Shots, [2]string{t.caption(), url})
			}
			shots[i] = append(shots[i], known[t])
		}
	}
	return shots
}
