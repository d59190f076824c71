package rtp

import (
	"bytes"
	"cmp"
	"slices"
	"time"
)

// maxInterleaved bounds the frames that wait to be put in order.
const maxInterleaved = 256

// audio makes frames of AAC or Opus packets, and placeholders for those lost.
type audio struct {
	aac   *aacFormat // nil for Opus
	clock int64
	emit  func(*frame)

	// partial is an AAC frame that comes in fragments, and whole its full size.
	partial *frame
	whole   int

	queue []*frame // in order of time
	// A gap that starts before lossUntil is a loss. Any other is the sender's pause.
	lossUntil int64
	started   bool
	end       int64
}

func newAudio(m Media, emit func(*frame)) *audio {
	a := &audio{clock: int64(m.Clock), emit: emit}
	if m.Codec == "aac" {
		format, _ := parseAAC(m) // ParseSDP has checked it
		a.aac = &format
	}
	return a
}

// opusSamples returns the length of a packet at 48 kHz, or 0 (RFC 6716 section 3.1).
func opusSamples(data []byte) int64 {
	config := data[0] >> 3
	each := int64(120) << (config & 3)
	if config < 12 {
		each = [4]int64{480, 960, 1920, 2880}[config&3]
	} else if config < 16 {
		each = 480 << (config & 1)
	}
	frames := [4]int64{1, 2, 2, 0}[data[0]&3]
	if frames == 0 && len(data) > 1 {
		frames = int64(data[1] & 63)
	}
	if frames*each > 5760 {
		return 0
	}
	return frames * each
}

func (a *audio) packet(p packet, pts int64, lost int) bool {
	units, ok := []accessUnit{{size: len(p.payload), data: p.payload}}, true
	var duration, displacement int64
	if a.aac != nil {
		units, ok = a.aac.split(p.payload)
		duration, displacement = a.aac.duration, a.aac.displacement
	} else {
		duration = opusSamples(p.payload) * a.clock / 48000
	}
	if !ok || duration == 0 {
		return false
	}
	// A frame that lost a fragment is of no use, and counts as lost.
	if a.partial != nil && (lost > 0 || pts != a.partial.pts || units[0].size != a.whole || len(units) > 1) {
		a.partial, lost = nil, 1
	}
	if lost > 0 {
		a.lossUntil = pts + displacement + 1
	}
	for _, u := range units {
		f := &frame{pts: pts + u.offset, duration: duration, arrival: p.arrival, key: true}
		if len(u.data) == u.size && a.partial == nil {
			f.data, f.size = bytes.Clone(u.data), u.size
		} else {
			f = cmp.Or(a.partial, f)
			f.append(u.data...)
			if a.partial, a.whole = f, u.size; f.size < u.size {
				continue
			}
			if a.partial = nil; f.size > u.size {
				a.lossUntil = pts + duration
				continue
			}
		}
		i, _ := slices.BinarySearchFunc(a.queue, f.pts+1, func(q *frame, pts int64) int { return cmp.Compare(q.pts, pts) })
		a.queue = slices.Insert(a.queue, i, f)
		for n := len(a.queue); n > maxInterleaved || n > 0 && (a.queue[n-1].pts-a.queue[0].pts >= displacement || f.size > 1<<16); n-- {
			a.pop()
		}
	}
	return true
}

// pop passes on the first frame. Frames follow each other without a gap unless
// the timestamps are out by half a frame, since many senders' jitter.
func (a *audio) pop() {
	f := a.queue[0]
	a.queue = slices.Delete(a.queue, 0, 1)
	if a.started {
		missing := (f.pts - a.end + f.duration/2) / f.duration
		switch {
		case a.end-f.pts > max(a.clock/10, f.duration):
			return // that time has been played
		case missing <= 0:
			f.pts = a.end
		case a.end < a.lossUntil:
			a.fill(f, min(missing, maxPlaceholders))
		}
	}
	f.dts = f.pts
	a.started, a.end = true, f.pts+f.duration
	a.emit(f)
}

// fill puts n placeholders in the time before f.
func (a *audio) fill(f *frame, n int64) {
	start, length := a.end, f.pts-a.end
	for i := range n {
		p := f.placeholder(start+length*i/n, f.size)
		p.dts, p.duration, p.key = p.pts, start+length*(i+1)/n-p.pts, true
		a.emit(p)
	}
}

func (a *audio) tick(now time.Time) {
	for len(a.queue) > 0 && now.Sub(a.queue[0].arrival) > 2*time.Second {
		a.pop()
	}
}

func (a *audio) flush() {
	for len(a.queue) > 0 {
		a.pop()
	}
	a.partial, a.started, a.lossUntil = nil, false, 0
}
