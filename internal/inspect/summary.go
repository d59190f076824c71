package inspect

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/resync"
)

// The summary lists only so many of each kind of thing.
const (
	shownHoles = 4
	shownRows  = 20
)

// summary is a text of sections: a heading, and labelled lines under it.
type summary struct {
	strings.Builder
	rows [][]string
}

func (s *summary) section(format string, args ...any) {
	text.Table(&s.Builder, s.rows)
	if s.rows = nil; s.Len() > 0 {
		s.WriteString("\n")
	}
	s.WriteString(text.Safe(fmt.Sprintf(format, args...)) + "\n")
}

func (s *summary) line(label, format string, args ...any) {
	s.rows = append(s.rows, []string{fmt.Sprintf("  %-11s", text.Safe(label)), text.Safe(fmt.Sprintf(format, args...))})
}

func (s *summary) more(all, shown int) {
	if all > shown {
		s.line("", "and %s more; see --json", text.Number(all-shown))
	}
}

// clock words a time in seconds.
func clock(t float64) string {
	plain := strconv.FormatFloat(float64(time.Duration(t*1e9).Round(time.Millisecond)/1e6)/1e3, 'f', -1, 64) + " s"
	if whole := int64(t); whole >= 60 {
		return fmt.Sprintf("%s (%d:%02d:%02d)", plain, whole/3600, whole/60%60, whole%60)
	}
	return plain
}

// String returns the summary for people, safe to print.
func (info *Info) String() string {
	var s summary
	kind := map[string]string{"pmff": "mixed partial file", "paff": "partial file", "": "no loss map"}[info.Brand]
	if len(info.Tracks) > 0 {
		kind += ", " + clock(info.Duration)
	}
	s.section("%s: %s", info.Input, kind)
	s.sources(info)
	for _, t := range info.Tracks {
		s.track(t)
	}
	if info.MessageCount > 0 {
		s.section("Messages")
		for _, m := range info.Messages[:min(len(info.Messages), shownRows)] {
			s.message(m)
		}
		s.more(info.MessageCount, shownRows)
	}
	for _, m := range info.Metas {
		s.meta(m)
	}
	text.Table(&s.Builder, s.rows)
	return s.String()
}

func (s *summary) sources(info *Info) {
	var size int64
	var damaged []int
	for i, source := range info.Sources {
		size += min(source.Size, 1<<62-size)
		if len(source.Holes)+len(source.UnknownGaps) > 0 {
			damaged = append(damaged, i)
		}
	}
	if len(info.Sources) != 1 {
		s.line("sources", "%s, %s in all", text.Number(len(info.Sources)), text.Count(size, "byte"))
	} else {
		source := info.Sources[0]
		about := []string{text.Count(size, "byte"), source.MIME}
		if source.EntryPoints > 0 {
			about = append(about, text.Count(source.EntryPoints, "entry point"))
		}
		if source.Indexed {
			about = append(about, "box index")
		}
		s.line("source", "%s", joinWords(append(about, source.URLs...)))
	}
	if len(damaged) == 0 && info.Brand != "" {
		s.line("lost", "nothing")
	}
	for _, i := range damaged[:min(len(damaged), shownRows)] {
		where := ""
		if len(info.Sources) > 1 {
			where = fmt.Sprintf("source %d (%s): ", i, info.Sources[i].Name)
		}
		s.line("lost", "%s%s", where, info.Sources[i].losses())
	}
	s.more(len(damaged), shownRows)
	var methods []string
	for _, method := range slices.Sorted(maps.Keys(info.Resyncs)) {
		how := " by " + method
		if method == string(resync.NotFound) {
			how = " never"
		}
		methods = append(methods, text.Number(info.Resyncs[method])+how)
	}
	if methods != nil {
		s.line("resynced", "%s", joinWords(methods))
	}
	if info.Problem != "" {
		s.line("plays", "nothing")
	}
}

func joinWords(words []string) string {
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return w == "" }), ", ")
}

func (source SourceInfo) losses() string {
	var parts, list []string
	for _, h := range source.Holes[:min(len(source.Holes), shownHoles)] {
		list = append(list, fmt.Sprintf("%d-%d", h.Start, h.End-1))
	}
	if len(source.Holes) > shownHoles {
		list = append(list, "…")
	}
	if list != nil {
		parts = append(parts, fmt.Sprintf("%s (%.2f%%) in %s: %s", text.Count(source.Lost, "byte"),
			100*float64(source.Lost)/float64(source.Size), text.Count(len(source.Holes), "hole"), joinWords(list)))
	}
	if gaps := source.UnknownGaps; len(gaps) > 0 {
		parts = append(parts, fmt.Sprintf("%s of unknown size, from byte %d", text.Count(len(gaps), "gap"), gaps[0]))
	}
	return strings.Join(parts, "; ")
}

