package pbox

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
)

// The Append methods append a whole box. They choose its version and field
// widths themselves: the 64-bit forms only where a value needs them.

func appendUint(dst []byte, v uint64, width int) []byte {
	return append(dst, binary.BigEndian.AppendUint64(make([]byte, 0, 8), v)[8-width:]...)
}

func appendStrings(dst []byte, strings ...string) []byte {
	for _, s := range strings {
		dst = append(append(dst, s...), 0)
	}
	return dst
}

func appendBox(dst []byte, typ string, body []byte) []byte {
	return append(box.AppendHeader(dst, typ, int64(len(body))), body...)
}

// versioned starts the body of a FullBox whose largest offset is top, and returns
// the width of its offsets.
func versioned(flags uint32, top uint64) (body []byte, width int) {
	if top > math.MaxUint32 {
		return box.Words(1<<24 | flags), 8
	}
	return box.Words(flags), 4
}

// Append appends 'pshd'.
func (h SegmentHeader) Append(dst []byte) []byte {
	body, width := versioned(h.Flags, h.SourceOffset)
	return appendBox(dst, "pshd", appendUint(appendUint(body, h.SourceOffset, width), h.LastRepairTime, 8))
}

// Append appends 'ploc'. There must be at most 65,535 chunks.
func (l Location) Append(dst []byte) []byte {
	lengthSize, offsetSize := 4, 4
	for _, c := range l.Chunks {
		if c.Size > math.MaxUint32 {
			lengthSize = 8
		}
		if c.Present && (c.Offset > math.MaxInt32 || c.Offset < math.MinInt32) {
			offsetSize = 8
		}
	}
	body := append(box.Words(l.Flags), byte(lengthSize<<4|offsetSize))
	body = appendUint(appendUint(body, uint64(l.DataReference), 2), uint64(len(l.Chunks)), 2)
	for _, c := range l.Chunks {
		bits := c.Reserved
		if c.Corrupted {
			bits |= 0x80
		}
		if c.Present {
			bits |= 0x40
		}
		if body = appendUint(append(body, bits), c.Size, lengthSize); c.Present {
			body = appendUint(body, uint64(c.Offset), offsetSize)
		}
	}
	return appendBox(dst, "ploc", body)
}

// Append appends 'ptle'.
func (e EntryPoints) Append(dst []byte) []byte {
	var top uint64
	if len(e.Offsets) > 0 {
		top = slices.Max(e.Offsets)
	}
	body, width := versioned(e.Flags, top)
	body = appendUint(body, uint64(len(e.Offsets)), 4)
	for _, off := range e.Offsets {
		body = appendUint(body, off, width)
	}
	return appendBox(dst, "ptle", body)
}

// Append appends 'surl'.
func (u SourceURL) Append(dst []byte) []byte {
	return appendBox(dst, "surl", appendStrings(box.Words(0), u.URL, u.MIME))
}

// AppendEntities appends the HTTP entity box, as 'htte'.
func AppendEntities(dst []byte, entities []Entity) []byte {
	body := box.Words(0, uint32(len(entities)))
	for _, e := range entities {
		body = appendStrings(body, e.Name, e.Body)
	}
	return appendBox(dst, "htte", body)
}

// Append appends the priority box, as 'brpi'. It must have no dependencies.
func (p Priorities) Append(dst []byte) []byte {
	var top uint64
	for _, r := range p.Ranges {
		top = max(top, r.Start)
	}
	body, width := versioned(p.Flags, top)
	body = appendUint(body, uint64(len(p.Ranges)), 4)
	for _, r := range p.Ranges {
		body = appendUint(appendUint(appendUint(body, r.Start, width), uint64(r.Length), 4), uint64(r.Level), 2)
	}
	return appendBox(dst, "brpi", body)
}

// AppendDataReferences appends a 'dref' of 'url ' entries.
func AppendDataReferences(dst []byte, locations []string) []byte {
	body := box.Words(0, uint32(len(locations)))
	for _, location := range locations {
		body = appendBox(body, "url ", appendStrings(box.Words(0), location))
	}
	return appendBox(dst, "dref", body)
}

// Append appends 'bidx' for the box that RawHeader starts.
func (x Index) Append(dst []byte) []byte {
	body := slices.Clone(x.RawHeader)
	if len(x.Hashes) > 0 {
		var hashes []byte
		for _, h := range x.Hashes {
			hashes = h.Append(hashes)
		}
		body = appendBox(body, "dint", hashes)
	}
	if len(x.Front) > 0 {
		body = appendBox(body, "frpa", x.Front)
	}
	for _, child := range x.Children {
		body = child.Append(body)
	}
	return appendBox(dst, "bidx", body)
}

// Append appends 'dihd', with a 32-bit algorithm.
func (h Hash) Append(dst []byte) []byte {
	body := append(append(appendUint(box.Words(0), uint64(h.Mode), 2), h.Algorithm...), h.SubMode...)
	listed := h.Mode == HashChildren || h.SubMode == "sgpd"
	if listed {
		body = appendUint(body, uint64(len(h.Values)), 4)
	}
	for _, v := range h.Values {
		if listed {
			body = append(body, v.Type[:]...)
		}
		if h.SubMode == "sgpd" {
			body = append(appendUint(body, uint64(len(v.Groups)), 4), box.Words(v.Groups...)...)
		}
		body = append(body, v.Sum...)
	}
	return appendBox(dst, "dihd", body)
}
