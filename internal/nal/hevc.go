package nal

import "math/bits"

// NAL unit types of ITU-T H.265, table 7-1.
const (
	hevcVPS = 32
	hevcSPS = 33
	hevcPPS = 34
)

func hevcHeader(unit []byte) Header {
	h := Header{Type: int(unit[0] >> 1), SubLayer: int(unit[1]&7) - 1}
	baseLayer := unit[0]&1 == 0 && unit[1]>>3 == 0
	switch t := h.Type; {
	case h.SubLayer < 0 || (t >= 10 && t <= 15) || (t >= 22 && t <= 31) || (t >= 41 && t <= 61):
	case !baseLayer:
		h.Kind = Other
	case t <= 9:
		h.Kind, h.NonReference, h.Leading, h.Skipped = CodedSlice, t%2 == 0, t >= 6, t >= 8
	case t <= 21:
		h.Kind, h.RandomAccess, h.IDR = CodedSlice, true, t == 19 || t == 20
	case t <= hevcPPS:
		h.Kind = ParameterSet
	case t == 35 || t == 39:
		h.Kind = Prefix
	default:
		h.Kind = Other
	}
	return h
}

// hevcSequence parses an SPS (7.3.2.2.1) up to its block sizes.
func hevcSequence(r *bitReader) (id int, s Sequence) {
	r.skip(4)
	s.SubLayers = 1 + r.bits(3)
	r.skip(1 + 96) // the general profile, tier and level
	if s.SubLayers > 1 {
		present := r.bits(16) >> (16 - 2*(s.SubLayers-1))
		r.skip(88*bits.OnesCount(uint(present&0xaaaa)) + 8*bits.OnesCount(uint(present&0x5555)))
	}
	id, s.ChromaFormat = r.golomb(15), r.golomb(3)
	s.separatePlanes = s.ChromaFormat == 3 && r.flag()
	width, height := r.golomb(65535), r.golomb(65535)
	s.Width, s.Height = width, height
	unitX, unitY := chromaUnits(s.ChromaFormat)
	s.crop(r, unitX, unitY)
	s.LumaDepth, s.ChromaDepth, s.OrderBits = 8+r.golomb(8), 8+r.golomb(8), 4+r.golomb(12)
	orderings := 1
	if r.flag() {
		orderings = s.SubLayers
	}
	for range 3 * orderings {
		r.golomb(anyValue)
	}
	block := 8 << (r.golomb(3) + r.golomb(3))
	s.blocks = (width + block - 1) / block * ((height + block - 1) / block)
	return id, s
}

// hevcSlice parses a slice segment header (7.3.6.1) up to its picture order count.
func (s *Stream) hevcSlice(r *bitReader, h Header) Slice {
	slice := Slice{First: r.flag()}
	if h.RandomAccess {
		r.skip(1)
	}
	picture, sequence := s.sets(r)
	if r.failed = r.failed || h.SubLayer >= sequence.SubLayers; r.failed {
		return slice
	}
	slice.Sequence, slice.OrderRange = sequence, 1<<sequence.OrderBits
	if !slice.First {
		slice.Continues = picture.dependentSlices && r.flag()
		address := r.bits(bits.Len(uint(sequence.blocks - 1)))
		if r.failed = r.failed || address == 0 || address >= sequence.blocks; slice.Continues {
			return slice
		}
	}
	r.skip(picture.extraBits)
	slice.Intra = r.golomb(2) == 2
	r.failed = r.failed || (h.RandomAccess && !slice.Intra)
	if picture.outputFlag {
		r.skip(1)
	}
	if sequence.separatePlanes {
		r.skip(2)
	}
	if !h.IDR {
		slice.Order = r.bits(sequence.OrderBits)
	}
	return slice
}
