package demux

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// Errors of New, which wraps them with the cause.
var (
	// ErrNotMedia means that the input is no MP4, or holds nothing.
	ErrNotMedia = errors.New("not an MP4")
	// ErrNoHeader means that there is media but no usable 'moov' box. Options.Init
	// can supply one.
	ErrNoHeader = errors.New("no header")
)

// ErrLive is returned by Seek and Measure for input that comes from a pmff.Pipe.
var ErrLive = errors.New("live input can be read only once, in order")

const (
	// maxQueued bounds the rows read ahead while looking for the next sample of a
	// track that has paused or is badly interleaved: half an hour of usual media.
	maxQueued = 1 << 17
	// maxNotes bounds the events that New keeps for Next while it looks for media.
	maxNotes = 4096
)

// Options adjust New.
type Options struct {
	Policy Policy
	// Init holds a 'moov' box, alone or among others, to use for media whose own
	// header is missing or damaged.
	Init []byte
	// FileOrder delivers samples as they are stored. By default the tracks are
	// merged by decoding time, however badly the file interleaves them.
	FileOrder bool
}

// Demuxer reads the samples of one presentation. It is not safe for concurrent
// use, but several may read the same File at once unless that is live.
type Demuxer struct {
	file    *pmff.File
	options Options
	live    bool
	ended   bool // the file has stopped growing

	binder  binder
	lanes   []*lane
	streams []*stream
	// chosen is the argument of Select, or nil for all tracks.
	chosen   []int
	queued   int // rows in all queues
	notes    []Event
	previous *stream // that of the last sample delivered
	// fragments and segments count those read so far, also those read twice.
	fragments, segments int32

	timeline timeline
	// skimming is set while tables are read only for their times.
	skimming bool
	// onePass is set while reading to the end, with no seek to prepare for.
	onePass bool
}

// New returns a Demuxer for f, which the caller still owns. On growing input it
// waits for a header and the first media.
func New(ctx context.Context, f *pmff.File, o Options) (*Demuxer, error) {
	d := &Demuxer{file: f, options: o, live: f.Live()}
	if err := d.binder.start(ctx, d); err != nil {
		return nil, err
	}
	for {
		err := d.prime(ctx)
		if err != nil {
			return nil, err
		}
		if d.ended || d.primed() {
			break
		}
		if err := d.wait(ctx); err != nil {
			return nil, err
		}
	}
	if len(d.lanes) == 0 {
		return nil, d.binder.explain()
	}
	d.fixOrigin()
	return d, nil
}

// prime reads on until each track of pictures or sound has a row, since the
// earliest of them is where the timeline starts.
func (d *Demuxer) prime(ctx context.Context) error {
	for _, l := range d.lanes {
		for l.starved(false) && len(d.notes) < maxNotes {
			if err := l.advance(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// primed reports whether growing input has shown enough for New to return.
func (d *Demuxer) primed() bool {
	const longEnough = 5 * time.Second // of other tracks' media, for a track that has none
	if d.queued == 0 {
		return len(d.notes) >= maxNotes
	}
	first, last := time.Duration(maxTime), time.Duration(-maxTime)
	for _, s := range d.streams {
		if s.queue.len > 0 {
			first, last = min(first, s.queue.at(0).order), max(last, s.queue.at(s.queue.len-1).order)
		}
	}
	return d.live || last-first > longEnough || d.queued >= maxQueued || len(d.notes) >= maxNotes ||
		!slices.ContainsFunc(d.streams, func(s *stream) bool { return s.continuous() && s.queue.len == 0 })
}

// Tracks returns the tracks known so far, each as it is at the latest sample delivered.
func (d *Demuxer) Tracks() []*Track {
	tracks := make([]*Track, len(d.streams))
	for i, s := range d.streams {
		tracks[i] = s.shown.Track
	}
	return tracks
}

// Select limits samples, gaps and discontinuities to the tracks with these IDs.
// The data of the others is not read. A track that is added after the first call
// of Next starts wherever reading has got to, so follow with Seek.
func (d *Demuxer) Select(ids ...int) {
	d.chosen = append([]int{}, ids...)
	for _, s := range d.streams {
		if s.selected = slices.Contains(ids, s.id); !s.selected {
			s.forget()
		}
	}
}

// SetPolicy changes the policy for the samples not yet delivered.
func (d *Demuxer) SetPolicy(p Policy) { d.options.Policy = p }

// Next returns the next event, or io.EOF after the last. On growing input it waits
// for more. Any other error is ctx's or a failure to read, never loss, and Next may
// be tried again after it.
func (d *Demuxer) Next(ctx context.Context) (Event, error) {
	for {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if err := d.fill(ctx); err != nil {
			return nil, err
		}
		d.fixOrigin()
		if len(d.notes) > 0 {
			return d.note(), nil
		}
		s := d.pick()
		if s == nil && d.ended {
			return nil, io.EOF
		}
		if s != nil {
			event, err := s.deliver()
			if event != nil {
				d.previous = s
				return event, nil
			}
			if !errors.Is(err, resync.ErrMore) {
				if err != nil {
					return nil, err
				}
				continue
			}
		}
		if err := d.wait(ctx); err != nil {
			return nil, err
		}
	}
}

// fill reads tables until it is known which sample comes next, or there is
// something else to report.
func (d *Demuxer) fill(ctx context.Context) error {
	for _, l := range d.lanes {
		for len(d.notes) == 0 && l.starved(d.options.FileOrder) {
			if err := l.advance(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *Demuxer) note() Event {
	e := d.notes[0]
	d.notes[0], d.notes = nil, d.notes[1:]
	if m, ok := e.(*Message); ok {
		m.Time -= d.timeline.origin
	}
	return e
}

// pick returns the stream whose first row comes next, or nil.
func (d *Demuxer) pick() (best *stream) {
	if p := d.previous; d.options.FileOrder && p != nil && len(d.lanes) > 1 {
		// A fragment stays together.
		if s := p.lane.pickStored(); s != nil && s.queue.at(0).fragment == p.fragment && p.fragment != 0 {
			return s
		}
	}
	consider := func(s *stream) {
		if s != nil && s.queue.len > 0 && (best == nil || s.queue.at(0).order < best.queue.at(0).order) {
			best = s
		}
	}
	if d.options.FileOrder {
		for _, l := range d.lanes {
			consider(l.pickStored())
		}
		return best
	}
	for _, s := range d.streams {
		consider(s)
	}
	return best
}

// wait takes in more of a growing file.
func (d *Demuxer) wait(ctx context.Context) error {
	for _, l := range d.lanes {
		l.release()
	}
	err := d.file.More(ctx)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	for _, l := range d.lanes {
		l.blocked = false
	}
	ended := err != nil
	if err := d.binder.update(ctx); err != nil {
		return err
	}
	d.ended = ended
	return nil
}
