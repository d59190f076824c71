// Package carve recovers H.264 and HEVC pictures whose sample table is lost. Find
// cuts them out of the media data by their chains of NAL unit lengths, and Place
// works out when each is shown from its picture order count.
package carve

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/nal"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/zeros"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxRegion bounds the bytes of one region that are searched.
	maxRegion = 64 << 20
	// maxBridged is the longest hole that a chain is followed across.
	maxBridged = 1 << 20
	// maxPrefix bounds the units that may lead up to a picture's first slice.
	maxPrefix = 32
)

// Picture is a coded picture that was found.
type Picture struct {
	pmff.Range
	Header nal.Header
	Slice  nal.Slice
	// Follows is set when no picture can lie between this one and the one before,
	// or the start of the region. Last is set when none can lie after it.
	Follows, Last bool
}

// Finder finds the pictures of one stream. It learns the parameter sets that it meets,
// and reuses its memory.
type Finder struct {
	Stream     nal.Stream
	LengthSize int

	data  []byte
	base  int64
	holes ranges.Set
}

// Find appends the pictures in a region of s. An error is a failure to read.
func (f *Finder) Find(dst []Picture, s *pmff.Source, region pmff.Range) ([]Picture, error) {
	holes := ranges.Holes(s, region)
	received := ranges.Of(region).Minus(holes)
	budget := min(maxRegion, maxBridged+8*min(received.Len(), maxRegion))
	for len(received) > 0 && budget > 0 {
		part := received[0]
		for received = received[1:]; len(received) > 0 && received[0].Start-part.End <= maxBridged; received = received[1:] {
			part.End = received[0].End
		}
		// A picture may run on into the hole after the part.
		part.End = min(part.End+min(part.Len(), maxBridged), region.End, part.Start+budget)
		budget -= part.Len()
		if err := f.load(s, part); err != nil {
			return dst, err
		}
		dst = f.search(dst, region)
	}
	return dst, nil
}

// Describe returns the picture at the start of a sample, if it can be made out.
func (f *Finder) Describe(s *pmff.Source, sample pmff.Range) (Picture, bool, error) {
	const reach = 16 << 10 // enough for the SEI and parameter sets before a slice
	if err := f.load(s, pmff.Range{Start: sample.Start, End: min(sample.End, sample.Start+reach)}); err != nil {
		return Picture{}, false, err
	}
	u, ok := f.firstSlice(0)
	return Picture{Range: sample, Header: u.header, Slice: u.slice}, ok, nil
}

