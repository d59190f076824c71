package pwrite

import (
	"io"
	"iter"
	"slices"
)

// Span is a part of a source that is stored as one: a header box, a movie
// fragment, or a media segment from its 'styp' on.
type Span struct {
	Start, End int64
	// Aligned is set when a top-level box is known to start at Start.
	Aligned bool
}

// Splitter divides a source into spans, a stretch at a time. The zero value is
// at the start of a source.
type Splitter struct {
	// next is where the next top-level box starts, or -1 while that is unknown.
	next int64
}

// Restart says that a top-level box starts at off.
func (s *Splitter) Restart(off int64) { s.next = off }

// grouping follows the boxes of the current span.
type grouping struct {
	last string // empty after lost structure
	// segment is set in a media segment, and where one cannot be ruled out.
	segment bool
	// pending is set between a 'moof' and its 'mdat'.
	pending bool
}

func oneOf(typ string, types ...string) bool { return slices.Contains(types, typ) }

// starts reports whether a box of that type starts a new span.
func (g *grouping) starts(typ string) (cut bool) {
	last := g.last
	switch {
	case oneOf(typ, "ftyp", "moov", "mfra", "styp"):
		cut, g.segment, g.pending = true, typ == "styp", false
	case g.segment || g.pending:
	case typ == "mdat":
		cut = last != "mdat"
	case oneOf(typ, "moof", "emsg", "prft"):
		cut = !oneOf(last, "emsg", "prft")
	case oneOf(typ, "etyp", "otyp"):
		cut = !oneOf(last, "ftyp", "etyp", "otyp")
	default:
		cut = oneOf(last, "", "ftyp", "etyp", "otyp", "moov", "mdat", "mfra")
	}
	g.last, g.pending = typ, typ == "moof" || (g.pending && typ != "mdat")
	return cut
}

// Spans yields spans that cover start to end. Where r cannot supply a header,
// structure is taken up again at the next of the sorted entry points. A source
// that is not made of boxes is one span.
func (s *Splitter) Spans(r io.ReaderAt, start, end int64, entries []int64) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		if _, found := slices.BinarySearch(entries, start); found {
			s.next = start
		}
		span := Span{Start: start, Aligned: s.next == start}
		cutAt := func(off int64) bool {
			if off == span.Start {
				return true
			}
			done := Span{span.Start, off, span.Aligned}
			span = Span{Start: off, Aligned: true}
			return yield(done)
		}
		// Until a box says otherwise, a lost start may have been a 'styp'.
		g := grouping{segment: !span.Aligned}
		for at := start; at < end; {
			if s.next < at {
				i, _ := slices.BinarySearch(entries, at)
				if i == len(entries) {
					break
				}
				s.next = entries[i]
			}
			if at = s.next; at >= end {
				break
			}
			h, ok := HeaderAt(r, at)
			if !ok {
				if !g.segment && !g.pending && !cutAt(at) {
					return
				}
				g = grouping{segment: g.segment || at == start}
				s.next, at = -1, at+1
				continue
			}
			if g.starts(h.Type.String()) && !cutAt(at) {
				return
			}
			if h.Size == 0 {
				s.next = -1
				break
			}
			at += h.Size
			s.next = at
		}
		cutAt(end)
	}
}
