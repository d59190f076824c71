package repair

import (
	"context"
	"math"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// hole is a wanted range, and the seconds of clean playback that each byte buys.
type hole struct {
	pmff.Range
	worth float64
	// chain is the last one that it is a step of.
	chain *chain
}

// step is the holes to fill for some more of a track to play.
type step struct {
	holes []*hole
	cost  int64
	gain  time.Duration
}

func (s step) worth() float64 { return s.gain.Seconds() / float64(s.cost) }

// chain is a run of samples that each need all before them, as from a key frame on.
type chain struct{ steps []step }

// add adds a sample or a gap, which needs the holes.
func (c *chain) add(holes []*hole, gain time.Duration) {
	var next step
	for _, h := range holes {
		if h.chain != c {
			h.chain, next.holes, next.cost = c, append(next.holes, h), next.cost+h.Len()
		}
	}
	if next.cost > 0 {
		c.steps = append(c.steps, next)
	}
	if n := len(c.steps); n > 0 {
		c.steps[n-1].gain += gain
	}
}

// close credits the holes. A step that is worth more than the one before it is of
// no use without that, so the two are valued as one.
func (c *chain) close(weight float64) {
	var pooled []step
	for _, s := range c.steps {
		for n := len(pooled) - 1; n >= 0 && pooled[n].worth() <= s.worth(); n-- {
			s, pooled = step{append(pooled[n].holes, s.holes...), pooled[n].cost + s.cost, pooled[n].gain + s.gain}, pooled[:n]
		}
		pooled = append(pooled, s)
	}
	for _, s := range pooled {
		for _, h := range s.holes {
			h.worth += weight * s.worth()
		}
	}
}

// ledger is the holes of one source.
type ledger struct {
	*target
	wanted ranges.Set
	holes  []hole
	// table is the latest hole outside all samples, and reach the end of the latest sample.
	table []*hole
	reach int64
}

// in returns the holes that touch a range of the pmff.Source.
func (l *ledger) in(r pmff.Range) (list []*hole) {
	if r.Len() <= 0 {
		return nil
	}
	start, end := l.moved(r.Start), l.moved(r.End-1)+1
	for i := len(l.wanted) - len(l.wanted.From(start)); i < len(l.holes) && l.holes[i].Start < end; i++ {
		list = append(list, &l.holes[i])
	}
	return list
}

// needs returns the holes that keep a sample from being intact.
func (l *ledger) needs(s *demux.Sample) []*hole {
	if between := l.in(pmff.Range{Start: l.reach, End: s.Offset}); len(between) > 0 {
		l.table = between
	}
	own := pmff.Range{Start: s.Offset, End: s.Offset + int64(s.Size)}
	l.reach = own.End
	switch {
	case s.State == demux.Intact:
		return nil
	case s.Cause == demux.TableLost || s.Cause == demux.TimeEstimated:
		return append(l.in(own), l.table...)
	}
	return l.in(own)
}

// byPlayback returns tasks, in order, whose levels rank the clean playback that a
// byte buys. What cannot be played has none, and is then fetched front to back.
func byPlayback(ctx context.Context, f *pmff.File, targets []*target) (tasks []task) {
	// Levels are steps of this many to a doubling, so that like holes share a request.
	const grain = 2
	ledgers := map[*pmff.Source]*ledger{}
	for _, t := range targets {
		l := &ledger{target: t, wanted: t.wanted(t.sure())}
		for _, r := range l.wanted {
			l.holes = append(l.holes, hole{Range: r})
		}
		ledgers[t.source] = l
	}
	d, err := demux.New(ctx, f, demux.Options{Policy: demux.Conceal, FileOrder: true})
	if err != nil {
		return nil
	}
	weigh(ctx, d, ledgers)
	for _, t := range targets {
		for _, h := range ledgers[t.source].holes {
			tasks = append(tasks, task{t, h.Range, int(grain * math.Log2(max(h.worth, 1e-30)))})
		}
	}
	return tasks
}

// weigh plays the file through. A read error only ends the weighing: it comes up
// again when the file is copied.
func weigh(ctx context.Context, d *demux.Demuxer, ledgers map[*pmff.Source]*ledger) {
	type lane struct {
		*chain
		weight float64
	}
	lanes := map[int]*lane{}
	laneOf := func(t *demux.Track, restart bool) *lane {
		l := lanes[t.ID]
		if l == nil {
			l = &lane{new(chain), map[demux.Kind]float64{demux.Video: 1, demux.Audio: 0.5}[t.Kind]}
			lanes[t.ID] = l
		}
		if restart && len(l.steps) > 0 {
			l.close(l.weight)
			l.chain = new(chain)
		}
		return l
	}
	for event, err := d.Next(ctx); err == nil; event, err = d.Next(ctx) {
		switch e := event.(type) {
		case *demux.Gap:
			if l := ledgers[e.Source]; l != nil && e.Cause != demux.Pause {
				laneOf(e.Track, true).add(l.in(e.Bytes), e.Track.Duration(e.Duration))
			}
		case *demux.Sample:
			if ledgers[e.Source] == nil {
				continue
			}
			needs, gain := ledgers[e.Source].needs(e), e.Track.Duration(e.Duration)
			l := laneOf(e.Track, e.Entry || e.Sync)
			if e.Disposable && len(needs) > 0 && e.Cause == demux.BytesLost {
				// No other picture waits for it.
				for _, h := range needs {
					h.worth += l.weight * gain.Seconds() / float64(h.Len()*int64(1+len(l.steps)))
				}
				continue
			}
			l.add(needs, gain)
		}
	}
	for _, l := range lanes {
		l.close(l.weight)
	}
}
