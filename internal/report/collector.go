package report

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/pmff"
)

// End is the position of a playback that reached the end of its input.
const End = time.Duration(math.MaxInt64)

// backlog is how many events are held back before they count. It is far more
// than a player reads ahead, so what is never played is never counted.
const backlog = 1 << 14

// Options say what a Collector listens to.
type Options struct {
	Input  string
	File   *pmff.File
	Policy demux.Policy
	// Video and Audio are the tracks that are played. Either may be nil.
	Video, Audio *demux.Track
	// RealTime adds what only a real playback knows.
	RealTime bool
	// Thumbnails keeps pictures around each incident, which only the page shows.
	Thumbnails bool
}

// Timing says how a picture kept its time in a real playback.
type Timing int

// The timings.
const (
	OnTime Timing = iota
	Late
	Dropped
)

// Collector listens to the playback of one input. Its memory grows with the
// damage, and by a few bytes for each fragment. It is safe for concurrent use.
type Collector struct {
	mu       sync.Mutex
	options  Options
	began    time.Time
	playback Playback

	// window is the part of the timeline being played, since the last seek.
	window Span
	// partial is set once some of the input was not played.
	partial bool
	waiting []record
	video   screen
	// silent holds the sound that the decoder could not give, since the last seek.
	silent, concealed []Span
	lanes             map[int]*lane
	trace             tracer
	album             album
}

// record is what is kept of a Sample, Gap or Resync until it counts.
type record struct {
	hit
	// state is Lost for a gap.
	state                                 demux.State
	gap, exact, entry, disposable, hidden bool
}

// lane is one track's timeline: the spans that were good, doubtful and lost.
type lane struct {
	track int
	kind  demux.Kind
	rows  [3][]Span
}

// The rows of a lane, and of a source's map.
const (
	good = iota
	doubtful
	lost
)

// NewCollector returns a Collector. Call Finish to release what it holds.
func NewCollector(o Options) *Collector {
	return &Collector{
		options: o, began: time.Now(), window: Span{0, Seconds(End)},
		lanes: map[int]*lane{}, trace: tracer{file: o.File, known: map[*pmff.Source]*source{}},
	}
}

func spanOf(start, length time.Duration) Span { return Span{Seconds(start), Seconds(start + length)} }

func plays(t *demux.Track, id int) bool { return t != nil && t.ID == id }

// Event takes each event of the demuxer, in order, before any picture or sound
// that comes of it.
func (c *Collector) Event(event demux.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var r record
	var from *pmff.Source
	switch e := event.(type) {
	case *demux.Sample:
		r = record{state: e.State, exact: e.Exact, entry: e.Entry, disposable: e.Disposable, hidden: e.Hidden}
		from, r.hit = e.Source, hit{
			bytes: pmff.Range{Start: e.Offset, End: e.Offset + int64(e.Size)}, cause: e.Cause, samples: 1,
			Effect: Effect{e.Track.ID, e.Track.Kind, spanOf(e.Time, e.Track.Duration(e.Duration))},
		}
	case *demux.Gap:
		if e.Cause == demux.Pause {
			return
		}
		// Whole fragments hold a new start, whatever was wrong before them.
		whole := e.Cause == demux.TableLost || e.Cause == demux.FragmentsMissing || c.options.Policy == demux.Skip
		r = record{state: demux.Lost, gap: true, entry: whole}
		from, r.hit = e.Source, hit{
			bytes: e.Bytes, cause: e.Cause, samples: e.Samples,
			Effect: Effect{e.Track.ID, e.Track.Kind, spanOf(e.Time, e.Track.Duration(e.Duration))},
		}
	case *demux.Resync:
		from, r.hit = e.Source, hit{bytes: e.Bytes, cause: demux.Malformed, box: e.Box, method: e.Method}
		if n := len(c.waiting); n > 0 {
			r.Span = c.waiting[n-1].Span // it has no time of its own
		}
	default:
		return
	}
	c.trace.place(&r.hit, from, r.state == demux.Intact)
	if c.waiting = append(c.waiting, r); len(c.waiting) == 2*backlog {
		c.count(c.waiting[:backlog])
		c.video.settle(false)
		c.waiting = slices.Delete(c.waiting, 0, backlog)
	}
}

// Picture takes each picture, in presentation order, when its time has come.
// It keeps no reference of the caller's.
func (c *Collector) Picture(p *pipeline.Picture, timing Timing) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch timing {
	case Late:
		c.playback.Late++
	case Dropped:
		c.playback.Dropped++
	}
	if c.playback.Startup == 0 && !p.Hidden {
		c.playback.Startup = Seconds(time.Since(c.began))
	}
	c.video.show(Seconds(p.Time), p.Clean, p.Hidden)
	if c.options.Thumbnails && !p.Hidden {
		c.album.offer(p)
	}
}

