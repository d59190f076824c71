package rtp

import (
	"slices"
	"time"
)

// Timestamps that move further than this, beyond the time that has passed, have
// been set anew.
const (
	maxStepBack    = 5 * time.Second
	maxStepForward = time.Minute
)

// epoch is a run of packets whose timestamps count on one line.
type epoch struct {
	ssrc uint32
	// first is the timestamp of time zero.
	first uint32
	// offset moves its times onto the movie's timeline, once it is placed.
	placed bool
	offset int64
}

// report is an RTCP sender report: the sender's wall clock at a timestamp.
type report struct {
	ssrc, stamp uint32
	wall        time.Duration
	arrival     time.Time
}

// track is one stream, from its packets to its samples.
type track struct {
	Media
	reorder reorderer
	unpack  depacketizer

	epoch   *epoch
	last    packet
	pts     int64 // of last
	skipped int   // lost packets that the depacketizer has yet to hear of
	reports []report

	ready []*frame // timed, but not placed
	bytes int      // in ready
	alignment
	muxing
}

// toUnits converts a time to the nearest unit of a clock.
func toUnits(d time.Duration, clock int64) int64 {
	return int64(d/time.Second)*clock + int64((d%time.Second*time.Duration(clock)).Round(time.Second)/time.Second)
}

func (t *track) units(d time.Duration) int64 { return toUnits(d, int64(t.Clock)) }

func (t *track) duration(units int64) time.Duration {
	clock := int64(t.Clock)
	return time.Duration(units/clock)*time.Second + time.Duration(units%clock)*time.Second/time.Duration(clock)
}

// deliver takes the packets in order.
func (t *track) deliver(p packet, lost int, restart bool) {
	t.skipped = min(t.skipped+lost, 1<<16)
	if restart {
		t.unpack.flush()
		t.last.arrival = time.Time{}
	}
	if len(p.payload) == 0 {
		return
	}
	step := int64(int32(p.stamp - t.last.stamp))
	moved, passed := t.duration(step), p.arrival.Sub(t.last.arrival)
	if t.last.arrival.IsZero() || moved < -maxStepBack || moved-passed > maxStepForward {
		t.unpack.flush()
		// The start of what the sender sends now may be lost.
		t.epoch, t.pts, step, t.skipped = &epoch{ssrc: p.ssrc, first: p.stamp}, 0, 0, 1
	}
	if !t.unpack.packet(p, t.pts+step, t.skipped) {
		t.reorder.tally.Malformed++
		t.skipped++
		if step != 0 {
			return
		}
	} else {
		t.skipped = 0
	}
	t.last, t.pts = p, t.pts+step
}

// emit takes the depacketizer's frames.
func (t *track) emit(f *frame) {
	f.epoch = t.epoch
	t.ready, t.bytes = append(t.ready, f), t.bytes+f.cost()
}

func (t *track) addReport(r report) {
	const kept = 4 // sources
	t.reports = slices.DeleteFunc(t.reports, func(old report) bool { return old.ssrc == r.ssrc })
	t.reports = append(t.reports[max(len(t.reports)+1-kept, 0):], r)
}

// wall returns the sender's wall clock at a time of an epoch, near which a frame arrived.
func (t *track) wall(e *epoch, at int64, arrival time.Time) (time.Duration, bool) {
	for _, r := range t.reports {
		// A report from before the timestamps were set anew is far from the frame.
		since := t.duration(int64(int32(e.first + uint32(at) - r.stamp)))
		if r.ssrc == e.ssrc && (since-arrival.Sub(r.arrival)).Abs() < maxStepForward {
			return r.wall + since, true
		}
	}
	return 0, false
}
