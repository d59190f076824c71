package repair

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/segmap"
	"github.com/pmffplay/pmffplay/pmff"
)

// ntp returns t as a 64-bit NTP timestamp (RFC 5905), whose seconds wrap in 2036.
func ntp(t time.Time) uint64 {
	const from1900 = 2208988800
	return uint64(t.Unix()+from1900)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}

// rewriter writes a partial file anew, a source at a time. It keeps every box that
// describes the sources, known or not, and takes in data that lay in other files.
type rewriter struct {
	out   *pwrite.Stream
	file  pmff.Storage
	mixed bool
	now   uint64
	// named holds the URLs that have been written, and entities is set if the file
	// has any for all its sources.
	named    map[string]bool
	entities bool
	// corrupt counts the corrupt bytes kept. A file could claim the same ones over and over.
	corrupt int64
}

func rewrite(w io.Writer, file pmff.Storage, mixed bool, targets []*target, now time.Time) error {
	r := &rewriter{out: pwrite.NewStream(w, mixed), file: file, mixed: mixed, now: ntp(now), named: map[string]bool{}}
	if err := r.header(); err != nil {
		return err
	}
	for i, t := range targets {
		if err := r.source(t, i); err != nil {
			return err
		}
	}
	return r.out.Flush()
}

// header copies the boxes that belong to no segment.
func (r *rewriter) header() error {
	var unknown []pmff.Range
	described := false
	for at := int64(0); at < r.file.Size(); {
		h, _, err := readBox(r.file, at, false)
		if err != nil {
			return err
		}
		switch typ := h.Type.String(); {
		case at == 0:
			r.out.Copy(r.file, 0, h.Size)
		case typ == "pfil" && !described:
			described = true
			if err := r.fileBox(at); err != nil {
				return err
			}
		case r.mixed || h.Len == 0: // the source's, or no box
		case !slices.Contains([]string{"ftyp", "otyp", "pfil", "pseg", "pdat", "free", "skip", "moov", "moof", "mdat"}, typ):
			unknown = append(unknown, pmff.Range{Start: at, End: at + h.Size})
		}
		at += h.Size
	}
	for _, b := range unknown {
		h, _, err := readBox(r.file, b.Start, false)
		if err != nil {
			return err
		}
		// The size is written anew, as it may have been 0 or cut short. A usertype
		// counts as content.
		content := b.Start + int64(h.Len)
		if h.Type.String() == "uuid" {
			content -= 16
		}
		r.out.Put(box.AppendHeader(nil, h.Type.String(), b.End-content))
		r.out.Copy(r.file, content, b.End-content)
	}
	return nil
}

func (r *rewriter) fileBox(at int64) error {
	_, body, err := readBox(r.file, at, true)
	var kept [][]byte
	for b := range box.Each(body) {
		if r.entities = r.entities || pbox.IsEntities(b.Type); b.Type.String() != "dref" {
			kept = append(kept, b.Raw)
		}
	}
	r.out.Put(box.Make("pfil", kept...))
	return err
}

// marks returns those of the ith source, in order, and its stored corrupt bytes.
func (r *rewriter) marks(t *target, i int) (marks []mark, corrupt pwrite.Pieces, err error) {
	for _, g := range segmap.Of(t.source) {
		m, err := t.readMark(r.file, g)
		if err != nil {
			return nil, nil, err
		}
		for _, p := range m.corrupt {
			if r.corrupt += p.End - p.Start; r.corrupt <= max(r.file.Size(), g.Store.Size()) {
				_ = corrupt.Add(p, nil)
			}
		}
		marks = append(marks, m)
	}
	slices.SortStableFunc(marks, func(a, b mark) int { return cmp.Compare(a.Start, b.Start) })
	urls, nameless := t.source.URLs(), len(marks) == 0 && i > 0
	if len(marks) == 0 || marks[0].Start > 0 {
		var first mark
		if len(marks) > 0 {
			first.urls, first.entities = marks[0].urls, marks[0].entities
		}
		marks = slices.Insert(marks, 0, first)
	}
	// A reader must not take this source for an earlier one.
	var renamed []byte
	if nameless || slices.ContainsFunc(urls, func(u string) bool { return r.named[u] }) {
		if len(urls) == 0 {
			urls = []string{""}
		}
		for _, u := range urls {
			renamed = pbox.SourceURL{URL: fmt.Sprintf("%s#%d", u, i+1), MIME: t.source.MIME()}.Append(renamed)
		}
	}
	for _, u := range urls {
		r.named[u] = true
	}
	learnt := r.learntTag(t, marks)
	for k := range marks {
		if renamed != nil {
			marks[k].urls = renamed
		}
		if learnt != nil {
			marks[k].entities = learnt
		}
	}
	return marks, corrupt, nil
}

// learntTag returns a box with the origin's ETag, for a file that had no headers
// and will need the same origin again.
func (r *rewriter) learntTag(t *target, marks []mark) []byte {
	if len(t.mirrors) != 1 || len(t.got) == 0 || len(t.wanted(t.sure())) == 0 || !strong(t.mirrors[0].etag) ||
		r.entities || slices.ContainsFunc(marks, func(m mark) bool { return m.entities != nil }) {
		return nil
	}
	if urls := t.source.URLs(); len(urls) > 1 || (len(urls) == 1 && urls[0] != t.mirrors[0].url.String()) {
		return nil
	}
	return pbox.AppendEntities(nil, []pbox.Entity{{Name: "ETag", Body: t.mirrors[0].etag}})
}

