package repair

import (
	"bytes"
	"io"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/segmap"
	"github.com/pmffplay/pmffplay/pmff"
)

// target is a source under repair. Its offsets are the origin's, which part from
// those of the pmff.Source once the size of a gap has been learnt.
type target struct {
	source  *pmff.Source
	mirrors []*mirror
	movies  func() (outline.Movies, error)
	shape
	// before is the shape that the file gave, and shaper the mirror that changed it.
	before shape
	shaper *mirror

	// got is what has been fetched. Until settle, it may yet be thrown away.
	got pwrite.Pieces
	// proven is what matched a hash at the latest audit.
	proven ranges.Set
	// doubts is set if that audit left a failed hash unexplained.
	doubts bool
	// fixed forbids a change of shape.
	fixed bool
	// asked is set once a request was made.
	asked bool
}

// shape is what the file holds of a source, and what is wanted.
type shape struct {
	size int64
	// ended is set when nothing follows what is described.
	ended bool
	gaps  []int64
	moves []move
	held  pwrite.Pieces
	holes ranges.Set
	// suspect is held bytes that a hash speaks against.
	suspect ranges.Set
	// futile is suspect bytes that fetching did not put right.
	futile ranges.Set
	// final is where the file says that repair is of no use, and finalGaps that it
	// says so of a gap.
	final     ranges.Set
	finalGaps bool
}

// move says that the bytes of the pmff.Source from some offset on lie later.
type move struct{ from, by int64 }

// finalOf returns what the segments of s flag as no_further_repair.
func finalOf(s *pmff.Source) (final ranges.Set, gaps bool) {
	var list []pmff.Range
	for _, g := range segmap.Of(s) {
		if g.Flags&pbox.NoFurtherRepair != 0 {
			list, gaps = append(list, pmff.Range{Start: g.Start, End: g.End}), gaps || g.Start == g.End
		}
	}
	return ranges.Of(list...), gaps
}

// endedOf reports whether the last segment of s is in the file.
func endedOf(s *pmff.Source) bool {
	return slices.ContainsFunc(segmap.Of(s), func(g segmap.Segment) bool { return g.Flags&pbox.LastSegment != 0 })
}

func (s *session) newTarget(source *pmff.Source, mirrors []*mirror) *target {
	t := &target{source: source, mirrors: mirrors, movies: s.movies}
	t.size, t.ended, t.gaps, t.held = source.Size(), endedOf(source), ranges.Gaps(source), ranges.Held(source)
	t.holes = ranges.Holes(source, pmff.Range{End: t.size})
	if !s.options.Force {
		t.final, t.finalGaps = finalOf(source)
	}
	return t
}

// moved returns where the byte at an offset of the pmff.Source lies.
func (s *shape) moved(off int64) int64 {
	if i := sort.Search(len(s.moves), func(i int) bool { return s.moves[i].from > off }); i > 0 {
		return off + s.moves[i-1].by
	}
	return off
}

// exact reports whether size is the origin's.
func (s *shape) exact() bool { return s.ended && len(s.gaps) == 0 }

// sure returns the bytes whose offsets are known: those before the first gap.
func (s *shape) sure() pmff.Range {
	if len(s.gaps) > 0 {
		return pmff.Range{End: s.gaps[0]}
	}
	return pmff.Range{End: s.size}
}

// covered returns the part of r that pieces have.
func covered(pieces pwrite.Pieces, r pmff.Range) (set ranges.Set) {
	for _, p := range pieces.Cover(r.Start, r.End) {
		if !p.Corrupt {
			set = set.Append(pmff.Range{Start: p.Start, End: p.End})
		}
	}
	return set
}

// overlay returns pieces for all of r: those of top, or else those of bottom.
func overlay(top, bottom pwrite.Pieces, r pmff.Range) (out pwrite.Pieces) {
	for _, p := range top.Cover(r.Start, r.End) {
		if p.Place == pwrite.Lost {
			out = append(out, bottom.Cover(p.Start, p.End)...)
		} else {
			out = append(out, p)
		}
	}
	return out
}

// view returns the source as it is with what has been fetched.
func (t *target) view(r pmff.Range) pwrite.Pieces { return overlay(t.got, t.held, r) }

