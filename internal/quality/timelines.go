package quality

import (
	"context"
	"errors"
	"io"
	"math"
	"time"

	"github.com/pmffplay/pmffplay/internal/pipeline"
)

// Timelines compares got with ref over all the slots in which ref shows a picture,
// and returns the mean. Both must have the same rate, and both are read to the end.
// Where got has nothing it counts as black before its first picture, and as its
// last picture after. each, if not nil, gets the score of every run of ref's slots
// that show the same two pictures.
func Timelines(ctx context.Context, ref, got *pipeline.Timeline, each func(first, count int64, s Score)) (Score, error) {
	var comparer Comparer
	defer comparer.Close()
	shown := follower{timeline: got}
	defer shown.close()
	var mean Mean
	for {
		span, err := ref.Next(ctx)
		if errors.Is(err, io.EOF) {
			_, _, err = shown.at(ctx, math.MaxInt64-1, nil)
			return mean.Score(), err
		} else if err != nil {
			return Score{}, err
		}
		for slot, end := span.First, span.First+span.Count; slot < end && span.Picture != nil; {
			p, until, err := shown.at(ctx, slot, span.Picture)
			if err != nil {
				return Score{}, err
			}
			score, err := comparer.Compare(span.Picture.Frame, p.Frame)
			if err != nil {
				return Score{}, err
			}
			count := min(until, end) - slot
			if mean.Add(score, count); each != nil {
				each(slot, count, score)
			}
			slot += count
		}
	}
}

// follower says what a timeline shows in the slots of another.
type follower struct {
	timeline   *pipeline.Timeline
	picture    *pipeline.Picture
	first, end int64 // the slots that show picture
	shift      int64
}

// at returns the picture in a slot, whose Frame is nil if there is none yet, and
// the slot at which that changes. Slots must not go back. ref is the reference there.
func (f *follower) at(ctx context.Context, slot int64, ref *pipeline.Picture) (p pipeline.Picture, until int64, err error) {
	for f.end <= slot {
		span, err := f.timeline.Next(ctx)
		switch {
		case errors.Is(err, io.EOF):
			f.end = math.MaxInt64
		case err != nil:
			return p, 0, err
		case span.Picture != nil:
			if f.picture == nil {
				f.shift = f.timeline.Rate().Slot(lateness(span.Picture, ref))
				f.first = span.First + f.shift
			}
			f.picture.Release()
			f.picture, f.end = span.Picture.Clone(), span.First+span.Count+f.shift
		}
	}
	switch {
	case f.picture == nil:
		return p, f.end, nil
	case slot < f.first:
		return p, f.first, nil
	}
	return *f.picture, f.end, nil
}

// lateness returns how much later than ref's the presentation of p starts. One that
// has lost its start without trace still starts at zero, but its media times tell.
func lateness(p, ref *pipeline.Picture) time.Duration {
	if ref == nil || p.Track.Timescale != ref.Track.Timescale {
		return 0
	}
	late := p.Track.Duration(p.PTS-ref.PTS) - (p.Time - ref.Time)
	if late < 0 || late > time.Hour {
		return 0 // the two do not share a media timeline
	}
	return late
}

func (f *follower) close() { f.picture.Release() }
