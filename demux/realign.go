package demux

import (
	"cmp"
	"errors"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/zeros"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// convincing is how many samples in a row must agree before weak evidence counts.
const convincing = 4

// slip describes an 'mdat' from which bytes were cut, or into which some were put,
// so that the samples after that place are not where their table says.
type slip struct {
	// Somewhere within the Range, by bytes were added; by is negative for a cut.
	pmff.Range
	by int64
	// end is where the 'mdat' really ends.
	end int64
}

// apply moves a sample to where it lies now, and returns what is known against it.
// One that may have been hit itself stays.
func (x slip) apply(src *pmff.Source, s *mp4.Sample, f *Format) (verdict, error) {
	v := verdict{noFault, s.Size}
	if s.End() <= x.Start {
		return v, nil
	}
	v.fault = misplaced
	if s.Offset < x.End {
		limit := x.end
		if x.Len() == 0 {
			limit = x.Start
		}
		v.have = uint32(min(max(limit-s.Offset, 0), int64(s.Size)))
		return v, nil
	}
	moved := *s
	moved.Offset += x.by
	p := outOfPlace
	var err error
	if moved.Offset >= x.Start && moved.End() <= x.end && x.by != 0 {
		p, err = probe(src, &moved, f)
	}
	if p == outOfPlace {
		v.have = 0
	} else {
		*s = moved
	}
	return v, err
}

// realign finds and allows for a slip in the open fragment's 'mdat'.
func (l *lane) realign(data resync.Box) error {
	f, src := &l.open, l.source()
	x, found, err := l.findSlip(data)
	if err != nil || !found {
		return err
	}
	for k := range f.Tracks {
		t := &f.Tracks[k]
		for i := range t.Samples {
			s := &t.Samples[i]
			if s.Doubt&mp4.RowLost != 0 {
				continue
			}
			v, err := x.apply(src, s, l.header.view(t.Track).codec(s.Description).Format)
			if err != nil {
				return err
			}
			if v.fault != noFault {
				f.verdicts[f.index(t)+i] = v
			}
		}
	}
	return nil
}

func (l *lane) findSlip(data resync.Box) (x slip, found bool, err error) {
	src := l.source()
	x = slip{by: data.Len() - data.Size, end: data.End}
	if at, ok := firstSlip(src, data.Range, &l.open.holes); ok {
		x.Range = pmff.Range{Start: at, End: at}
		return x, true, nil
	}
	truncated := data.End == src.Size()
	if x.by == 0 {
		if x.by, err = l.surplusAfter(data); x.by == 0 || err != nil {
			return x, false, err
		}
		x.end += x.by
	}
	x.Range, found, err = l.locateSlip(data, truncated)
	return x, found, err
}

// firstSlip returns where a loss of unknown size lies inside r.
func firstSlip(src *pmff.Source, r pmff.Range, buffer *[]pmff.Hole) (int64, bool) {
	if src.Mapped() {
		*buffer = src.Holes((*buffer)[:0], r)
		for _, h := range *buffer {
			if h.UnknownSize && h.Start > r.Start && h.Start < r.End {
				return h.Start, true
			}
		}
	}
	return 0, false
}

// surplusAfter returns how many bytes that are neither a box nor zeros lie between
// the end of an 'mdat' and the next box, in a source with no map.
func (l *lane) surplusAfter(data resync.Box) (int64, error) {
	src := l.source()
	if src.Mapped() || data.End+8 > src.Size() {
		return 0, nil
	}
	after, _, err := l.walker.Read(l.open.scratch[:], resync.Box{Range: pmff.Range{Start: data.End, End: data.End + 8}})
	if err != nil || zeros.Leading(after) >= 4 {
		return 0, err
	}
	switch string(after[4:8]) {
	case "moof", "styp", "sidx", "emsg", "prft":
		return 0, nil
	}
	w := resync.NewWalker(src)
	w.Reset(src, data.End)
	b, err := w.Next()
	if errors.Is(err, io.EOF) || errors.Is(err, resync.ErrMore) || b.Type != "" {
		return 0, nil
	}
	return b.Len(), err
}

// locateSlip finds the range in which the samples stop being where their table
// says: from the last that looks right to the end of the first that does not. A
// source that is merely truncated has no such range.
func (l *lane) locateSlip(data resync.Box, truncated bool) (r pmff.Range, found bool, err error) {
	type stored struct {
		*mp4.Sample
		format *Format
	}
	var order []stored
	for k := range l.open.Tracks {
		t := &l.open.Tracks[k]
		for i := range t.Samples {
			if s := &t.Samples[i]; s.Doubt&mp4.RowLost == 0 {
				order = append(order, stored{s, l.header.view(t.Track).codec(s.Description).Format})
			}
		}
	}
	slices.SortFunc(order, func(a, b stored) int { return cmp.Compare(a.Offset, b.Offset) })
	r = pmff.Range{Start: data.Start, End: data.End}
	var weak []int64
	for _, s := range order {
		if s.Offset >= data.End {
			break
		}
		p, err := probeUpTo(l.source(), s.Sample, s.format, data.End)
		if err != nil {
			return r, false, err
		}
		if p == inPlace || p == startsInPlace {
			// A few bits at each end of a frame of sound can be right by chance, and at
			// a constant rate they are after any cut of whole frames.
			if weak = append(weak, s.Offset); s.format.NALLengthSize > 0 {
				r.Start, weak = s.Offset, weak[:0]
			} else if len(weak) >= convincing && data.Len() == data.Size {
				r.Start = weak[len(weak)-convincing]
			}
		} else if p == outOfPlace && (!truncated || s.format.NALLengthSize > 0) {
			r.End = s.End()
			return r, true, nil
		}
	}
	return r, !truncated, nil
}
