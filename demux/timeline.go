package demux

import (
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/mp4"
)

// timeline joins the tracks' media timelines into one that starts at zero and
// never runs backwards. Times in it have not yet had origin taken off.
type timeline struct {
	origin time.Duration
	// base is whole seconds taken off every media time first. A time.Duration cannot
	// hold a clock that counts from 1900.
	base int64
	// begun is set once a track has offered an origin, main once a track of
	// pictures or sound has, and fixed once origin is in use.
	begun, main, fixed bool
	// shifts has the shift of each epoch from firstEpoch on, but for epoch 0, whose
	// shift is 0. An epoch is a stretch between discontinuities, and all tracks use
	// the same shift in it, which keeps them in step.
	shifts     []time.Duration
	firstEpoch int
	// reached is the latest time read, and final says that nothing lies beyond.
	reached time.Duration
	final   bool
}

// rebase sets base by the first media time of the presentation, if that is large.
func (t *timeline) rebase(e *edits, start int64) {
	const large = 1 << 30
	if _, ticks := e.split(start); !t.begun && ticks/e.timescale > large {
		t.base = ticks / e.timescale
	}
}

// since converts a media time.
func (t *timeline) since(ticks, timescale int64) time.Duration {
	if t.base != 0 {
		ticks -= rescale(t.base, timescale, 1)
	}
	return time.Duration(rescale(ticks, int64(time.Second), timescale))
}

// ticks is the inverse of since.
func (t *timeline) ticks(at time.Duration, timescale int64) int64 {
	return rescale(int64(at), timescale, int64(time.Second)) + rescale(t.base, timescale, 1)
}

// begin offers the time at which a track starts.
func (t *timeline) begin(s *stream, at time.Duration) {
	main := s.continuous() && s.clock.view.Enabled
	if !t.fixed && (!t.begun || (main && !t.main) || (main == t.main && at < t.origin)) {
		t.origin, t.begun, t.main = at, true, main
	}
}

func (d *Demuxer) fixOrigin() { d.timeline.fixed = d.timeline.begun }

func (t *timeline) reach(at time.Duration) { t.reached = max(t.reached, at) }

// finish notes that l has ended.
func (t *timeline) finish(l *lane) {
	d := l.demuxer
	t.final = t.final || !slices.ContainsFunc(d.lanes, func(l *lane) bool { return !l.ended || l.checkpoints.jumped })
}

// epochOf returns the epoch, and its shift, in which a track that is new to l starts.
func (t *timeline) epochOf(l *lane) (epoch int, shift time.Duration) {
	for _, s := range l.streams {
		if s.clock.started && s.clock.epoch > epoch {
			epoch, shift = s.clock.epoch, s.clock.shift
		}
	}
	return epoch, shift
}

// restart opens a new epoch for the track at start, or joins the one that another
// track has opened for the same discontinuity.
func (s *stream) restart(start int64, samples []mp4.Sample) {
	const early, late, together = 2 * time.Second, 30 * time.Second, 10 * time.Second
	d, c := s.demuxer, &s.clock
	t, end := &d.timeline, c.end()
	s.lane.unsure = s.lane.unsure || s.headerMayBeLost()
	if delay, ok := compositionDelay(samples); ok {
		c.delay = delay
	}
	at := max(c.at(start)-c.shift, c.view.edits.start())
	join := func(epoch int) bool {
		i := epoch - 1 - t.firstEpoch
		if epoch <= c.epoch || i < 0 || i >= len(t.shifts) || at+t.shifts[i] < end-early || at+t.shifts[i] > max(t.reached, end)+late {
			return false
		}
		c.epoch, c.shift = epoch, t.shifts[i]
		return true
	}
	if !join(c.epoch+1) && !join(t.firstEpoch+len(t.shifts)) {
		from := end
		for _, other := range d.streams {
			if o := &other.clock; other != s && other.continuous() && o.started && o.epoch == c.epoch && o.end() < end+together {
				from = max(from, o.end())
			}
		}
		if d.live && len(t.shifts) == 64 {
			t.shifts, t.firstEpoch = slices.Delete(t.shifts, 0, 32), t.firstEpoch+32
		}
		t.shifts = append(t.shifts, min(max(from-s.lane.earliest(at), -maxTime), maxTime))
		c.epoch, c.shift = t.firstEpoch+len(t.shifts), t.shifts[len(t.shifts)-1]
	}
	// Rounding must not hide the first sample.
	c.floor, s.recent = end-time.Millisecond, recentRows{}
	s.push(&row{Sample: mp4.Sample{DTS: start, CompositionOffset: int32(c.delay)}, marks: discontinuity}, nil)
}

// headerMayBeLost reports whether a new header could lie in what was lost just
// before a discontinuity, as when a sender restarts during an outage.
func (s *stream) headerMayBeLost() bool {
	const smallestHeader = 500
	l := s.lane
	return l.headerAt <= s.clock.read && slices.ContainsFunc(l.losses.since(s.clock.losses), func(r region) bool {
		return r.source == l.source() && (r.Len() == 0 || r.Len() >= smallestHeader)
	})
}

// earliest returns the time at which the open fragment's pictures or sound start,
// if that is a little before at.
func (l *lane) earliest(at time.Duration) time.Duration {
	const together = 2 * time.Second
	first := at
	for i := range l.open.Tracks {
		if t := &l.open.Tracks[i]; l.open.moof.Type != "" && t.HasTime && l.header.view(t.Track).stream.continuous() {
			edits := &l.header.view(t.Track).edits
			delay, _ := compositionDelay(t.Samples)
			if start := max(edits.time(t.Time+delay), edits.start()); start > at-together {
				first = min(first, start)
			}
		}
	}
	return first
}