// Sound takes each piece of sound, in order.
func (c *Collector) Sound(s *pipeline.Sound) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.Lost {
		c.silent = appendSpan(c.silent, spanOf(s.Time, s.Duration))
	}
}

// Seek says that playback jumps. Call it between the events and pictures from
// before the jump and those after.
func (c *Collector) Seek(from, to time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopAt(from)
	c.playback.Seeks++
	c.window, c.partial = Span{Seconds(to), Seconds(End)}, true
}

// stopAt counts what was played up to a position, and forgets the rest.
func (c *Collector) stopAt(position time.Duration) {
	c.window.End = max(Seconds(position), c.video.latest()+1)
	c.count(c.waiting)
	c.video.settle(true)
	for _, s := range c.silent {
		c.concealed = appendSpan(c.concealed, s.clip(c.window))
	}
	c.waiting, c.silent = c.waiting[:0], nil
	c.trace.chain, c.trace.reached, c.trace.untraced = nil, hit{}, hit{}
	c.album.cut()
}

func (c *Collector) count(records []record) {
	for _, r := range records {
		if !c.reached(&r) {
			continue
		}
		if r.Track == 0 {
			c.trace.add(r.hit)
			if r.box == "" {
				r.source.use(0, r.bytes, false)
			}
			continue
		}
		used := r.state != demux.Lost
		if plays(c.options.Video, r.Track) {
			row := c.video.expect(r)
			used = row != lost || r.exact
			c.trace.picture(r, row == good)
		} else {
			if c.mark(r) != good {
				c.trace.add(r.hit)
			}
			// Of damaged sound, only that whose time alone is in doubt is played.
			if plays(c.options.Audio, r.Track) {
				used = r.state == demux.Intact || used && r.cause == demux.TimeEstimated
				if !used && !r.hidden {
					c.concealed = appendSpan(c.concealed, r.clip(c.window))
				}
			}
		}
		r.source.use(r.Track, r.bytes, used)
	}
}

// reached reports whether playback came to r, and cuts a gap to what it saw.
func (c *Collector) reached(r *record) bool {
	if r.Start >= c.window.End || (c.window.Start > 0 && r.End <= c.window.Start) {
		return false
	}
	if seen := r.clip(c.window); r.gap && c.partial && seen.Len() > 0 && seen != r.Span {
		r.samples = int(math.Round(float64(r.samples) * float64(seen.Len()) / float64(r.Len())))
		r.Span = seen
	}
	return true
}

// mark enters a sample or gap in its track's lane, and returns the row.
func (c *Collector) mark(r record) int {
	l := c.lanes[r.Track]
	if l == nil {
		l = &lane{track: r.Track, kind: r.Kind}
		c.lanes[r.Track] = l
	}
	row := lost
	switch r.state {
	case demux.Intact:
		row = good
	case demux.Damaged:
		row = doubtful
	}
	if !r.hidden {
		l.rows[row] = appendSpan(l.rows[row], r.clip(c.window))
	}
	return row
}

// Finish returns the report of a playback that stopped at a position, or at
// End. Call it once, before the File is closed.
func (c *Collector) Finish(position time.Duration) (*Report, error) {
	return c.finish(context.Background(), position)
}

func (c *Collector) finish(ctx context.Context, position time.Duration) (*Report, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.partial = c.partial || position != End
	c.stopAt(position)
	o := c.options
	r := &Report{Version: Version, Input: o.Input, Policy: o.Policy, Gates: []Verdict{}, Passed: true}
	if o.RealTime {
		r.Playback = new(c.playback)
	}
	if o.Video != nil {
		r.Video, r.freezes = c.video.sum(), joinSpans(c.video.freezes)
		r.Video.Track = o.Video.ID
		c.lanes[o.Video.ID] = &lane{o.Video.ID, demux.Video, c.video.rows}
	}
	if a := &r.Audio; o.Audio != nil {
		a.Track = o.Audio.ID
		a.ConcealedEvents, a.ConcealedTotal, a.ConcealedLongest = measure(joinSpans(c.concealed))
	}
	for _, l := range c.lanes {
		for i, spans := range l.rows {
			l.rows[i] = joinSpans(spans)
			if n := len(l.rows[i]); n > 0 {
				r.Duration = max(r.Duration, l.rows[i][n-1].End)
			}
		}
		r.lanes = append(r.lanes, *l)
	}
	slices.SortFunc(r.lanes, func(a, b lane) int { return a.track - b.track })
	if err := c.trace.explain(ctx, r, !c.partial); err != nil {
		return nil, err
	}
	c.album.illustrate(r)
	return r, nil
}
