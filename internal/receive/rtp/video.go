package rtp

import (
	"encoding/binary"
	"time"

	"github.com/pmffplay/pmffplay/internal/nal"
)

const (
	// lengthSize is the width of the length before each NAL unit of a sample.
	lengthSize = 4
	// markerWait is how long a marked picture stays open, in case its sender marks
	// every slice.
	markerWait = 10 * time.Millisecond
	// minHole keeps a hole longer than a NAL unit's header.
	minHole = 16
)

// video joins H.264 or HEVC packets into pictures. Every lost packet becomes a
// hole in a picture that it must have belonged to, or is left to the order.
type video struct {
	codec   string
	stream  *nal.Stream
	order   videoOrder
	sets    *parameterSets
	typical int // the size of a full packet

	// The size and time of the last picture. tainted says that it is a damaged
	// reference, which spoils those after it whatever else is lost. hides says that
	// it is not, but its hole may hide a parameter set that they use.
	last           int
	lastPTS        int64
	tainted, hides bool

	picture
	// markerless is set once a marker has stood before the end of its picture.
	markerless bool
	// repeatsSets says that the last whole key picture brought its parameter sets.
	// varies says that sets have changed, and stale that a change may be lost.
	repeatsSets, varies, stale bool
	running                    bool // a picture has had usable sets
}

// picture is the access unit in the making.
type picture struct {
	*frame
	// unitAt is where the length of an unfinished NAL unit stands in data, and
	// unitFrom the frame's size after that length. unitFrom is 0 without such a unit.
	unitAt, unitFrom int
	unitHeader       [2]byte

	marked, hasSlice, reference bool
	recovers                    bool
	brought                     [pictureSet + 1]bool
}

func newVideo(m Media, hold time.Duration, emit func(*frame)) *video {
	return &video{
		codec: m.Codec, stream: nal.NewStream(m.Codec, nil), sets: describedSets(m), typical: minHole,
		order: videoOrder{clock: int64(m.Clock), hold: hold, emit: emit},
	}
}

func (v *video) packet(p packet, pts int64, lost int) bool {
	payload, ok := parseVideoPayload(v.codec == "hevc", p.payload)
	if !ok {
		return false
	}
	v.typical = max(v.typical, len(payload.data))
	continues := payload.fragment && !payload.start
	if open := v.unitFrom > 0; continues != open || continues && (pts != v.pts || payload.header != v.unitHeader) {
		lost = max(lost, 1) // whatever the numbers say
	}
	v.stale = v.stale || v.varies && lost > 0
	if v.frame != nil && v.ends(payload, pts, lost) {
		lost = v.finish(lost)
	}
	if v.frame == nil {
		if v.hides {
			lost = max(lost, 1)
		}
		if lost == 0 && pts == v.lastPTS && v.laterSlice(payload) {
			v.markerless, lost = true, 1
		}
		v.picture = picture{frame: &frame{data: make([]byte, 0, min(v.last, 1<<20)+len(p.payload)+8), lost: lost, doubt: !v.tainted}}
		if lost = 0; continues || v.lost > 0 && v.laterSlice(payload) {
			lost, v.lost = 1, max(v.lost-1, 0)
		}
	}
	v.pts, v.arrival, v.marked = pts, p.arrival, p.marker
	switch {
	case v.size+3*len(p.payload) > maxFrame:
		v.loseUnit(1)
	case payload.fragment:
		v.fragment(payload, lost)
	default:
		v.loseUnit(lost)
		for unit := range payload.units() {
			v.begin(unit[:v.stream.HeaderSize()])
			v.append(unit[v.stream.HeaderSize():]...)
			v.end(true)
		}
	}
	return true
}

// laterSlice reports whether a payload starts with a slice that is not its
// picture's first. In both codecs the first bit of the slice header tells.
func (v *video) laterSlice(p videoPayload) bool {
	header, body := p.header[:], p.data
	if !p.fragment {
		for unit := range p.units() {
			header, body = unit, unit[v.stream.HeaderSize():]
			break
		}
	}
	kind := v.stream.Header(header).Kind
	return kind == nal.CodedSlice && (len(body) == 0 || body[0]&0x80 == 0)
}

// ends reports whether a packet belongs to the next picture.
func (v *video) ends(p videoPayload, pts int64, lost int) bool {
	switch {
	case pts != v.pts:
		// Some senders give parameter sets a timestamp of their own.
		return v.hasSlice || len(v.holes) > 0 || lost > 0
	case !v.marked || !v.hasSlice || lost > 0 || v.unitFrom > 0:
		return false
	case v.laterSlice(p):
		v.markerless = true
		return false
	}
	return true
}

