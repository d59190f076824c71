package report

import (
	"cmp"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// tracer notes where playback met damage, and which pictures each hit cost.
// At the end, explain gathers the hits into incidents.
type tracer struct {
	file    *pmff.File
	known   map[*pmff.Source]*source
	sources []*source // in order of appearance
	chain   *chain
	// reached is the end of the furthest sample, and untraced the place and time of
	// the last gap that had no bytes.
	reached, untraced hit
}

// source is what playback met in one source.
type source struct {
	*pmff.Source
	hits []*hit
	// used and unused hold the bytes of samples, for each track. Track 0 has the
	// bytes in which structure was lost.
	used, unused map[int][]pmff.Range
}

// hit is a sample that is not intact, a gap or, with no track, a resync.
type hit struct {
	Effect
	source  *source
	bytes   pmff.Range
	holes   []pmff.Hole
	cause   demux.Cause
	samples int
	box     string
	method  resync.Method

	// The pictures that a hit cost are those of its chain from first up to last.
	// last is 0 for a hit whose damage is handed on, to the end of the chain.
	chain       *chain
	first, last int
}

// chain is a run of pictures, in decoding order, that are not clean because of
// the hits in it. It ends where decoding can start afresh.
type chain struct {
	pictures int
	end      Seconds
	hits     []*hit
	closed   bool
}

// place gives a hit its source, and the holes in it unless it is intact. It asks
// now, as a live input forgets and a repair may fill holes too late to help.
func (t *tracer) place(h *hit, from *pmff.Source, intact bool) {
	if !intact && from != nil {
		h.holes = from.Holes(nil, h.bytes)
	}
	if from != nil && (h.bytes != pmff.Range{} || len(h.holes) > 0) {
		if h.source = t.see(from); h.Track != 0 && (h.source != t.reached.source || h.bytes.End > t.reached.bytes.End) {
			t.reached = hit{source: h.source, bytes: pmff.Range{Start: h.bytes.End, End: h.bytes.End}}
		}
		return
	}
	// What is missing without trace lies where reading had come to, and at the same
	// place for all tracks.
	if t.reached.source == nil {
		t.reached.source = t.see(cmp.Or(from, t.file.Sources()[0]))
	}
	if t.untraced.source == nil || h.clip(t.untraced.Span).Len() <= 0 {
		t.untraced = t.reached
		t.untraced.Span = h.Span
	}
	h.source, h.bytes = t.untraced.source, t.untraced.bytes
}

func (t *tracer) see(from *pmff.Source) *source {
	s := t.known[from]
	if s == nil {
		s = &source{Source: from, used: map[int][]pmff.Range{}, unused: map[int][]pmff.Range{}}
		t.known[from], t.sources = s, append(t.sources, s)
	}
	return s
}

// use notes whether the bytes of a sample came to anything.
func (s *source) use(track int, r pmff.Range, used bool) {
	lists := s.unused
	if used {
		lists = s.used
	}
	if list := lists[track]; len(list) > 0 && list[len(list)-1].End == r.Start {
		list[len(list)-1].End = r.End
	} else {
		lists[track] = append(list, r)
	}
}

func (t *tracer) add(h hit) *hit {
	h.source.hits = append(h.source.hits, &h)
	return &h
}

// picture takes the samples and gaps of the video track, in decoding order.
func (t *tracer) picture(r record, clean bool) {
	if t.chain != nil && (r.entry || r.exact) {
		t.chain.closed = true
	}
	if clean || r.hidden && r.state == demux.Intact {
		return
	}
	inherited := (r.state == demux.Intact && !r.exact) || r.cause == demux.ReferenceLost
	if inherited && t.chain != nil {
		t.chain.extend(r)
		return
	}
	switch {
	case inherited: // the input starts without what these depend on
		r.cause = demux.ReferenceLost
	case r.exact: // the decoder found what no check of structure could
		r.cause = demux.Malformed
	}
	h, c := t.add(r.hit), t.chain
	if c == nil || c.closed {
		c = &chain{}
	}
	h.chain, h.first = c, c.pictures
	c.extend(r)
	if r.disposable {
		h.last = c.pictures
	} else {
		c.hits, t.chain = append(c.hits, h), c
	}
}

func (c *chain) extend(r record) {
	if r.hidden {
		return
	}
	c.pictures, c.end = saturatingSum(c.pictures, r.samples), max(c.end, r.End)
	// A picture may be shown before the one that spoiled it.
	for i := len(c.hits) - 1; i >= max(0, len(c.hits)-reorderDepth); i-- {
		c.hits[i].Start = min(c.hits[i].Start, r.Start)
	}
}

// cost returns the pictures of its chain that h cost, and when they were due.
func (h *hit) cost() (pmff.Range, Span) {
	switch {
	case h.chain == nil:
		return pmff.Range{}, h.Span
	case h.last > 0:
		return pmff.Range{Start: int64(h.first), End: int64(h.last)}, h.Span
	}
	return pmff.Range{Start: int64(h.first), End: int64(h.chain.pictures)}, Span{h.Start, max(h.End, h.chain.end)}
}
