package flute

import (
	"cmp"
	"slices"
)

// instance is an FDT instance that is not yet whole.
type instance struct {
	object
	number uint32
}

func (r *Receiver) fdtPacket(s *session, p *packet) {
	if p.layout.length > maxFDT {
		r.tally.Malformed++
		r.tally.Notef("an FDT is larger than the limit of %d bytes", maxFDT)
		return
	}
	is := func(x *instance) bool { return x.session == s && x.number == p.instance }
	r.instances = slices.DeleteFunc(r.instances, func(x *instance) bool {
		return r.now.Sub(x.last) > keepFor || is(x) && x.contradicts(p) || x.memory() > 2*maxFDT
	})
	i := slices.IndexFunc(r.instances, is)
	if i < 0 {
		if len(r.instances) == maxInstances {
			r.instances = slices.Delete(r.instances, 0, 1)
		}
		i, r.instances = len(r.instances), append(r.instances, &instance{object{session: s}, p.instance})
	}
	x := r.instances[i]
	x.last = r.now
	x.setLayout(p.layout)
	if _, ok := x.add(p.id, p.data, r.now); !ok {
		r.tally.Malformed++
	}
	if !x.whole() {
		return
	}
	r.instances = slices.Delete(r.instances, i, i+1)
	data, err := decode(encodingName(p.encoding), prefix(x.pieces()), maxFDT)
	var entries []*entry
	if err == nil {
		entries, err = parseFDT(data)
	}
	if err != nil {
		r.tally.Malformed++
		r.tally.Notef("an FDT of TSI %d cannot be read", s.id.tsi)
		return
	}
	if step := (p.instance - s.instance) & instanceMask; !s.hasFDT || step < instanceMask/2 {
		s.unheard = s.unheard || s.hasFDT && step > 1
		s.instance, s.hasFDT = p.instance, true
	}
	for _, e := range entries[:min(len(entries), maxObjects/2)] {
		r.describe(s, e)
	}
}

func (r *Receiver) describe(s *session, e *entry) {
	if e.layout.length > maxObject {
		r.tally.Notef("a file is larger than the limit of %d bytes, and is left out", int64(maxObject))
		return
	}
	o := r.object(s, e.toi)
	if o.entry != nil && o.entry.contradicts(e) ||
		o.layout.valid() && e.layout.length >= 0 && e.layout.length != o.layout.length {
		o = r.supersede(o)
	}
	if o.entry != nil && (o.entry.md5 != "" || e.md5 == "") && (o.layout.valid() || !e.layout.valid()) {
		return
	}
	o.entry, s.sibling = e, e
	if e.scheme > 0 {
		r.refuse(int(min(e.scheme, 255)))
		o.release()
	} else {
		r.tally.Malformed += o.setLayout(e.layout)
	}
	s.symbolLength = cmp.Or(o.layout.symbol, s.symbolLength)
	r.changed(o)
}
