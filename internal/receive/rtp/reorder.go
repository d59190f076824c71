package rtp

import (
	"cmp"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/receive/tally"
)

const (
	// maxDropout is the largest step in sequence numbers that is taken at its
	// word (RFC 3550 appendix A.1).
	maxDropout = 3000
	// maxWaiting bounds the bytes of one stream that wait for an earlier packet.
	maxWaiting = 4 << 20
	// A new source takes over once the old one has been silent for takeoverAfter,
	// or for takeoverPackets of the new one's packets.
	takeoverAfter   = 500 * time.Millisecond
	takeoverPackets = 256
)

// packet is an RTP packet. It has no payload if it is padding or of another
// payload type, and then only its number counts.
type packet struct {
	ssrc, stamp uint32
	sequence    uint16
	marker      bool
	payload     []byte
	arrival     time.Time

	number int64 // sequence, without wrapping
}

// reorderer puts the packets of one stream in order, and follows its sender
// through restarts.
type reorderer struct {
	tally  *tally.Tally
	window time.Duration
	clock  int64
	// deliver gets each packet with the number lost just before it. restart says
	// that it is the first of another source, of which any number may be lost.
	deliver func(p packet, lost int, restart bool)

	started bool
	newest  packet // the one with the highest number
	heard   time.Time
	next    int64
	fresh   bool     // nothing of this source has been delivered
	waiting []packet // in order
	bytes   int
	since   time.Time // when the oldest of waiting came

	// rival holds the latest packets that do not fit the source, and lead says how
	// many of them have come since one did.
	rival      []packet
	rivalBytes int
	lead       int
}

func (r *reorderer) add(p packet) {
	if !r.started {
		r.follow(p)
	}
	step := int64(int16(p.sequence - r.newest.sequence))
	p.number = r.newest.number + step
	// A repeat has an old timestamp, and comes while its source is still sending.
	age := int64(int32(r.newest.stamp - p.stamp))
	repeat := age > -2*r.clock && age < 60*r.clock && p.arrival.Sub(r.heard) < 2*time.Second
	switch {
	case p.ssrc != r.newest.ssrc || step > maxDropout || step < -maxDropout && !repeat:
		r.challenge(p)
	case p.number >= r.next || r.fresh && step >= -maxDropout:
		r.insert(p)
	case !repeat:
		r.challenge(p)
	}
	r.tick(p.arrival)
}

// follow starts on the source of p.
func (r *reorderer) follow(p packet) {
	p.number = int64(p.sequence)
	r.started, r.fresh, r.newest, r.next, r.heard = true, true, p, p.number, p.arrival
}

func (r *reorderer) insert(p packet) {
	r.heard, r.lead = p.arrival, 0
	if p.number > r.newest.number {
		r.newest = p
	}
	i, duplicate := slices.BinarySearchFunc(r.waiting, p.number, func(q packet, n int64) int { return cmp.Compare(q.number, n) })
	if duplicate {
		return
	}
	if len(r.waiting) == 0 {
		r.since = p.arrival
	}
	r.waiting = slices.Insert(r.waiting, i, p)
	r.bytes += p.cost()
}

// cost is about the memory that a packet holds.
func (p packet) cost() int { return cap(p.payload) + 256 }

// challenge keeps a packet that may be of a new source.
func (r *reorderer) challenge(p packet) {
	if n := len(r.rival); n > 0 {
		last := r.rival[n-1]
		if step := int16(p.sequence - last.sequence); last.ssrc != p.ssrc || step > maxDropout || step < -maxDropout {
			// A third source. The second counts if it had the port to itself.
			if r.lead >= 8 {
				r.takeOver()
			}
			r.rival, r.rivalBytes, r.lead = nil, 0, 0
		}
	}
	r.rival, r.rivalBytes, r.lead = append(r.rival, p), r.rivalBytes+p.cost(), r.lead+1
	for r.rivalBytes > maxWaiting || len(r.rival) > r.lead && p.arrival.Sub(r.rival[0].arrival) > takeoverAfter {
		r.rival, r.rivalBytes = r.rival[1:], r.rivalBytes-r.rival[0].cost()
	}
}

func (r *reorderer) takeOver() {
	rival := r.rival
	r.rival, r.rivalBytes = nil, 0
	r.release(time.Time{}, true)
	// The same source far ahead has had an outage. Its timestamps will show if not.
	if first := rival[0]; first.ssrc == r.newest.ssrc && int32(first.stamp-r.newest.stamp) > 0 && first.sequence-r.newest.sequence < 1<<16-maxDropout {
		first.number = r.newest.number + int64(first.sequence-r.newest.sequence)
		r.newest = first
	} else {
		r.follow(first)
	}
	for _, p := range rival {
		if p.number = r.newest.number + int64(int16(p.sequence-r.newest.sequence)); p.number >= r.next || r.fresh {
			r.insert(p)
		}
	}
	r.lead = 0
}

// tick gives up on the packets that are too late by now.
func (r *reorderer) tick(now time.Time) {
	if r.lead >= 2 && (now.Sub(r.heard) > takeoverAfter || r.lead >= takeoverPackets) {
		r.takeOver()
	}
	r.release(now, false)
}

// flush delivers all that waits.
func (r *reorderer) flush() {
	if r.lead >= 2 {
		r.takeOver()
	}
	r.release(time.Time{}, true)
}

func (r *reorderer) release(now time.Time, all bool) {
	n := 0
	for ; n < len(r.waiting); n++ {
		p := r.waiting[n]
		if (r.fresh || p.number != r.next) && !all && r.bytes <= maxWaiting {
			if n > 0 {
				r.since = slices.MinFunc(r.waiting[n:], func(a, b packet) int { return a.arrival.Compare(b.arrival) }).arrival
			}
			if now.Sub(r.since) < r.window {
				break
			}
		}
		lost := 0
		if !r.fresh {
			lost = int(p.number - r.next)
		}
		r.tally.Used++
		r.tally.Lost += int64(lost)
		r.deliver(p, lost, r.fresh)
		r.next, r.fresh, r.bytes = p.number+1, false, r.bytes-p.cost()
	}
	if n == len(r.waiting) {
		clear(r.waiting)
		r.waiting = r.waiting[:0]
	} else {
		clear(r.waiting[:n])
		r.waiting = r.waiting[n:]
	}
}
