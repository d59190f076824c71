package demux

import (
	"cmp"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// A leap forward of more than maxPause, or of more than maxOutage where
	// something was lost, is taken for a new clock and not for missing time.
	maxPause  = time.Hour
	maxOutage = 24 * time.Hour
	// maxOverlap is how far a fragment may reach back into the one before and still
	// continue it.
	maxOverlap = 500 * time.Millisecond
)

// clock is where a stream's reading end stands in time. It holds no pointer to
// anything that changes, so a copy is a checkpoint.
type clock struct {
	view    *view
	started bool
	// adrift is set after a jump by an index: the next fragment's time is taken as it comes.
	adrift bool
	// first and last are the DTS of the last fragment's first and last sample, and
	// next is where that one ends.
	first, last, next int64
	// sure is the DTS up to which no time rests on a guess.
	sure int64
	// delay is how much later than its first DTS a fragment's earliest PTS is. It is
	// learnt again while delayUnsure, since a lost row may have had that PTS.
	delay       int64
	delayUnsure bool
	// nominal is the usual duration of a sample, and fragment that of a fragment.
	nominal, fragment int64
	// ticks and bytes measure the media read so far, for the length of a loss.
	ticks, bytes int64
	// owed is the time of rows that were counted but lost.
	owed int64
	// estimated is set while times rest on a guess.
	estimated bool
	// inferred is set when the last fragment lost durations, so that its end is a guess.
	inferred bool
	// measured is set when next was found by carving the end of the track.
	measured bool
	// timed is set once a fragment has stated its time, and untimed once one was seen not to.
	timed, untimed bool
	calibration    calibration
	losses         tally
	// read is where in its source the last fragment starts.
	read      int64
	afterLoss bool

	// changed is set while no media has come under view, whose edit list says nothing
	// of where the media before it ended.
	changed     bool
	endAtChange time.Duration

	epoch int
	shift time.Duration
	// floor is the presentation time that earlier epochs have used up.
	floor time.Duration

	// table walks the samples in 'moov', and tableOffset is that of its latest row.
	table       mp4.Table
	tableOffset int64
}

// declared reports whether l's current header has the clock's track.
func (c *clock) declared(l *lane) bool {
	return l.header != nil && slices.Contains(l.header.views, c.view)
}

// change goes over to another header's view of the track.
func (c *clock) change(v *view) {
	if v != c.view && c.started {
		c.changed, c.endAtChange = true, c.end()
	}
	if old := c.view; old.Timescale != v.Timescale {
		for _, t := range []*int64{&c.first, &c.last, &c.next, &c.sure, &c.delay, &c.nominal, &c.fragment, &c.ticks, &c.owed} {
			*t = rescale(*t, int64(v.Timescale), int64(old.Timescale))
		}
	}
	c.view = v
}

// at returns the presentation time that goes with a DTS at a fragment's edge.
func (c *clock) at(dts int64) time.Duration { return c.view.edits.time(dts+c.delay) + c.shift }

// end returns the presentation time up to which the track has been read.
func (c *clock) end() time.Duration {
	if c.changed {
		return c.endAtChange
	}
	e := &c.view.edits
	return e.time(min(c.next+c.delay, e.spans[len(e.spans)-1].end)) + c.shift
}

// admit queues the rows of the open fragment.
func (l *lane) admit() (err error) {
	f := &l.open
	// Pictures come first, since they are the better judge of a repeat.
	for _, video := range [...]bool{true, false} {
		for i := range f.Tracks {
			t := &f.Tracks[i]
			if s := l.header.view(t.Track).stream; (s.kind == Video) == video && (len(t.Samples) > 0 || (t.Duration > 0 && !t.Incomplete)) {
				err = cmp.Or(err, s.admit(t, f.verdicts[f.index(t):]))
			}
		}
	}
	return err
}

