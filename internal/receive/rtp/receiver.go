package rtp

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtcp"
	pion "github.com/pion/rtp"

	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/internal/receive/tally"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

// maxReady bounds the bytes that wait for the other tracks to start.
const maxReady = 32 << 20

// Options adjust a Receiver.
type Options struct {
	// Live says that the output is played as it is written: each picture is a
	// fragment, and every wait is short.
	Live bool
	// Patient says that waiting costs nothing, as when packets come from a file.
	Patient bool
	// Window is how long to wait for a packet that others have overtaken. 0 picks
	// one to suit the above.
	Window time.Duration
}

// waits are how long a Receiver holds things back.
type waits struct {
	packet, picture time.Duration
	// start is for the first frame and sender report of every track, and sets for
	// the parameter sets that the header needs.
	start, sets time.Duration
	fragment    time.Duration
}

func (o Options) waits() (w waits) {
	const ms, s = time.Millisecond, time.Second
	switch {
	case o.Live:
		w = waits{packet: 80 * ms, picture: 150 * ms, sets: 12 * s}
	case o.Patient:
		w = waits{packet: 3 * s, picture: 10 * s, start: 15 * s, sets: 30 * s, fragment: 30 * s}
	default:
		w = waits{packet: 300 * ms, picture: 600 * ms, start: 1500 * ms, sets: 12 * s, fragment: 2 * s}
	}
	w.packet = cmp.Or(o.Window, w.packet)
	return w
}

// Route says what arrives at one port.
type Route struct {
	// Data and Control list the streams, by index, whose RTP and RTCP packets do.
	Data, Control []int
}

// Receiver turns the RTP streams of a session into one fragmented MP4 in a partial file.
type Receiver struct {
	options Options
	waits   waits
	tally   *tally.Tally
	routes  []Route
	tracks  []*track
	line    timeline
	mux     muxer

	header      pion.Packet // reused
	started     bool
	now, ticked time.Time
}

// NewReceiver returns a Receiver that writes to s. routes has an entry for each
// endpoint that packets can come from.
func NewReceiver(media []Media, routes []Route, s *store.Store, t *tally.Tally, o Options) *Receiver {
	r := &Receiver{options: o, waits: o.waits(), tally: t, routes: routes}
	for _, m := range media {
		tr := &track{Media: m}
		tr.reorder = reorderer{tally: t, window: r.waits.packet, clock: int64(m.Clock), deliver: func(p packet, lost int, restart bool) {
			tr.deliver(p, lost, restart)
			if tr.bytes > maxReady {
				r.pump(false)
			}
		}}
		if m.video() {
			tr.unpack = newVideo(m, r.waits.picture, tr.emit)
		} else {
			tr.unpack = newAudio(m, tr.emit)
		}
		r.tracks = append(r.tracks, tr)
	}
	r.line.tracks = r.tracks
	r.mux = muxer{store: s, tracks: r.tracks, hold: r.waits.fragment}
	return r
}

// Packet takes a datagram or a tick, and keeps its data. Only a failure to write is an error.
func (r *Receiver) Packet(d udp.Packet) error {
	r.now = d.Time
	switch {
	case d.Data == nil:
	case len(d.Data) < 8 || d.Data[0]>>6 != 2:
		r.tally.Malformed++
	case d.Data[1] >= 192 && d.Data[1] <= 223: // RFC 5761 section 4
		r.control(r.routes[d.Endpoint], d.Data)
	default:
		r.data(r.routes[d.Endpoint], d.Data)
	}
	if r.now.Sub(r.ticked) >= time.Millisecond {
		r.ticked = r.now
		for _, t := range r.tracks {
			t.reorder.tick(r.now)
			t.unpack.tick(r.now)
		}
	}
	r.pump(false)
	r.mux.tick(r.now)
	return r.mux.err
}

