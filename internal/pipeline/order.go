package pipeline

import (
	"cmp"
	"math"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
)

// maxReorder is the most pictures that any codec lets overtake another.
const maxReorder = 16

// order merges the pictures of two decoders by their timestamps. A decoder's own
// order rests on picture order counts, which damage upsets.
type order struct {
	waiting []*Picture // by PTS
	passed  int64      // the PTS of the last picture let out

	// What the samples have shown of how far the stream reorders.
	recent   []int64 // the last PTSs in decoding order
	depth    int
	lead     int64 // the furthest that a PTS lay before its DTS
	earliest int64 // the least PTS that a future sample can have
}

// reset releases the waiting pictures and starts a new timeline.
func (o *order) reset() {
	releaseAll(o.waiting)
	*o = order{passed: math.MinInt64, earliest: math.MinInt64}
}

// expect takes note of the next sample in decoding order.
func (o *order) expect(s *demux.Sample) {
	overtaken := 0
	for _, pts := range o.recent {
		if pts > s.PTS {
			overtaken++
		}
	}
	if len(o.recent) == maxReorder {
		o.recent = slices.Delete(o.recent, 0, 1)
	}
	o.recent, o.depth = append(o.recent, s.PTS), max(o.depth, overtaken)
	o.lead = max(o.lead, s.DTS-s.PTS)
	o.earliest = s.DTS - o.lead

	if s.Entry && s.Exact {
		// All that is decoded before an entry is shown before it: these are mistimed.
		o.waiting = slices.DeleteFunc(o.waiting, func(p *Picture) bool {
			mistimed := !p.Clean && p.PTS >= s.PTS
			if mistimed {
				p.Release()
			}
			return mistimed
		})
	}
}

// add takes a picture. A concealed one is dropped if its time is past or taken.
func (o *order) add(p *Picture) {
	i, _ := slices.BinarySearchFunc(o.waiting, p.PTS+1, func(w *Picture, pts int64) int { return cmp.Compare(w.PTS, pts) })
	taken := i > 0 && o.waiting[i-1].PTS == p.PTS
	switch {
	case !p.Clean && (taken || p.PTS <= o.passed):
		p.Release()
	case taken && !o.waiting[i-1].Clean:
		o.waiting[i-1].Release()
		o.waiting[i-1] = p
	default:
		o.waiting = slices.Insert(o.waiting, i, p)
	}
}

// next returns the first picture if no earlier one can come, else nil. pending is
// the least PTS still inside a decoder.
func (o *order) next(pending int64) *Picture {
	if len(o.waiting) == 0 {
		return nil
	}
	// The start of a stream says too little about how it reorders.
	const cautious = 3
	depth := o.depth
	if len(o.recent) < maxReorder {
		depth = max(depth, cautious)
	}
	pts := o.waiting[0].PTS
	due := len(o.waiting) > maxReorder || len(o.waiting) > depth && pts <= o.earliest
	if due && pts < pending {
		return o.take()
	}
	return nil
}

// take returns the first picture whatever may come, or nil.
func (o *order) take() *Picture {
	p := shift(&o.waiting)
	if p != nil {
		o.passed = p.PTS
	}
	return p
}
