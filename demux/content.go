package demux

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/pmffplay/pmffplay/internal/nal"
	"github.com/pmffplay/pmffplay/internal/ranges"
)

// codec reads what the samples of one Format say about themselves.
type codec struct {
	*Format
	// units is nil until an H.264 or HEVC sample has been seen.
	units  *nal.Stream
	config [][]byte
	// varies is set once samples have brought parameter sets that Config lacks.
	// From then on a lost sample may have taken one with it.
	varies bool
}

// content is what one sample says about itself.
type content struct {
	malformed bool
	// opaque is set for a codec whose samples are not looked into, and key when one
	// that is looked into starts a sequence.
	opaque, key bool

	// The rest is for H.264 and HEVC. header is that of the first slice, if seen is set.
	seen   bool
	header nal.Header
	slice  nal.Slice
	parsed bool
	// intra is set when every slice is.
	intra bool
	// sets counts parameter sets.
	sets int
	// recovery is set for a recovery point from which output is exact at once, and
	// gradual for one after which it takes some frames.
	recovery, gradual bool
}

// wellFormed reports whether the lengths in a whole sample add up.
func (c *codec) wellFormed(data []byte) bool {
	switch {
	case c.Encrypted:
		return true
	case c.Codec == "av1":
		ok, _ := walkOBUs(data)
		return ok
	case c.NALLengthSize == 0:
		return true
	}
	end, empty := 0, 0
	for at, unit := range nal.Units(data, c.NALLengthSize) {
		if end = at + len(unit); len(unit) == 0 {
			empty++
		} else if unit[0]&0x80 != 0 || empty > 0 {
			return false
		}
	}
	return end == len(data) && (empty == 0 || empty*c.NALLengthSize < len(data))
}

// inspect reads a sample as far as its holes allow.
func (c *codec) inspect(data []byte, holes ranges.Set) (found content) {
	found.malformed = len(holes) == 0 && !c.wellFormed(data)
	switch {
	case c.Encrypted || len(data) == 0:
		found.opaque = true
	case c.Codec == "av1":
		_, found.key = walkOBUs(data)
	case c.Codec == "vp9":
		// After the marker and the profile, which has a third bit when it is 3, come
		// show_existing_frame and frame_type.
		flags := data[0] >> 2
		if flags>>2&3 == 3 {
			flags = data[0] >> 1
		}
		found.key = flags&3 == 0
	case c.NALLengthSize > 0 && (c.Codec == "h264" || c.Codec == "hevc"):
		c.inspectUnits(data, holes, &found)
	default:
		found.opaque = true
	}
	return found
}

// stream returns the parameter sets of an H.264 or HEVC format.
func (c *codec) stream() *nal.Stream {
	if c.units == nil {
		c.units, c.config = nal.NewStream(c.Codec, c.Config), nal.ConfigUnits(c.Codec, c.Config)
	}
	return c.units
}

func (c *codec) inspectUnits(data []byte, holes ranges.Set, found *content) {
	c.stream()
	for at, unit := range nal.Units(data, c.NALLengthSize) {
		whole := true
		if len(holes) > 0 {
			if overlapping(holes, int64(at-c.NALLengthSize), int64(at+c.units.HeaderSize())) {
				return
			}
			if next := holes.From(int64(at)); len(next) > 0 && next[0].Start < int64(at+len(unit)) {
				unit, whole = unit[:next[0].Start-int64(at)], false
			}
		}
		switch h := c.units.Header(unit); {
		case h.Kind == nal.CodedSlice && !found.seen:
			found.seen, found.header = true, h
			found.slice, found.parsed = c.units.Slice(unit)
			found.intra = found.parsed && found.slice.Intra
		case h.Kind == nal.CodedSlice:
			// The second field of a frame may be a reference when the first is none.
			if found.header.NonReference = found.header.NonReference && h.NonReference; found.intra && !h.RandomAccess {
				slice, ok := c.units.Slice(unit)
				found.intra = ok && (slice.Intra || slice.Continues || slice.Field)
			}
		case h.Kind == nal.ParameterSet:
			if found.sets++; whole {
				c.units.Learn(unit)
			}
			c.varies = c.varies || (whole && !slices.ContainsFunc(c.config, func(known []byte) bool { return bytes.Equal(known, unit) }))
		case h.Kind == nal.Prefix && !found.seen:
			if frames, ok := c.units.RecoveryPoint(unit); ok {
				found.recovery, found.gradual = frames == 0, frames > 0
			}
		}
	}
}

// walkOBUs reports whether the sizes of an AV1 sample's units add up, and whether
// one is a sequence header.
func walkOBUs(data []byte) (ok, sequence bool) {
	const sequenceHeader, hasExtension, hasSize = 1, 4, 2
	for len(data) > 0 {
		header := data[0]
		start := 1 + int(header&hasExtension)/hasExtension
		if header&0x80 != 0 || header>>3 == 0 || start > len(data) {
			return false, sequence
		}
		if sequence = sequence || header>>3 == sequenceHeader; header&hasSize == 0 {
			break
		}
		size, n := binary.Uvarint(data[start:])
		if n <= 0 || size > uint64(len(data)-start-n) {
			return false, sequence
		}
		data = data[start+n+int(size):]
	}
	return true, sequence
}
