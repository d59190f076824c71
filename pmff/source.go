package pmff

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"sort"
	"strings"

	"github.com/pmffplay/pmffplay/internal/pbox"
)

// Source is one original file, as far as it arrived. All offsets count in the
// source, never in the partial file. A Source is safe for concurrent use.
type Source struct {
	file *File

	size     int64
	data     []extent // trusted bytes, in order and disjoint once settled; the rest is holes
	corrupt  []Range
	unknown  []int64 // where losses of unknown size lie
	unsorted bool
	last     bool  // its last segment was seen
	released int64 // a live reader is done with all before this

	urls       []string
	mime       string
	entities   []pbox.Entity
	entries    []int64
	priorities []Priority
	index      []indexed
	segments   []placement
}

// extent says where a range of a source is stored.
type extent struct {
	Range
	from io.ReaderAt
	at   int64
}

// after returns the part of e from off on.
func (e extent) after(off int64) extent {
	if off > e.Start {
		e.at += off - e.Start
		e.Start = off
	}
	return e
}

// Priority says how much a range of a source matters. Higher levels matter more.
type Priority struct {
	Range
	Level int
}

func (s *Source) lock() *Source { s.file.mu.RLock(); return s }
func (s *Source) unlock()       { s.file.mu.RUnlock() }

// Size returns the length described so far, holes included.
func (s *Source) Size() int64 {
	defer s.lock().unlock()
	return s.size
}

// Complete reports whether s has stopped growing.
func (s *Source) Complete() bool {
	defer s.lock().unlock()
	return s.last || s.file.ended
}

// Mapped reports whether s comes with a loss map. Without one, an absence of
// holes says nothing about damage.
func (s *Source) Mapped() bool {
	defer s.lock().unlock()
	return s.file.brand != ""
}

// Name returns the source's first URL, or else the name of its file.
func (s *Source) Name() string {
	defer s.lock().unlock()
	if len(s.urls) > 0 {
		return s.urls[0]
	}
	return s.file.options.Name
}

// URLs returns where the file says the source can be fetched. They are untrusted.
func (s *Source) URLs() []string {
	defer s.lock().unlock()
	return slices.Clone(s.urls)
}

// MIME returns the source's media type, or "".
func (s *Source) MIME() string {
	defer s.lock().unlock()
	return s.mime
}

// Header returns the stored HTTP header of that name, such as "ETag", or "".
func (s *Source) Header(name string) string {
	defer s.lock().unlock()
	return header(s.entities, name)
}

func header(entities []pbox.Entity, name string) string {
	for _, e := range entities {
		if strings.EqualFold(e.Name, name) {
			return e.Body
		}
	}
	return ""
}

// EntryPoints returns the offsets at which parsing may resume, in order.
func (s *Source) EntryPoints() []int64 {
	defer s.lock().unlock()
	return slices.Clone(s.entries)
}

// NextEntryPoint returns the first entry point at or after off.
func (s *Source) NextEntryPoint(off int64) (int64, bool) {
	defer s.lock().unlock()
	if i, _ := slices.BinarySearch(s.entries, off); i < len(s.entries) {
		return s.entries[i], true
	}
	return 0, false
}

// Priorities returns the ranges that the file ranks. All others have level 0.
func (s *Source) Priorities() []Priority {
	defer s.lock().unlock()
	return slices.Clone(s.priorities)
}

// find returns the index of the first extent that ends after off.
func (s *Source) find(off int64) int {
	return sort.Search(len(s.data), func(i int) bool { return s.data[i].End > off })
}

// ReadAt implements io.ReaderAt. Holes read as zeros. An error other than
// io.EOF is a failure of the storage, never loss.
func (s *Source) ReadAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, errors.New("pmff: read at a negative offset")
	}
	for n := 0; n < len(p); {
		at := off + int64(n)
		e, size := s.extentAt(at)
		if at >= size {
			return n, io.EOF
		}
		part := p[n:]
		if at < e.Start {
			part = part[:min(int64(len(part)), e.Start-at)]
			clear(part)
		} else {
			part = part[:min(int64(len(part)), e.End-at)]
			if err := readFull(e.from, part, e.after(at).at); err != nil {
				return n, err
			}
		}
		n += len(part)
	}
	return len(p), nil
}

// extentAt returns the extent at or after off, and the source's size. The lock
// is not held while reading, which may be slow.
func (s *Source) extentAt(off int64) (extent, int64) {
	defer s.lock().unlock()
	if i := s.find(off); i < len(s.data) {
		return s.data[i], s.size
	}
	return extent{Range: Range{s.size, s.size}}, s.size
}

// Holes appends to dst the holes within r, in order and cut to r. Losses of
// unknown size count when they lie in r or on either edge of it.
func (s *Source) Holes(dst []Hole, r Range) []Hole {
	defer s.lock().unlock()
	first, at, end := len(dst), max(r.Start, 0), min(r.End, s.size)
	for i := s.find(at); at < end; i++ {
		next := Range{end, end}
		if i < len(s.data) {
			next = s.data[i].Range
		}
		if next.Start > at {
			dst = s.appendHole(dst, Range{at, min(next.Start, end)})
		}
		at = next.End
	}
	known := len(dst)
	for i, _ := slices.BinarySearch(s.unknown, r.Start); i < len(s.unknown) && s.unknown[i] <= r.End; i++ {
		dst = append(dst, Hole{Range: Range{s.unknown[i], s.unknown[i]}, UnknownSize: true})
	}
	if first < known && known < len(dst) {
		slices.SortFunc(dst[first:], func(a, b Hole) int { return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.End, b.End)) })
	}
	return dst
}

