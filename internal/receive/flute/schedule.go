package flute

import (
	"slices"
	"time"
)

// How long a Receiver waits.
const (
	sweepEvery = 10 * time.Millisecond
	// stragglers is the wait for packets that others have overtaken.
	stragglers = 200 * time.Millisecond
	// overtakenAfter is the least wait for an object's end once another object is
	// being sent, and abandonAfter the wait when none is.
	overtakenAfter = time.Second
	abandonAfter   = 5 * time.Second
	// The wait for a late FDT.
	liveFDTWait, recordFDTWait = time.Second, 5 * time.Second
	// keepFor is how long the symbols of an incomplete object stay in memory, so
	// that a later round can be checked against its MD5.
	keepFor = time.Minute
)

// heard reports whether an object is known to have been sent: an FDT may list
// files long before their turn.
func (r *Receiver) heard(o *object) bool {
	s := o.session
	return !o.last.IsZero() || s.newest != nil && (s.newest.toi.after(o.toi) > 0 || s.closed) || r.closing
}

// sweep writes the objects that are whole or given up, each session's in order.
func (r *Receiver) sweep() {
	r.swept = r.now
	if r.options.Patient {
		return
	}
	var waiting map[*session]*object
	for _, o := range r.objects {
		if !o.pending {
			if o.bytes > 0 && r.now.Sub(o.last) > keepFor {
				o.release()
				r.account(o)
			}
			continue
		}
		if !r.heard(o) {
			continue
		}
		// An object that is still arriving well after this one runs beside it, not before it.
		before := waiting[o.session]
		if r.ripe(o) && (before == nil || !o.last.IsZero() && before.last.Sub(o.last) > stragglers) {
			r.write(o, true)
		} else if before == nil && o.url == "" {
			if waiting == nil {
				waiting = map[*session]*object{}
			}
			waiting[o.session] = o
		}
	}
}

// ripe reports whether an object will not get better by waiting.
func (r *Receiver) ripe(o *object) bool {
	s, idle := o.session, r.now.Sub(o.last)
	fdtWait := recordFDTWait
	if r.options.Live {
		fdtWait = liveFDTWait
	}
	switch {
	case o.last.IsZero():
		return r.now.Sub(s.newest.born) > stragglers
	case o.entry == nil && o.url == "" && idle < fdtWait:
		return false
	case o.url != "" && o.out == nil && (o.entry == nil || o.entry.md5 == "") && idle < overtakenAfter:
		// The next packets may show that this is another object with the same number.
		return false
	case o.whole():
		return true
	case o.ending || s.closed:
		return idle > stragglers
	case s.active != o:
		return idle > min(max(overtakenAfter, 3*o.pace), abandonAfter)
	}
	return idle > abandonAfter
}

// makeRoom keeps memory within its limits, at the cost of the oldest objects.
func (r *Receiver) makeRoom() {
	if r.held <= maxHeld && len(r.objects) <= maxObjects {
		return
	}
	// Freeing an eighth at a time keeps a flood from costing a pass for each packet.
	const memory, count = maxHeld / 8 * 7, maxObjects / 8 * 7
	if r.held > maxHeld {
		for _, pending := range []bool{false, true} {
			for _, o := range r.objects {
				if r.held > memory && o.pending == pending {
					r.hurry(o)
					o.release()
					r.account(o)
				}
			}
		}
	}
	if r.held <= memory && len(r.objects) <= maxObjects {
		return
	}
	// Objects that a carousel keeps alive go last.
	byAge := slices.Clone(r.objects)
	slices.SortStableFunc(byAge, func(a, b *object) int { return a.seen().Compare(b.seen()) })
	doomed, held := map[*object]bool{}, r.held
	for _, o := range byAge {
		if held > memory || len(byAge)-len(doomed) > count {
			doomed[o], held = true, held-o.cost
		}
	}
	// What stays must not be overtaken: it may be the others' init segment.
	left := len(doomed)
	for _, o := range r.objects {
		if doomed[o] && r.heard(o) {
			r.write(o, true)
		} else if left > 0 && o.whole() {
			r.hurry(o)
		}
		if doomed[o] {
			left--
		}
	}
	r.forget(func(o *object) bool { return doomed[o] })
}

// hurry writes what there is of an object before its time.
func (r *Receiver) hurry(o *object) {
	if r.heard(o) {
		r.write(o, o.whole() || o.ending || r.now.Sub(o.last) >= overtakenAfter)
	}
}

// seen returns when the object was last heard of.
func (o *object) seen() time.Time {
	if o.last.After(o.born) {
		return o.last
	}
	return o.born
}

// forget writes and removes some objects.
func (r *Receiver) forget(doomed func(*object) bool) {
	for _, o := range r.objects {
		if !doomed(o) {
			continue
		}
		if r.heard(o) {
			r.write(o, true)
		}
		if s := o.session; s.objects[o.toi] == o {
			delete(s.objects, o.toi)
		}
		o.release()
		r.held -= o.cost
	}
	r.objects = slices.DeleteFunc(r.objects, doomed)
}

// limitSessions makes room for one more session by ending the quietest.
func (r *Receiver) limitSessions() {
	if len(r.sessions) < maxSessions {
		return
	}
	var quietest *session
	for _, s := range r.sessions {
		if quietest == nil || s.lastPacket < quietest.lastPacket {
			quietest = s
		}
	}
	r.forget(func(o *object) bool { return o.session == quietest })
	delete(r.sessions, quietest.id)
}
