package demux

import (
	"context"
	"slices"
	"sort"
	"time"

	"github.com/pmffplay/pmffplay/resync"
)

const (
	// maxCheckpoints bounds a lane's checkpoints. Past it, every second one goes.
	maxCheckpoints = 512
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
	list     []*checkpoint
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

func (l *lane) checkpoint() *checkpoint {
	c := &checkpoint{l.reached(), l.place, make([]clock, len(l.streams))}
	oldest := l.losses.tally
	for i, s := range l.streams {
		if c.clocks[i] = s.clock; s.continuous() && s.clock.losses.count < oldest.count {
			oldest = s.clock.losses
		}
	}
	c.place.losses = l.losses.clone(oldest)
	return c
}

// offer records where l stands, if that is far enough from the last record.
func (c *checkpoints) offer(l *lane) {
	c.interval = max(c.interval, 4*time.Second)
	if n := len(c.list); l.demuxer.live || c.jumped || (n > 0 && (l.demuxer.onePass || l.reached() < c.list[n-1].time+c.interval)) {
		return
	}
	if len(c.list) == maxCheckpoints {
		for i := range maxCheckpoints / 2 {
			c.list[i] = c.list[2*i]
		}
		clear(c.list[maxCheckpoints/2:])
		c.list, c.interval = c.list[:maxCheckpoints/2], 2*c.interval
	}
	c.list = append(c.list, l.checkpoint())
}

// before returns the last checkpoint at or before t, or else the first.
func (c *checkpoints) before(t time.Duration) *checkpoint {
	return c.list[max(sort.Search(len(c.list), func(i int) bool { return c.list[i].time > t })-1, 0)]
}

func (l *lane) restore(c *checkpoint) {
	l.place, l.holding, l.open.moof, l.messages = c.place, false, resync.Box{}, nil
	l.blocked, l.ended, l.lookAgain, l.checkpoints.jumped, l.fragment = false, false, false, false, 0
	l.barren, l.flood = 0, Resync{}
	l.losses = c.place.losses.clone(tally{})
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
			found, err := l.approach(ctx, t)
			if err != nil {
				return err
			}
			if found || c == l.checkpoints.list[0] {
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
// point.
func (l *lane) approach(ctx context.Context, t time.Duration) (found bool, err error) {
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
				found = s.trimToEntry(t) && found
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
// reports whether there is one. A damaged one is concealed far better with the
// pictures before it, so it goes back a little further for one that is whole.
func (s *stream) trimToEntry(t time.Duration) bool {
	spare := 2
	s.from = -maxTime
	for i := s.queue.len - 1; i >= 0; i-- {
		r := s.queue.at(i)
		if !r.startsDecodingBy(t) {
			continue
		}
		if spare > 0 && !r.arrived() {
			spare--
			continue
		}
		for range i {
			s.pop()
		}
		return true
	}
	return false
}

// startsDecodingBy reports whether the table marks r as an entry point from which
// pictures are right by the time t.
func (r *row) startsDecodingBy(t time.Duration) bool {
	return r.isSample() && (r.Flags.Sync() || r.Access || r.Roll > 0) &&
		r.time()+r.view.Duration(int64(max(r.Roll, 0))*int64(r.Duration)) <= t
}

// arrived reports whether nothing is known to be wrong with r's sample.
func (r *row) arrived() bool {
	return r.fault == noFault && (r.End() > r.source.Size() || arrived(r.source, r.bytes()))
}
