package player

import (
	"slices"
	"sort"
	"time"

	"github.com/pmffplay/pmffplay/demux"
)

// spans are in order and do not overlap.
type spans []Span

// spanOf returns the track of a sample or gap and the time that it covers. The
// track is nil for other events.
func spanOf(ev demux.Event) (*demux.Track, Span) {
	switch ev := ev.(type) {
	case *demux.Sample:
		s := Span{ev.Time, ev.Time + ev.Track.Duration(ev.Duration), Clean}
		switch {
		case ev.Hidden:
			s.End = s.Start
		case ev.State == demux.Lost:
			s.Quality = Lost
		case ev.State != demux.Intact, ev.Track.Kind == demux.Video && !ev.Exact:
			s.Quality = Concealed
		}
		return ev.Track, s
	case *demux.Gap:
		s := Span{ev.Time, ev.Time + ev.Track.Duration(ev.Duration), Lost}
		if ev.Cause == demux.Pause {
			s.Quality = Clean
		}
		return ev.Track, s
	}
	return nil, Span{}
}

// add records s unless it is clean. Pictures come in decoding order, so s may
// belong a few places from the end. Where spans overlap, the earlier call wins.
func (all *spans) add(s Span) {
	if s.Quality == Clean {
		return
	}
	list := *all
	i := sort.Search(len(list), func(i int) bool { return list[i].Start > s.Start })
	if s.Start = max(s.Start, 0); i > 0 {
		s.Start = max(s.Start, list[i-1].End)
	}
	if i < len(list) {
		s.End = min(s.End, list[i].Start)
	}
	if s.End <= s.Start {
		return
	}
	first, last := i, i
	if i > 0 && joins(list[i-1], s) {
		s.Start, first = list[i-1].Start, i-1
	}
	if i < len(list) && joins(s, list[i]) {
		s.End, last = list[i].End, i+1
	}
	*all = slices.Replace(list, first, last, s)
}

// joins allows for the rounding of times to a track's units.
func joins(a, b Span) bool { return a.Quality == b.Quality && b.Start-a.End <= 2*time.Millisecond }

// after returns the spans that end after t.
func (all spans) after(t time.Duration) spans {
	return all[sort.Search(len(all), func(i int) bool { return all[i].End > t }):]
}

// within returns how much of the time from start to end the spans cover.
func (all spans) within(start, end time.Duration) (sum time.Duration) {
	for _, s := range all.after(start) {
		if s.Start >= end {
			break
		}
		sum += min(s.End, end) - max(s.Start, start)
	}
	return sum
}
