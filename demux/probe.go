package demux

import (
	"errors"
	"io"
	"math"
	"math/bits"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/nal"
	"github.com/pmffplay/pmffplay/pmff"
)

// placement is what a sample's own bytes say about whether it lies where it is
// thought to.
type placement int

const (
	noEvidence placement = iota
	inPlace
	// startsInPlace is for a sample whose end cannot be checked.
	startsInPlace
	outOfPlace
)

// probe reads just enough of a sample to tell its placement.
func probe(src *pmff.Source, s *mp4.Sample, f *Format) (placement, error) {
	return probeUpTo(src, s, f, math.MaxInt64)
}

// probeUpTo is probe where the bytes from limit on are not the sample's.
func probeUpTo(src *pmff.Source, s *mp4.Sample, f *Format, limit int64) (placement, error) {
	p := prober{source: src, limit: min(limit, s.End())}
	result := noEvidence
	switch {
	case f.Encrypted || s.Size < 2:
	case f.NALLengthSize > 0:
		result = p.units(s, f.NALLengthSize)
	default:
		result = p.frame(s, f.Codec)
	}
	return result, p.err
}

type prober struct {
	source *pmff.Source
	limit  int64
	buffer [8]byte
	err    error
}

// read returns n bytes, or nil if they did not arrive.
func (p *prober) read(off int64, n int) []byte {
	if r := (pmff.Range{Start: off, End: off + int64(n)}); r.End > p.limit || !arrived(p.source, r) {
		return nil
	}
	if _, err := p.source.ReadAt(p.buffer[:n], off); err != nil && !errors.Is(err, io.EOF) {
		p.err = err
		return nil
	}
	return p.buffer[:n]
}

func (p *prober) units(s *mp4.Sample, lengthSize int) placement {
	const most = 256
	result, at := noEvidence, s.Offset
	for n := 0; at < s.End(); n++ {
		if at+int64(lengthSize) >= s.End() {
			return outOfPlace
		}
		field := p.read(at, lengthSize+1)
		if field == nil || n == most {
			return result
		}
		length := nal.Length(field[:lengthSize])
		if length == 0 && field[lengthSize] == 0 {
			return result // overwritten, which says nothing of the place
		}
		if at += int64(lengthSize) + length; at > s.End() || length == 0 || field[lengthSize]&0x80 != 0 {
			return outOfPlace
		}
		result = startsInPlace
	}
	return inPlace
}

// frame tests the first bytes of a sample that has no lengths in it.
func (p *prober) frame(s *mp4.Sample, codec string) placement {
	start := p.read(s.Offset, 2)
	if start == nil {
		return noEvidence
	}
	var ok bool
	switch first := start[0]; codec {
	case "ac3", "eac3":
		ok = first == 0x0b && start[1] == 0x77
	case "flac":
		ok = first == 0xff && start[1]&0xfe == 0xf8
	case "av1":
		kind := first >> 3
		ok = first&0x83 == 2 && kind >= 1 && kind <= 8
	case "aac":
		// A raw block starts with channel element 0 or with filling, and ends with
		// three set bits and the zeros that align it.
		ok = first&0xfe == 0 || first&0xfe == 0x20 || first>>5 == 6
		end := p.read(s.End()-2, 2)
		if end == nil && ok {
			return noEvidence
		}
		if ok {
			last := uint16(end[0])<<8 | uint16(end[1])
			ok = end[1] != 0 && last>>bits.TrailingZeros16(last)&7 == 7
		}
	default:
		return noEvidence
	}
	if ok {
		return startsInPlace
	}
	return outOfPlace
}
