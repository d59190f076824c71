package demux

import (
	"context"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/mp4"
)

// jump goes straight to t by the source's 'sidx' or 'mfra', if t is far from any
// checkpoint. It reports false, leaving l at a checkpoint, if they do not get it there.
func (l *lane) jump(ctx context.Context, t time.Duration) (bool, error) {
	from := l.checkpoints.before(t)
	if from != l.checkpoints.list[len(l.checkpoints.list)-1] || t-max(from.time, l.demuxer.timeline.origin) < worthJumping || len(l.parts) > 1 {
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
		if found, err := l.approach(ctx, t); found || err != nil {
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
	return c.view.edits.timeline.since(p.Time, int64(p.Timescale))
}