// admit queues the rows of one track fragment, after whatever gap or discontinuity
// comes before it. A failure to read costs only pictures that might have been carved.
func (s *stream) admit(t *mp4.TrackFragment, verdicts []verdict) error {
	l, c := s.lane, &s.clock
	start, estimated, err := s.startOf(t)
	samples := t.Samples
	// Rows that are lost at the end, durations and all, are left to the next gap.
	for n := len(samples); n > 0 && samples[n-1].Doubt&mp4.RowLost != 0 && samples[n-1].Doubt&mp4.Inferred != 0; n-- {
		samples = samples[:n-1]
	}
	end := t.Duration
	if n := len(samples); n < len(t.Samples) {
		end = t.Samples[n].DTS
	}
	mark := fingerprint(samples, l.open.Broken)
	skip, ok, e := s.arrive(start, end, estimated, samples, mark)
	if err == nil {
		err = e
	}
	if !ok {
		s.supersede(start, samples, verdicts)
		c.losses = l.losses.tally
		return err
	}
	s.history.add(c.epoch, start, start+end, mark, l.source(), samples)
	for i := skip; i < len(samples); {
		n := 1
		if samples[i].Doubt&mp4.RowLost == 0 {
			s.pushSample(samples[i], start, verdicts[i], estimated)
		} else {
			for i+n < len(samples) && samples[i+n].Doubt&mp4.RowLost != 0 {
				n++
			}
			if e := s.fillRows(samples, i, i+n, start); err == nil {
				err = e
			}
		}
		i += n
	}
	if c.advance(start, end, samples); !estimated {
		c.sure = c.next
	}
	inferred := l.open.firstWith(mp4.Inferred, samples)
	if c.inferred = inferred >= 0; c.inferred {
		c.sure = min(c.sure, start+samples[max(inferred-1, 0)].DTS)
	}
	c.owed, c.estimated, c.timed, c.losses = t.Duration-end, estimated, c.timed || t.HasTime, l.losses.tally
	c.read, c.untimed = l.open.moof.Start, c.untimed || (!t.HasTime && !t.TimeLost)
	if first, last := l.open.Extent(); c.bytes < maxTime/2 && c.ticks < maxTime/2 && !l.open.Broken {
		c.ticks, c.bytes = c.ticks+end, c.bytes+min(last-first, 1<<40)+l.open.moof.Len()
	}
	if len(samples) < len(t.Samples) {
		c.losses.irregular--
	}
	s.demuxer.timeline.reach(c.end())
	return err
}

// advance notes samples that start at start and last for duration.
func (c *clock) advance(start, duration int64, samples []mp4.Sample) {
	c.first, c.next, c.changed = start, start+duration, false
	if n := len(samples); n > 0 {
		c.last, c.fragment = start+samples[n-1].DTS, duration
		// The middle one is spared the odd durations at a recording's ends.
		if c.nominal = duration / int64(n); samples[n/2].Duration == samples[n/3].Duration && samples[n/2].Duration > 0 {
			c.nominal = int64(samples[n/2].Duration)
		}
	}
}

func (s *stream) pushSample(sample mp4.Sample, start int64, v verdict, estimated bool) {
	if !s.queues() {
		// A seek passes over hours of rows, which are not worth making.
		sample.DTS += start
		s.recent.add(sample, s.lane.source())
		return
	}
	r := row{Sample: sample, have: v.have, fault: v.fault}
	if r.DTS += start; estimated && r.fault == noFault {
		r.fault = timeEstimated
	}
	if s.lane.open.harmed {
		r.marks |= harmed
	}
	s.push(&r, s.lane.source())
}

// compositionDelay returns how much later than their first DTS the earliest of
// some samples is presented.
func compositionDelay(samples []mp4.Sample) (delay int64, ok bool) {
	for i := range samples[:min(len(samples), 32)] {
		if s := &samples[i]; s.Doubt&mp4.RowLost == 0 {
			if pts := s.DTS - samples[0].DTS + int64(s.CompositionOffset); !ok || pts < delay {
				delay, ok = pts, true
			}
		}
	}
	return delay, ok
}

