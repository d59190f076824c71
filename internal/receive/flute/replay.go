package flute

import (
	"slices"
	"time"
)

const (
	// restartAfter is how long only old media must come before it is played again.
	restartAfter = time.Second
	// maxRepeats bounds the bytes that are kept meanwhile.
	maxRepeats = 8 << 20
)

// replaying tells a sender that has started over, whose media a live Receiver
// plays again, from one that repeats some objects among the new.
type replaying struct {
	round    int       // how often the sender has started over
	progress time.Time // when the last symbol of an unwritten object came
	// repeats holds the packets of played media that have come since.
	repeats     []repeat
	repeatBytes int
}

type repeat struct {
	session *session
	packet  packet
}

// replay deals with a packet of media that has been played, and reports whether
// that is all there is to do. previous is when the object last had a packet.
func (r *Receiver) replay(o *object, p *packet, previous time.Time) bool {
	if !o.media || o.out != nil {
		return false
	}
	s := o.session
	if o.round < r.round {
		o.record = record{pending: true, round: r.round}
		o.born, s.newest, s.closed = r.now, o, false
		r.objects = append(slices.DeleteFunc(r.objects, func(other *object) bool { return other == o }), o)
		return false
	}
	if o == s.newest && !s.closed && r.now.Sub(previous) < abandonAfter {
		return o.done() // sent twice for safety
	}
	if r.repeatBytes < maxRepeats {
		r.repeats, r.repeatBytes = append(r.repeats, repeat{s, *p}), r.repeatBytes+len(p.data)+symbolCost
	}
	if r.now.Sub(r.progress) > restartAfter || s.closed && o.resumed.Equal(r.now) {
		repeats := r.repeats
		r.replaying, r.headersDue = replaying{round: r.round + 1, progress: r.now}, true
		for _, x := range repeats {
			if r.sessions[x.session.id] == x.session {
				r.filePacket(x.session, &x.packet)
			}
		}
		return true
	}
	// What is missing of it may yet show it to be an init segment.
	return o.done()
}
