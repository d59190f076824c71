package demux

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxHistory bounds the fragments of a track that a repeat is looked for among.
const maxHistory = 1 << 12

// history remembers a track's fragments and gaps, in order, to tell media that is
// sent again from new media whose clock has started over.
type history struct{ spans []pastSpan }

type pastSpan struct {
	epoch      int
	start, end int64
	// mark is the fingerprint of the samples, or 0 for time whose table was lost.
	mark uint64
	// source and offset locate one sample, where the bytes can be read again.
	source *pmff.Source
	offset int64
}

// fingerprint sums up the sizes of some samples. It is 0 if they are not all known.
func fingerprint(samples []mp4.Sample, broken bool) uint64 {
	if broken {
		return 0
	}
	const prime = 1099511628211
	sum := uint64(len(samples))
	for i := range samples {
		sum = (sum ^ uint64(samples[i].Size)) * prime
	}
	return sum | 1
}

func (h *history) clear() { h.spans = h.spans[:0] }

func (p pastSpan) before(epoch int, dts int64) bool {
	return p.epoch < epoch || (p.epoch == epoch && p.start <= dts)
}

// add records a span, unless a seek has brought the reading back to known time.
func (h *history) add(epoch int, start, end int64, mark uint64, source *pmff.Source, samples []mp4.Sample) {
	if len(h.spans) > 0 && !h.spans[0].before(epoch, start) {
		h.clear() // a seek has gone back past what is remembered
	}
	if n := len(h.spans); n > 0 && !h.spans[n-1].before(epoch, start-1) {
		return
	} else if n == maxHistory {
		h.spans = slices.Delete(h.spans, 0, n/2)
	}
	span := pastSpan{epoch: epoch, start: start, end: end, mark: mark}
	if len(samples) > 0 {
		span.source, span.offset = source, samples[len(samples)/2].Offset
	}
	h.spans = append(h.spans, span)
}

// repeats reports whether samples at start were seen before, or belong in a gap
// that has gone by.
func (h *history) repeats(epoch int, start int64, mark uint64, source *pmff.Source, samples []mp4.Sample) (bool, error) {
	i := sort.Search(len(h.spans), func(i int) bool { return !h.spans[i].before(epoch, start) }) - 1
	if i < 0 || h.spans[i].epoch != epoch {
		return false, nil
	}
	p := h.spans[i]
	if p.mark == 0 || mark == 0 {
		return start < p.end, nil
	}
	if p.start != start || p.mark != mark || len(samples) == 0 {
		return false, nil
	}
	// Sound at a constant rate has the same sizes whatever it says.
	middle := samples[len(samples)/2]
	var now, then [64]byte
	n := int64(min(middle.Size, uint32(len(now))))
	if !arrived(source, pmff.Range{Start: middle.Offset, End: middle.Offset + n}) || !arrived(p.source, pmff.Range{Start: p.offset, End: p.offset + n}) ||
		slices.ContainsFunc(samples, func(s mp4.Sample) bool { return s.Size > middle.Size+2 || s.Size+2 < middle.Size }) {
		return true, nil
	}
	_, errNow := source.ReadAt(now[:n], middle.Offset)
	_, errThen := p.source.ReadAt(then[:n], p.offset)
	if err := errors.Join(errNow, errThen); err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	return bytes.Equal(now[:], then[:]), nil
}

// retract takes back the queued rows whose times were only guessed, and are claimed
// by samples that start at start. It reports whether none remains from start on.
func (s *stream) retract(start int64, samples []mp4.Sample) bool {
	if !s.queues() {
		return true
	}
	// A picture that is decoded before them may be shown among them.
	const reordered = 32
	delay, _ := compositionDelay(samples)
	from := start
	for i, seen := s.queue.len-1, 0; i > 0 && seen < reordered; i-- {
		r := s.queue.at(i)
		if r.DTS < start {
			seen++
		}
		if r.guessed() && r.pts() >= start+delay {
			from = min(from, r.DTS)
		}
	}
	for ; s.queue.len > 0; s.queue.len-- {
		r := s.queue.at(s.queue.len - 1)
		if s.queue.len > 1 && r.DTS >= from && (!r.isSample() || r.guessed()) {
			s.demuxer.queued--
			continue
		}
		if m := r.missing; m != nil && r.DTS < start {
			m.duration = min(m.duration, start-r.DTS)
		}
		return r.DTS < start
	}
	return false
}

func (r *row) guessed() bool {
	return r.isSample() && (r.fault == tableLost || r.fault == timeEstimated)
}

// supersede lets a repeated fragment stand in for the damaged rows of its first
// copy that are still queued, as after a download that broke off and was retried.
func (s *stream) supersede(start int64, samples []mp4.Sample, verdicts []verdict) {
	l := s.lane
	if l.open.harmed || len(samples) == 0 || s.queue.len == 0 {
		return
	}
	context := &rowContext{s.clock.view, l.source(), s.clock.shift}
	k := len(samples) - 1
	for i := s.queue.len - 1; i >= 0 && k >= 0 && (i > 0 || !s.examined); i-- {
		r := s.queue.at(i)
		for k > 0 && start+samples[k].DTS > r.DTS {
			k--
		}
		if r.DTS < start || r.shift != context.shift {
			return
		}
		if r.isSample() && r.DTS == start+samples[k].DTS && r.marks&harmed != 0 && r.view == context.view {
			r.Sample, r.rowContext, r.have, r.fault = samples[k], context, verdicts[k].have, noFault
			r.DTS, r.marks = r.DTS+start, r.marks&^harmed
		}
	}
}