// appendHole appends r, split where it is corrupt and where it is absent.
func (s *Source) appendHole(dst []Hole, r Range) []Hole {
	i := sort.Search(len(s.corrupt), func(i int) bool { return s.corrupt[i].End > r.Start })
	for ; i < len(s.corrupt) && s.corrupt[i].Start < r.End; i++ {
		c := s.corrupt[i]
		if c.Start > r.Start {
			dst = append(dst, Hole{Range: Range{r.Start, c.Start}})
		}
		dst = append(dst, Hole{Range: Range{max(c.Start, r.Start), min(c.End, r.End)}, Corrupt: true})
		r.Start = c.End
	}
	if r.Start < r.End {
		dst = append(dst, Hole{Range: r})
	}
	return dst
}

// NextData returns the first run of received bytes that ends after off, cut to
// start no earlier than off. A run may be followed at once by another. The Range
// is empty, at the source's size, when there is none.
func (s *Source) NextData(off int64) Range {
	e, _ := s.extentAt(off)
	if e.Len() == 0 {
		return e.Range
	}
	return e.after(off).Range
}

// Fill supplies the n bytes of s at off, which data holds from dataOff on. It
// fills holes only: bytes that s already has stay as they are. The file on disk
// is not changed.
func (s *Source) Fill(off int64, data io.ReaderAt, dataOff, n int64) {
	s.file.mu.Lock()
	defer s.file.mu.Unlock()
	if off < 0 || n <= 0 || off >= s.size {
		return
	}
	fill := extent{Range{off, off + min(n, s.size-off)}, data, dataOff}
	for i := s.find(off); fill.Len() > 0; i++ {
		if part := fill; i == len(s.data) || s.data[i].Start > fill.Start {
			if i < len(s.data) {
				part.End = min(part.End, s.data[i].Start)
			}
			s.data = slices.Insert(s.data, i, part)
		}
		fill = fill.after(s.data[i].End)
	}
}

// Release tells a live file that nothing before off will be read again, so that
// its Pipe can reuse the memory. Those bytes become a hole. On any other file it
// does nothing.
func (s *Source) Release(off int64) {
	if s.file.pipe == nil {
		return
	}
	s.file.mu.Lock()
	defer s.file.mu.Unlock()
	s.released = max(s.released, off)
	s.dropReleased()
	s.file.trim()
}

func (s *Source) dropReleased() {
	off := s.released
	if s.data = slices.Delete(s.data, 0, s.find(off)); len(s.data) > 0 {
		s.data[0] = s.data[0].after(off)
	}
	s.corrupt = slices.DeleteFunc(s.corrupt, func(r Range) bool { return r.End <= off })
	s.unknown = slices.DeleteFunc(s.unknown, func(at int64) bool { return at < off })
	s.entries = slices.DeleteFunc(s.entries, func(at int64) bool { return at < off })
	s.priorities = slices.DeleteFunc(s.priorities, func(p Priority) bool { return p.End <= off })
	s.index = slices.DeleteFunc(s.index, func(x indexed) bool { return x.End <= off })
}

// add records that e arrived. Call settle before the next read.
func (s *Source) add(e extent) {
	if e.Len() <= 0 {
		return
	}
	s.size = max(s.size, e.End)
	if n := len(s.data); n > 0 {
		last := &s.data[n-1]
		if last.End == e.Start && last.at+last.Len() == e.at && last.from == e.from {
			last.End = e.End
			return
		}
		s.unsorted = s.unsorted || e.Start < last.End
	}
	s.data = append(s.data, e)
}

// settle restores order after segments that came out of order or overlapped.
func (s *Source) settle() {
	if !s.unsorted {
		return
	}
	s.unsorted = false
	slices.SortStableFunc(s.data, func(a, b extent) int { return cmp.Compare(a.Start, b.Start) })
	slices.SortFunc(s.corrupt, func(a, b Range) int { return cmp.Compare(a.Start, b.Start) })
	slices.SortStableFunc(s.index, func(a, b indexed) int { return cmp.Compare(a.Start, b.Start) })
	slices.Sort(s.entries)
	slices.Sort(s.unknown)
	s.entries, s.unknown = slices.Compact(s.entries), slices.Compact(s.unknown)
	s.data = disjoint(s.data, func(e extent, end int64) (extent, Range) { e = e.after(end); return e, e.Range })
	s.corrupt = disjoint(s.corrupt, func(r Range, end int64) (Range, Range) { r.Start = max(r.Start, end); return r, r })
	s.index = disjoint(s.index, func(x indexed, end int64) (indexed, Range) {
		if x.Start < end {
			return x, Range{}
		}
		return x, x.Range
	})
	s.dropReleased()
}

// disjoint filters a sorted list in place. cut gives what is left of an item
// when the one before it ends at end.
func disjoint[T any](list []T, cut func(item T, end int64) (T, Range)) []T {
	kept, end := list[:0], int64(0)
	for _, item := range list {
		if item, r := cut(item, end); r.Len() > 0 {
			kept, end = append(kept, item), r.End
		}
	}
	return kept
}
