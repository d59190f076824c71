package pipeline

import (
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
)

// Picture is a decoded picture with its times and its label. Its holder must call
// Release, and must not write to its planes.
type Picture struct {
	*decode.Frame
	Track *demux.Track
	// DTS and PTS are on the track's media timeline, and Time on the presentation's.
	DTS, PTS       int64
	Time, Duration time.Duration
	// Clean promises the very picture that the undamaged source decodes to.
	// Any other is concealed.
	Clean bool
	// Hidden marks a picture that an edit list leaves out of the presentation.
	Hidden bool
}

func newPicture(f *decode.Frame, s *demux.Sample, clean bool) *Picture {
	return &Picture{
		Frame: f, Track: s.Track, DTS: s.DTS, PTS: s.PTS,
		Time: s.Time, Duration: s.Track.Duration(s.Duration), Clean: clean, Hidden: s.Hidden,
	}
}

// Clone returns a second reference to p, to be released on its own.
func (p *Picture) Clone() *Picture {
	c := *p
	c.Frame = p.Frame.Clone()
	return &c
}

// Release gives up the picture's memory. It does nothing for a nil Picture.
func (p *Picture) Release() {
	if p != nil {
		p.Frame.Release()
	}
}

// State returns "clean" or "concealed".
func (p *Picture) State() string {
	if p.Clean {
		return "clean"
	}
	return "concealed"
}

// shift removes and returns the first element of a queue, or nil.
func shift[T any](queue *[]*T) *T {
	if len(*queue) == 0 {
		return nil
	}
	head := (*queue)[0]
	(*queue)[0], *queue = nil, (*queue)[1:]
	return head
}

func releaseAll(pictures []*Picture) {
	for _, p := range pictures {
		p.Release()
	}
}
