package rtp

import (
	"encoding/binary"
	"iter"
)

// The payload types that are no NAL unit (RFC 6184 section 5.2, RFC 7798 section 4.4).
const (
	h264Aggregate, h264Fragment = 24, 28
	hevcAggregate, hevcFragment = 48, 49

	fragmentStart, fragmentEnd = 0x80, 0x40
)

// videoPayload is an H.264 or HEVC packet's content. pion's depacketizers are of
// no use here: they drop a unit that lost a fragment, and do not say where.
type videoPayload struct {
	// data is one NAL unit, or several with their lengths, or a part of one.
	data                []byte
	aggregate, fragment bool
	// start and end say which part, and header is the fragmented unit's.
	start, end bool
	header     [2]byte
}

func parseVideoPayload(hevc bool, data []byte) (p videoPayload, ok bool) {
	size, kind, aggregate, fragment, reserved := 1, data[0]&31, byte(h264Aggregate), byte(h264Fragment), byte(24)
	if hevc {
		size, kind, aggregate, fragment, reserved = 2, data[0]>>1&63, hevcAggregate, hevcFragment, 48
	}
	// The top bit says that the unit is known to be damaged.
	if len(data) < size || data[0]&0x80 != 0 {
		return p, false
	}
	switch kind {
	case aggregate:
		p.data, p.aggregate = data[size:], true
		covered := 0
		for unit := range p.units() {
			if len(unit) < size || unit[0]&0x80 != 0 {
				return p, false
			}
			covered += 2 + len(unit)
		}
		return p, covered == len(p.data) && covered > 0
	case fragment:
		if len(data) <= size {
			return p, false
		}
		fu := data[size]
		p = videoPayload{data: data[size+1:], fragment: true, start: fu&fragmentStart != 0, end: fu&fragmentEnd != 0}
		p.header = [2]byte{data[0]&0xe0 | fu&31}
		if hevc {
			p.header = [2]byte{data[0]&0x81 | fu&63<<1, data[1]}
		}
		return p, !p.start || len(p.data) > 0
	}
	// HEVC leaves 62 and 63 to applications, and Dolby Vision uses them.
	return videoPayload{data: data}, kind < reserved && (hevc || kind > 0) || kind >= 62
}

// units yields the whole NAL units of a payload that is no fragment.
func (p videoPayload) units() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if !p.aggregate {
			yield(p.data)
			return
		}
		for rest := p.data; len(rest) >= 2; {
			n := 2 + int(binary.BigEndian.Uint16(rest))
			if n > len(rest) || !yield(rest[2:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}
