package flute

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/internal/receive/tally"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

// Limits on what a sender can make a Receiver hold. docs/receive.md lists them.
const (
	maxHeld      = 64 << 20
	maxObjects   = 4096
	maxSessions  = 256
	maxInstances = 16 // incomplete FDT instances, of all sessions
	maxObject    = 1 << 40
	maxDecoded   = 32 << 20
	// maxSkipped is how many lost objects in a row are each recorded.
	maxSkipped = 64
)

// Options adjust a Receiver.
type Options struct {
	// Live says that the output is played as it is written: objects are given up
	// sooner, and played again when the sender starts over.
	Live bool
	// Patient keeps objects back for as long as memory allows, so that all rounds
	// of a carousel make one copy. It suits packets that come from a file.
	Patient bool
	// RepairBase, unless nil, is where files can be fetched whose location is no URL.
	RepairBase *url.URL
}

// Receiver turns the packets of FLUTE sessions into the sources of a partial file.
type Receiver struct {
	options Options
	tally   *tally.Tally
	output

	sessions  map[sessionID]*session
	objects   []*object // in the order in which they are written
	instances []*instance
	held      int

	now, swept time.Time
	replaying
	packets int64
	closing bool
	refusal error
}

// sessionID identifies a session, whichever ports it uses (RFC 5651 section 3).
type sessionID struct {
	sender netip.Addr
	tsi    uint64
}

type session struct {
	id      sessionID
	objects map[toi]*object
	// newest is the object that started last, and active the one with the last packet.
	newest, active *object
	closed         bool
	lastPacket     int64 // the Receiver's count of packets at the time

	// What the other objects tell of one whose FDT is lost.
	symbolLength int64
	sibling      *entry

	// instance is the number of the last FDT, and unheard is set when some before it never came.
	instance        uint32
	hasFDT, unheard bool
}

// NewReceiver returns a Receiver that writes to s.
func NewReceiver(s *store.Store, t *tally.Tally, o Options) *Receiver {
	return &Receiver{options: o, tally: t, output: output{store: s}, sessions: map[sessionID]*session{}}
}

// Packet takes a datagram or a tick, and keeps its data. Only a failure to write is an error.
func (r *Receiver) Packet(d udp.Packet) error {
	r.now = d.Time
	if d.Data != nil {
		if p, err := parsePacket(d.Data); err != nil {
			r.tally.Malformed++
		} else {
			r.packet(d.From, &p)
		}
	}
	if r.now.Sub(r.swept) >= sweepEvery {
		r.sweep()
	}
	r.makeRoom()
	return r.err
}

// Close writes all that is held. If nothing could be written because of the
// sender's FEC scheme, it says so.
func (r *Receiver) Close() error {
	r.closing = true
	for _, o := range r.objects {
		r.write(o, true)
	}
	if r.err == nil && !r.store.Used() {
		return r.refusal
	}
	return r.err
}

func (r *Receiver) packet(from netip.Addr, p *packet) {
	if p.scheme != 0 {
		r.refuse(int(p.scheme))
		return
	}
	if len(p.data) > 0 && p.isFDT != (p.toi == toi{}) || p.layout.length > maxObject {
		r.tally.Malformed++
		return
	}
	id := sessionID{from, p.tsi}
	s := r.sessions[id]
	if s == nil {
		r.limitSessions()
		s = &session{id: id, objects: map[toi]*object{}}
		r.sessions[id] = s
	}
	r.packets++
	s.lastPacket = r.packets
	switch {
	case len(p.data) == 0:
	case p.isFDT:
		r.fdtPacket(s, p)
	default:
		r.filePacket(s, p)
	}
	s.closed = s.closed || p.flags&flagCloseSession != 0
}

func (r *Receiver) refuse(scheme int) {
	r.refusal = fmt.Errorf("the sender uses %s, which is not supported: set it to Compact No-Code FEC (ID 0)", schemeName(scheme))
	r.tally.Notef("%v", r.refusal)
}

func (r *Receiver) filePacket(s *session, p *packet) {
	o := r.object(s, p.toi)
	if o.entry != nil && o.entry.scheme > 0 {
		return
	}
	previous := o.last
	o.touch(r.now)
	if o.contradicts(p) {
		// The copy that is held may be the wrong one.
		if o.url == "" {
			o.drop(p.id)
		}
		o = r.supersede(o)
		o.touch(r.now)
	} else if r.options.Live && r.replay(o, p, previous) {
		return
	}
	if previous.IsZero() {
		r.started(o)
	}
	s.active = o
	placed := o.layout.valid()
	r.tally.Malformed += o.setLayout(p.layout)
	fresh, ok := o.add(p.id, p.data, r.now)
	if !ok {
		r.tally.Malformed++
	} else if p.flags&flagCloseObject != 0 {
		o.ending, o.closedAt = true, p.id+1
	}
	if fresh {
		o.sample(p)
		o.pending = true
		if o.url == "" {
			r.progress, r.repeats, r.repeatBytes = r.now, nil, 0
		}
		r.tally.Used++
	}
	if fresh || !placed {
		r.changed(o)
	}
}

// changed is called when an object has gained symbols or an entry.
func (r *Receiver) changed(o *object) {
	if !o.verify() {
		r.tally.Notef("%s does not match its Content-MD5, and is marked as corrupt", o.entry.location)
	}
	r.account(o)
}

func (r *Receiver) account(o *object) {
	cost := o.memory()
	r.held, o.cost = r.held+cost-o.cost, cost
}

// object finds an object, or makes it. A new one goes before those of its
// session that have a higher number and are still unwritten.
func (r *Receiver) object(s *session, id toi) *object {
	if o := s.objects[id]; o != nil {
		return o
	}
	o := &object{session: s, toi: id, born: r.now, record: record{pending: true, round: r.round}}
	s.objects[id] = o
	at := len(r.objects)
	for i := at - 1; i >= max(0, len(r.objects)-nearby); i-- {
		if other := r.objects[i]; other.session == s {
			if other.url != "" || other.toi.after(id) == 0 || s.objects[other.toi] != other {
				break
			}
			at = i
		}
	}
	r.objects = slices.Insert(r.objects, at, o)
	r.account(o)
	return o
}

// started notes an object's first packet. Numbers that it skips are objects lost
// without trace, if an FDT is missing too: else the sender just does not use them.
func (r *Receiver) started(o *object) {
	s := o.session
	if s.newest != nil && (s.unheard || o.entry == nil) {
		for n := min(o.toi.after(s.newest.toi), maxSkipped+1); n > 1; n-- {
			r.object(s, toi{o.toi.high, o.toi.low - n + 1})
		}
	}
	if s.newest == nil || s.newest.toi.after(o.toi) == 0 {
		s.newest, s.unheard = o, false
	}
	o.born, s.closed = r.now, false
}

// supersede ends an object whose number now stands for another, and returns
// that. The packets of the current round go with it.
func (r *Receiver) supersede(old *object) *object {
	round := old.takeRound()
	old.pending = old.pending && (old.url == "" || old.out != nil || len(round) == 0)
	r.account(old)
	s := old.session
	delete(s.objects, old.toi)
	o := r.object(s, old.toi)
	s.newest = o
	for _, symbol := range round {
		o.add(symbol.id, symbol.data, symbol.arrival)
		o.last = r.now
	}
	r.account(o)
	return o
}
