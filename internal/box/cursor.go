package box

import (
	"bytes"
	"errors"
)

// ErrShort reports a field or table that runs past the end of its box.
var ErrShort = errors.New("box ends before its fields do")

// Cursor reads big-endian fields. After a read past the end, every read returns
// zero and Err returns ErrShort, so a parser checks once.
type Cursor struct {
	data []byte
	pos  int
	err  error
}

// NewCursor returns a cursor at the start of data.
func NewCursor(data []byte) Cursor { return Cursor{data: data} }

// Err returns the first error.
func (c *Cursor) Err() error { return c.err }

// Pos returns the number of bytes read.
func (c *Cursor) Pos() int { return c.pos }

// Len returns the number of bytes left.
func (c *Cursor) Len() int { return len(c.data) - c.pos }

func (c *Cursor) fail() { c.pos, c.err = len(c.data), ErrShort }

// Bytes returns the next n bytes without copying, or nil.
func (c *Cursor) Bytes(n int) []byte {
	if n < 0 || n > c.Len() {
		c.fail()
		return nil
	}
	c.pos += n
	return c.data[c.pos-n : c.pos : c.pos]
}

// Skip passes over n bytes.
func (c *Cursor) Skip(n int) { c.Bytes(n) }

// Rest returns all that is left.
func (c *Cursor) Rest() []byte { return c.Bytes(c.Len()) }

// Uint reads an unsigned field of n bytes, from 0 to 8.
func (c *Cursor) Uint(n int) (v uint64) {
	for _, b := range c.Bytes(n) {
		v = v<<8 | uint64(b)
	}
	return v
}

// U8 reads one byte.
func (c *Cursor) U8() uint8 { return uint8(c.Uint(1)) }

// U16 reads two bytes.
func (c *Cursor) U16() uint16 { return uint16(c.Uint(2)) }

// U32 reads four bytes.
func (c *Cursor) U32() uint32 { return uint32(c.Uint(4)) }

// U64 reads eight bytes.
func (c *Cursor) U64() uint64 { return c.Uint(8) }

// Versioned reads a field that has 32 bits in version 0 and 64 bits after.
func (c *Cursor) Versioned(version uint8) uint64 {
	if version == 0 {
		return c.Uint(4)
	}
	return c.Uint(8)
}

// Type reads a four-character code.
func (c *Cursor) Type() (t Type) {
	copy(t[:], c.Bytes(4))
	return t
}

// Full reads the version and flags of a FullBox.
func (c *Cursor) Full() (version uint8, flags uint32) {
	v := c.U32()
	return uint8(v >> 24), v & 0xffffff
}

// CString reads a NUL-terminated string. Without the NUL it returns what is
// left, and fails.
func (c *Cursor) CString() string {
	s, _, found := bytes.Cut(c.data[c.pos:], []byte{0})
	c.pos += len(s) + 1
	if !found {
		c.fail()
	}
	return string(s)
}

// Count returns claimed if that many entries of at least entrySize bytes fit in
// what is left. Otherwise it fails and returns 0. entrySize is positive.
func (c *Cursor) Count(claimed uint32, entrySize int) int {
	if uint64(claimed) > uint64(c.Len()/entrySize) {
		c.fail()
		return 0
	}
	return int(claimed)
}
