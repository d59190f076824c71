package rtp

import (
	"math"
	"slices"
	"time"
)

const (
	// maxDepth is the most pictures that may precede one and be shown after it.
	maxDepth = 16
	// lossView is how many more pictures show where a lost one belonged.
	lossView = 10
	// maxPlaceholders bounds the samples that stand for one run of lost packets.
	maxPlaceholders = 4096
	// placeholderSize is the size given to a picture of which nothing arrived.
	placeholderSize = 1024
	// history is how many timestamps the frame rate is judged from.
	history = 32
)

// videoOrder gives pictures their decoding times, which RTP does not carry: the
// nth picture is decoded when the nth is shown. It also puts a placeholder where
// the timestamps show that a picture is lost.
type videoOrder struct {
	clock int64
	// hold is the longest that a picture waits for those after it.
	hold time.Duration
	emit func(*frame)

	queue []*frame // in decoding order
	bytes int
	// pool holds as many presentation times as the queue does pictures: the
	// earliest that are not yet used as decoding times, in order.
	pool   []int64
	recent []int64 // the latest presentation times, in decoding order
	depth  int

	// started says that this epoch has passed on a picture, and follows that an earlier one has.
	started, follows bool
	used, end        int64 // the last time taken from the pool, and where its picture ends
}

func (o *videoOrder) push(f *frame) {
	later := 0
	for _, pts := range o.recent {
		if pts > f.pts {
			later++
		}
	}
	o.depth = min(max(o.depth, later), maxDepth)
	o.recent = append(o.recent[max(len(o.recent)+1-history, 0):], f.pts)
	o.insert(len(o.queue), f)
	o.tick(f.arrival)
}

func (o *videoOrder) insert(at int, frames ...*frame) {
	o.queue = slices.Insert(o.queue, at, frames...)
	for _, f := range frames {
		i, _ := slices.BinarySearch(o.pool, f.pts)
		o.pool, o.bytes = slices.Insert(o.pool, i, f.pts), o.bytes+f.cost()
	}
}

// view is how many pictures must follow one before its duration is certain.
func (o *videoOrder) view() int {
	if len(o.recent) < 8 {
		return max(o.depth, 2) + 1 // too early to know the depth
	}
	return o.depth + 1
}

func (o *videoOrder) tick(now time.Time) {
	for len(o.queue) > 0 {
		if overdue := now.Sub(o.queue[0].arrival) >= o.hold || o.bytes > maxFrame; !o.pop(overdue, false) {
			return
		}
	}
}

func (o *videoOrder) flush() {
	for len(o.queue) > 0 {
		o.pop(true, true)
	}
	o.recent, o.started, o.follows = nil, false, o.follows || o.started
}

// pop passes on the first picture, if enough have followed it or it is overdue.
func (o *videoOrder) pop(overdue, final bool) bool {
	view := o.view()
	for i := 0; i <= view && i < len(o.queue); i++ {
		if o.queue[i].lost > 0 {
			if !overdue && len(o.queue)-i <= view+lossView {
				return false
			}
			o.account(i, final)
		}
	}
	if !overdue && len(o.queue) <= view {
		return false
	}
	f := o.queue[0]
	f.dts = o.pool[0]
	if o.started {
		f.dts = max(f.dts, o.end)
	}
	o.queue[0], o.used = nil, o.pool[0]
	o.queue, o.pool, o.bytes = o.queue[1:], o.pool[1:], o.bytes-f.cost()
	if len(o.pool) > 0 {
		f.duration = o.pool[0] - f.dts
	} else {
		// Guess, but never run away from the presentation times.
		step := o.step()
		f.duration = min(step, slices.Max(o.recent)+int64(o.depth+1)*step-f.dts)
	}
	f.duration = min(max(f.duration, 1), math.MaxInt32)
	o.started, o.end = true, f.dts+f.duration
	o.emit(f)
	return true
}

// step returns the usual time between pictures: a low one of those seen, since
// loss only makes them longer.
func (o *videoOrder) step() int64 {
	times := slices.Compact(slices.Sorted(slices.Values(o.recent)))
	if len(times) < 2 {
		return o.clock / 25
	}
	for i := range times[1:] {
		times[i] = times[i+1] - times[i]
	}
	steps := times[:len(times)-1]
	slices.Sort(steps)
	return steps[len(steps)/4]
}

// account puts placeholders for the packets lost before queue[at].
func (o *videoOrder) account(at int, final bool) {
	f := o.queue[at]
	lost := min(f.lost, maxPlaceholders)
	f.lost = 0
	if at == 0 && !o.started {
		// Nothing says how much came before. One is enough to part two epochs.
		if f.doubt && o.follows {
			o.insert(0, f.placeholder(o.pool[0]-1, placeholderSize))
		}
		return
	}
	// No picture is shown after the next closed one, and each loss on the way there
	// needs a time of its own.
	limit, others := int64(math.MaxInt64), 0
	for _, next := range o.queue[at:min(len(o.queue), at+lossView)] {
		if next.lost > 0 {
			others++
		}
		if next.closed {
			limit = next.pts
			break
		}
	}
	times := o.vacancies(limit, lost+others, final)
	times = times[:min(len(times), lost, max(len(times)-others, 1))]
	if len(times) == 0 && f.doubt {
		times = append(times, f.pts-1)
	}
	placeholders := make([]*frame, len(times))
	for i, pts := range times {
		placeholders[i] = f.placeholder(pts, placeholderSize)
	}
	o.insert(at, placeholders...)
}

// vacancies returns the first few times before limit at which a picture is due
// and none is known.
func (o *videoOrder) vacancies(limit int64, most int, final bool) (times []int64) {
	step, previous := o.step(), o.pool[0]
	if o.started {
		previous = o.used
	}
	for i, pts := range o.pool {
		n := (pts - previous + step/2) / step
		// Among the latest times, a short gap may be for pictures still to come.
		if certain := final || i < len(o.pool)-o.depth || n > maxDepth || pts == limit; !certain || pts > limit {
			break
		}
		for k := int64(1); k < n && len(times) < most; k++ {
			times = append(times, previous+(pts-previous)*k/n)
		}
		previous = max(previous, pts)
	}
	return times
}