// arrive relates samples that start at start to what came before, and queues what
// lies between. ok is false when they must be dropped, and skip counts those at
// the front that repeat earlier ones.
func (s *stream) arrive(start, duration int64, estimated bool, samples []mp4.Sample, mark uint64) (skip int, ok bool, err error) {
	l, c := s.lane, &s.clock
	// After a guess that was early, the rest of the loss shows only now.
	lossy := c.losses != l.losses.tally || c.estimated || c.inferred
	unsure := l.open.firstWith(mp4.RowLost, samples) >= 0
	if !c.started || (c.delayUnsure && !unsure && len(samples) > 0) {
		c.delay, _ = compositionDelay(samples)
		c.delayUnsure = unsure
	}
	if !c.started || c.adrift {
		if !c.started {
			c.epoch, c.shift = s.demuxer.timeline.epochOf(l)
		}
		first := !c.started && !c.adrift
		c.started, c.adrift = true, false
		if c.advance(start, duration, samples); first {
			return 0, true, s.begin(start, lossy, samples)
		}
		return 0, true, nil
	}
	leap := start - c.next
	span := c.view.Duration(leap)
	switch {
	case leap < 0 && start <= c.last:
		// It is no repeat if it brings new time, or the truth about guessed time.
		extends := start > c.first && start+duration > c.next && (-span <= maxOverlap || c.estimated)
		if extends || (!estimated && start >= c.sure && (c.estimated || start > c.first)) {
			room := s.retract(start, samples)
			for !room && skip < len(samples) && start+samples[skip].DTS <= c.last {
				skip++
			}
			if room || extends {
				c.afterLoss = true
				return skip, true, nil
			}
		}
		repeat, err := s.history.repeats(c.epoch, start, mark, l.source(), samples)
		// Silence is the same in every recording, so a track that has started over has the last word.
		repeat = repeat && !slices.ContainsFunc(s.demuxer.streams, func(o *stream) bool { return o.clock.epoch > c.epoch })
		if repeat || err != nil {
			return 0, false, err
		}
		s.restart(start, samples)
	case span > maxOutage || (span > maxPause && !lossy):
		s.restart(start, samples)
	case lossy && leap > 0 && (2*leap >= c.nominal || c.owed > 0):
		return 0, true, s.fillLoss(c.next, start, estimated, samples)
	case lossy && leap > 2:
		c.afterLoss = true
	case leap > 0 && leap >= c.nominal && s.continuous():
		s.pushGap(c.next, missing{duration: leap, cause: Pause}, nil)
	}
	return 0, true, nil
}

// begin starts the track at start, or earlier where its first fragments are lost.
func (s *stream) begin(start int64, lossy bool, samples []mp4.Sample) error {
	l, c := s.lane, &s.clock
	from := start
	s.demuxer.timeline.rebase(&c.view.edits, start)
	if lossy && start > 0 && s.continuous() && c.fragment > 0 {
		first, last := l.open.Extent()
		c.ticks, c.bytes = c.fragment, last-first+l.open.moof.Len()
		lost := s.lostTime()
		c.ticks, c.bytes = 0, 0
		numbered := l.open.HasSequence && l.open.Sequence < 1<<16 && start <= 2*int64(l.open.Sequence)*c.fragment
		switch {
		case lost == 0 || 4*start < c.fragment:
		case start <= 4*lost+2*c.fragment || (numbered && s.lostUnknown()):
			from = 0
		default:
			from = start - lost
		}
	}
	s.demuxer.timeline.begin(s, max(c.at(from), c.view.edits.start()+c.shift))
	if from < start {
		return s.fillLoss(from, start, from > 0, samples)
	}
	return nil
}

// finish adds the gap for what was lost after the track's last fragment.
func (s *stream) finish() error {
	l, c := s.lane, &s.clock
	if !c.started || !s.continuous() || !c.declared(l) {
		return nil
	}
	length, estimated := c.owed, true
	if c.losses.count != l.losses.count || l.losses.promised > 0 {
		length = max(length, s.lostTail())
		if end, ok := s.statedEnd(); ok && end-c.next <= 4*length+c.fragment+rescale(l.losses.promised, 4*c.ticks+1, c.bytes+1) {
			length, estimated = end-c.next, false
		}
	}
	if length <= 0 || 2*length < c.nominal {
		return nil
	}
	// Pictures that were carved have shown how long the loss really is.
	for _, other := range l.streams {
		if o := &other.clock; estimated && c.owed == 0 && other != s && o.measured && o.losses.count == c.losses.count {
			length = rescale(int64(o.end()-c.end()), int64(c.view.Timescale), int64(time.Second))
		}
	}
	from := c.next
	c.next += min(max(length, 0), rescale(int64(maxOutage), int64(c.view.Timescale), int64(time.Second)))
	err := s.fillLoss(from, c.next, estimated, nil)
	s.demuxer.timeline.reach(c.end())
	return err
}

// pushGap queues a gap that starts at dts.
func (s *stream) pushGap(dts int64, m missing, source *pmff.Source) {
	if m.time = s.clock.at(dts); m.duration > 0 {
		s.push(&row{Sample: mp4.Sample{DTS: dts, Offset: m.bytes.Start}, missing: &m}, source)
	}
}
