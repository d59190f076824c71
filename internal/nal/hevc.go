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
func hevcSequence(r *Reader) (s Sequence) {
	r.Skip(4)
	s.SubLayers = 1 + r.Bits(3)
	r.Skip(1)
	for i := range s.Profile {
		s.Profile[i] = byte(r.Bits(8))
	}
	if s.SubLayers > 1 {
		present := r.Bits(16) >> (16 - 2*(s.SubLayers-1))
		r.Skip(88*bits.OnesCount(uint(present&0xaaaa)) + 8*bits.OnesCount(uint(present&0x5555)))
	}
	s.ID, s.ChromaFormat = r.Golomb(15), r.Golomb(3)
	s.separatePlanes = s.ChromaFormat == 3 && r.Flag()
	width, height := r.Golomb(65535), r.Golomb(65535)
	s.Width, s.Height = width, height
	unitX, unitY := chromaUnits(s.ChromaFormat)
	s.crop(r, unitX, unitY)
	s.LumaDepth, s.ChromaDepth, s.OrderBits = 8+r.Golomb(8), 8+r.Golomb(8), 4+r.Golomb(12)
	orderings := 1
	if r.Flag() {
		orderings = s.SubLayers
	}
	for range 3 * orderings {
		r.Golomb(AnyValue)
	}
	block := 8 << (r.Golomb(3) + r.Golomb(3))
	s.blocks = (width + block - 1) / block * ((height + block - 1) / block)
	s.BlockSize, s.Columns, s.tools = block, (width+block-1)/block, hevcTools(*r, s.OrderBits)
	return s
}

// hevcSlice parses a slice segment header (7.3.6.1) up to its picture order count.
func (s *Stream) hevcSlice(r *Reader, h Header) Slice {
	slice := Slice{First: r.Flag()}
	if h.RandomAccess {
		r.Skip(1)
	}
	picture, sequence := s.sets(r)
	if r.Failed = r.Failed || h.SubLayer >= sequence.SubLayers; r.Failed {
		return slice
	}
	slice.Sequence, slice.OrderRange = sequence, 1<<sequence.OrderBits
	if !slice.First {
		slice.Continues = picture.dependentSlices && r.Flag()
		slice.Address = r.Bits(bits.Len(uint(sequence.blocks - 1)))
		if r.Failed = r.Failed || slice.Address == 0 || slice.Address >= sequence.blocks; slice.Continues {
			return slice
		}
	}
	r.Skip(picture.extraBits)
	slice.Intra = r.Golomb(2) == 2
	r.Failed = r.Failed || (h.RandomAccess && !slice.Intra)
	if picture.outputFlag {
		r.Skip(1)
	}
	if sequence.separatePlanes {
		r.Skip(2)
	}
	if !h.IDR {
		slice.Order = r.Bits(sequence.OrderBits)
	}
	return slice
}
