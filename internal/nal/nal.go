// Package nal reads what a container needs to know of H.264 and HEVC: the kinds
// of NAL unit, the parameter sets, and the start of each slice header. It decodes
// no pictures.
package nal

import (
	"iter"

	"github.com/pmffplay/pmffplay/internal/box"
)

// Kind sorts NAL units by what they are for.
type Kind uint8

// The kinds.
const (
	// Invalid has a header that the standard forbids or reserves.
	Invalid Kind = iota
	// CodedSlice is a slice of a picture of the base layer.
	CodedSlice
	// ParameterSet is a VPS, SPS or PPS.
	ParameterSet
	// Prefix comes before the slices of its picture: a delimiter or SEI.
	Prefix
	// Other follows the slices or belongs to another layer.
	Other
)

// Sequence holds the fields of an SPS.
type Sequence struct {
	ID int
	// Profile is HEVC's general profile, tier and level, as 'hvcC' repeats them.
	Profile [12]byte
	// Width and Height are after cropping.
	Width, Height          int
	ChromaFormat           int
	LumaDepth, ChromaDepth int
	// SubLayers is the number of temporal sub-layers of HEVC.
	SubLayers int
	// FrameNumBits is 0 for HEVC. OrderBits is 0 when slices carry no picture
	// order count, as when pictures are output in decoding order.
	FrameNumBits, OrderBits int
	// BlockSize is the side of a macroblock or coding tree block, and Columns the
	// number of them in a row.
	BlockSize, Columns int
	// MaxReferences is H.264's max_num_ref_frames.
	MaxReferences int

	tools                  tools
	separatePlanes, fields bool
	blocks                 int // macroblocks or coding tree blocks in a picture
}

// picture holds the fields of a PPS.
type picture struct {
	known                       bool
	sequence                    int
	dependentSlices, outputFlag bool
	extraBits                   int
}

// Slice is the start of a slice header.
type Slice struct {
	Sequence *Sequence
	// First is set for the first slice of a picture.
	First bool
	// Address numbers the slice's first block in raster order.
	Address int
	// Continues is set for a dependent slice segment, which has no other fields.
	Continues bool
	Intra     bool
	// Bidirectional is set for an H.264 B slice.
	Bidirectional bool
	// Field is set for an H.264 field picture.
	Field    bool
	FrameNum int
	// Order is the picture order count modulo OrderRange. Where slices carry none,
	// it is made from FrameNum.
	Order, OrderRange int
}

// Header is what a NAL unit's header says.
type Header struct {
	Kind Kind
	Type int
	// IDR is set when nothing after the picture depends on anything before it, and
	// RandomAccess for those and for HEVC's other random access pictures.
	IDR, RandomAccess bool
	// Leading is set for HEVC's leading pictures, and Skipped for those of them
	// that depend on pictures before their random access point (RASL).
	Leading, Skipped bool
	// NonReference is set when no picture of the same sub-layer refers to this one.
	NonReference bool
	SubLayer     int
}

// Stream holds the parameter sets of one video stream.
type Stream struct {
	hevc      bool
	sequences [32]*Sequence
	pictures  [256]picture
	latest    *Sequence
}

// NewStream returns a Stream for "h264" or "hevc" that knows the parameter sets
// in config, the content of an 'avcC' or 'hvcC', which may be nil. It returns nil
// for any other codec.
func NewStream(codec string, config []byte) *Stream {
	if codec != "h264" && codec != "hevc" {
		return nil
	}
	s := &Stream{hevc: codec == "hevc"}
	for _, unit := range ConfigUnits(codec, config) {
		s.Learn(unit)
	}
	return s
}

// ConfigUnits returns the NAL units in the content of an 'avcC' or 'hvcC'.
func ConfigUnits(codec string, config []byte) (units [][]byte) {
	c := box.NewCursor(config)
	list := func(count int) {
		for ; count > 0 && c.Err() == nil; count-- {
			if unit := c.Bytes(int(c.U16())); len(unit) > 0 {
				units = append(units, unit)
			}
		}
	}
	if codec == "hevc" {
		c.Skip(22)
		for range c.U8() {
			c.Skip(1)
			list(int(c.U16()))
		}
	} else {
		c.Skip(5)
		list(int(c.U8() & 31))
		list(int(c.U8()))
	}
	return units
}

// Sequence returns the SPS learnt last, or nil.
func (s *Stream) Sequence() *Sequence { return s.latest }

// HeaderSize returns the length of a NAL unit header.
func (s *Stream) HeaderSize() int {
	if s.hevc {
		return 2
	}
	return 1
}

// Header parses the header of a NAL unit.
func (s *Stream) Header(unit []byte) Header {
	switch {
	case len(unit) < s.HeaderSize() || unit[0]&0x80 != 0:
		return Header{}
	case s.hevc:
		return hevcHeader(unit)
	}
	return h264Header(unit[0])
}

// Learn takes in a parameter set. It ignores other units, and malformed ones.
func (s *Stream) Learn(unit []byte) {
	h := s.Header(unit)
	if h.Kind != ParameterSet {
		return
	}
	r := Reader{data: unit[s.HeaderSize():]}
	var sequence Sequence
	switch h.Type {
	case h264SPS:
		sequence = h264Sequence(&r)
	case hevcSPS:
		sequence = hevcSequence(&r)
	case h264PPS, hevcPPS:
		id := r.Golomb(len(s.pictures) - 1)
		p := picture{known: true, sequence: r.Golomb(len(s.sequences) - 1)}
		if s.hevc {
			p.dependentSlices, p.outputFlag, p.extraBits = r.Flag(), r.Flag(), r.Bits(3)
		}
		if !r.Failed {
			s.pictures[id] = p
		}
		return
	default:
		return
	}
	if !r.Failed {
		if old := s.sequences[sequence.ID]; old == nil || *old != sequence {
			s.sequences[sequence.ID] = new(sequence)
		}
		s.latest = s.sequences[sequence.ID]
	}
}

// Slice parses the start of a coded slice. It fails when the unit is none, is
// malformed, or names a parameter set that s lacks.
func (s *Stream) Slice(unit []byte) (Slice, bool) {
	h := s.Header(unit)
	if h.Kind != CodedSlice {
		return Slice{}, false
	}
	r := Reader{data: unit[s.HeaderSize():]}
	var slice Slice
	if s.hevc {
		slice = s.hevcSlice(&r, h)
	} else {
		slice = s.h264Slice(&r, h)
	}
	return slice, !r.Failed
}

// sets reads a slice's PPS identifier and returns the parameter sets it stands for.
func (s *Stream) sets(r *Reader) (*picture, *Sequence) {
	p := &s.pictures[r.Golomb(len(s.pictures)-1)]
	sequence := s.sequences[p.sequence]
	r.Failed = r.Failed || !p.known || sequence == nil
	return p, sequence
}

// Units yields the offset and the bytes of each NAL unit of a sample, in which
// each follows its length of lengthSize bytes. It stops at a length that overruns
// the sample.
func Units(sample []byte, lengthSize int) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for at := lengthSize; at <= len(sample) && lengthSize > 0; {
			n := Length(sample[at-lengthSize : at])
			if n > int64(len(sample)-at) || !yield(at, sample[at:at+int(n)]) {
				return
			}
			at += int(n) + lengthSize
		}
	}
}

// Length returns the value of a NAL unit's length field.
func Length(field []byte) (n int64) {
	for _, b := range field {
		n = n<<8 | int64(b)
	}
	return n
}
