package pipeline

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/demux"
)

// TimelineOptions adjust NewTimeline.
type TimelineOptions struct {
	Track *demux.Track
	// Rate is that of the slots. If it is zero, the first samples give it.
	Rate Rate
	// Threads, OnEvent and OnFault are as in Options.
	Threads int
	OnEvent func(demux.Event)
	OnFault func(error)
	// OnPicture sees every picture, also one that is hidden or fills no slot.
	// It must Clone what it keeps.
	OnPicture func(*Picture)
}

// Span is a run of slots that show the same picture.
type Span struct {
	// Picture is nil before the first one. It is valid until the next call on the
	// Timeline.
	Picture      *Picture
	First, Count int64
}

// Timeline gives what a viewer sees of a video track, at a fixed rate: each picture
// stays until the next is due. Slot 0 starts at time zero. The spans run from the
// track's first sample or gap to its last, whether or not those gave pictures.
type Timeline struct {
	reader  *Reader
	options TimelineOptions
	// start and end bound the samples and gaps so far, if seen is set.
	start, end time.Duration
	seen       bool

	started     bool
	slot        int64    // the first that no span has covered
	shown, lent *Picture // lent is in the last span
}

// NewTimeline reads a little of source to find the rate. The result must be closed.
func NewTimeline(ctx context.Context, source Source, o TimelineOptions) (*Timeline, error) {
	if o.Rate == (Rate{}) {
		ahead := &lookahead{source: source}
		var err error
		if o.Rate, err = ahead.rate(ctx, o.Track); err != nil {
			return nil, err
		}
		source = ahead
	}
	t := &Timeline{options: o}
	t.reader = NewReader(source, Options{Video: o.Track, Threads: o.Threads, OnEvent: t.observe, OnFault: o.OnFault})
	return t, nil
}

// Rate returns the rate of the slots.
func (t *Timeline) Rate() Rate { return t.options.Rate }

func (t *Timeline) observe(event demux.Event) {
	if t.options.OnEvent != nil {
		t.options.OnEvent(event)
	}
	if !Concerns(event, t.options.Track) {
		return
	}
	switch e := event.(type) {
	case *demux.Sample:
		if !e.Hidden {
			t.extend(e.Time, e.Track.Duration(e.Duration))
		}
	case *demux.Gap:
		t.extend(e.Time, e.Track.Duration(e.Duration))
	}
}

func (t *Timeline) extend(start, length time.Duration) {
	if !t.seen {
		t.start, t.end, t.seen = start, start, true
	}
	t.start, t.end = min(t.start, start), max(t.end, start+length)
}

// Next returns the span that follows the last, and io.EOF at the end.
func (t *Timeline) Next(ctx context.Context) (Span, error) {
	t.lent.Release()
	t.lent = nil
	for {
		out, err := t.reader.Next(ctx)
		p, until := out.Picture, t.end
		switch {
		case errors.Is(err, io.EOF):
		case err != nil:
			return Span{}, err
		default:
			if t.options.OnPicture != nil {
				t.options.OnPicture(p)
			}
			if until = p.Time; p.Hidden {
				p.Release()
				continue
			}
		}
		if !t.started {
			t.started, t.slot = true, max(t.Rate().Slot(t.start), 0)
		}
		span := Span{Picture: t.shown, First: t.slot, Count: t.Rate().Slot(until) - t.slot}
		if err != nil && t.shown != nil {
			span.Count = max(span.Count, 1) // however short the last sample claims to be
		}
		if t.shown = p; span.Count > 0 {
			t.lent, t.slot = span.Picture, t.slot+span.Count
			return span, nil
		}
		if span.Picture.Release(); err != nil {
			return Span{}, err
		}
	}
}

// Close frees the decoders and the last pictures.
func (t *Timeline) Close() {
	t.reader.Close()
	t.shown.Release()
	t.lent.Release()
}

// lookahead is a Source that repeats the events from which a rate was taken.
type lookahead struct {
	source Source
	events []demux.Event
	ended  bool
}

func (l *lookahead) rate(ctx context.Context, track *demux.Track) (Rate, error) {
	const wanted, maxEvents, maxBytes = 120, 1 << 14, 16 << 20
	var sampled, reckoned []int64
	for bytes := 0; len(sampled) < wanted && len(l.events) < maxEvents && bytes < maxBytes; {
		event, err := l.source.Next(ctx)
		if l.ended = errors.Is(err, io.EOF); l.ended {
			break
		} else if err != nil {
			return Rate{}, err
		}
		ours := Concerns(event, track)
		switch e := event.(type) {
		case *demux.Sample:
			s := *e
			s.Data, s.Holes = slices.Clone(e.Data), slices.Clone(e.Holes)
			if event, bytes = &s, bytes+len(s.Data); ours && e.Track.Timescale == track.Timescale {
				sampled = append(sampled, e.Duration)
			}
		case *demux.Gap:
			if event = new(*e); ours && e.Samples > 0 {
				reckoned = append(reckoned, e.Duration/int64(e.Samples))
			}
		case *demux.Resync:
			event = new(*e)
		case *demux.Discontinuity:
			event = new(*e)
		case *demux.Message:
			m := *e
			m.Data = slices.Clone(e.Data)
			event, bytes = &m, bytes+len(m.Data)
		}
		l.events = append(l.events, event)
	}
	if len(sampled) == 0 {
		sampled = reckoned
	}
	return nominalRate(sampled, int64(track.Timescale)), nil
}

func (l *lookahead) Next(ctx context.Context) (demux.Event, error) {
	switch {
	case len(l.events) > 0:
		event := l.events[0]
		l.events[0], l.events = nil, l.events[1:]
		return event, nil
	case l.ended:
		return nil, io.EOF
	}
	return l.source.Next(ctx)
}
