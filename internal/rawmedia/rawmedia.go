// Package rawmedia writes what a viewer sees as Y4M, and what they hear as WAV.
// Both start at time zero of the presentation, so the two play in step.
package rawmedia

import (
	"errors"
	"fmt"
	"time"

	"github.com/pmffplay/pmffplay/demux"
)

// DefaultMaxGap keeps a wrong timestamp from filling a disk with one picture.
const DefaultMaxGap = time.Hour

// ErrLongGap is wrapped by the error for a gap beyond Options.MaxGap.
var ErrLongGap = errors.New("a gap is too long to render")

// ErrEmpty is wrapped by the error for a track that gives no picture or sound at all.
var ErrEmpty = errors.New("there is nothing to render")

// Options say what to write.
type Options struct {
	Track *demux.Track
	// MaxGap is the longest that a picture is held, or silence lasts.
	MaxGap time.Duration
	// Progress, if not nil, is told how far the output has got.
	Progress func(time.Duration)
	// OnFault hears of each format that cannot be decoded, and then counts as lost.
	// If it is nil, that is an error.
	OnFault func(error)
}

// reach is called before the output goes from start to end with nothing new.
func (o Options) reach(start, end time.Duration) error {
	if end-start > o.MaxGap {
		return fmt.Errorf("%w: it lasts %v from %v, and the limit is %v",
			ErrLongGap, (end - start).Round(time.Millisecond), start.Round(time.Millisecond), o.MaxGap)
	}
	if o.Progress != nil {
		o.Progress(end)
	}
	return nil
}
