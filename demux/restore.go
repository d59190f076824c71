package demux

import (
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/zeros"
	"github.com/pmffplay/pmffplay/pmff"
)

// calibration is how the times in a source's indexes relate to DTS, learnt while
// the DTS is known. Muxers disagree: an index may give the first DTS of a fragment,
// its earliest PTS or its first, with or without the edit list applied. So each
// reading is tried, and kept for as long as it holds.
type calibration [indexKinds][3]reading

const (
	bySegmentIndex = iota
	byRandomAccess
	indexKinds
)

// reading holds the constant by which an index differs from one kind of time.
type reading struct {
	offset        int64
	known, failed bool
}

// fragmentTimes returns, counted from a fragment's first DTS, the times that an
// index may mean: the earliest PTS, the first PTS and the first DTS.
func fragmentTimes(samples []mp4.Sample) (times [3]int64, ok bool) {
	if len(samples) == 0 || samples[0].Doubt&mp4.RowLost != 0 {
		return times, false
	}
	times[0], _ = compositionDelay(samples)
	times[1] = int64(samples[0].CompositionOffset)
	return times, true
}

// startOf returns the DTS at which a track fragment starts.
func (s *stream) startOf(t *mp4.TrackFragment) (start int64, estimated bool, err error) {
	l, c := s.lane, &s.clock
	if t.HasTime {
		return t.Time, false, nil
	}
	lossy := c.losses.count != l.losses.count || c.losses.skipped != l.losses.skipped || c.owed > 0
	// A stated time need not be where the last fragment ended.
	doubt := c.estimated || c.inferred || (t.TimeLost && (c.timed || !c.untimed))
	if !lossy && c.timed {
		return c.next, doubt, nil
	}
	if !c.started && l.dataEnd == 0 && l.losses.bytes < 4096 && l.open.HasSequence && l.open.Sequence <= 1 {
		lossy = false // no more than the header is lost
	}
	sure := !lossy && !doubt
	times, whole := fragmentTimes(t.Samples)
	for kind := range indexKinds {
		stated, found, err := s.indexedTime(kind)
		if err != nil {
			return c.next, true, err
		}
		if !found || !whole {
			continue
		}
		readings := &c.calibration[kind]
		if !sure {
			if start, sure, found = restore(readings, stated, times); found && start >= c.next {
				// An index that was never set against a DTS may have the edit list applied.
				sure = sure && (readings[0].known || (!c.timed && c.view.edits.time(0) == 0))
				return start, !sure, nil
			}
			sure = false
			continue
		}
		for i := range readings {
			r, offset := &readings[i], c.next+times[i]-stated
			r.failed, r.offset, r.known = r.failed || (r.known && r.offset != offset), offset, true
		}
	}
	if !lossy {
		return c.next, doubt, nil
	}
	return s.estimateStart(t), true, nil
}

// restore returns the DTS that an index states for a fragment. It is sure when all
// the readings that have held so far agree.
func restore(readings *[3]reading, stated int64, times [3]int64) (start int64, sure, found bool) {
	for i, r := range readings {
		if dts := stated + r.offset - times[i]; r.known && !r.failed {
			if !found {
				start, sure, found = dts, true, true
			}
			sure = sure && dts == start
		}
	}
	if !found && !readings[0].known {
		// With nothing to go by, the standard's reading is certain only where all coincide.
		return max(stated-times[0], 0), times == [3]int64{}, true
	}
	return start, sure, found
}

// indexedTime returns the time that one kind of index gives for the open fragment.
func (s *stream) indexedTime(kind int) (t int64, found bool, err error) {
	l, v := s.lane, s.clock.view
	from, to := l.open.leadIn, l.open.moof.Start
	tables := l.index.Tables()
	if kind == byRandomAccess {
		points, err := l.randomAccess()
		if tables, from = []mp4.Points{points}, to; err != nil || l.slipped {
			return 0, false, err
		}
	} else if l.source().Mapped() && l.losses.endsAt(l.source(), from) {
		const typeBox = 64 // too little for a fragment to have been there
		from -= typeBox
	}
	for _, points := range slices.Backward(tables) {
		for _, p := range points.From(from) {
			if p.Offset > to {
				break
			}
			if p.Track == v.HeaderID && p.Timescale == 0 {
				return p.Time, true, nil
			} else if p.Track == v.HeaderID {
				return rescale(p.Time, int64(v.Timescale), int64(p.Timescale)), true, nil
			}
		}
	}
	return 0, false, nil
}

