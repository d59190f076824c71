package report

import (
	"cmp"
	"slices"
	"time"
)

const (
	// freezeWindow is the number of intervals in the mean of WebRTC's rule.
	freezeWindow = 30
	freezeMargin = Seconds(150 * time.Millisecond)
	// reorderDepth is more than any codec lets decoding run ahead of display.
	reorderDepth = 64
)

// screen follows what the viewer sees. It is told of pictures as they are
// shown and, later, of the samples and gaps that say which were due.
type screen struct {
	Video
	rows                 [3][]Span
	freezes, corruptions []Span

	// shown and due are not yet settled. shown is in presentation order.
	shown, due []slot
	run        run
}

// slot is the time of one picture, or of a gap's.
type slot struct {
	Span
	row int
}

// run is the state of an unbroken stretch of playback.
type run struct {
	started bool
	last    slot
	// picture is the latest that was shown; clean is the time of the latest clean
	// one, or of the start.
	picture   *Span
	clean     Seconds
	corrupted bool
	intervals []Seconds
}

func (s *screen) show(at Seconds, clean, hidden bool) {
	row := good
	if clean {
		s.Clean++
	} else {
		s.Concealed++
		row = doubtful
	}
	if hidden {
		s.Expected = saturatingSum(s.Expected, 1)
		return
	}
	if s.FirstPicture == nil {
		s.FirstPicture = new(max(0, at))
	}
	s.shown = slices.Insert(s.shown, s.find(at), slot{Span{at, at}, row})
}

// find returns the index of the first picture shown at or after a time.
func (s *screen) find(at Seconds) int {
	i, _ := slices.BinarySearchFunc(s.shown, at, func(p slot, at Seconds) int { return cmp.Compare(p.Start, at) })
	return i
}

// latest returns the time of the last picture shown since a seek, or -1.
func (s *screen) latest() Seconds {
	if len(s.shown) == 0 {
		return -1
	}
	return s.shown[len(s.shown)-1].Start
}

// expect takes a sample or gap, and returns the row of what came of it. What an
// edit list hides is not missed.
func (s *screen) expect(r record) int {
	if r.hidden {
		if r.exact {
			return good
		}
		return doubtful
	}
	row := lost
	if i := s.find(r.Start); !r.gap && i < len(s.shown) && s.shown[i].Start == r.Start {
		row = s.shown[i].row
	}
	s.Expected = saturatingSum(s.Expected, r.samples)
	if r.samples > 0 {
		s.due = append(s.due, slot{r.Span, row})
	}
	return row
}

// settle goes through what was due in presentation order: all of it at the end
// of a run, and otherwise what no later sample can come before.
func (s *screen) settle(all bool) {
	slices.SortStableFunc(s.due, func(a, b slot) int { return cmp.Compare(a.Start, b.Start) })
	n := len(s.due)
	if !all {
		n = max(0, n-reorderDepth)
	}
	for _, next := range s.due[:n] {
		s.advance(next)
	}
	s.due = slices.Delete(s.due, 0, n)
	if !all {
		if n > 0 {
			s.shown = slices.Delete(s.shown, 0, s.find(s.run.last.Start))
		}
		return
	}
	// Pictures missing at the end leave the last one on screen just the same.
	if r := &s.run; r.picture != nil && r.last.row == lost {
		s.hold(r.last.End)
	}
	s.recover(s.run.last.End)
	s.run, s.shown = run{}, s.shown[:0]
}

func (s *screen) advance(next slot) {
	r := &s.run
	if rows := s.rows[next.row]; r.started && r.last.row == next.row && len(rows) > 0 {
		rows[len(rows)-1].End = max(rows[len(rows)-1].End, next.End)
	} else {
		s.rows[next.row] = appendSpan(rows, Span{max(0, next.Start), next.End})
	}
	if !r.started {
		r.clean = max(0, next.Start)
	}
	if next.row != lost {
		if r.picture != nil {
			s.hold(next.Start)
		}
		r.picture = &next.Span
	}
	if next.row == good {
		s.recover(next.Start)
		r.clean = next.Start
	}
	if r.started {
		next.End = max(next.End, r.last.End)
	}
	r.started, r.last, r.corrupted = true, next, next.row != good
}

// hold ends the interval of the picture on screen, and applies WebRTC's rule to it.
func (s *screen) hold(until Seconds) {
	r := &s.run
	held, mean := Span{r.picture.Start, until}, r.picture.Len()
	if n := len(r.intervals); n > 0 {
		mean = 0
		for _, interval := range r.intervals {
			mean += interval
		}
		mean /= Seconds(n)
	}
	// Times are rounded to nanoseconds, which must not decide a tie.
	if length := held.Len() + Seconds(time.Microsecond); length/3 >= mean && length-freezeMargin >= mean {
		s.freezes = append(s.freezes, held)
	}
	if len(r.intervals) == freezeWindow {
		r.intervals = slices.Delete(r.intervals, 0, 1)
	}
	r.intervals = append(r.intervals, held.Len())
}

// recover ends a period of corruption, if there is one, as 3GPP measures it.
func (s *screen) recover(at Seconds) {
	if s.run.corrupted {
		s.corruptions = append(s.corruptions, Span{s.run.clean, at})
	}
}

func (s *screen) sum() Video {
	v := s.Video
	v.Expected = max(v.Expected, v.Clean+v.Concealed)
	v.Missing = v.Expected - v.Clean - v.Concealed
	v.FreezeCount, v.FreezeTotal, v.FreezeLongest = measure(s.freezes)
	v.CorruptionCount, v.CorruptionTotal, v.CorruptionLongest = measure(s.corruptions)
	return v
}
