package resync

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxRead bounds the bytes of a box that Read returns.
const maxRead = 256 << 20

// Read returns the bytes of b in the memory of buffer, if that is large enough.
// Box headers and front parts in the partial file's index replace what the source
// has or lacks there. holes are the ranges of the source that are still missing;
// they read as zeros.
//
// data stops short of b's end, and the rest counts as a hole, past 256 MiB or
// where the box is nearly all hole. An error is a failure to read.
func (w *Walker) Read(buffer []byte, b Box) (data []byte, holes []pmff.Range, err error) {
	r := &w.reader
	r.begin(w.source.Size())
	x, indexed := w.indexFrom(b.Start)
	indexed = indexed && x.Start == b.Start
	var missing ranges.Set
	for _, h := range r.holesIn(b.Start, b.End) {
		if missing = missing.Append(h.Range); h.UnknownSize && h.Start > b.Start {
			missing = missing.Append(pmff.Range{Start: h.Start, End: b.End})
		}
	}
	const slack = 64 << 10
	size := min(b.Len(), maxRead, slack+4*min(b.Len()-missing.Len()+int64(len(x.Entry)), maxRead))
	data = slices.Grow(buffer[:0], int(size))[:size]
	if len(missing) == 0 && size <= pageSize {
		copy(data, r.at(b.Start, int(size)))
	} else {
		_, err = w.source.ReadAt(data, b.Start)
		r.fail(err)
	}
	if indexed {
		missing = missing.Minus(overlay(data, x))
	}
	if end := b.Start + max(b.Size, b.Len()); b.Start+size < end {
		missing = ranges.Of(append(missing, pmff.Range{Start: b.Start + size, End: end})...)
	}
	return data, missing, r.err
}

// overlay writes what the index holds of a box into its data, and returns where.
func overlay(data []byte, b pmff.IndexedBox) ranges.Set {
	x, err := pbox.ParseIndex(b.Entry)
	if err != nil {
		return nil
	}
	var known []pmff.Range
	put := func(at, limit int64, part []byte) {
		if end := min(limit-b.Start, int64(len(data))); at-b.Start < end {
			known = append(known, pmff.Range{Start: at, End: at + int64(copy(data[at-b.Start:end], part))})
		}
	}
	for p := range (pbox.Placed{Index: &x, Start: b.Start, End: b.End}).All() {
		put(p.Start, p.End, p.RawHeader)
		put(p.Start+int64(p.Len), p.End, p.Front)
	}
	return ranges.Of(known...)
}
