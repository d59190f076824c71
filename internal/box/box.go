// Package box reads and writes the box structure of ISO/IEC 14496-12 clause 4.2.
// It knows no box's content.
package box

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
)

// MaxHeader is the length of the longest header: size, type, largesize and usertype.
const MaxHeader = 32

// ErrSize reports a size that is smaller than the header or absurdly large.
var ErrSize = errors.New("impossible box size")

// Type is a four-character code.
type Type [4]byte

// String returns the code as it stands, so switch on it freely but pass it
// through text.Safe before showing it.
func (t Type) String() string { return string(t[:]) }

// Printable reports whether t could be a real code: printable ASCII, or the
// copyright sign that QuickTime uses.
func (t Type) Printable() bool {
	for _, b := range t {
		if (b < ' ' || b > '~') && b != 0xa9 {
			return false
		}
	}
	return true
}

// Header is the start of a box.
type Header struct {
	Type Type
	// Size includes the header. It is 0 for a box that runs to the end of its container.
	Size int64
	// Len is the length of the header itself.
	Len int
}

// ParseHeader parses the header at the start of data. Sizes of 2^62 and more
// are refused, so that adding one to an offset cannot overflow.
func ParseHeader(data []byte) (Header, error) {
	c := NewCursor(data)
	size := uint64(c.U32())
	h := Header{Type: c.Type()}
	large := size == 1
	if large {
		size = c.U64()
	}
	if h.Type.String() == "uuid" {
		c.Skip(16)
	}
	h.Size, h.Len = int64(size), c.Pos()
	if c.Err() != nil {
		return h, c.Err()
	}
	if size >= 1<<62 || (size < uint64(h.Len) && (size != 0 || large)) {
		return h, ErrSize
	}
	return h, nil
}

// Box is a box held in memory.
type Box struct {
	Header
	// Offset is where the box starts in the data that it was found in.
	Offset int
	// Raw is the whole box and Body what follows its header. Both alias that data.
	Raw, Body []byte
}

// Parse returns the box at the start of data.
func Parse(data []byte) (Box, error) {
	h, err := ParseHeader(data)
	if err != nil {
		return Box{}, err
	}
	if h.Size == 0 {
		h.Size = int64(len(data))
	}
	if h.Size > int64(len(data)) {
		return Box{}, fmt.Errorf("%q of %d bytes in %d: %w", h.Type.String(), h.Size, len(data), ErrSize)
	}
	return Box{Header: h, Raw: data[:h.Size], Body: data[h.Len:h.Size]}, nil
}

// All yields the boxes that fill data. It ends with an error at the first that
// does not fit.
func All(data []byte) iter.Seq2[Box, error] {
	return func(yield func(Box, error) bool) {
		for at := 0; at < len(data); {
			b, err := Parse(data[at:])
			b.Offset = at
			if !yield(b, err) || err != nil {
				return
			}
			at += len(b.Raw)
		}
	}
}

// Each yields the boxes of data up to the first that does not fit.
func Each(data []byte) iter.Seq[Box] {
	return func(yield func(Box) bool) {
		for b, err := range All(data) {
			if err != nil || !yield(b) {
				return
			}
		}
	}
}

// Find descends from the boxes of data along path, taking the first box of each type.
func Find(data []byte, path ...string) (Box, bool) {
	for b := range Each(data) {
		if b.Type.String() == path[0] {
			if len(path) == 1 {
				return b, true
			}
			return Find(b.Body, path[1:]...)
		}
	}
	return Box{}, false
}

// AppendHeader appends the header of a box whose body has bodySize bytes, in
// the 64-bit form where needed.
func AppendHeader(dst []byte, typ string, bodySize int64) []byte {
	if bodySize+8 <= math.MaxUint32 {
		return append(binary.BigEndian.AppendUint32(dst, uint32(bodySize+8)), typ...)
	}
	dst = append(binary.BigEndian.AppendUint32(dst, 1), typ...)
	return binary.BigEndian.AppendUint64(dst, uint64(bodySize+16))
}

// Make returns a box whose body is the parts, joined.
func Make(typ string, parts ...[]byte) []byte {
	size := 0
	for _, p := range parts {
		size += len(p)
	}
	out := AppendHeader(make([]byte, 0, size+8), typ, int64(size))
	for _, p := range parts {
		out = append(out, p...)
	}
	return out
}

// Words returns 32-bit fields, for Make. A FullBox starts with version<<24|flags.
func Words(fields ...uint32) []byte {
	out := make([]byte, 0, 4*len(fields))
	for _, f := range fields {
		out = binary.BigEndian.AppendUint32(out, f)
	}
	return out
}