func (f Format) String() string {
	about := []string{"'" + f.Type + "'"}
	if f.Codec != "" {
		about[0] = f.Codec + " (" + f.Type + ")"
	}
	if f.Width > 0 {
		about = append(about, fmt.Sprintf("%dx%d", f.Width, f.Height))
	}
	if f.SampleRate > 0 {
		about = append(about, fmt.Sprintf("%d Hz", f.SampleRate), text.Count(f.Channels, "channel"))
	}
	if f.Encrypted {
		about = append(about, "encrypted")
	}
	return joinWords(about)
}

func (s *summary) track(t *TrackInfo) {
	about := []string{string(t.Kind), t.Formats[0].String()}
	if t.Rotation != 0 {
		about = append(about, fmt.Sprintf("rotated %d°", t.Rotation))
	}
	if t.Language != "und" {
		about = append(about, t.Language)
	}
	if !t.Enabled {
		about = append(about, "disabled")
	}
	s.section("Track %d: %s, %s", t.ID, joinWords(about), clock(t.Duration))
	for _, f := range t.Formats[1:] {
		s.line("also", "%v", f)
	}
	switch t.Expected {
	case 0:
		s.line("samples", "none")
	case t.Intact:
		s.line("samples", "%s, all intact", text.Number(t.Expected))
	default:
		s.line("samples", "%s: %s intact, %s damaged, %s lost",
			text.Number(t.Expected), text.Number(t.Intact), text.Number(t.Damaged), text.Number(t.Lost))
	}
	switch d := t.Delivered; {
	case t.Problem != "":
		s.line("plays", "no: %s", t.Problem)
	case t.Playable && d.Conceal == 0:
		s.line("plays", "nothing")
	case t.Playable && min(d.Skip, d.Clean) == t.Expected:
		s.line("plays", "in full")
	case t.Playable:
		noun := map[demux.Kind]string{demux.Video: "picture", demux.Audio: "frame"}[t.Kind]
		s.line("plays", "%s with --loss conceal, %s with clean, %s with skip", text.Count(d.Conceal, noun), text.Number(d.Clean), text.Number(d.Skip))
	}
	if t.Discontinuities > 0 {
		s.line("time", "restarts or leaps %s", text.Count(t.Discontinuities, "time"))
	}
	s.declared(t.Declared)
}

func (s *summary) declared(d Declared) {
	for _, g := range d.Groups {
		s.line("group", "'%s' %d", g.Type, g.ID)
	}
	for _, r := range d.References {
		s.line("reference", "'%s' to track %s", r.Type, r.targets())
	}
	if d.URI != "" {
		s.line("uri", "%s, with %s of set-up data", d.URI, text.Count(d.URIInitSize, "byte"))
	}
	if c := d.Composition; c != nil {
		s.line("cslg", "shift %d, offsets from %d to %d, times from %d to %d", c.Shift, c.LeastDelta, c.GreatestDelta, c.Start, c.End)
	}
}

func (r Reference) targets() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(r.To), "[]"), " ", ", ")
}

func (s *summary) message(m Message) {
	if m.Box == "prft" {
		s.line(m.Box, "at %s: %s", clock(m.Time), m.Clock.Format(time.RFC3339Nano))
		return
	}
	length := "an unknown time"
	if m.Duration != nil {
		length = clock(*m.Duration)
	}
	s.line(m.Box, "at %s for %s: %s", clock(m.Time), length,
		joinWords([]string{m.Scheme, "value " + strconv.Quote(m.Value), fmt.Sprintf("id %d", *m.ID), text.Count(m.Size, "byte")}))
}

func (s *summary) meta(m Meta) {
	owner := "the " + m.Level
	if m.Level == "track" {
		owner = fmt.Sprintf("track %d", m.Track)
	}
	s.section("Items of %s, handler '%s'", owner, m.Handler)
	for _, item := range m.Items[:min(len(m.Items), shownRows)] {
		about := []string{item.Type, item.ContentType}
		if item.Name != "" {
			about = append(about, strconv.Quote(item.Name))
		}
		if item.Primary {
			about = append(about, "primary")
		}
		if place := map[string]string{"file": "the file", "idat": "'idat'", "item": "other items"}[item.Construction]; item.Problem == "" {
			about = append(about, text.Count(item.Size, "byte")+" in "+place)
		}
		for _, r := range item.References {
			about = append(about, fmt.Sprintf("'%s' to item %s", r.Type, r.targets()))
		}
		state := cmp.Or(item.Problem, item.State)
		if item.State == "damaged" {
			state += ", " + text.Count(item.Lost, "byte") + " lost"
		}
		s.line(fmt.Sprintf("item %d", item.ID), "%s: %s", joinWords(about), state)
	}
	s.more(len(m.Items), shownRows)
	if m.Problem != "" {
		s.line("incomplete", "%s", m.Problem)
	}
}
