package nal

import "slices"

// NAL unit types of ITU-T H.264, table 7-1.
const (
	h264IDR = 5
	h264SEI = 6
	h264SPS = 7
	h264PPS = 8
)

func h264Header(b byte) Header {
	h := Header{Type: int(b & 31), NonReference: b&0x60 == 0}
	switch h.Type {
	case 1, 2, h264IDR:
		h.Kind, h.IDR, h.RandomAccess = CodedSlice, h.Type == h264IDR, h.Type == h264IDR
	case h264SEI, 9, 14:
		h.Kind = Prefix
	case h264SPS, h264PPS, 13, 15:
		h.Kind = ParameterSet
	case 3, 4, 10, 11, 12, 19, 20, 21, 28, 30: // the last two are Dolby Vision's
		h.Kind = Other
	}
	return h
}

// h264Sequence parses an SPS (7.3.2.1.1) up to its VUI.
func h264Sequence(r *Reader) (s Sequence) {
	profile := r.Bits(8)
	r.Skip(16)
	s = Sequence{ID: r.Golomb(31), ChromaFormat: 1, LumaDepth: 8, ChromaDepth: 8, SubLayers: 1}
	if slices.Contains([]int{44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}, profile) {
		s.ChromaFormat = r.Golomb(3)
		s.separatePlanes = s.ChromaFormat == 3 && r.Flag()
		s.LumaDepth, s.ChromaDepth = 8+r.Golomb(6), 8+r.Golomb(6)
		if r.Skip(1); r.Flag() {
			skipScalingLists(r, 8+s.ChromaFormat/3*4)
		}
	}
	s.FrameNumBits = 4 + r.Golomb(12)
	switch r.Golomb(2) {
	case 0:
		s.OrderBits = 4 + r.Golomb(12)
	case 1:
		s.tools.unknown = true
		r.Skip(1)
		r.Signed()
		r.Signed()
		for range r.Golomb(255) {
			r.Signed()
		}
	}
	s.MaxReferences = r.Golomb(16)
	r.Skip(1)
	columns, rows := 1+r.Golomb(4095), 1+r.Golomb(4095)
	unitX, unitY := chromaUnits(s.ChromaFormat)
	if s.fields = !r.Flag(); s.fields {
		r.Skip(1)
		rows, unitY = 2*rows, 2*unitY
	}
	r.Skip(1)
	s.Width, s.Height, s.blocks = 16*columns, 16*rows, columns*rows
	s.BlockSize, s.Columns = 16, columns
	s.crop(r, unitX, unitY)
	return s
}

func chromaUnits(format int) (x, y int) {
	return [4]int{1, 2, 2, 1}[format], [4]int{1, 2, 1, 1}[format]
}

func (s *Sequence) crop(r *Reader, unitX, unitY int) {
	if r.Flag() {
		s.Width -= unitX * (r.Golomb(s.Width) + r.Golomb(s.Width))
		s.Height -= unitY * (r.Golomb(s.Height) + r.Golomb(s.Height))
	}
	r.Failed = r.Failed || s.Width <= 0 || s.Height <= 0
}

func skipScalingLists(r *Reader, count int) {
	for i := range count {
		if !r.Flag() {
			continue
		}
		size := 16
		if i >= 6 {
			size = 64
		}
		for scale := 8; size > 0 && scale != 0; size-- {
			scale = (scale + r.Signed()) & 255
		}
	}
}

// h264Slice parses a slice header (7.3.3) up to its picture order count.
func (s *Stream) h264Slice(r *Reader, h Header) Slice {
	address, kind := r.Golomb(AnyValue), r.Golomb(9)%5
	_, sequence := s.sets(r)
	slice := Slice{Sequence: sequence, First: address == 0, Address: address, Intra: kind == 2 || kind == 4, Bidirectional: kind == 1}
	if r.Failed = r.Failed || address >= sequence.blocks || (h.IDR && (!slice.Intra || h.NonReference)); r.Failed {
		return slice
	}
	if sequence.separatePlanes {
		r.Skip(2)
	}
	slice.FrameNum = r.Bits(sequence.FrameNumBits)
	if slice.Field = sequence.fields && r.Flag(); slice.Field {
		r.Skip(1)
	}
	if h.IDR {
		r.Golomb(65535)
	}
	if sequence.OrderBits > 0 {
		slice.Order, slice.OrderRange = r.Bits(sequence.OrderBits), 1<<sequence.OrderBits
		return slice
	}
	slice.Order, slice.OrderRange = 2*slice.FrameNum, 2<<sequence.FrameNumBits
	if h.NonReference {
		slice.Order = (slice.Order + slice.OrderRange - 1) % slice.OrderRange
	}
	return slice
}

// RecoveryPoint returns how many frames after this one the output is exact, if
// unit is an H.264 SEI with a recovery point message (D.1.8) that promises so.
func (s *Stream) RecoveryPoint(unit []byte) (frames int, ok bool) {
	if s.hevc || s.Header(unit).Type != h264SEI {
		return 0, false
	}
	r := Reader{data: unit[1:]}
	extended := func() (v int) {
		for b := 255; b == 255 && v < AnyValue; v += b {
			b = r.Bits(8)
		}
		return v
	}
	// The messages that may come first are short.
	const recoveryPoint, longest = 6, 1024
	for len(r.data) > 1 && !r.Failed {
		kind, size := extended(), extended()
		if kind == recoveryPoint {
			frames = r.Golomb(65535)
			return frames, r.Flag() && !r.Failed
		}
		if size > longest {
			break
		}
		r.Skip(8 * size)
	}
	return 0, false
}
