package check

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/segmap"
	"github.com/pmffplay/pmffplay/pmff"
)

// source is a source as the reader put it together.
type source struct {
	*pmff.Source
	segments []segmap.Segment
	holes    ranges.Set
	gaps     []int64
	held     pwrite.Pieces
	// exact is set when Size is known to be the original's.
	exact bool
	// unboxed is set when the first bytes arrived, and are no box.
	unboxed bool
	// wrapped is what segments describe as anywhere but at file level.
	wrapped []pmff.Range
	// lossy is set if any chunk is corrupted, even one that a later segment replaces.
	lossy bool
}

func (s *source) survey() {
	s.held = ranges.Held(s.Source)
	s.exact = len(s.gaps) == 0 && slices.ContainsFunc(s.segments, func(g segmap.Segment) bool { return g.Flags&pbox.LastSegment != 0 })
	if s.held.WholeTo(0) >= box.MaxHeader && (len(s.gaps) == 0 || s.gaps[0] >= box.MaxHeader) {
		s.unboxed = true
		for range outline.Boxes(s.held, s.Size(), nil) {
			s.unboxed = false
			break
		}
	}
}

// sureUntil returns how far the source goes on from off with no loss of unknown size.
func (s *source) sureUntil(off int64) int64 {
	if i, _ := slices.BinarySearch(s.gaps, off+1); i < len(s.gaps) {
		return s.gaps[i]
	}
	return maxOffset
}

// source checks what shows only once all the segments of a source are known.
func (c *checker) source(s *source) {
	var reach int64
	ended := false
	for _, g := range s.segments {
		if ended {
			c.find(lastSegment, "5.1.4.1", g.At, "this segment follows the one flagged last_segment")
		}
		between := pmff.Range{Start: reach, End: g.Start}
		switch {
		case g.Start < reach && g.End > g.Start:
			// The clause speaks only of a source that lost nothing.
			rule := segmentOrder
			if s.lossy {
				rule = lateSegment
			}
			c.find(rule, "4.2.5", g.At, "this segment starts at byte %d of its source, and those before it reach %d", g.Start, reach)
		case between.Len() > 0 && s.held.WholeTo(reach) < g.Start:
			c.find(undescribed, "5.1.3.1", g.At, "no 'pseg' describes what is lost of bytes %d-%d of the source", reach, g.Start-1)
		}
		reach, ended = max(reach, g.End), g.Flags&pbox.LastSegment != 0
	}
	if c.report.Brand == "pmff" && len(s.segments) > 0 && !s.unboxed {
		c.mixedSource(s)
	}
}

// segmentAt returns the first 'pseg' that reaches past off in a source, or the last.
func (s *source) segmentAt(off int64) segmap.Segment {
	i, _ := slices.BinarySearchFunc(s.segments, off, func(g segmap.Segment, off int64) int {
		if g.End > off {
			return 1
		}
		return -1
	})
	return s.segments[min(i, len(s.segments)-1)]
}

// mixedSource checks that the source's file type and each damaged media segment
// are wrapped as one. A segment is followed only as far as its boxes can be read,
// since a lost header may have been the next 'styp'.
func (c *checker) mixedSource(s *source) {
	fileType, segment := int64(0), pmff.Range{Start: -1}
	elsewhere := ranges.Of(slices.Concat(s.wrapped, s.holes)...)
	finish := func() {
		if segment.Start >= 0 && s.held.WholeTo(segment.Start) < segment.End && len(ranges.Of(segment).Minus(elsewhere)) > 0 {
			c.find(wholeSegments, "5.1.6.1", s.segmentAt(segment.Start).At,
				"the media segment at byte %d of the source is damaged, so all of it belongs in 'pdat'", segment.Start)
		}
		segment.Start = -1
	}
	for at := int64(0); at < s.Size() && !c.stopped(); {
		h, ok := pwrite.HeaderAt(s.held, at)
		if limit := s.sureUntil(at); !ok || h.Size == 0 || at+h.Size >= limit {
			finish()
			if next, found := s.NextEntryPoint(at + 1); found {
				limit = min(limit, next)
			}
			at = limit
			continue
		}
		switch typ := h.Type.String(); {
		case at == fileType && ((at == 0 && typ == "ftyp") || (at > 0 && (typ == "etyp" || typ == "otyp"))):
			fileType += h.Size
		case typ == "styp":
			finish()
			segment.Start = at
		case typ == "ftyp" || typ == "moov" || typ == "mfra":
			finish()
		}
		at += h.Size
		segment.End = min(at, s.Size())
	}
	finish()
	if g := s.segmentAt(0); g.Start < fileType && g.End < min(fileType, s.Size()) {
		c.find(originalType, "4.2.4", g.At, "the source's file type is spread over several segments")
	}
}
