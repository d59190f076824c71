package demux

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxSample bounds the size of a sample. A larger one counts as malformed.
	maxSample = 128 << 20
	// windowSize is how much is read at once: enough to make a read cheap, and
	// little enough to stay in the processor's cache.
	windowSize = 256 << 10
	// maxStride is how many bytes of other tracks a read takes along.
	maxStride = 16 << 10
	// overhang is read on either side of the samples, to see whether a run of zeros
	// at the edge of one goes on.
	overhang = 8
)

// window holds a stretch of a source, for the samples of one track.
type window struct {
	source *pmff.Source
	pmff.Range
	data []byte
	// holes were listed before data was read, so that a repair in between can only
	// make them err on the safe side.
	holes  ranges.Set
	listed []pmff.Hole

	// spent counts the bytes of source that were asked for, and allowed is how many
	// may be. Tables could point at the same bytes over and over.
	spent, allowed int64
	// size and measured are the source's size when data was read and allowed was set.
	size, measured int64
}

func (w *window) forget() { w.source, w.Range = nil, pmff.Range{} }

func (w *window) covers(s *pmff.Source, r pmff.Range) bool {
	return s == w.source && max(r.Start-overhang, 0) >= w.Start && min(r.End+overhang, w.size) <= w.End && r.End <= w.End
}

// afford reports whether n more bytes of s may be read.
func (w *window) afford(s *pmff.Source, n int64, live bool) bool {
	const base, factor = 16 << 20, 8
	if s != w.source {
		*w = window{source: s, data: w.data, holes: w.holes[:0], listed: w.listed, allowed: base}
	}
	if size := s.Size(); w.spent+n > w.allowed && size != w.measured {
		received := int64(0)
		for r := s.NextData(0); r.Len() > 0; r = s.NextData(r.End) {
			received += r.Len()
		}
		if w.measured = size; live {
			received = size // what has been released counts too
		}
		w.allowed = base + factor*received
	}
	if w.spent+n > w.allowed {
		return false
	}
	w.spent += n
	return true
}

// load reads r. What lies outside the source counts as a hole.
func (w *window) load(s *pmff.Source, r pmff.Range) error {
	size := s.Size()
	w.Range, w.holes, w.size = pmff.Range{}, w.holes[:0], size
	r.Start, r.End = max(r.Start-overhang, 0), max(r.End, min(r.End+overhang, size))
	w.listed = s.Holes(w.listed[:0], r)
	for _, h := range w.listed {
		w.holes = w.holes.Append(h.Range)
	}
	w.holes = w.holes.Append(pmff.Range{Start: max(size, r.Start), End: r.End})
	w.data = slices.Grow(w.data[:0], int(r.Len()))[:r.Len()]
	n := max(min(size, r.End)-r.Start, 0)
	if _, err := s.ReadAt(w.data[:n], r.Start); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	clear(w.data[n:])
	w.Range = r
	return nil
}

// bytes returns a range of the window.
func (w *window) bytes(r pmff.Range) []byte {
	return w.data[r.Start-w.Start : r.End-w.Start : r.End-w.Start]
}

// zeros reports whether the overhang bytes at off are in the window, and all zero.
func (w *window) zeros(off int64) bool {
	return off >= w.Start && off+overhang <= w.End && binary.LittleEndian.Uint64(w.data[off-w.Start:]) == 0
}

// slips reports whether a loss of unknown size lies inside r.
func (w *window) slips(r pmff.Range) bool {
	return slices.ContainsFunc(w.listed, func(h pmff.Hole) bool { return h.UnknownSize && h.Start > r.Start && h.Start < r.End })
}

// appendHoles appends the holes within r, counted from its start.
func (w *window) appendHoles(dst []pmff.Range, r pmff.Range) []pmff.Range {
	if len(w.holes) == 0 {
		return dst
	}
	for _, h := range w.holes.From(r.Start) {
		if h.Start >= r.End {
			break
		}
		dst = append(dst, pmff.Range{Start: max(h.Start, r.Start) - r.Start, End: min(h.End, r.End) - r.Start})
	}
	return dst
}