// lacking returns the bytes of r that are lost or suspect, and not yet fetched.
func (t *target) lacking(r pmff.Range) ranges.Set {
	return ranges.Of(slices.Concat(t.holes.Within(r), t.suspect.Within(r))...).Minus(covered(t.got, r))
}

// wanted returns the bytes of r that are lacking, and can and may be fetched.
func (t *target) wanted(r pmff.Range) ranges.Set {
	r.End = min(r.End, t.sure().End)
	return t.lacking(r).Minus(t.final).Minus(t.futile)
}

// lastMissing returns where the last wanted byte ends.
func (t *target) lastMissing() int64 {
	if all := t.wanted(t.sure()); len(all) > 0 {
		return all[len(all)-1].End
	}
	return 0
}

// trusted returns the bytes of r that a reply can be held against.
func (t *target) trusted(r pmff.Range) ranges.Set {
	r.Start, r.End = max(r.Start, 0), min(r.End, t.sure().End)
	return covered(t.held, r).Minus(t.suspect)
}

// witness returns a few trusted bytes, if there are any.
func (t *target) witness() ranges.Set {
	for _, p := range t.held {
		if set := t.trusted(pmff.Range{Start: p.Start, End: p.End}); len(set) > 0 {
			// The start of a file says least, as it is much the same in all.
			last := set[len(set)-1]
			return ranges.Set{{Start: max(last.Start, last.End-overlap), End: last.End}}
		}
	}
	return nil
}

// checkSize holds the length that a mirror gives, or -1, against what is known.
func (t *target) checkSize(m *mirror, total int64) error {
	switch {
	case total < 0:
		return nil
	case total < t.size || total > maxSize || (t.exact() && total != t.size):
		return changedf("it has %d bytes, not %d", total, t.size)
	case total < m.total:
		return changedf("it has shrunk from %d bytes to %d", m.total, total)
	}
	m.total = total
	return nil
}

// accept takes bytes from a mirror. Those that are held must be the same; those
// that are wanted are kept. It returns how many that were.
func (t *target) accept(m *mirror, p []byte, off int64) (kept int64, err error) {
	all := pmff.Range{Start: off, End: off + int64(len(p))}
	if t.exact() && all.End > t.size {
		return 0, changedf("it has more than %d bytes", t.size)
	}
	for _, r := range t.trusted(all) {
		ours := make([]byte, r.Len())
		if _, err := t.held.ReadAt(ours, r.Start); err != nil {
			return 0, failure{local, err}
		}
		theirs := p[r.Start-off : r.End-off]
		if bytes.Equal(ours, theirs) {
			m.vouched = true
			continue
		}
		for i := 0; i < len(ours); i++ {
			if at := r.Start + int64(i); ours[i] != theirs[i] {
				end, err := t.dispute(m, at)
				if err != nil {
					return 0, err
				}
				i = int(min(end, r.End)-r.Start) - 1
			}
		}
	}
	for _, r := range t.wanted(all) {
		at, err := m.append(p[r.Start-off : r.End-off])
		if err != nil {
			return kept, err
		}
		_ = t.got.Add(pwrite.Piece{Start: r.Start, End: r.End, Data: m, At: at}, nil) // fails only through its callback
		kept += r.Len()
	}
	return kept, nil
}

// discard throws away all that came from m.
func (t *target) discard(m *mirror) {
	t.got = slices.DeleteFunc(t.got, func(p pwrite.Piece) bool { return p.Data == io.ReaderAt(m) })
	if t.shaper == m {
		t.shape, t.got, t.shaper = t.before, nil, nil
	}
}

// suppliers returns the mirrors that any of set came from.
func (t *target) suppliers(set []pmff.Range) (list []*mirror) {
	for _, r := range set {
		for _, p := range t.got.Cover(r.Start, r.End) {
			if m, ok := p.Data.(*mirror); ok && !slices.Contains(list, m) {
				list = append(list, m)
			}
		}
	}
	return list
}

// usable reports whether a mirror is left.
func (t *target) usable() bool {
	return slices.ContainsFunc(t.mirrors, func(m *mirror) bool { return m.err == nil })
}

// hopeless reports whether every mirror has shown that it lacks the source.
func (t *target) hopeless() bool {
	return len(t.mirrors) > 0 && !slices.ContainsFunc(t.mirrors, func(m *mirror) bool { return verdictOf(m.err) != gone && verdictOf(m.err) != changed })
}