// sourceWriter writes the segments of one source.
type sourceWriter struct {
	*rewriter
	*target
	view pwrite.Pieces
	// marks are those still to be written, and previous is the last that was.
	marks    []mark
	previous mark
	// tried is what this repair set out to fetch, and closed where there is no
	// use in trying again.
	tried, closed ranges.Set
}

func (r *rewriter) source(t *target, i int) error {
	marks, corrupt, err := r.marks(t, i)
	if err != nil {
		return err
	}
	all := pmff.Range{End: t.size}
	w := &sourceWriter{rewriter: r, target: t, view: overlay(t.view(all), corrupt, all), marks: marks, previous: marks[0], closed: t.final}
	if t.asked {
		w.tried = ranges.Of(slices.Concat(t.holes, t.suspect)...).Minus(t.final)
	}
	if t.hopeless() {
		w.closed = ranges.Of(all)
	}
	var splitter pwrite.Splitter
	var entries []int64
	if len(t.moves) == 0 {
		entries = t.source.EntryPoints()
	}
	var at int64
	for k, end := range append(slices.Clip(t.gaps), t.size) {
		last := k == len(t.gaps)
		if splitter.Restart(at); r.mixed {
			for span := range splitter.Spans(w.view, at, end, entries) {
				w.span(span, last && span.End == end)
			}
		} else if at < end || (last && len(t.gaps) == 0) {
			w.span(pwrite.Span{Start: at, End: end}, last)
		}
		if at = end; !last {
			w.gap(end, k == len(t.gaps)-1 && end == t.size)
		}
	}
	if t.size == 0 && len(t.gaps) == 0 && r.mixed {
		w.span(pwrite.Span{}, true)
	}
	return r.out.Err()
}

// blank returns a mark that says nothing new, for a segment that starts at off.
func (w *sourceWriter) blank(off int64) mark {
	m := mark{Range: pmff.Range{Start: off}, urls: w.previous.urls, entities: w.previous.entities}
	if off < w.previous.End {
		m.time, m.End = w.previous.time, w.previous.End
	}
	return m
}

func (w *sourceWriter) next() mark {
	w.previous, w.marks = w.marks[0], w.marks[1:]
	return w.previous
}

// span writes a span. Its segments stay as they were, except that one which is
// now whole becomes a single segment, so that it can stand at file level.
func (w *sourceWriter) span(span pwrite.Span, last bool) {
	whole := w.mixed && span.Aligned && w.view.WholeTo(span.Start) >= span.End
	current := w.blank(span.Start)
	if len(w.marks) > 0 && w.marks[0].Start == span.Start {
		current = w.next()
	}
	for len(w.marks) > 0 && (w.marks[0].Start < span.End || last) {
		m := w.next()
		m.Start = min(m.Start, span.End)
		if (whole || m.Start == current.Start || m.Start == span.End) && current.join(m) {
			continue
		}
		w.segment(current, m.Start, false, false)
		current = m
	}
	w.segment(current, span.End, whole && current.Start == span.Start, last)
}

// segment writes the bytes from m's start to end.
func (w *sourceWriter) segment(m mark, end int64, bare, last bool) {
	r := pmff.Range{Start: m.Start, End: end}
	seg := w.describe(m, last)
	seg.Pieces, seg.Bare = w.view.Cover(r.Start, r.End), bare
	lacking, tried := w.lacking(r), len(w.tried.Within(r)) > 0
	if tried {
		seg.RepairTime = w.now
	}
	if len(lacking.Minus(w.closed)) == 0 && r.Len() > 0 && (tried || len(w.final.Within(r)) > 0) {
		seg.Flags |= pbox.NoFurtherRepair
	}
	w.out.Segment(seg)
}

func (w *sourceWriter) describe(m mark, last bool) pwrite.Segment {
	seg := pwrite.Segment{
		Offset: m.Start, Flags: m.flags &^ (pbox.LastSegment | pbox.NoFurtherRepair), RepairTime: m.time,
		Each: slices.Concat(m.urls, m.entities), First: m.hints(),
	}
	if last && w.ended {
		seg.Flags |= pbox.LastSegment
	}
	return seg
}

// gap writes a loss of unknown size.
func (w *sourceWriter) gap(at int64, last bool) {
	m := w.blank(at)
	if len(w.marks) > 0 && w.marks[0].Start == at && w.marks[0].End <= at {
		m = w.next()
	}
	for last && len(w.marks) > 0 {
		m.join(w.next())
	}
	seg := w.describe(m, last)
	if seg.UnknownSize = true; w.asked && !w.finalGaps {
		seg.RepairTime = w.now
	}
	if w.finalGaps || w.hopeless() {
		seg.Flags |= pbox.NoFurtherRepair
	}
	w.out.Segment(seg)
}