func (r *Receiver) data(route Route, data []byte) {
	h := &r.header
	if h.Unmarshal(data) != nil || len(route.Data) == 0 {
		r.tally.Malformed++
		return
	}
	p := packet{ssrc: h.SSRC, stamp: h.Timestamp, sequence: h.SequenceNumber, marker: h.Marker, arrival: r.now}
	for _, i := range route.Data {
		if t := r.tracks[i]; t.PayloadType == h.PayloadType {
			p.payload = h.Payload
			t.reorder.add(p)
			return
		}
	}
	// Tones or comfort noise use the stream's own numbers.
	for _, i := range route.Data {
		if t := r.tracks[i]; t.reorder.started && t.reorder.newest.ssrc == p.ssrc {
			t.reorder.add(p)
		}
	}
	r.tally.Notef("packets of payload type %d are ignored: the description expects %d on their port", h.PayloadType, r.tracks[route.Data[0]].PayloadType)
}

func (r *Receiver) control(route Route, data []byte) {
	// A compound packet starts with the sender report, if it has one.
	var sr rtcp.SenderReport
	if rtcp.PacketType(data[1]) != rtcp.TypeSenderReport {
		return
	}
	size := 4 + 4*(int(data[2])<<8|int(data[3]))
	if size > len(data) || sr.Unmarshal(data[:size]) != nil {
		r.tally.Malformed++
		return
	}
	if sr.NTPTime == 0 {
		return // the sender has no wall clock
	}
	wall := time.Duration(sr.NTPTime>>32)*time.Second + time.Duration(sr.NTPTime&0xffffffff)*time.Second>>32
	for _, i := range slices.Concat(route.Control, route.Data) {
		r.Report(i, sr.SSRC, sr.RTPTime, wall, r.now)
	}
}

// Report says, as a sender report does, what the sender's clock showed at a
// timestamp of a stream.
func (r *Receiver) Report(stream int, ssrc, stamp uint32, wall time.Duration, arrival time.Time) {
	r.tracks[stream].addReport(report{ssrc, stamp, wall, arrival})
}

// pump passes frames on to the muxer, in order of arrival.
func (r *Receiver) pump(final bool) {
	if !r.started {
		if !r.canStart(final) {
			return
		}
		r.started = true
		r.line.start()
	}
	for {
		var t *track
		for _, other := range r.tracks {
			if len(other.ready) > 0 && (t == nil || other.ready[0].arrival.Before(t.ready[0].arrival)) {
				t = other
			}
		}
		if t == nil {
			return
		}
		f := t.ready[0]
		t.bytes -= f.cost()
		if r.line.place(t, f, r.options.Live) {
			r.mux.add(t, f)
		}
		t.ready[0] = nil
		t.ready = t.ready[1:]
	}
}

// canStart reports whether enough is known of the tracks to write the header
// and align them, or the wait for that is over.
func (r *Receiver) canStart(final bool) bool {
	var first time.Time
	var wait time.Duration
	bytes := 0
	for _, t := range r.tracks {
		if len(t.ready) == 0 {
			wait = max(wait, r.waits.start)
			if t.video() && t.currentSets() == nil && t.reorder.started {
				wait = r.waits.sets
			} else if t.video() && t.currentSets() == nil {
				wait = max(wait, r.waits.sets/6) // it may not be sent at all
			}
			continue
		}
		f := t.ready[0]
		if _, ok := t.wall(f.epoch, f.dts, f.arrival); !ok && len(r.tracks) > 1 {
			wait = max(wait, r.waits.start)
		}
		if bytes += t.bytes; first.IsZero() || f.arrival.Before(first) {
			first = f.arrival
		}
	}
	return bytes > 0 && (final || bytes > maxReady || r.now.Sub(first) >= wait)
}

// Close writes all that is held. If there was video that could not be used for
// want of parameter sets, it says so.
func (r *Receiver) Close() error {
	for _, t := range r.tracks {
		t.reorder.flush()
		t.unpack.flush()
	}
	r.pump(true)
	r.mux.flush()
	for _, t := range r.tracks {
		if t.video() && t.epoch != nil && t.currentSets() == nil && r.mux.err == nil {
			err := fmt.Errorf("the video on port %d cannot be decoded: neither it nor the description gave its parameter sets", t.Port)
			if !r.mux.store.Used() {
				return err
			}
			r.tally.Notef("%v", err)
		}
	}
	return r.mux.err
}
