package demux

import (
	"context"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// rebuilt is a source in which one box stands as the walker rebuilt it.
type rebuilt struct {
	source *pmff.Source
	box    pmff.Range
	data   []byte
	holes  ranges.Set
	// outside says whether bytes beyond the box may be read.
	outside bool
}

func (r *rebuilt) inside(x pmff.Range) bool { return x.Start >= r.box.Start && x.End <= r.box.End }

func (r *rebuilt) ReadAt(p []byte, off int64) (int, error) {
	if off < r.box.Start || off >= r.box.End {
		return r.source.ReadAt(p, off)
	}
	if n := copy(p, r.data[off-r.box.Start:]); n < len(p) {
		return n, io.EOF
	}
	return len(p), nil
}

func (r *rebuilt) whole(x pmff.Range) bool {
	if r.inside(x) {
		return !overlapping(r.holes, x.Start, x.End)
	}
	return r.outside && arrived(r.source, x)
}

// arrived reports whether all of a range of s arrived, in one piece.
func arrived(s *pmff.Source, r pmff.Range) bool {
	var room [4]pmff.Hole
	return r.Start >= 0 && r.End <= s.Size() && !slices.ContainsFunc(s.Holes(room[:0], r), func(h pmff.Hole) bool {
		return h.Len() > 0 || (h.Start > r.Start && h.Start < r.End)
	})
}

// verifyBox checks the hashes that the index has for b. data and holes are from
// Walker.Read, or nil. Hashes of samples are checked only if outside is set.
func verifyBox(
	ctx context.Context, v *integrity.Verifier, s *pmff.Source, b resync.Box, data []byte, holes ranges.Set, outside bool,
) ([]integrity.Result, error) {
	x, ok, err := s.Index(b.Start)
	if !ok || x.Start != b.Start {
		return nil, err
	}
	r := &rebuilt{s, pmff.Range{Start: b.Start, End: b.Start + int64(len(data))}, data, holes, outside}
	v.Data, v.Whole = r, r.whole
	return v.Box(ctx, x)
}

// groupCheck remembers the hashes of the latest 'fidx' as a whole.
type groupCheck struct {
	source  *pmff.Source
	covers  pmff.Range
	results []integrity.Result
}

// verify adds the hashes of b's whole 'fidx' to results, unless results already
// speak for all of needed. They can be of the entire source, so they come last.
func (g *groupCheck) verify(
	ctx context.Context, v *integrity.Verifier, s *pmff.Source, at int64, results []integrity.Result, needed ...pmff.Range,
) ([]integrity.Result, error) {
	x, ok, err := s.Index(at)
	if !ok || x.Start > at || len(pbox.ParseIntegrity(x.Integrity)) == 0 {
		return results, err
	}
	open := ranges.Of(needed...)
	for _, r := range results {
		if r.Outcome != integrity.Unchecked {
			open = open.Minus(r.Covers)
		}
	}
	if len(open) == 0 {
		return results, nil
	}
	if g.source != s || g.covers != x.Group {
		v.Data, v.Whole = s, func(r pmff.Range) bool { return arrived(s, r) }
		if g.results, err = v.Group(ctx, x); err != nil {
			return nil, err
		}
		if g.source, g.covers = s, x.Group; x.Group.End > s.Size() {
			g.source = nil // more is to come
		}
	}
	return append(results, g.results...), nil
}
