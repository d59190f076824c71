package report

import (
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

func (t *tracer) see(from *pmff.Source) *source {
	if from == nil {
		if len(t.sources) > 0 {
			return t.sources[len(t.sources)-1]
		}
		from = t.file.Sources()[0]
	}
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
