package rtp

import "time"

const (
	// Tracks are moved when the sender's reports show them further apart than
	// tolerance, but not further than maxSkew: such reports are not of one clock.
	tolerance = 20 * time.Millisecond
	maxSkew   = 10 * time.Second
	// confirmAfter is how long a track that has been aligned must seem early before
	// it is moved again. It spans two reports, so that one bad report moves nothing.
	confirmAfter = 12 * time.Second
)

// alignment is where a track stands on the movie's timeline.
type alignment struct {
	end int64 // of its last placed frame
	// skew is the timeline's time less the sender's wall clock, as of reckoned.
	skew     time.Duration
	reckoned time.Time
	// early is since when the track has seemed ahead of another. aligned is set once
	// reports have placed its epoch.
	early   time.Time
	aligned bool
}

// timeline lays the epochs of all tracks on one line: by the sender's reports
// where there are some, and else by the time of arrival. No track ever moves back.
type timeline struct {
	tracks []*track
	// at is the time of the latest frame, and arrival when that came.
	at      time.Duration
	arrival time.Time
}

// start places the first frames of all tracks that have some, the earliest at zero.
func (l *timeline) start() {
	var earliest time.Duration
	for _, t := range l.tracks {
		if len(t.ready) > 0 {
			f := t.ready[0]
			at := l.estimate(t, f)
			f.epoch.placed, f.epoch.offset, earliest = true, t.units(at)-f.dts, min(earliest, at)
			l.note(t, f)
		}
	}
	for _, t := range l.tracks {
		if len(t.ready) > 0 {
			f := t.ready[0]
			f.epoch.offset = max(f.epoch.offset+t.units(-earliest), -f.dts)
			l.note(t, f)
		}
	}
}

// estimate returns the time of an epoch's first frame.
func (l *timeline) estimate(t *track, f *frame) time.Duration {
	t.aligned = false
	if l.arrival.IsZero() {
		return 0
	}
	at := l.at + f.arrival.Sub(l.arrival)
	if wall, ok := t.wall(f.epoch, f.dts, f.arrival); ok {
		if skew, ok := l.skew(t, f.arrival); ok && (wall+skew-at).Abs() < maxSkew {
			t.aligned = true
			return wall + skew
		}
	}
	return at
}

// skew returns the largest skew of the other tracks that are running.
func (l *timeline) skew(t *track, now time.Time) (skew time.Duration, ok bool) {
	for _, other := range l.tracks {
		if other != t && !other.reckoned.IsZero() && now.Sub(other.reckoned) < maxSkew/4 && (!ok || other.skew > skew) {
			skew, ok = other.skew, true
		}
	}
	return skew, ok
}

// note records what a frame of a placed epoch says of the timeline.
func (l *timeline) note(t *track, f *frame) {
	at := t.duration(f.dts + f.epoch.offset)
	if !f.arrival.Before(l.arrival) || len(l.tracks) == 1 || f == t.ready[0] && t.end == 0 {
		l.at, l.arrival = at, f.arrival
	}
	t.reckoned = time.Time{}
	if wall, ok := t.wall(f.epoch, f.dts, f.arrival); ok {
		t.skew, t.reckoned = at-wall, f.arrival
	}
}

// place moves a track's next frame onto the timeline. With dropEarly, sound from
// before the timeline's start is left out, and it returns false.
func (l *timeline) place(t *track, f *frame, dropEarly bool) bool {
	e := f.epoch
	if !e.placed {
		e.placed, e.offset = true, t.units(l.estimate(t, f))-f.dts
	}
	if f.dts+e.offset < 0 && dropEarly && !t.video() && t.end == 0 {
		return false
	}
	e.offset = max(e.offset, t.end-f.dts)
	l.note(t, f)
	if f.key && !t.reckoned.IsZero() {
		l.correct(t, f)
	}
	f.dts, f.pts = f.dts+e.offset, f.pts+e.offset
	t.end = f.dts + f.duration
	return true
}

// correct delays a track that the reports show to be early, as when they come
// only after the start, or the sender's clocks drift apart.
func (l *timeline) correct(t *track, f *frame) {
	skew, ok := l.skew(t, f.arrival)
	lead := skew - t.skew
	switch {
	case !ok:
	case lead <= tolerance || lead > maxSkew:
		t.early, t.aligned = time.Time{}, t.aligned || lead.Abs() <= tolerance
	case t.aligned && t.early.IsZero():
		t.early = f.arrival
	case !t.aligned || f.arrival.Sub(t.early) > confirmAfter:
		f.epoch.offset += t.units(lead)
		t.early, t.aligned = time.Time{}, true
		l.note(t, f)
	}
}
