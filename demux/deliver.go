package demux

import (
	"cmp"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// deliver returns the event for the first row, or nil if it makes none. Samples
// that the policy withholds for the same cause are joined into one Gap.
func (s *stream) deliver() (Event, error) {
	r, origin := s.queue.at(0), s.demuxer.timeline.origin
	if s.from > -maxTime {
		if s.passed(r) {
			s.pop()
			return nil, nil
		}
		s.from = -maxTime
	}
	s.shown = r.view
	if r.marks&discontinuity != 0 {
		e := &Discontinuity{r.view.Track, max(r.time(), r.view.edits.start()+r.shift) - origin}
		s.chain.lose()
		s.pop()
		return e, nil
	}
	if m := r.missing; m != nil {
		s.gap = Gap{r.view.Track, r.DTS, m.duration, m.time - origin, m.samples, m.estimated, r.source, m.bytes, m.cause}
		if m.cause != Pause {
			s.chain.lose()
		}
		s.pop()
		return &s.gap, nil
	}
	if err := s.examine(); err != nil {
		return nil, err
	}
	if s.withheld == "" {
		s.pop()
		return &s.sample, nil
	}
	sample, gap := &s.sample, &s.gap
	*gap = Gap{Track: sample.Track, DTS: sample.DTS, Time: sample.Time, Source: sample.Source, Bytes: r.bytes(), Cause: s.withheld}
	for context, fragment := r.rowContext, r.fragment; ; {
		gap.Duration, gap.Time, gap.Samples = sample.DTS+sample.Duration-gap.DTS, min(gap.Time, sample.Time), gap.Samples+1
		gap.Bytes = pmff.Range{Start: min(gap.Bytes.Start, r.Offset), End: max(gap.Bytes.End, r.End())}
		if s.pop(); s.queue.len == 0 {
			return gap, nil
		}
		// An error comes back on the next call.
		if r = s.queue.at(0); !r.isSample() || r.rowContext != context || r.fragment != fragment || s.examine() != nil || s.withheld != gap.Cause {
			return gap, nil
		}
	}
}

// passed reports whether r ends before the time that a seek asked for.
func (s *stream) passed(r *row) bool {
	if m := r.missing; m != nil {
		return m.time+r.view.Duration(m.duration) <= s.from
	}
	return r.time()+r.view.Duration(int64(r.Duration)) <= s.from
}

// examine reads the first row's sample into s.sample, and decides its labels.
func (s *stream) examine() error {
	if s.examined {
		return nil
	}
	d, r, out := s.demuxer, s.queue.at(0), &s.sample
	c, pts := r.view.codec(r.Description), r.pts()
	shown := pts + 1
	if s.kind != Video {
		shown = pts + max(int64(r.Duration), 1)
	}
	*out = Sample{
		Track: r.view.Track, Format: c.Format, DTS: r.DTS, PTS: pts, Duration: int64(r.Duration),
		Time: r.time() - d.timeline.origin, Hidden: r.marks&overlaps != 0 || r.view.edits.hides(pts, shown),
		Source: r.source, Offset: r.Offset, Size: int(min(r.Size, 1<<31-1)), Holes: out.Holes[:0],
		State: Lost, Cause: cmp.Or(r.fault.cause(), BytesLost), Sync: r.Flags.Sync(),
		Fragment: int(r.fragment), Segment: int(r.segment),
	}
	var content content
	skipped := d.options.Policy == Skip && r.marks&harmed != 0
	if !skipped {
		var err error
		if content, err = s.read(r, c); err != nil {
			return err
		}
	}
	if s.kind == Video || s.kind == Auxiliary {
		s.chain.picture(r, c, &content, out)
	} else {
		s.chain.frame(r, out)
	}
	s.examined, s.withheld, s.flags = true, "", r.Flags
	switch {
	case d.options.Policy == Conceal:
	case out.State != Intact:
		s.withheld = out.Cause
	case d.options.Policy == Clean && s.kind == Video && !out.Exact:
		s.withheld = ReferenceLost
	}
	return nil
}

// read fills in the data, holes and state of s.sample.
func (s *stream) read(r *row, c *codec) (found content, err error) {
	out, w, where := &s.sample, &s.window, r.bytes()
	if r.Size > maxSample || r.Offset < 0 {
		out.Cause = Malformed
		return found, nil
	}
	if !w.covers(r.source, where) && where.End > r.source.Size() && !r.source.Complete() && !s.lane.left(r.source) {
		return found, resync.ErrMore
	}
	if r.Size > 0 && (r.have == 0 || (!w.covers(r.source, where) && !anyData(r.source, where))) {
		return found, nil
	}
	if !w.afford(r.source, where.Len(), s.demuxer.live) {
		out.Cause = Malformed
		return found, nil
	}
	if !w.covers(r.source, where) {
		if err := w.load(r.source, s.readAhead(where)); err != nil {
			return found, err
		}
	}
	data := w.bytes(where)
	out.Holes = w.appendHoles(out.Holes, where)
	if r.have < r.Size {
		// The rest belongs to something else, which may need it yet.
		s.padded = append(s.padded[:0], data...)
		data = s.padded
		clear(data[r.have:])
		out.Holes = ranges.Of(append(out.Holes, pmff.Range{Start: int64(r.have), End: where.Len()})...)
	}
	if !r.source.Mapped() {
		out.Holes = c.appendZeroed(out.Holes, w, where)
	}
	if len(out.Holes) == 1 && out.Holes[0].Len() == where.Len() {
		out.Holes = out.Holes[:0]
		return found, nil
	}
	found = c.inspect(data, out.Holes)
	switch out.Data, out.State = data, Damaged; {
	case r.fault != noFault:
	case len(out.Holes) > 0 || w.slips(where):
	case found.malformed:
		out.Cause = Malformed
	default:
		out.State, out.Cause = Intact, ""
	}
	return found, nil
}

// left reports whether the lane has given up waiting for more of a live source.
func (l *lane) left(s *pmff.Source) bool {
	return l.demuxer.live && (l.part == len(l.parts) || l.source() != s)
}

func anyData(s *pmff.Source, r pmff.Range) bool {
	next := s.NextData(r.Start)
	return next.Len() > 0 && next.Start < r.End
}

// readAhead extends the range of the first row over the rows that follow it closely.
func (s *stream) readAhead(r pmff.Range) pmff.Range {
	source := s.queue.at(0).source
	size := source.Size()
	for i := 1; i < s.queue.len; i++ {
		next := s.queue.at(i)
		if !next.isSample() || next.source != source || next.Offset < r.End || next.Offset > r.End+maxStride ||
			next.End() > min(r.Start+windowSize, size) {
			break
		}
		r.End = next.End()
	}
	return r
}

// anyMalformed reads samples that arrived whole, and reports whether the content of
// any speaks against it.
func (s *stream) anyMalformed(v *view, source *pmff.Source, samples []mp4.Sample) (bool, error) {
	w := &s.lane.preview
	var holes []pmff.Range
	for i := range samples {
		sample := &samples[i]
		c, where := v.codec(sample.Description), pmff.Range{Start: sample.Offset, End: sample.End()}
		if where.End > source.Size() || (source.Mapped() && c.NALLengthSize == 0 && c.Codec != "av1") {
			continue
		}
		if sample.Size > maxSample || where.Start < 0 || !w.afford(source, where.Len(), s.demuxer.live) {
			return true, nil
		}
		if !w.covers(source, where) {
			ahead := pmff.Range{Start: where.Start, End: max(where.End, min(where.Start+windowSize, samples[len(samples)-1].End(), source.Size()))}
			if err := w.load(source, ahead); err != nil {
				return false, err
			}
		}
		if !source.Mapped() {
			holes = c.appendZeroed(holes, w, where)
		}
		if len(holes) > 0 || !c.wellFormed(w.bytes(where)) {
			return true, nil
		}
	}
	return false, nil
}
