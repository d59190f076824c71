package demux

import (
	"context"
	"slices"
	"sort"
	"time"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/resync"
)

const (
	// maxCheckpoints bounds a lane's checkpoints. Past it, every second one goes.
	maxCheckpoints = 1024
	// preroll is how much sound before the target a seek delivers, so that the
	// decoder has settled by then.
	preroll = 200 * time.Millisecond
	// worthJumping is how far past the last checkpoint a target must lie for an
	// index to be used.
	worthJumping = 30 * time.Second
	// patience is how far past the target other tracks are read for one that lags.
	patience = time.Minute
)

// checkpoints are the places from which a lane can be read again.
type checkpoints struct {
	list     []checkpoint
	interval time.Duration
	// jumped is set while the lane reads on from a place that an index gave, where
	// what lies before is unknown.
	jumped bool
}

type checkpoint struct {
	// time is the latest that any track had reached.
	time   time.Duration
	place  place
	clocks []clock
}

// reached returns the latest time that any of l's tracks has been read to.
func (l *lane) reached() time.Duration {
	t := time.Duration(-maxTime)
	for _, s := range l.streams {
		if s.clock.started && (s.continuous() || !slices.ContainsFunc(l.streams, (*stream).continuous)) {
			t = max(t, s.clock.end())
		}
	}
	return t
}

func (l *lane) checkpoint() checkpoint {
	c := checkpoint{l.reached(), l.place, make([]clock, len(l.streams))}
	for i, s := range l.streams {
		c.clocks[i] = s.clock
	}
	return c
}

// offer records where l stands, if that is far enough from the last record.
func (c *checkpoints) offer(l *lane) {
	c.interval = max(c.interval, 4*time.Second)
	if n := len(c.list); l.demuxer.live || c.jumped || (n > 0 && l.reached() < c.list[n-1].time+c.interval) {
		return
	}
	if len(c.list) == maxCheckpoints {
		for i := range maxCheckpoints / 2 {
			c.list[i] = c.list[2*i]
		}
		c.list, c.interval = c.list[:maxCheckpoints/2], 2*c.interval
	}
	c.list = append(c.list, l.checkpoint())
}

// before returns the last checkpoint at or before t, or else the first.
func (c *checkpoints) before(t time.Duration) *checkpoint {
	return &c.list[max(sort.Search(len(c.list), func(i int) bool { return c.list[i].time > t })-1, 0)]
}

func (l *lane) restore(c *checkpoint) {
	l.place, l.holding, l.open.moof, l.messages = c.place, false, resync.Box{}, nil
	l.blocked, l.ended, l.lookAgain, l.checkpoints.jumped, l.fragment = false, false, false, false, 0
	l.walker.Reset(l.source(), l.offset)
	l.preview.forget()
	for i, s := range l.streams {
		s.forget()
		if s.recent = (recentRows{}); i < len(c.clocks) {
			s.clock = c.clocks[i]
		} else {
			s.clock = clock{view: s.clock.view, floor: -maxTime}
		}
	}
}

// Seek makes Next go on from t. Pictures start at the last entry point at or before
// t, and sound a little before t: decode all, and present from t. In a gap that
// gives the picture that was on display when the gap began.
//
// On growing input it goes no further than what has arrived. After an error, seek
// again before calling Next.
func (d *Demuxer) Seek(ctx context.Context, t time.Duration) error {
	if d.live {
		return ErrLive
	}
	t = min(max(t, 0), maxTime) + d.timeline.origin
	var far []*lane
	for _, l := range d.lanes {
		if l.checkpoints.list == nil {
			continue
		}
		l.restore(l.checkpoints.before(t))
		jumped, err := l.jump(ctx, t)
		if err != nil {
			return err
		}
		if !jumped {
			far = append(far, l)
		}
	}
	if err := d.skim(ctx, far, t); err != nil {
		return err
	}
	for _, l := range far {
		// The entry point may lie before the checkpoint.
		for back := time.Duration(0); ; back = max(2*back, time.Second) {
			c := l.checkpoints.before(t - preroll - back)
			l.restore(c)
			found, err := l.approach(ctx, t, back < patience)
			if err != nil {
				return err
			}
			if found || c == &l.checkpoints.list[0] {
				break
			}
			back = max(back, t-c.time)
		}
	}
	d.notes, d.previous = nil, nil
	return nil
}

// skim reads only the tables of some lanes, side by side, until each has passed t.
func (d *Demuxer) skim(ctx context.Context, lanes []*lane, t time.Duration) error {
	d.skimming = true
	defer func() { d.skimming = false }()
	for {
		var next *lane
		for _, l := range lanes {
			if !l.ended && !l.blocked && l.reached() <= t && (next == nil || l.reached() < next.reached()) {
				next = l
			}
		}
		if next == nil {
			return nil
		}
		if err := next.advance(ctx); err != nil {
			return err
		}
	}
}

