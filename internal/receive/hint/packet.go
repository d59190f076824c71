package hint

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxPacket is the most that a datagram holds, and maxTable bounds what is read
	// of a hint sample for its list of packets.
	maxPacket = 65535
	maxTable  = 8 << 20

	constructorSize = 16
	hasExtra        = 4 // a flag of a packet entry
)

// The kinds of constructor (9.1.3.2).
const (
	noOperation = iota
	immediate
	fromSample
	fromDescription
)

// errGrowth ends a file whose packets are far larger than itself.
var errGrowth = fmt.Errorf("its hint tracks describe packets of more than %d times the file's size", maxGrowth)

// builder makes packets of hint samples.
type builder struct {
	budget int64 // the bytes that it may still read or make
	table  []byte
	holes  []pmff.Hole
	err    error // a failure to read, which is no loss
}

// packets emits the packets of a stream's next sample (9.1.3.1). One whose bytes
// are not all there is left out, so that its number shows it as lost.
func (b *builder) packets(s *stream, emit func([]byte) error) error {
	x := s.samples[s.next]
	if x.source == nil {
		return nil
	}
	size := int64(min(x.size, maxTable))
	if b.holes = x.source.Holes(b.holes[:0], pmff.Range{Start: x.offset, End: x.offset + size}); len(b.holes) > 0 {
		size = b.holes[0].Start - x.offset
	}
	b.table, _ = b.read(b.table[:0], x, 0, size)
	c := box.NewCursor(b.table)
	count := c.U16()
	c.Skip(2)
	for ; count > 0 && b.err == nil; count-- {
		c.Skip(4) // when it was received
		first, second, sequence, flags, entries := c.U8(), c.U8(), c.U16(), c.U16(), c.U16()
		stamp := s.stamp(x)
		if flags&hasExtra != 0 {
			stamp += timeOffset(c.Bytes(int(min(c.U32(), maxTable)) - 4))
		}
		constructors := c.Bytes(int(entries) * constructorSize)
		if c.Err() != nil {
			break
		}
		// A change of sample entry stands for a change of source.
		packet := binary.BigEndian.AppendUint16([]byte{2<<6 | first&0x3f, second}, sequence)
		packet, ok := append(packet, box.Words(stamp, uint32(x.format))...), true
		for constructor := range slices.Chunk(constructors, constructorSize) {
			if packet, ok = b.construct(packet, s, constructor); !ok || len(packet) > maxPacket {
				ok = false
				break
			}
		}
		if ok {
			b.err = emit(packet)
		}
	}
	return b.err
}

// timeOffset returns the 'rtpo' among a packet's extra information, or 0.
func timeOffset(extra []byte) uint32 {
	for c := box.NewCursor(extra); c.Len() >= 8; {
		size, typ := int(min(c.U32(), maxTable)), c.Type()
		body := box.NewCursor(c.Bytes(size - 8))
		if typ.String() == "rtpo" {
			return body.U32()
		}
		c.Skip(-size & 3)
	}
	return 0
}

// construct appends what one constructor stands for.
func (b *builder) construct(packet []byte, s *stream, constructor []byte) (_ []byte, ok bool) {
	c := box.NewCursor(constructor)
	kind := c.U8()
	switch kind {
	case noOperation:
		return packet, true
	case immediate:
		return append(packet, c.Bytes(int(c.U8()))...), c.Err() == nil
	}
	reference, length, number, offset := int(int8(c.U8())), int64(c.U16()), int64(c.U32()), int64(c.U32())
	t := s.track
	if reference >= len(s.references) || reference < -1 || reference >= 0 && s.references[reference] == nil {
		return packet, false
	} else if reference >= 0 {
		t = s.references[reference]
	}
	switch {
	case number < 1:
	case kind == fromDescription && number <= int64(len(t.Formats)):
		if entry := t.Formats[number-1].Entry; offset+length <= int64(len(entry)) && b.spend(length) {
			return append(packet, entry[offset:offset+length]...), true
		}
	case kind != fromSample:
	case t == s.track && t.fragmented && number > int64(s.next):
		// A recorder keeps each payload in the packet's own sample, whose number is
		// higher than its place once fragments are lost.
		return b.read(packet, s.samples[s.next], offset, length)
	case number <= int64(t.numbered):
		return b.read(packet, t.samples[number-1], offset, length)
	}
	return packet, false
}

func (b *builder) spend(n int64) bool {
	if b.budget -= n; b.budget < 0 {
		b.err = errGrowth
	}
	return b.err == nil
}

// read appends bytes of a sample, if they all arrived.
func (b *builder) read(dst []byte, x sample, offset, length int64) (_ []byte, ok bool) {
	r := pmff.Range{Start: x.offset + offset, End: x.offset + offset + length}
	if x.source == nil || offset+length > int64(x.size) || !b.spend(length) {
		return dst, false
	}
	if b.holes = x.source.Holes(b.holes[:0], r); len(b.holes) > 0 {
		return dst, false
	}
	at := len(dst)
	dst = append(dst, make([]byte, length)...)
	if n, err := x.source.ReadAt(dst[at:], r.Start); n < int(length) {
		if !errors.Is(err, io.EOF) {
			b.err = err
		}
		return dst[:at], false
	}
	return dst, true
}
