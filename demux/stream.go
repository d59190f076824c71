package demux

import (
	"time"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
)

// stream is one track through all the headers that declare it. Its lane appends
// rows to the queue as it reads tables, and deliver takes them from the front.
type stream struct {
	demuxer  *Demuxer
	lane     *lane
	id       int
	kind     Kind
	selected bool
	// views holds the first few headers' views of the track.
	views []*view
	queue queue

	// The reading end.
	clock   clock
	history history
	context *rowContext // of the last row queued
	recent  recentRows

	// The delivering end.
	shown    *view
	fragment int32 // of the last row delivered
	// from is the time before which rows are passed over after a seek.
	from     time.Duration
	window   window
	padded   []byte // a copy of a sample, where the window must not be written to
	chain    chain
	sample   Sample
	gap      Gap
	flags    mp4.Flags // of sample
	examined bool      // sample describes the first row
	withheld Cause     // why the policy keeps sample back
}

// continuous reports whether the track normally has samples at all times.
func (s *stream) continuous() bool { return s.kind == Video || s.kind == Audio }

// forget drops all that is queued, and with it the chain of references.
func (s *stream) forget() {
	s.demuxer.queued -= s.queue.len
	s.queue.len, s.examined, s.chain = 0, false, chain{}
	s.window.forget()
}

// row is a sample, gap or discontinuity that waits to be delivered. DTS is on the
// track's media timeline.
type row struct {
	mp4.Sample
	*rowContext
	// missing is set for a gap.
	missing *missing
	// order is DTS on the presentation timeline, before the origin is taken off.
	order             time.Duration
	fragment, segment int32
	// have is how many of the sample's bytes can be its own.
	have  uint32
	fault fault
	marks marks
}

// rowContext is what neighbouring rows share.
type rowContext struct {
	view   *view
	source *pmff.Source
	// shift moves the media timeline onto the presentation timeline.
	shift time.Duration
}

// missing is the part of a row that only a gap has.
type missing struct {
	duration  int64
	samples   int
	estimated bool
	bytes     pmff.Range
	cause     Cause
	time      time.Duration
}

// fault is why a row cannot be intact, whatever its bytes turn out to be.
type fault uint8

const (
	noFault fault = iota
	timeEstimated
	tableLost
	misplaced // bytes are missing or extra nearby
	hashMismatch
)

func (f fault) cause() Cause {
	return [...]Cause{"", TimeEstimated, TableLost, BytesLost, HashMismatch}[f]
}

type marks uint8

const (
	// discontinuity makes the row a Discontinuity.
	discontinuity marks = 1 << iota
	// harmed says that the row's fragment lost something.
	harmed
	// afterLoss says that a sample may be missing before this one, with no gap to show.
	afterLoss
	// overlaps says that the row's time was already presented.
	overlaps
	// unsure says that the header may not be the right one.
	unsure
)

func (r *row) isSample() bool { return r.missing == nil && r.marks&discontinuity == 0 }

func (r *row) pts() int64 { return r.DTS + int64(r.CompositionOffset) }

func (r *row) bytes() pmff.Range { return pmff.Range{Start: r.Offset, End: r.End()} }

// time returns when the sample is presented, before the origin is taken off.
func (r *row) time() time.Duration { return r.view.edits.time(r.pts()) + r.shift }

// queues reports whether the rows that are read are wanted.
func (s *stream) queues() bool { return s.selected && !s.demuxer.skimming }

// push queues a row, which needs only its Sample and what is wrong with it.
func (s *stream) push(r *row, source *pmff.Source) {
	l, c := s.lane, &s.clock
	if r.isSample() {
		s.recent.add(r.Sample, source)
	}
	if !s.queues() {
		return
	}
	if want := (rowContext{c.view, source, c.shift}); s.context == nil || *s.context != want {
		s.context = new(want)
	}
	r.rowContext, r.order = s.context, c.view.edits.time(r.DTS)+c.shift
	if r.fragment, r.segment = l.fragment, l.segment; r.order < c.floor && r.time() < c.floor {
		r.marks |= overlaps
	}
	if l.unsure {
		r.marks |= unsure
	}
	if c.afterLoss {
		r.marks, c.afterLoss = r.marks|afterLoss, false
	}
	s.queue.push(r)
	s.demuxer.queued++
}

func (s *stream) pop() {
	s.fragment, s.examined = s.queue.at(0).fragment, false
	s.queue.pop()
	s.demuxer.queued--
}

// queue is a ring of rows that grows as needed.
type queue struct {
	rows       []row // of a length that is a power of two
	first, len int
}

func (q *queue) at(i int) *row { return &q.rows[(q.first+i)&(len(q.rows)-1)] }

func (q *queue) push(r *row) {
	if q.len == len(q.rows) {
		rows := make([]row, max(2*q.len, 16))
		n := copy(rows, q.rows[q.first:])
		copy(rows[n:], q.rows[:q.first])
		q.rows, q.first = rows, 0
	}
	q.len++
	*q.at(q.len - 1) = *r
}

func (q *queue) pop() {
	r := q.at(0)
	r.rowContext, r.missing = nil, nil // so that old sources can be collected
	q.first, q.len = (q.first+1)&(len(q.rows)-1), q.len-1
}
