package demux

import (
	"context"
	"math"
	"slices"
	"time"
)

// Duration returns the length of the presentation. Until final is set, it is the
// best guess from the header, the index or the rate so far.
func (d *Demuxer) Duration() (length time.Duration, final bool) {
	t := &d.timeline
	end := t.reached
	final = t.final || (d.ended && !slices.ContainsFunc(d.lanes, func(l *lane) bool { return !l.listsAll() }))
	for _, l := range d.lanes {
		if end = max(end, l.tables.end); !final && !d.live {
			end = max(end, l.expectedEnd())
		}
	}
	if !t.begun {
		return 0, final
	}
	return max(end-t.origin, 0), final
}

// listsAll reports whether the header of l lists all its samples.
func (l *lane) listsAll() bool {
	if len(l.parts) != 1 || !l.tables.fed || l.header.movie.Fragmented {
		return false
	}
	// Another file may have been joined to its end.
	return l.tables.alone
}

// expectedEnd guesses when l ends.
func (l *lane) expectedEnd() time.Duration {
	origin, reached := l.demuxer.timeline.origin, l.reached()
	if l.ended || l.part == len(l.parts) || reached <= origin || l.tables.active {
		return reached
	}
	size, read := int64(0), l.offset
	for i, p := range l.parts {
		if size += p.source.Size(); i < l.part {
			read += p.source.Size()
		}
	}
	const trailer = 1 << 20 // room for an 'mfra'
	for _, points := range l.index.Tables() {
		if last := &points[len(points)-1]; len(l.parts) == 1 && last.Offset >= size-min(trailer, size/16) && len(l.streams) > 0 {
			return pointTime(last, &l.streams[0].clock) + l.streams[0].clock.shift
		}
	}
	byRate := time.Duration(rescale(int64(reached-origin), size, max(read, 1)))
	if m := l.header.movie; m.FragmentDuration > 0 && m.Timescale > 0 {
		// A file that was cut down keeps its old header.
		stated := time.Duration(rescale(int64(min(m.FragmentDuration, maxTime)), int64(time.Second), int64(m.Timescale)))
		if stated/4 < byRate || !l.demuxer.ended {
			return origin + stated
		}
	}
	return origin + byRate
}

// Measure reads all the tables that remain, but no samples, and returns the exact
// length of the presentation. It does not disturb Next. On growing input it waits
// for the end.
func (d *Demuxer) Measure(ctx context.Context) (time.Duration, error) {
	if d.live {
		return 0, ErrLive
	}
	if length, final := d.Duration(); final {
		return length, nil
	}
	other, err := d.survey(ctx)
	if err != nil {
		return 0, err
	}
	d.timeline.reached, d.timeline.final = other.timeline.reached, true
	length, _ := d.Duration()
	return length, nil
}

// survey returns a second Demuxer that has skimmed the whole input.
func (d *Demuxer) survey(ctx context.Context) (*Demuxer, error) {
	other, err := New(ctx, d.file, d.options)
	for err == nil {
		other.onePass = true
		other.Select()
		if err = other.skim(ctx, other.lanes, math.MaxInt64); err != nil || other.ended {
			break
		}
		err = other.wait(ctx)
	}
	return other, err
}
