package demux

import (
	"time"

	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// Event is a *Sample, *Gap, *Resync, *Discontinuity or *Message. Later releases
// may add kinds: ignore those you do not know. An event, and every byte slice
// in it, is valid until the next call on its Demuxer.
type Event interface{ event() }

// State says how much of a sample arrived.
type State string

// The states of a sample.
const (
	// Intact promises the source's bytes at the source's times.
	Intact State = "intact"
	// Damaged means that some bytes are lost or wrong, or that the bounds or
	// times are inferred.
	Damaged State = "damaged"
	// Lost means known from a table, with nothing usable received.
	Lost State = "lost"
)

// Cause names why something is not intact or not delivered.
type Cause string

// The causes of damage and gaps.
const (
	// BytesLost: the sample's own bytes lie in a hole, or its fragment's do.
	BytesLost Cause = "bytes lost"
	// TableLost: the table that listed the samples is lost.
	TableLost Cause = "table lost"
	// HashMismatch: a hash in the index condemns the bytes.
	HashMismatch Cause = "hash mismatch"
	// Malformed: the bytes break the codec's or the container's structure.
	Malformed Cause = "malformed"
	// TimeEstimated: nothing in the input says when the samples belong.
	TimeEstimated Cause = "time estimated"
	// ReferenceLost: the pictures arrived, but depend on one that did not.
	ReferenceLost Cause = "reference lost"
	// FragmentsMissing: time jumps forward where whole fragments are absent.
	FragmentsMissing Cause = "fragments missing"
	// Pause: the source itself has no samples here. Nothing was lost.
	Pause Cause = "pause"
)

// Sample is one coded picture or frame of sound.
type Sample struct {
	Track  *Track
	Format *Format

	// DTS, PTS and Duration count on the track's media timeline, before edit
	// lists, in units of Track.Timescale.
	DTS, PTS, Duration int64
	// Time is PTS on the presentation timeline, which all tracks share: it
	// starts at zero, has edit lists applied, and runs on across a Discontinuity.
	Time time.Duration
	// Hidden marks a sample that is decoded but, by an edit list, not presented.
	// A sample of sound that straddles the start is not hidden: its Time is negative.
	Hidden bool

	// Source and Offset say where the sample lies.
	Source *pmff.Source
	Offset int64
	Size   int
	// Data has Size bytes, with zeros in the holes. It is nil for a lost sample.
	Data []byte
	// Holes are the ranges of Data that are lost, in order. A damaged sample has
	// none when the wrong bytes cannot be located or only its time is in doubt.
	Holes []pmff.Range

	State State
	// Cause is empty for an intact sample.
	Cause Cause
	// Exact promises that the sample, and all that it depends on, is intact and
	// was delivered since the last seek: a picture decoded from it is clean.
	Exact bool
	// Sync is the container's flag for a sync sample.
	Sync bool
	// Entry marks a sample at which decoding can start.
	Entry bool
	// Disposable marks a picture known not to be referred to by any other.
	Disposable bool

	// Fragment numbers the sample's movie fragment, and Segment its media
	// segment. Equal numbers mean the same one. Fragment is 0 for samples listed
	// in 'moov', and Segment is 0 where the source has no 'styp' boxes.
	Fragment, Segment int
}

// Gap is a span of one track for which no samples are delivered: their table is
// lost, or the Policy withholds them.
type Gap struct {
	Track *Track
	// DTS and Duration give the span on the track's media timeline.
	DTS, Duration int64
	// Time is where it starts on the presentation timeline.
	Time time.Duration
	// Samples is how many samples the span held: counted where a table survives,
	// else reckoned at the nominal rate. It is 0 for a Pause.
	Samples int
	// Estimated is set when nothing in the input gives the span's length.
	Estimated bool
	// Source and Bytes say where the samples lay. Bytes is empty when they are
	// missing without trace.
	Source *pmff.Source
	Bytes  pmff.Range
	Cause  Cause
}

// Resync reports that box structure was lost and found again.
type Resync struct {
	Source *pmff.Source
	// Bytes runs from where structure was lost to where it was found.
	Bytes pmff.Range
	// Box is the type of the box that was hit, or empty when unknown.
	Box    string
	Method resync.Method
}

// Discontinuity reports that a track's media timeline restarts or leaps. The
// presentation timeline runs on from Time.
type Discontinuity struct {
	Track *Track
	Time  time.Duration
}

// Message is an event message ('emsg') or a producer reference time ('prft').
type Message struct {
	// Box is "emsg" or "prft".
	Box string
	// Time is on the presentation timeline.
	Time time.Duration

	// Scheme, Value, ID, Duration and Data are those of an 'emsg'. Duration is
	// negative when unknown.
	Scheme, Value string
	ID            uint32
	Duration      time.Duration
	Data          []byte

	// Clock is the wall-clock time that a 'prft' gives for Time.
	Clock time.Time
}

func (*Sample) event()        {}
func (*Gap) event()           {}
func (*Resync) event()        {}
func (*Discontinuity) event() {}
func (*Message) event()       {}
