package demux

import (
	"sort"
	"time"

	"github.com/pmffplay/pmffplay/internal/mp4"
)

// edits maps a track's media timeline onto the movie's, as its edit list says.
//
// Samples are delivered once and in order, so an edit that goes back to earlier
// media is left out, and rates other than 1 are not applied.
type edits struct {
	timescale  int64
	movieScale uint32
	timeline   *timeline
	spans      []editSpan // at least one
}

// editSpan presents the media from start up to end at the time at.
type editSpan struct {
	start, end int64
	at         time.Duration
}

func newEdits(m *mp4.Movie, t *mp4.Track, line *timeline) edits {
	e := edits{timescale: int64(t.Timescale), movieScale: m.Timescale, timeline: line}
	at, scale := time.Duration(0), int64(max(m.Timescale, 1))
	for _, edit := range t.Edits {
		length := int64(min(edit.Duration, maxTime))
		if m.Timescale == 0 {
			length = 0
		}
		if start := min(edit.MediaTime, maxTime); start >= 0 {
			span := editSpan{start, start + rescale(length, e.timescale, scale), at}
			if n := len(e.spans); n > 0 && start < e.spans[n-1].end {
				continue
			}
			if length == 0 {
				span.end = maxTime
			}
			e.spans = append(e.spans, span)
		}
		at = min(at+time.Duration(rescale(length, int64(time.Second), scale)), maxTime)
	}
	switch n := len(e.spans); {
	case n == 0:
		e.spans = []editSpan{{-maxTime, maxTime, at}}
	case m.Fragmented:
		// The header was written before the fragments, whose length it could not know.
		e.spans[n-1].end = maxTime
	}
	return e
}

// span returns the first span that ends after t, or else the last.
func (e *edits) span(t int64) int {
	if len(e.spans) == 1 {
		return 0
	}
	return sort.Search(len(e.spans)-1, func(i int) bool { return e.spans[i].end > t })
}

// time returns when media time t is presented. Media that is cut out between two
// spans falls on the cut.
func (e *edits) time(t int64) time.Duration {
	at, ticks := e.split(t)
	return at + e.timeline.since(ticks, e.timescale)
}

// split returns when t's span starts, and how far into it t lies.
func (e *edits) split(t int64) (at time.Duration, ticks int64) {
	i := e.span(t)
	s := &e.spans[i]
	if s.start > -maxTime {
		t -= s.start
	}
	if i > 0 {
		t = max(t, 0)
	}
	return s.at, t
}

// mediaTime is the inverse of time, within the last span.
func (e *edits) mediaTime(at time.Duration) int64 {
	s := e.spans[len(e.spans)-1]
	t := e.timeline.ticks(at-s.at, e.timescale)
	if s.start > -maxTime {
		t += s.start
	}
	return t
}

// openEnded reports whether the media is presented to its end, however long it is.
func (e *edits) openEnded() bool { return e.spans[len(e.spans)-1].end == maxTime }

// hides reports whether none of the media from t up to end is presented.
func (e *edits) hides(t, end int64) bool {
	s := &e.spans[e.span(t)]
	return end <= s.start || t >= s.end
}

// start returns the time before which nothing is presented.
func (e *edits) start() time.Duration {
	if s := e.spans[0]; s.start > -maxTime && e.timeline.base == 0 {
		return s.at
	}
	return -maxTime
}
