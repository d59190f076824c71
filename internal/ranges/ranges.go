// Package ranges does set arithmetic on byte ranges.
package ranges

import (
	"cmp"
	"encoding/json"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/pmff"
)

// Set is a list of ranges in order, none of them empty, and no two touching.
type Set []pmff.Range

// Of returns the union of any ranges.
func Of(list ...pmff.Range) Set {
	list = slices.Clone(list)
	slices.SortFunc(list, func(a, b pmff.Range) int { return cmp.Compare(a.Start, b.Start) })
	set := Set(list[:0])
	for _, r := range list {
		set = set.Append(r)
	}
	return set
}

// Holes returns the holes of known size within r.
func Holes(s *pmff.Source, r pmff.Range) (set Set) {
	for _, h := range s.Holes(nil, r) {
		set = set.Append(h.Range)
	}
	return set
}

// Held returns the bytes of s that arrived, as they are now. No piece spans a
// loss of unknown size.
func Held(s *pmff.Source) (held pwrite.Pieces) {
	all := pmff.Range{End: s.Size()}
	var at int64
	for _, h := range append(s.Holes(nil, all), pmff.Hole{Range: pmff.Range{Start: all.End}}) {
		if h.Start > at {
			held = append(held, pwrite.Piece{Start: at, End: h.Start, Data: s, At: at})
		}
		at = max(at, h.End)
	}
	return held
}

// Gaps returns where s has losses of unknown size, in order.
func Gaps(s *pmff.Source) (offsets []int64) {
	for _, h := range s.Holes(nil, pmff.Range{End: s.Size()}) {
		if h.UnknownSize {
			offsets = append(offsets, h.Start)
		}
	}
	return offsets
}

// Append adds a range that starts no earlier than the last.
func (s Set) Append(r pmff.Range) Set {
	switch n := len(s); {
	case r.Len() <= 0:
		return s
	case n > 0 && r.Start <= s[n-1].End:
		s[n-1].End = max(s[n-1].End, r.End)
		return s
	}
	return append(s, r)
}

// Len returns the number of bytes in s.
func (s Set) Len() (n int64) {
	for _, r := range s {
		n += r.Len()
	}
	return n
}

// From returns the ranges of s that end after off.
func (s Set) From(off int64) Set {
	return s[sort.Search(len(s), func(i int) bool { return s[i].End > off }):]
}

// Within returns the part of s that lies in r.
func (s Set) Within(r pmff.Range) (out Set) {
	for _, x := range s.From(r.Start) {
		if x.Start >= r.End {
			break
		}
		out = out.Append(pmff.Range{Start: max(x.Start, r.Start), End: min(x.End, r.End)})
	}
	return out
}

// Minus returns the part of s that is not in other.
func (s Set) Minus(other Set) (out Set) {
	for _, r := range s {
		for _, x := range other.Within(r) {
			out = out.Append(pmff.Range{Start: r.Start, End: x.Start})
			r.Start = x.End
		}
		out = out.Append(r)
	}
	return out
}

// Shift returns s moved by delta.
func (s Set) Shift(delta int64) Set {
	out := make(Set, len(s))
	for i, r := range s {
		out[i] = pmff.Range{Start: r.Start + delta, End: r.End + delta}
	}
	return out
}

// MarshalJSON writes the empty set as a list, like any other.
func (s Set) MarshalJSON() ([]byte, error) {
	return json.Marshal(append([]pmff.Range{}, s...))
}