// approach reads on until the tracks have passed t, and drops the rows that are not
// needed to present t. found says that each video track then starts at an entry
// point, which with whole set must have arrived in full.
func (l *lane) approach(ctx context.Context, t time.Duration, whole bool) (found bool, err error) {
	l.seeking = true
	defer func() { l.seeking = false }()
	for {
		l.demuxer.notes = nil
		behind := false
		found = true
		for _, s := range l.streams {
			if !s.selected {
				continue
			}
			behind = behind || (s.continuous() && s.clock.declared(l) && (!s.clock.started || s.clock.end() <= t))
			if s.kind == Video {
				found = s.trimToEntry(t, whole) && found
				continue
			}
			for s.from = t - preroll; s.queue.len > 0 && s.passed(s.queue.at(0)); {
				s.pop()
			}
		}
		if l.ended || l.blocked || l.reached() > t+patience || (!behind && l.reached() > t) || l.demuxer.queued >= maxQueued {
			return found, nil
		}
		if err := l.advance(ctx); err != nil {
			return false, err
		}
	}
}

// trimToEntry drops the rows before the last entry point at or before t, and
// reports whether there is one.
func (s *stream) trimToEntry(t time.Duration, whole bool) bool {
	s.from = -maxTime
	for i := s.queue.len - 1; i >= 0; i-- {
		r := s.queue.at(i)
		if !r.isSample() || !(r.Flags.Sync() || r.Access || r.Roll > 0) || r.time()+r.view.Duration(int64(max(r.Roll, 0))*int64(r.Duration)) > t ||
			(whole && (r.fault != noFault || !arrived(r.source, r.bytes()) && r.End() <= r.source.Size())) {
			continue
		}
		for range i {
			s.pop()
		}
		return true
	}
	return false
}

// jump goes straight to t by the source's 'sidx' or 'mfra', if t is far from any
// checkpoint. It reports false, leaving l at a checkpoint, if they do not get it there.
func (l *lane) jump(ctx context.Context, t time.Duration) (bool, error) {
	from := l.checkpoints.before(t)
	if from != &l.checkpoints.list[len(l.checkpoints.list)-1] || t-max(from.time, l.demuxer.timeline.origin) < worthJumping || len(l.parts) > 1 {
		return false, nil
	}
	// The first checkpoint lies before the header and the index.
	if err := l.demuxer.skim(ctx, []*lane{l}, max(from.time, l.demuxer.timeline.origin)); err != nil {
		return false, err
	}
	base := l.checkpoint()
	for back := preroll; back < worthJumping && !l.ended && l.part == 0 && !l.tables.active; back = 2*back + time.Second {
		offset, at, err := l.indexedBefore(t - back)
		if err != nil || offset <= base.place.offset {
			l.restore(l.checkpoints.before(t))
			return false, err
		}
		c := checkpoint{place: base.place, clocks: slices.Clone(base.clocks)}
		c.place.offset, c.place.chainStart, c.place.losses.numbered = offset, offset, false
		for i := range c.clocks {
			c.clocks[i].adrift, c.clocks[i].losses = true, c.place.losses.tally
		}
		l.restore(&c)
		l.checkpoints.jumped = true
		if ok, err := l.lands(ctx, at); err != nil || !ok {
			l.restore(l.checkpoints.before(t))
			return false, err
		}
		l.restore(&c)
		l.checkpoints.jumped = true
		if found, err := l.approach(ctx, t, true); found || err != nil {
			return found, err
		}
		back = t - at
	}
	l.restore(l.checkpoints.before(t))
	return false, nil
}

// lands reports whether the next fragment is where and when an index says.
func (l *lane) lands(ctx context.Context, at time.Duration) (bool, error) {
	const tolerance, mostBoxes = 2 * time.Second, 64
	l.demuxer.skimming = true
	defer func() { l.demuxer.skimming = false }()
	mark := l.losses.count
	for range mostBoxes {
		if err := l.advance(ctx); err != nil || l.ended || l.blocked || l.losses.count != mark {
			return false, err
		}
		for _, s := range l.streams {
			if c := &s.clock; c.started && !c.adrift && s.continuous() {
				return (c.at(c.first) - at).Abs() <= tolerance, nil
			}
		}
	}
	return false, nil
}

// indexedBefore returns the last place at or before t that an index gives, and its
// time. It gives none unless fragments state their own times, as they must to be
// read out of turn.
func (l *lane) indexedBefore(t time.Duration) (offset int64, at time.Duration, err error) {
	random, err := l.randomAccess()
	for _, points := range append(slices.Clone(l.index.Tables()), random) {
		for i := range points {
			p := &points[i]
			track := l.header.movie.Track(p.Track)
			if track == nil || p.Offset <= offset || p.Offset >= l.source().Size() {
				continue
			}
			c := &l.header.view(track).stream.clock
			if when := pointTime(p, c); c.timed && c.epoch == 0 && when <= t {
				offset, at = p.Offset, when
			}
		}
	}
	return offset, at, err
}

func pointTime(p *mp4.Point, c *clock) time.Duration {
	if p.Timescale == 0 {
		return c.view.edits.time(p.Time)
	}
	return time.Duration(rescale(p.Time, int64(time.Second), int64(p.Timescale)))
}
