// Package flute receives and sends files over FLUTE (RFC 6726 and RFC 3926),
// with Compact No-Code FEC.
package flute

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pmffplay/pmffplay/internal/box"
)

// Header extensions (RFC 5775 section 4.2, RFC 6726 section 3.4).
const (
	extFTI  = 64
	extFDT  = 192
	extCENC = 193
)

// Flags in the second byte of the LCT header.
const (
	flagCloseObject  = 1 << 0
	flagCloseSession = 1 << 1
	// These two announce time fields in RFC 3451, and are zero in RFC 5651.
	flagResidualTime = 1 << 2
	flagSenderTime   = 1 << 3
	flagHalfWord     = 1 << 4
)

// instanceMask covers the 20 bits of an FDT instance's number.
const instanceMask = 1<<20 - 1

var errMalformed = errors.New("malformed LCT header")

// toi identifies an object within a session. It has up to 112 bits, and is zero
// for the FDT.
type toi struct{ high, low uint64 }

func (t toi) String() string {
	if t.high != 0 {
		return fmt.Sprintf("0x%x%016x", t.high, t.low)
	}
	return fmt.Sprint(t.low)
}

// nearby is how far apart two objects' numbers may be and still give their order.
// Further apart, the sender has wrapped round or restarted.
const nearby = 1024

// after returns how many numbers t lies after other, or 0 if it is not just after.
func (t toi) after(other toi) uint64 {
	if t.high != other.high || t.low < other.low || t.low-other.low > nearby {
		return 0
	}
	return t.low - other.low
}

// symbolID is the FEC payload ID: the source block's number in the upper half,
// and the symbol's in the lower (RFC 5445 section 3.2.1).
type symbolID uint32

func (id symbolID) block() int64  { return int64(id >> 16) }
func (id symbolID) symbol() int64 { return int64(id & 0xffff) }

// packet is an ALC packet. data aliases the datagram.
type packet struct {
	tsi   uint64
	toi   toi
	flags uint8
	// scheme is the FEC encoding ID, which FLUTE puts in the codepoint.
	scheme uint8

	isFDT    bool
	instance uint32
	encoding uint8
	layout   layout // zero without EXT_FTI

	id   symbolID
	data []byte
}

// parsePacket reads the LCT header of RFC 5651 section 5.1 and what follows it:
//
//	| V:4 C:2 PSI:2 | S:1 O:2 H:1 T R A B | HDR_LEN | codepoint |
//	| CCI | TSI | TOI | extensions | FEC payload ID | symbols |
func parsePacket(data []byte) (p packet, err error) {
	if len(data) < 8 || data[0]>>4 != 1 || data[2] < 2 || int(data[2])*4 > len(data) {
		return p, errMalformed
	}
	size := int(data[2]) * 4
	p.flags, p.scheme = data[1], data[3]
	half := int(p.flags & flagHalfWord >> 3)
	c := box.NewCursor(data[4:size])
	c.Skip(4 * (int(data[0]>>2&3) + 1))
	p.tsi = c.Uint(4*int(p.flags>>7) + half)
	width := 4*int(p.flags>>5&3) + half
	p.toi.high = c.Uint(max(width-8, 0))
	p.toi.low = c.Uint(min(width, 8))
	c.Skip(int(p.flags&flagSenderTime>>1 + p.flags&flagResidualTime))
	for c.Len() > 0 {
		kind, length := c.U8(), 3
		if kind < 128 {
			length = 4*int(c.U8()) - 2
		}
		switch e := box.NewCursor(c.Bytes(length)); {
		case kind == extFDT:
			p.isFDT, p.instance = true, uint32(e.Uint(3))&instanceMask
		case kind == extCENC:
			p.encoding = e.U8()
		case kind == extFTI && p.scheme == 0:
			length, _, symbol, block := e.Uint(6), e.U16(), e.U16(), e.U32()
			p.layout = layout{length: int64(length), symbol: int64(symbol), block: int64(block)}
			if e.Err() != nil || !p.layout.valid() {
				return p, errMalformed
			}
		}
	}
	// A packet that only closes something has no payload ID.
	rest := data[size:]
	if c.Err() != nil || (len(rest) > 0 && (len(rest) < 4 || width == 0)) {
		return p, errMalformed
	}
	if len(rest) > 0 {
		p.id, p.data = symbolID(binary.BigEndian.Uint32(rest)), rest[4:]
	}
	return p, nil
}

// append appends the packet, with a TSI and a TOI of 32 bits.
func (p packet) append(dst []byte) []byte {
	const wordTSI, wordTOI, version = 1 << 7, 1 << 5, 2
	start := len(dst)
	dst = append(dst, 1<<4, wordTSI|wordTOI|p.flags, 0, p.scheme)
	dst = append(dst, box.Words(0, uint32(p.tsi), uint32(p.toi.low))...)
	if p.isFDT {
		dst = binary.BigEndian.AppendUint32(dst, extFDT<<24|version<<20|p.instance&instanceMask)
	}
	if p.encoding != 0 {
		dst = append(dst, extCENC, p.encoding, 0, 0)
	}
	if l := p.layout; l.valid() {
		dst = append(dst, box.Words(extFTI<<24|4<<16|uint32(l.length>>32), uint32(l.length), uint32(l.symbol), uint32(l.block))...)
	}
	dst[start+2] = byte((len(dst) - start) / 4)
	if p.data == nil {
		return dst
	}
	return append(binary.BigEndian.AppendUint32(dst, uint32(p.id)), p.data...)
}

// schemeName names an FEC encoding ID.
func schemeName(id int) string {
	if name, ok := map[int]string{
		1: "Raptor", 2: "Reed-Solomon", 3: "LDPC Staircase", 4: "LDPC Triangle", 5: "Reed-Solomon", 6: "RaptorQ",
	}[id]; ok {
		return fmt.Sprintf("%s (FEC encoding ID %d)", name, id)
	}
	return fmt.Sprintf("FEC encoding ID %d", id)
}
