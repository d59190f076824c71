package nal

import (
	"math/bits"
	"slices"
)

// Blank describes a reference picture without content. Decoding one puts a picture
// of the right number in a decoder's buffer, in the place of one that is lost.
type Blank struct {
	Sequence *Sequence
	// IDR and FrameNum are for H.264.
	IDR      bool
	FrameNum int
	// Order is the picture order count, of which only the low bits matter.
	Order int
	// Keep is for HEVC: the pictures to retain, as differences from Order.
	Keep []int
}

// maxBlankArea is beyond every level, and bounds the work that a false SPS can cause.
const maxBlankArea = 1 << 26

// BlankUnits returns a PPS of an identifier that s does not use and a slice that codes
// b, or nil if b's sequence is of a kind for which none can be written.
func (s *Stream) BlankUnits(b Blank) [][]byte {
	id := len(s.pictures) - 1
	if s.hevc {
		id = 63
	}
	for id > 0 && s.pictures[id].known {
		id--
	}
	switch q := b.Sequence; {
	case q.tools.unknown || q.separatePlanes || s.pictures[id].known || q.blocks > maxBlankArea/(q.BlockSize*q.BlockSize):
		return nil
	case s.hevc:
		return [][]byte{hevcBlankSet(id, q), hevcBlankSlice(id, b)}
	default:
		return [][]byte{h264BlankSet(id, q), h264BlankSlice(id, b)}
	}
}

// h264BlankSet writes a PPS (7.3.2.2) for CAVLC with every option off.
func h264BlankSet(id int, q *Sequence) []byte {
	var w writer
	w.golomb(id, q.ID)
	w.bits(0, 2)      // entropy_coding_mode, bottom_field_pic_order_in_frame_present
	w.golomb(0, 0, 0) // slice groups, and the default lengths of the reference lists
	w.bits(0, 3)      // weighted prediction
	w.golomb(0, 0, 0) // quantiser offsets
	w.bits(0, 3)      // deblocking control, constrained intra prediction, redundant pictures
	return w.unit(0x60 | h264PPS)
}

// h264BlankSlice writes a slice (7.3.3) of flat intra macroblocks. Skipped ones
// would tell the direct prediction of B pictures that nothing moves.
func h264BlankSlice(id int, b Blank) []byte {
	const allIntra = 7
	q := b.Sequence
	header := byte(0x61)
	if b.IDR {
		header = 0x60 | h264IDR
	}
	var w writer
	w.golomb(0, allIntra, id)
	w.bits(b.FrameNum, q.FrameNumBits)
	if q.fields {
		w.bits(0, 1)
	}
	if b.IDR {
		w.golomb(0) // idr_pic_id
	}
	w.bits(b.Order, q.OrderBits)
	if w.bits(0, 1); b.IDR { // dec_ref_pic_marking
		w.bits(0, 1)
	}
	w.golomb(0) // slice_qp_delta
	for range q.blocks {
		const flat16x16 = 3
		w.golomb(flat16x16)
		w.bits(0b111, 3) // DC chroma prediction, no quantiser change, no coefficients
	}
	return w.unit(header)
}

// hevcBlankSet writes a PPS (7.3.2.3.1) with every option off.
func hevcBlankSet(id int, q *Sequence) []byte {
	var w writer
	w.golomb(id, q.ID)
	w.bits(0, 7)      // from dependent slices to cabac_init_present_flag
	w.golomb(0, 0, 0) // the default lengths of the reference lists, init_qp_minus26
	w.bits(0, 3)      // constrained intra prediction, transform skip, quantiser changes
	w.golomb(0, 0)    // chroma quantiser offsets
	w.bits(0, 10)     // from slice chroma offsets to lists_modification_present_flag
	w.golomb(0)       // log2_parallel_merge_level_minus2
	w.bits(0, 2)      // no extensions
	return w.unit(hevcPPS<<1, 1)
}

// hevcBlankSlice writes an intra slice (7.3.6.1) of a trailing picture.
func hevcBlankSlice(id int, b Blank) []byte {
	const trailing, intra = 1, 2
	q, t := b.Sequence, &b.Sequence.tools
	var w writer
	w.bits(1, 1) // first_slice_segment_in_pic_flag
	w.golomb(id, intra)
	w.bits(b.Order, q.OrderBits)
	w.bits(0, 1+min(t.setCount, 1)) // a set of its own, not predicted

	keep := slices.Clone(b.Keep)
	sortReferences(keep)
	earlier := 0
	for earlier < len(keep) && keep[earlier] < 0 {
		earlier++
	}
	w.golomb(earlier, len(keep)-earlier)
	for _, side := range [][]int{keep[:earlier], keep[earlier:]} {
		last := 0
		for _, delta := range side {
			w.golomb(max(delta-last, last-delta) - 1)
			w.bits(0, 1) // kept, but not used
			last = delta
		}
	}
	for _, present := range []bool{t.longTermInSequenceSet, t.longTerm} {
		if present {
			w.golomb(0)
		}
	}
	for _, present := range []bool{t.temporal, t.sampleOffsets, t.sampleOffsets && q.ChromaFormat != 0} {
		if present {
			w.bits(0, 1)
		}
	}
	w.golomb(0) // slice_qp_delta
	w.align()
	// From zeros the arithmetic decoder reads the likelier symbol every time, so it
	// covers the picture with intra blocks and never meets the end of the slice.
	w.data = append(w.data, make([]byte, q.blocks*q.BlockSize*q.BlockSize/64+16)...)
	return w.unit(trailing<<1, 1)
}

// writer makes the payload of a NAL unit.
type writer struct {
	data []byte
	free int // bits in the last byte
}

// bits writes the low n bits of v.
func (w *writer) bits(v, n int) {
	for n--; n >= 0; n-- {
		if w.free == 0 {
			w.data, w.free = append(w.data, 0), 8
		}
		w.free--
		w.data[len(w.data)-1] |= byte(v>>n&1) << w.free
	}
}

// golomb writes each value as ue(v). For zero, se(v) is the same.
func (w *writer) golomb(values ...int) {
	for _, v := range values {
		w.bits(v+1, 2*bits.Len(uint(v+1))-1)
	}
}

func (w *writer) align() {
	w.bits(1, 1)
	w.free = 0
}

// unit ends the payload and returns it after header, with emulation prevention.
func (w *writer) unit(header ...byte) []byte {
	w.align()
	unit, zeros := header, 0
	for _, b := range w.data {
		if zeros >= 2 && b <= 3 {
			unit, zeros = append(unit, 3), 0
		}
		if unit, zeros = append(unit, b), zeros+1; b != 0 {
			zeros = 0
		}
	}
	return unit
}

// AppendUnit appends a NAL unit to a sample, after its length in lengthSize bytes.
// It cuts a unit that is too long for those.
func AppendUnit(sample, unit []byte, lengthSize int) []byte {
	if lengthSize < 4 {
		unit = unit[:min(len(unit), 1<<(8*lengthSize)-1)]
	}
	for i := lengthSize - 1; i >= 0; i-- {
		sample = append(sample, byte(len(unit)>>(8*i)))
	}
	return append(sample, unit...)
}
