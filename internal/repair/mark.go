package repair

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/segmap"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxMetaBox is the largest 'pfil' or 'pseg' that the reader takes.
const maxMetaBox = 128 << 20

// mark is what a 'pseg' says besides where the data lies.
type mark struct {
	pmff.Range
	flags uint32
	time  uint64
	// urls and entities are its 'surl' and HTTP entity boxes.
	urls, entities []byte
	// entries and priorities have absolute offsets.
	entries    []uint64
	priorities []pbox.Priority
	// index is the body of its 'fidx', which another can continue at indexEnd.
	index    []byte
	indexEnd int64
	// other is the boxes that are not understood. If pinned is set, they may count
	// from the start of the segment.
	other  []byte
	pinned bool
	// corrupt is the corrupted chunks whose bytes are stored.
	corrupt pwrite.Pieces
}

// readBox returns the box at an offset of the file, cut to the file's end. Its
// body is nil if load is not set, or it is too large.
func readBox(file pmff.Storage, at int64, load bool) (h box.Header, body []byte, err error) {
	read := func(off, n int64) ([]byte, error) {
		data := make([]byte, n)
		if _, err := io.ReadFull(io.NewSectionReader(file, off, n), data); err != nil {
			return nil, fmt.Errorf("read at byte %d: %w", off, err)
		}
		return data, nil
	}
	room := file.Size() - at
	raw, err := read(at, min(box.MaxHeader, room))
	if err != nil {
		return h, nil, err
	}
	if h, err = box.ParseHeader(raw); err != nil || !h.Type.Printable() {
		return box.Header{Size: room}, nil, nil
	}
	if h.Size = min(cmp.Or(h.Size, room), room); load && h.Size-int64(h.Len) <= maxMetaBox {
		body, err = read(at+int64(h.Len), h.Size-int64(h.Len))
	}
	return h, body, err
}

// sized returns a box with its true size in place of 0, so that others may follow it.
func sized(b box.Box) []byte {
	if bytes.HasPrefix(b.Raw, box.Words(0)) {
		return append(box.Words(uint32(len(b.Raw))), b.Raw[4:]...)
	}
	return b.Raw
}

func (t *target) readMark(file pmff.Storage, g segmap.Segment) (mark, error) {
	m := mark{Range: pmff.Range{Start: t.moved(g.Start)}, flags: g.Flags}
	if g.End == g.Start {
		// A gap stays before the bytes that it has moved.
		m.Start = t.moved(g.Start-1) + 1
	}
	m.End = m.Start + g.End - g.Start
	_, body, err := readBox(file, g.At, true)
	for b := range box.Each(body) {
		switch typ := b.Type.String(); {
		case typ == "pshd":
			h, _ := pbox.ParseSegmentHeader(b.Body)
			m.time = h.LastRepairTime
		case typ == "ploc":
			m.keepCorrupt(b.Body, g)
		case typ == "surl":
			m.urls = append(m.urls, sized(b)...)
		case pbox.IsEntities(b.Type):
			m.entities = sized(b)
		case typ == "fidx":
			m.takeIndex(b.Body)
		case typ == "ptle" || pbox.IsPriorities(b.Type):
			if !m.takeOffsets(b) {
				m.other, m.pinned = append(m.other, sized(b)...), true
			}
		default:
			m.other = append(m.other, sized(b)...)
		}
	}
	return m, err
}

func (m *mark) keepCorrupt(ploc []byte, g segmap.Segment) {
	l, err := pbox.ParseLocation(ploc)
	if m.corrupt = nil; err != nil || g.Store == nil {
		return
	}
	at, base, store := m.Start, g.At, &struct{ segmap.Store }{g.Store}
	if l.DataReference != 0 {
		base = 0
	}
	for _, c := range l.Chunks {
		if c.Size > uint64(m.End-at) {
			return
		}
		size := int64(c.Size)
		if c.Corrupted && c.Present && c.Offset >= -base && c.Offset <= store.Size()-base-size {
			m.corrupt = append(m.corrupt, pwrite.Piece{Start: at, End: at + size, Corrupt: true, Data: store, At: base + c.Offset})
		}
		at += size
	}
}

func (m *mark) takeIndex(body []byte) {
	m.index, m.indexEnd = body, m.Start
	for b, err := range box.All(body) {
		h, _ := box.ParseHeader(b.Body)
		if err != nil || b.Type.String() != "bidx" || h.Size <= 0 || h.Size > maxSize-m.indexEnd {
			m.indexEnd, m.pinned = -1, true
			return
		}
		m.indexEnd += h.Size
	}
}

// takeOffsets takes in entry points or priorities, if it understands all of them.
func (m *mark) takeOffsets(b box.Box) bool {
	absolute := func(off uint64, flags uint32) uint64 {
		if flags&pbox.RelativeOffset != 0 {
			return off + uint64(m.Start)
		}
		return off
	}
	if b.Type.String() == "ptle" {
		e, err := pbox.ParseEntryPoints(b.Body)
		if err != nil || e.Flags&^pbox.RelativeOffset != 0 {
			return false
		}
		for _, off := range e.Offsets {
			m.entries = append(m.entries, absolute(off, e.Flags))
		}
		return true
	}
	p, err := pbox.ParsePriorities(b.Body)
	if err != nil || p.Flags&^pbox.RelativeOffset != 0 {
		return false
	}
	for _, r := range p.Ranges {
		r.Start = absolute(r.Start, p.Flags)
		m.priorities = append(m.priorities, r)
	}
	return true
}

// join adds what a later mark says to m, if one segment can say both.
func (m *mark) join(next mark) bool {
	continues := next.index == nil || (m.index == nil && next.Start == m.Start) || (m.index != nil && m.indexEnd == next.Start)
	if m.pinned || next.pinned || !continues || !bytes.Equal(m.urls, next.urls) || !bytes.Equal(m.entities, next.entities) {
		return false
	}
	if next.index != nil {
		m.index, m.indexEnd = append(slices.Clip(m.index), next.index...), next.indexEnd
	}
	m.flags, m.time = m.flags|next.flags, max(m.time, next.time)
	m.entries = append(m.entries, next.entries...)
	m.priorities = append(m.priorities, next.priorities...)
	m.other = append(m.other, next.other...)
	return true
}

// hints returns the boxes for the first 'pseg' of the segment. Offsets are
// relative where they can be, since those hold after a gap too.
func (m *mark) hints() (boxes []byte) {
	base, full := uint64(m.Start), pbox.Full{Flags: pbox.RelativeOffset}
	if slices.ContainsFunc(m.entries, func(off uint64) bool { return off < base }) ||
		slices.ContainsFunc(m.priorities, func(p pbox.Priority) bool { return p.Start < base }) {
		base, full = 0, pbox.Full{}
	}
	if e := (pbox.EntryPoints{Full: full}); len(m.entries) > 0 {
		for _, off := range m.entries {
			e.Offsets = append(e.Offsets, off-base)
		}
		boxes = e.Append(boxes)
	}
	if p := (pbox.Priorities{Full: full}); len(m.priorities) > 0 {
		for _, r := range m.priorities {
			r.Start -= base
			p.Ranges = append(p.Ranges, r)
		}
		boxes = p.Append(boxes)
	}
	if m.index != nil {
		boxes = append(boxes, box.Make("fidx", m.index)...)
	}
	return append(boxes, m.other...)
}
