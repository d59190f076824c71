package inspect

import (
	"errors"
	"fmt"
	"sort"

	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxItemDepth bounds a chain of items that are built from one another.
	maxItemDepth = 32
	// maxItemSize keeps the sum of two sizes or offsets from overflowing.
	maxItemSize = 1 << 61
)

var errItemLoop = errors.New("its 'iloc' references form a loop")

// content is something that extents count in: a file, an 'idat' or an item.
type content struct {
	size int64
	// lost returns the holes within r, in order, counted from the start of r.
	lost func(r pmff.Range) []pmff.Range
}

// clip returns the parts of the ordered ranges that lie in r, counted from its start.
func clip(ranges []pmff.Range, r pmff.Range) []pmff.Range {
	var out []pmff.Range
	first := sort.Search(len(ranges), func(i int) bool { return ranges[i].End > r.Start })
	for _, h := range ranges[first:] {
		if h.Start >= r.End || r.Len() <= 0 {
			break
		}
		out = append(out, pmff.Range{Start: max(h.Start, r.Start) - r.Start, End: min(h.End, r.End) - r.Start})
	}
	return out
}

// assembly is an item put together from its extents.
type assembly struct {
	size int64
	lost []pmff.Range
	err  error
}

type resolver struct {
	*metaParser
	file content
	done map[uint32]assembly
}

// resolveAll works out the size of every item and how much of it arrived.
func (p *metaParser) resolveAll(file content) {
	r := resolver{p, file, map[uint32]assembly{}}
	for i := range p.meta.Items {
		item := &p.meta.Items[i]
		if loc, ok := p.locations[item.ID]; ok && loc.method <= inItem {
			item.Construction = [...]string{"file", "idat", "item"}[loc.method]
		}
		a := r.resolve(item.ID, 0)
		if a.err != nil {
			item.State, item.Problem = "unknown", a.err.Error()
			continue
		}
		item.Size = a.size
		for _, h := range a.lost {
			item.Lost += h.Len()
		}
		switch item.Lost {
		case 0:
			item.State = "intact"
		case item.Size:
			item.State = "lost"
		default:
			item.State = "damaged"
		}
	}
}

func (r *resolver) resolve(id uint32, depth int) assembly {
	if a, ok := r.done[id]; ok {
		return a
	}
	if depth > maxItemDepth {
		return assembly{err: fmt.Errorf("it is built from items more than %d deep", maxItemDepth)}
	}
	r.done[id] = assembly{err: errItemLoop} // what a reference back to this item finds
	var a assembly
	a.err = r.assemble(&a, id, depth)
	r.done[id] = a
	return a
}

func (r *resolver) assemble(a *assembly, id uint32, depth int) error {
	loc, ok := r.locations[id]
	if !ok {
		return fmt.Errorf("item %d has no location", id)
	}
	if loc.external {
		return fmt.Errorf("item %d is in another file", id)
	}
	var targets []uint32
	for _, ref := range r.meta.Items[r.index[id]].References {
		if ref.Type == "iloc" {
			targets = append(targets, ref.To...)
		}
	}
	for _, e := range loc.extents {
		from, err := r.origin(loc.method, targets, e.index, depth)
		if err != nil {
			return err
		}
		if max(loc.base, e.offset, e.length, uint64(a.size)) >= maxItemSize {
			return errors.New("an extent has an impossible offset or length")
		}
		span := pmff.Range{Start: int64(loc.base + e.offset), End: int64(loc.base + e.offset + e.length)}
		if e.length == 0 {
			span.End = max(span.Start, from.size)
		}
		// A file may have been cut short, but an 'idat' or an item has a stated size.
		if span.End > from.size && loc.method != inFile {
			return errors.New("an extent runs past the end of its data")
		}
		held := pmff.Range{Start: span.Start, End: max(span.Start, min(span.End, from.size))}
		lost := from.lost(held)
		if held.End < span.End {
			lost = append(lost, pmff.Range{Start: held.Len(), End: span.Len()})
		}
		if !r.spend(len(lost)) {
			return errors.New("it has too many holes to count")
		}
		for _, h := range lost {
			a.lost = append(a.lost, pmff.Range{Start: a.size + h.Start, End: a.size + h.End})
		}
		a.size += span.Len()
	}
	return nil
}

// origin returns what an extent counts in.
func (r *resolver) origin(method int, targets []uint32, index uint64, depth int) (content, error) {
	switch method {
	case inFile:
		return r.file, nil
	case inItemData:
		if r.idat == nil {
			return content{}, errors.New("there is no 'idat'")
		}
		return *r.idat, nil
	case inItem:
		if index == 0 || index > uint64(len(targets)) {
			return content{}, fmt.Errorf("there is no 'iloc' reference number %d", index)
		}
		a := r.resolve(targets[index-1], depth+1)
		return content{a.size, func(r pmff.Range) []pmff.Range { return clip(a.lost, r) }}, a.err
	}
	return content{}, fmt.Errorf("construction method %d is unknown", method)
}
