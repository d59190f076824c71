package pmff

import (
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/box"
)

// IndexedBox is what a partial file's index says of one top-level box of a source.
type IndexedBox struct {
	// Range is where the box lies in the source.
	Range
	Type string
	// Entry is the body of its 'bidx' box.
	Entry []byte
	// Group is all that the enclosing 'fidx' box covers, and Integrity is the
	// body of the 'dint' box for that range, if there is one.
	Group     Range
	Integrity []byte
}

// indexed locates a 'bidx', which is read only when asked for.
type indexed struct {
	Range
	typ      box.Type
	bodySize int32
	bodyAt   int64 // in the partial file
	group    *indexGroup
}

type indexGroup struct {
	Range
	*groupBytes // nil if there are none, as for most of a long file's many groups
}

type groupBytes struct {
	integrity []byte
	// held is the body of 'fidx', from heldAt on, where the storage will not keep it.
	held   []byte
	heldAt int64
}

// Index returns the first indexed box that ends after off. ok is false when
// there is none.
func (s *Source) Index(off int64) (b IndexedBox, ok bool, err error) {
	x, size, ok := s.indexAt(off)
	if !ok {
		return b, false, nil
	}
	b = IndexedBox{Range: x.Range, Type: x.typ.String(), Group: x.group.Range}
	if g := x.group.groupBytes; g != nil {
		if b.Integrity = g.integrity; g.held != nil {
			b.Entry = g.held[x.bodyAt-g.heldAt:][:x.bodySize:x.bodySize]
		}
	}
	if b.End >= maxSourceSize {
		b.End, b.Group.End = max(size, b.Start), max(size, b.Start)
	}
	if b.Entry == nil {
		b.Entry = make([]byte, x.bodySize)
		err = readFull(s.file.storage, b.Entry, x.bodyAt)
	}
	return b, err == nil, err
}

func (s *Source) indexAt(off int64) (indexed, int64, bool) {
	defer s.lock().unlock()
	i := sort.Search(len(s.index), func(i int) bool { return s.index[i].End > off })
	if i == len(s.index) {
		return indexed{}, 0, false
	}
	return s.index[i], s.size, true
}

// parseFileIndex lists the entries of a 'fidx' body that lies at bodyAt in the
// partial file. Their ranges count from the first byte that it indexes. The index
// is dense, so it ends at the first entry that cannot be read.
func parseFileIndex(body []byte, bodyAt int64, hold bool) []indexed {
	var list []indexed
	group, kept := new(indexGroup), groupBytes{heldAt: bodyAt}
	if hold {
		kept.held = slices.Clone(body)
	}
entries:
	for b := range box.Each(body) {
		switch b.Type.String() {
		case "dint":
			kept.integrity = slices.Clone(b.Body)
		case "bidx":
			h, err := box.ParseHeader(b.Body)
			if err != nil || group.End >= maxSourceSize || len(list) == maxChunks {
				kept.integrity = nil
				break entries
			}
			if h.Size == 0 || h.Size > maxSourceSize {
				h.Size = maxSourceSize
			}
			at := bodyAt + int64(b.Offset+b.Len)
			x := indexed{Range: Range{group.End, group.End + h.Size}, typ: h.Type, bodySize: int32(len(b.Body)), bodyAt: at, group: group}
			list, group.End = append(list, x), x.End
		}
	}
	if hold || kept.integrity != nil {
		group.groupBytes = new(kept)
	}
	return list
}

// addIndex records entries whose ranges count from start.
func (s *Source) addIndex(list []indexed, start int64) {
	if len(list) == 0 {
		return
	}
	s.unsorted = s.unsorted || (len(s.index) > 0 && start < s.index[len(s.index)-1].End)
	list[0].group.Range = list[0].group.shift(start)
	for _, x := range list {
		x.Range = x.shift(start)
		s.index = append(s.index, x)
	}
}
