package damage

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxLoaded bounds a box that is read into memory.
const maxLoaded = 32 << 20

// maxBoxes bounds the top-level boxes of a source. Each takes up to four of the
// boxes, chunks and entries that a reader will accept of the output.
const maxBoxes = 1 << 20

// original is a source of the input, as it is before this damage.
type original struct {
	*pmff.Source
	base int64 // its offset among all the sources, end to end
	// holes and gaps are the losses, of known and unknown size, that it came with.
	holes ranges.Set
	gaps  []int64
	held  pwrite.Pieces
	// boxes are the top-level boxes that can be found. The last may overrun the end.
	boxes []outline.Box
	// ranked is the pictures that matter more than the rest, in order.
	ranked []pmff.Priority
}

func survey(ctx context.Context, s *pmff.Source, base int64) (*original, error) {
	size := s.Size()
	all := pmff.Range{End: size}
	o := &original{Source: s, base: base, holes: ranges.Holes(s, all), gaps: ranges.Gaps(s), held: ranges.Held(s)}
	// Counting first saves the memory that a growing list would leave behind.
	boxes, n := outline.Boxes(o.held, size, s.EntryPoints()), 0
	for range boxes {
		if n++; n > maxBoxes {
			return nil, fmt.Errorf("the source has more than %d top-level boxes: cut it into shorter files", maxBoxes)
		}
	}
	o.boxes = slices.AppendSeq(make([]outline.Box, 0, n), boxes)
	return o, ctx.Err()
}

// whole reports whether all of r is at hand.
func (o *original) whole(r pmff.Range) bool { return o.held.WholeTo(r.Start) >= r.End }

// boxesIn returns the top-level boxes that start in r.
func (o *original) boxesIn(r pmff.Range) []outline.Box {
	from := func(off int64) int {
		return sort.Search(len(o.boxes), func(i int) bool { return o.boxes[i].Start >= off })
	}
	return o.boxes[from(r.Start):from(r.End)]
}

// load returns the bytes of r, or nil if some are lost or there are too many.
func (o *original) load(r pmff.Range) ([]byte, error) {
	if r.Len() > maxLoaded || !o.whole(r) {
		return nil, nil
	}
	data := make([]byte, r.Len())
	_, err := o.ReadAt(data, r.Start)
	return data, err
}

// global converts a range of the source to one that counts through all sources.
func (o *original) global(r pmff.Range) pmff.Range {
	return pmff.Range{Start: o.base + r.Start, End: o.base + min(r.End, o.Size())}
}

// originals is all the sources of the input.
type originals []*original

func (all originals) size() int64 {
	last := all[len(all)-1]
	return last.base + last.Size()
}

// header returns the bytes of every 'ftyp' and 'moov'.
func (all originals) header() (set ranges.Set) {
	for _, o := range all {
		for _, b := range o.boxes {
			if b.Is("ftyp", "moov") {
				set = set.Append(o.global(b.Range))
			}
		}
	}
	return set
}

// mixable reports whether the input is made of boxes and has at most one header.
func (all originals) mixable() bool {
	headers := 0
	for _, o := range all {
		if len(o.boxes) == 0 && len(o.held) > 0 {
			return false
		}
		if slices.ContainsFunc(o.boxes, func(b outline.Box) bool { return b.Is("moov") }) {
			headers++
		}
	}
	return headers <= 1
}

// step is one level of a path: the nth box of a type, from 1.
type step struct {
	typ string
	n   int
}

func parsePath(path string) (steps []step, err error) {
	for part := range strings.SplitSeq(path, "/") {
		typ, number, counted := strings.Cut(part, ":")
		s := step{fmt.Sprintf("%-4s", typ), 1}
		if counted {
			s.n, err = strconv.Atoi(number)
		}
		if err != nil || s.n < 1 || typ == "" || len(s.typ) != 4 {
			return nil, fmt.Errorf("%q is no path to a box: write moof:3 for the third 'moof', or moof:3/traf/trun", path)
		}
		steps = append(steps, s)
	}
	return steps, nil
}

// find returns the bytes of the box at path.
func (all originals) find(path string) (pmff.Range, error) {
	steps, err := parsePath(path)
	if err != nil {
		return pmff.Range{}, err
	}
	seen := 0
	for _, o := range all {
		for _, b := range o.boxes {
			if !b.Is(steps[0].typ) {
				continue
			}
			if seen++; seen == steps[0].n {
				r, err := o.descend(b, steps[1:])
				if err != nil {
					err = fmt.Errorf("there is no box %s: %w", path, err)
				}
				return o.global(r), err
			}
		}
	}
	return pmff.Range{}, fmt.Errorf("there is no box %s: the source has %d of type %q at top level", path, seen, steps[0].typ)
}

func (o *original) descend(b outline.Box, steps []step) (pmff.Range, error) {
	for _, s := range steps {
		parent, seen := b, 0
		for at := b.Start + int64(b.HeaderLen); at < parent.End && seen < s.n && pbox.HoldsOnlyBoxes(parent.Type); at = b.End {
			h, ok := pwrite.HeaderAt(o.held, at)
			if !ok || h.Size == 0 || h.Size > parent.End-at {
				break
			}
			if b = outline.At(at, h); b.Is(s.typ) {
				seen++
			}
		}
		if seen < s.n {
			return pmff.Range{}, fmt.Errorf("its %q has %d of type %q", parent.Type.String(), seen, s.typ)
		}
	}
	return b.Range, nil
}

// fileType returns the 'ftyp' that starts the source, with any 'etyp' and 'otyp'
// after it, or nil.
func (o *original) fileType() ([]byte, error) {
	var r pmff.Range
	for i, b := range o.boxes {
		if b.Start != r.End || (i == 0 && !b.Is("ftyp")) || (i > 0 && !b.Is("etyp", "otyp")) {
			break
		}
		r.End = b.End
	}
	return o.load(r)
}
