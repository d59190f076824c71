package resync

import (
	"encoding/binary"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
)

// search is how far resume has got, so that a growing source is read only once.
type search struct {
	next int64
	// boundary is the latest place at which a box is known to start, and method
	// says how that is known.
	boundary int64
	method   Method
}

// resume finds the first box from pos on, where the chain is broken. It returns
// one with no type, at the end, when there is none.
//
// It goes from landmark to landmark, and scans between them for boxes that they
// do not list.
func (w *Walker) resume() (Box, error) {
	s := &w.search
	if s.next <= w.pos {
		*s = search{next: w.pos, boundary: w.pos}
	}
	for w.reader.err == nil {
		mark, method := w.landmark(s.boundary + 1)
		for s.next < mark {
			found, next := w.scan(s.next, mark, s.boundary, true)
			if found.Type == "" {
				break
			}
			if found.Start == s.boundary && s.method != "" {
				found.Method = s.method
			}
			if found.Start == s.boundary || method == NotFound || w.fitsBefore(found, mark, method) {
				return found, nil
			}
			// What lies inside an impostor is no more real.
			s.next = max(next, w.chainEnd(found, mark))
		}
		if method == NotFound {
			s.next = max(s.next, w.size-scanOverlap)
			return Box{Range: pmff.Range{Start: w.size, End: w.size}, Method: NotFound}, w.end(nil)
		}
		b, ok := w.indexed(mark)
		if !ok {
			b, ok = w.boxAt(mark)
		}
		if b.Method = method; ok {
			return b, nil
		}
		*s = search{next: mark, boundary: mark, method: method}
	}
	return Box{}, w.reader.err
}

// landmark returns the first place from off on where the partial file or the
// source says that a box starts, or else the end.
func (w *Walker) landmark(off int64) (int64, Method) {
	mark, method := w.size, NotFound
	offer := func(at int64, m Method) {
		if at < mark {
			mark, method = at, m
		}
	}
	if x, ok := w.indexFrom(off); ok && x.Start >= off {
		offer(x.Start, ByIndex)
	} else if ok {
		if x, ok = w.indexFrom(x.End); ok && x.Start >= off {
			offer(x.Start, ByIndex)
		}
	}
	if at, ok := w.source.NextEntryPoint(off); ok {
		offer(at, ByEntryPoint)
	}
	// The source's own indexes go stale when it is edited or loses bytes unmarked.
	own := func(points mp4.Points, m Method) {
		if points = points.From(off); len(points) > 0 && points[0].Offset < mark && w.followed(points[0].Offset) {
			offer(points[0].Offset, m)
		}
	}
	for _, points := range w.index.Tables() {
		own(points, BySegmentIndex)
	}
	if w.complete && !w.randomLoaded {
		var err error
		w.random, err = mp4.ReadRandomAccess(w.source, w.size, w.reader.whole)
		w.reader.fail(err)
		w.randomLoaded = err == nil
	}
	own(w.random, ByRandomAccess)
	if at := w.trailer(); at >= off {
		offer(at, ByRandomAccess)
	}
	return mark, method
}

// trailer returns where the 'mfra' that ends the source starts, or -1.
func (w *Walker) trailer() int64 {
	if mfro := w.reader.at(w.size-16, 16); w.complete && len(mfro) == 16 && string(mfro[4:8]) == "mfro" {
		if b, ok := w.boxAt(w.size - int64(binary.BigEndian.Uint32(mfro[12:]))); ok && b.Type == "mfra" {
			return b.Start
		}
	}
	return -1
}

// fitsBefore reports whether a box found by scanning agrees with the landmark
// after it. Bytes inside a box can look like a fragment, so one is believed only
// if there is room for it in the numbering, or if such landmarks are known not to
// list every fragment.
func (w *Walker) fitsBefore(b Box, mark int64, method Method) bool {
	if b.End > mark && !w.reader.slips(b.Start, mark+1) && (method == ByIndex || method == ByEntryPoint) {
		return false
	}
	number, ok := w.sequence(b.Start)
	if !ok {
		return true
	}
	if last, ok := w.sequence(w.lastMoof); ok && last == number {
		return method != ByIndex && method != ByEntryPoint
	}
	if next, ok := w.sequence(mark); ok {
		return number < next || (number > next && w.isSparse(method))
	}
	return w.isSparse(method)
}

func (w *Walker) isSparse(method Method) bool {
	return (method != ByIndex && method != ByEntryPoint) || w.sparse
}

// fragmentAt returns the 'moof' at off, or after the few small boxes that can lead
// up to one.
func (w *Walker) fragmentAt(off int64) (Box, bool) {
	for range 8 {
		b, ok := w.boxAt(off)
		if !ok || b.Type == "moof" || b.Type == "mdat" || b.Type == "moov" {
			return b, b.Type == "moof"
		}
		off = b.End
	}
	return Box{}, false
}

// sequence returns the number of the fragment at off.
func (w *Walker) sequence(off int64) (uint32, bool) {
	b, ok := w.fragmentAt(off)
	data := w.reader.at(b.Start+int64(b.HeaderLen), 16)
	if !ok || len(data) < 16 || string(data[4:8]) != "mfhd" {
		return 0, false
	}
	return binary.BigEndian.Uint32(data[12:]), true
}

// chainEnd returns where the fragment that b starts ends, if that is by limit.
func (w *Walker) chainEnd(b Box, limit int64) int64 {
	moof, ok := w.fragmentAt(b.Start)
	if !ok || moof.End > limit {
		return b.Start
	}
	if data, ok := w.boxAt(moof.End); ok && data.Type == "mdat" && data.End <= limit {
		return data.End
	}
	return moof.End
}

// noteFragment learns whether entry points leave out fragments.
func (w *Walker) noteFragment(b Box) {
	if w.lastMoof >= 0 && w.reader.mapped && !w.sparse && b.Method == "" {
		at, ok := w.source.NextEntryPoint(w.lastMoof + 1)
		w.sparse = !ok || at > b.Start
	}
	w.fragmented, w.lastMoof = true, b.Start
}

func (w *Walker) addIndex(b Box) {
	if b.Len() > mp4.MaxIndexBox {
		return
	}
	data, holes, err := w.Read(nil, b)
	if w.reader.fail(err); len(holes) == 0 && err == nil {
		w.index.Add(data[b.HeaderLen:], b.End)
	}
}