func (f *Finder) load(s *pmff.Source, r pmff.Range) error {
	f.data, f.base, f.holes = slices.Grow(f.data[:0], int(r.Len()))[:r.Len()], r.Start, ranges.Holes(s, r).Shift(-r.Start)
	n, err := s.ReadAt(f.data, r.Start)
	if f.data = f.data[:n]; !s.Mapped() {
		f.holes = zeros.Append(nil, f.data, 0, 32)
		// The first bytes of a length field are zeros too.
		for i := range f.holes {
			f.holes[i].End -= int64(f.LengthSize - 1)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// received returns the bytes from at up to the next hole.
func (f *Finder) received(at int) []byte {
	end := len(f.data)
	if next := f.holes.From(int64(at)); len(next) > 0 {
		end = int(next[0].Start)
	}
	if at >= end {
		return nil
	}
	return f.data[at:end]
}

// unit is a NAL unit, from its length field on. Its end may lie past the data.
type unit struct {
	start, end int
	header     nal.Header
	slice      nal.Slice
}

func (f *Finder) unitAt(at int) (unit, bool) {
	const longest, examined = 1 << 24, 512
	data := f.received(at)
	if len(data) <= f.LengthSize {
		return unit{}, false
	}
	n := nal.Length(data[:f.LengthSize])
	if n >= longest {
		return unit{}, false
	}
	data = data[f.LengthSize:]
	data = data[:min(len(data), int(n))]
	u := unit{start: at, end: at + f.LengthSize + int(n), header: f.Stream.Header(data)}
	ok := u.header.Kind != nal.Invalid
	if u.header.Kind == nal.CodedSlice {
		u.slice, ok = f.Stream.Slice(data)
	}
	return u, ok && !hasStartCode(data[:min(len(data), examined)])
}

// hasStartCode reports whether data has three bytes that no NAL unit may hold.
func hasStartCode(data []byte) bool {
	for {
		i := bytes.Index(data, []byte{0, 0})
		if i < 0 || i+2 >= len(data) {
			return false
		}
		if data[i+2] < 3 {
			return true
		}
		data = data[i+2:]
	}
}

// firstSlice follows the chain from at to a slice.
func (f *Finder) firstSlice(at int) (unit, bool) {
	for range maxPrefix {
		u, ok := f.unitAt(at)
		if !ok || u.header.Kind == nal.CodedSlice {
			return u, ok
		}
		// What has a unit after it is no chance match.
		if data := f.received(at); u.header.Kind == nal.ParameterSet && len(data) > u.end-at+f.LengthSize &&
			f.Stream.Header(data[u.end-at+f.LengthSize:]).Kind != nal.Invalid && data[u.end-at] == 0 {
			f.Stream.Learn(f.data[at+f.LengthSize : u.end])
		}
		at = u.end
	}
	return unit{}, false
}

// pictureAt returns the picture that starts at at. linked says that it has several
// units, or that another picture starts right after it.
func (f *Finder) pictureAt(at int) (p Picture, linked, ok bool) {
	first, ok := f.firstSlice(at)
	if !ok || first.slice.Continues {
		return p, false, false
	}
	end, fields, chained := first.end, 1, false
	for {
		u, ok := f.unitAt(end)
		if !ok {
			break
		}
		if u.header.Kind != nal.Other {
			if u, ok = f.firstSlice(end); !ok {
				break
			}
			secondField := u.slice.Field && first.slice.Field && u.slice.FrameNum == first.slice.FrameNum && fields == 1
			if u.slice.First && secondField {
				fields++
			} else if chained = u.slice.First || (!u.slice.Continues && !u.slice.Field && u.slice.Order != first.slice.Order); chained {
				break
			}
		}
		end = u.end
	}
	p = Picture{Range: pmff.Range{Start: int64(at), End: int64(end)}, Header: first.header, Slice: first.slice}
	return p, chained || at != first.start || end != first.end, true
}

// search appends the pictures of the loaded data.
//
// A picture that is not part of a chain may be a chance match, whose length would
// swallow real ones. So the search goes on inside it, and drops it if it finds any.
func (f *Finder) search(dst []Picture, region pmff.Range) []Picture {
	first, tentative := len(dst), false
	for at := 0; at < len(f.data); {
		p, linked, ok := f.pictureAt(at)
		last := len(dst) - 1
		linked = linked || (last >= first && dst[last].End == p.Start)
		inside := tentative && p.Start < dst[last].End
		if !ok || (!linked && (p.End > int64(len(f.data))+maxBridged || (inside && !p.Slice.First))) {
			at = f.nextCandidate(at + 1)
			continue
		}
		if inside {
			dst = dst[:last]
		}
		if dst, tentative, at = append(dst, p), !linked, int(p.End); tentative {
			at = f.nextCandidate(int(p.Start) + f.LengthSize)
		} else if next := f.holes.From(p.Start); len(next) > 0 && next[0].Start < p.End && !f.lands(at) {
			// The length itself may be one of the damaged bytes.
			tentative, at = true, f.nextCandidate(int(next[0].End))
		}
	}
	found, end := dst[first:], int64(0)
	for i := range found {
		p := &found[i]
		p.End = min(p.End, int64(len(f.data)))
		p.Follows = f.whole(end, p.Start) && (i > 0 || f.base == region.Start)
		p.Last = i == len(found)-1 && f.whole(p.End, int64(len(f.data))) && f.base+int64(len(f.data)) == region.End
		end, p.Start, p.End = p.End, p.Start+f.base, p.End+f.base
	}
	return dst
}

// lands reports whether a unit starts at at.
func (f *Finder) lands(at int) bool {
	_, ok := f.unitAt(at)
	return ok
}

func (f *Finder) whole(from, to int64) bool {
	next := f.holes.From(from)
	return from >= to || len(next) == 0 || next[0].Start >= to
}

// nextCandidate returns the next place at which a length field could start.
func (f *Finder) nextCandidate(at int) int {
	for at < len(f.data) {
		if next := f.holes.From(int64(at)); len(next) > 0 && next[0].Start <= int64(at) {
			at = int(next[0].End)
			continue
		}
		if f.LengthSize < 4 {
			break
		}
		data := f.received(at)
		if i := bytes.IndexByte(data, 0); i >= 0 {
			return at + i + max(zeros.Leading(data[i:])-3, 0)
		}
		at += len(data)
	}
	return at
}
