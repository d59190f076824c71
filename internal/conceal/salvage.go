package conceal

import (
	"bytes"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/nal"
)

// piece is a slice, as far as it arrived.
type piece struct {
	nal.Slice
	header nal.Header
	data   []byte
	cut    bool
}

// salvage returns the parameter sets and the slices of a sample that can be used.
// The arithmetic or variable-length code of a slice cannot be picked up again
// after a hole, so each slice is cut at its first.
func salvage(s *demux.Sample, stream *nal.Stream) (sets [][]byte, pieces []piece) {
	size := s.Format.NALLengthSize
	for at := 0; at+size < len(s.Data); {
		hole, resume := nextHole(s, at)
		start, length := at+size, nal.Length(s.Data[at:at+size])
		if start >= hole || length == 0 || length > int64(len(s.Data)-start) && hole == len(s.Data) {
			// The length is lost or wrong, and with it the place of the next unit.
			if hole > start {
				resume = at + 1
			}
			at = findSlice(s, stream, resume)
			continue
		}
		end := start + int(min(length, int64(len(s.Data)-start)))
		unit, cut := s.Data[start:min(end, hole)], hole < end
		if s.State != demux.Intact {
			// No unit holds three zero bytes in a row: these are an unmapped hole.
			if i := bytes.Index(unit, []byte{0, 0, 0}); i >= 0 {
				unit, cut = unit[:i], true
			}
		}
		switch h := stream.Header(unit); {
		case h.Kind == nal.ParameterSet && !cut:
			stream.Learn(unit)
			sets = append(sets, unit)
		case h.Kind == nal.CodedSlice:
			if slice, ok := stream.Slice(unit); ok && follows(pieces, slice) {
				pieces = append(pieces, piece{slice, h, unit, cut})
			}
		}
		at = end
	}
	return sets, pieces
}

// follows reports whether a slice can belong to the same picture as pieces, and
// be decoded.
func follows(pieces []piece, s nal.Slice) bool {
	if len(pieces) == 0 {
		return !s.Continues
	}
	first, last := pieces[0], pieces[len(pieces)-1]
	if s.Field {
		return true // a sample may hold both fields
	}
	if s.Continues {
		return !last.cut && s.Address > last.Address
	}
	return s.Address > last.Address && s.Order == first.Order && s.FrameNum == first.FrameNum
}

// nextHole returns the bounds of the first hole that ends after at. Both are the
// length of the sample if there is none.
func nextHole(s *demux.Sample, at int) (start, end int) {
	for _, h := range s.Holes {
		if int(h.End) > at {
			return max(int(h.Start), at), int(h.End)
		}
	}
	return len(s.Data), len(s.Data)
}

// findSlice returns the first offset from at on where a slice starts, or the length
// of the sample. The evidence is a valid header, and lengths that chain to the
// end of the sample or into a hole.
func findSlice(s *demux.Sample, stream *nal.Stream, at int) int {
	size := s.Format.NALLengthSize
	if size < 4 {
		return len(s.Data) // noise would pass for such lengths too often
	}
	// False candidates are rare, unless they are meant.
	for tries := 0; at+size < len(s.Data) && tries < 64; at++ {
		length := nal.Length(s.Data[at : at+size])
		if length < 2 || length > int64(len(s.Data)-at-size) || stream.Header(s.Data[at+size:]).Kind != nal.CodedSlice {
			continue
		}
		tries++
		if hole, _ := nextHole(s, at); hole > at+size && chains(s, at) {
			return at
		}
	}
	return len(s.Data)
}

func chains(s *demux.Sample, at int) bool {
	size := s.Format.NALLengthSize
	for at+size < len(s.Data) {
		if hole, _ := nextHole(s, at); hole < at+size {
			return true
		}
		length := nal.Length(s.Data[at : at+size])
		if length == 0 || length > int64(len(s.Data)-at-size) {
			return false
		}
		at += size + int(length)
	}
	return at == len(s.Data)
}