func (v *video) fragment(p videoPayload, lost int) {
	header := p.header[:v.stream.HeaderSize()]
	switch {
	case p.start:
		v.loseUnit(lost)
		v.begin(header)
	case v.unitFrom == 0 || p.header != v.unitHeader:
		v.loseUnit(lost - 1)
		v.end(false)
		v.begin(header)
		v.lose(v.typical)
	case lost > 0:
		v.lose(lost * v.typical)
	}
	v.append(p.data...)
	if v.unitHeader = p.header; p.end {
		v.end(true)
	}
}

// begin starts a NAL unit.
func (v *video) begin(header []byte) {
	v.unitAt = len(v.data)
	v.append(0, 0, 0, 0)
	v.unitFrom = v.size
	v.append(header...)
	h := v.stream.Header(header)
	if h.Kind != nal.CodedSlice {
		return
	}
	// A picture of a lower sub-layer may be referred to from a higher.
	sequence := v.sets.sequence
	v.reference = v.reference || !h.NonReference || sequence != nil && h.SubLayer+1 < sequence.SubLayers
	if !v.hasSlice {
		v.hasSlice, v.frame.sets = true, v.sets
		v.key, v.closed = h.RandomAccess || v.recovers, h.IDR
	}
}

// end finishes the open NAL unit, if there is one. Whole parameter sets are
// taken out of the picture: the muxer puts them back where they are needed.
func (v *video) end(arrived bool) {
	if v.unitFrom == 0 {
		return
	}
	unit, size := v.data[v.unitAt+lengthSize:], v.size-v.unitFrom
	binary.BigEndian.PutUint32(v.data[v.unitAt:], uint32(size))
	v.unitFrom = 0
	if !arrived || size != len(unit) {
		return
	}
	switch h := v.stream.Header(unit); {
	case h.Kind == nal.ParameterSet:
		if sets, kind, ok := v.sets.with(v.codec, unit); ok {
			v.varies = v.varies || v.running && sets != v.sets
			v.sets, v.brought[kind] = sets, true
			v.data, v.size = v.data[:v.unitAt], v.size-size-lengthSize
		}
	case isDelimiter(h) && v.unitAt == 0:
		v.setsAt = len(v.data)
	case h.Kind == nal.Prefix:
		frames, ok := v.stream.RecoveryPoint(unit)
		v.recovers = v.recovers || ok && frames == 0
	}
}

// isDelimiter reports whether a unit is an access unit delimiter, which must stay first.
func isDelimiter(h nal.Header) bool { return h.Kind == nal.Prefix && (h.Type == 9 || h.Type == 35) }

// loseUnit makes a hole of that many packets: as the end of the open NAL unit,
// or else as a unit of their own.
func (v *video) loseUnit(packets int) {
	if packets <= 0 && v.unitFrom == 0 || v.size >= maxFrame && v.unitFrom == 0 {
		return
	}
	if v.unitFrom == 0 {
		v.begin(nil)
	}
	v.lose(max(min(packets, maxDropout)*v.typical, minHole))
	v.end(false)
}

// finish passes on the picture, after which lost packets were lost. It returns
// how many of them it does not account for.
func (v *video) finish(lost int) int {
	if v.unitFrom > 0 || lost > 0 && (!v.marked || v.markerless || !v.hasSlice) {
		v.loseUnit(1)
		lost = max(lost-1, 0)
	}
	f := v.frame
	if v.key {
		brought := v.brought[sequenceSet] && v.brought[pictureSet]
		if !brought && len(v.holes) == 0 && (v.stale || v.repeatsSets && f.lost > 0) {
			// What is lost may be the parameter sets that this picture needs.
			v.loseUnit(1)
			f.lost = max(f.lost-1, 0)
		} else if len(v.holes) == 0 {
			v.repeatsSets, v.stale = brought, false
		}
	}
	damaged := len(f.holes) > 0
	v.tainted = damaged && (v.reference || !v.hasSlice)
	v.hides = damaged && !v.tainted && v.varies
	f.doubt = f.doubt && !f.closed && !v.tainted
	if !v.hasSlice {
		f.sets = v.sets
	}
	v.picture, v.last, v.lastPTS = picture{}, len(f.data), f.pts
	if f.size > 0 && f.sets.usable() {
		v.running = true
		v.order.push(f)
	}
	return lost
}

func (v *video) tick(now time.Time) {
	if v.frame != nil && v.marked && v.hasSlice && v.unitFrom == 0 && !v.markerless && now.Sub(v.arrival) > markerWait {
		v.finish(0)
	}
	v.order.tick(now)
}

func (v *video) flush() {
	if v.frame != nil && (v.hasSlice || len(v.holes) > 0) {
		v.finish(1)
	}
	v.picture, v.tainted = picture{}, false
	v.order.flush()
}