// randomAccess returns the points of the current source's 'mfra'.
func (l *lane) randomAccess() (mp4.Points, error) {
	if s := l.source(); l.random.source != s && s.Complete() {
		points, err := mp4.ReadRandomAccess(s, s.Size(), func(from, to int64) bool { return arrived(s, pmff.Range{Start: from, End: to}) })
		if err != nil {
			return nil, err
		}
		l.random.source, l.random.points = s, points
	} else if l.random.source != s {
		return nil, nil
	}
	return l.random.points, nil
}

// estimateStart guesses the DTS of a fragment that follows a loss. Another track
// that is further on knows best, since tracks run side by side.
func (s *stream) estimateStart(t *mp4.TrackFragment) int64 {
	l, c := s.lane, &s.clock
	if !c.started {
		first, last := l.open.Extent()
		c.advance(0, t.Duration, t.Samples)
		c.next, c.ticks, c.bytes = 0, t.Duration, last-first+l.open.moof.Len()
	}
	lost := max(s.lostTime(), c.owed)
	for _, other := range l.streams {
		if o := &other.clock; other != s && o.started && o.losses == l.losses.tally && other.continuous() {
			lost = rescale(int64(o.at(o.first)-c.at(c.next)), int64(c.view.Timescale), int64(time.Second))
			if c.nominal > 0 {
				lost = (lost + c.nominal/2) / c.nominal * c.nominal
			}
			break
		}
	}
	// Where the numbers show that no fragment is missing, a little is only the way in
	// which the tracks are interleaved.
	if l.open.HasSequence && l.losses.counting && c.losses.irregular == l.losses.irregular && c.owed == 0 && 2*lost < c.fragment {
		return c.next
	}
	return c.next + max(lost, 0)
}

// lostUnknown reports whether something of unknown size was lost since the
// track's last fragment.
func (s *stream) lostUnknown() bool {
	return slices.ContainsFunc(s.lane.losses.since(s.clock.losses), func(r region) bool { return r.Len() == 0 })
}

// lostTime estimates, in whole fragments, how much of the track was lost since its
// last fragment: by their numbers, or else by the bytes.
func (s *stream) lostTime() int64 {
	l, c := s.lane, &s.clock
	if c.fragment <= 0 {
		return 0
	}
	// Where each track has fragments of its own, they share the numbers and the bytes.
	sharing := int64(1)
	if len(l.open.Tracks) == 1 && !l.open.Broken {
		for _, v := range l.header.views {
			if v.stream != s && v.stream.continuous() {
				sharing++
			}
		}
	}
	count := (l.losses.skipped - c.losses.skipped + sharing/2) / sharing
	if count == 0 {
		ticks := rescale(l.losses.bytes-c.losses.bytes, c.ticks+1, c.bytes+1) / sharing
		if count = (ticks + c.fragment*2/3) / c.fragment; s.lostUnknown() {
			count = max(count, 1)
		}
	}
	longest := rescale(int64(maxPause), int64(c.view.Timescale), int64(time.Second))
	return min(count, longest/c.fragment+1) * c.fragment
}

// lostTail estimates how much of the track was lost after its last fragment.
func (s *stream) lostTail() int64 {
	if !slices.ContainsFunc(s.lane.losses.since(s.clock.losses), func(r region) bool { return !r.isPadding() }) {
		return 0
	}
	return s.lostTime()
}

// isPadding reports whether r is the zeros that end a file which was made longer
// than its content, or whose last blocks were never written.
func (r region) isPadding() bool {
	const places = 16
	if r.source.Mapped() || r.End < r.source.Size() || r.Len() == 0 {
		return false
	}
	var buffer [64]byte
	part := buffer[:min(r.Len(), int64(len(buffer)))]
	for i := range int64(places + 1) {
		if n, _ := r.source.ReadAt(part, r.Start+(r.Len()-int64(len(part)))/places*i); zeros.Leading(part[:n]) < len(part) {
			return false
		}
	}
	return true
}

// statedEnd returns the DTS at which an index or the header says the track ends.
func (s *stream) statedEnd() (end int64, ok bool) {
	l, c := s.lane, &s.clock
	scale := int64(c.view.Timescale)
	if tables := l.index.Tables(); len(tables) > 0 && l.parts != nil {
		for _, points := range tables {
			last := points[len(points)-1]
			if t := rescale(last.Time, scale, int64(last.Timescale)); last.Offset >= l.dataEnd+1 && last.Offset+4096 >= l.offset && t > end {
				end, ok = t, true
			}
		}
	}
	if m := l.header.movie; !ok && m.FragmentDuration > 0 && m.Timescale > 0 {
		end, ok = rescale(int64(min(m.FragmentDuration, maxTime)), scale, int64(m.Timescale)), true
	}
	if ok && c.nominal > 0 && end > c.next {
		end = c.next + (end-c.next+c.nominal/2)/c.nominal*c.nominal
	}
	return end, ok && end >= c.next
}
