package repair

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// A gap's end is found by this many of the held bytes after it, at least and at most.
const (
	minLandmark = 32
	maxLandmark = 1024
)

// measure learns from the origin the size of each gap, and of a source whose end
// the file lacks. The gaps become holes like any other.
func (s *session) measure(ctx context.Context, t *target) error {
	return s.persist(ctx, t, t.measurable, func(m *mirror) (bool, error) {
		witness := t.witness()
		if m.total < 0 || (!m.vouched && witness != nil) {
			if witness == nil {
				witness = ranges.Set{{End: 1}}
			}
			total := m.total
			progress, err := s.request(ctx, t, m, witness, nil)
			if err == nil && m.total < 0 && s.allowance() > 0 {
				err = failure{refused, errors.New("the server does not tell the source's length")}
			}
			return progress || m.total != total, err
		}
		switch {
		case len(t.gaps) == 0:
			t.widen(m, t.size, m.total-t.size)
			t.ended = true
		case t.lastGap():
			t.ended = true
			t.widen(m, t.gaps[0], m.total-t.size)
		default:
			return s.search(ctx, t, m)
		}
		return true, nil
	})
}

// measurable reports whether there is a size that the origin could tell.
func (t *target) measurable() bool {
	if len(t.gaps) == 0 {
		return !t.fixed && !t.ended
	}
	return !t.fixed && !t.finalGaps && (t.lastGap() || t.landmark().Len() > 0)
}

// lastGap reports whether the first gap accounts for all that the origin has more.
func (t *target) lastGap() bool { return len(t.gaps) == 1 && (t.ended || t.gaps[0] == t.size) }

// landmark returns the first held bytes after the first gap, and before the next.
func (t *target) landmark() pmff.Range {
	after := pmff.Range{Start: t.gaps[0], End: t.size}
	if len(t.gaps) > 1 {
		after.End = t.gaps[1]
	}
	for _, r := range covered(t.held, after) {
		if r.Len() >= minLandmark {
			return pmff.Range{Start: r.Start, End: min(r.End, r.Start+maxLandmark)}
		}
	}
	return pmff.Range{}
}

// search fetches from the first gap on, until the bytes that follow it come by.
func (s *session) search(ctx context.Context, t *target, m *mirror) (bool, error) {
	gap, landmark := t.gaps[0], t.landmark()
	want := make([]byte, landmark.Len())
	if _, err := t.held.ReadAt(want, landmark.Start); err != nil {
		return false, failure{local, err}
	}
	var (
		window []byte // the latest bytes, up to next
		next   = gap
		passed pwrite.Pieces
		found  = int64(-1)
		end    = min(m.total, landmark.End+m.total-t.size)
	)
	_, err := s.request(ctx, t, m, ranges.Set{{Start: gap, End: end}}, func(p []byte, off int64) error {
		if off > next || off+int64(len(p)) <= next {
			return nil
		}
		p = p[next-off:]
		at, err := m.append(p)
		if err != nil {
			return err
		}
		_ = passed.Add(pwrite.Piece{Start: next, End: next + int64(len(p)), Data: m, At: at}, nil)
		next += int64(len(p))
		window = append(window[max(0, len(window)-len(want)):], p...)
		from := max(next-int64(len(window)), landmark.Start)
		if i := bytes.Index(window[len(window)-int(max(next-from, 0)):], want); i >= 0 {
			found = from + int64(i)
			return errEnough
		}
		return nil
	})
	switch {
	case found >= 0:
		n := found - landmark.Start
		t.widen(m, gap, n)
		for _, p := range passed.Without(gap+n, maxSize) {
			_ = t.got.Add(p, nil)
		}
		m.vouched, s.kept = true, s.kept+n
		return true, nil
	case err == nil && next >= end:
		return false, changedf("it lacks the bytes that follow the gap at byte %d", gap)
	}
	return false, err
}

// widen inserts a hole of n bytes at the first gap or, if there is none, at the end.
func (t *target) widen(m *mirror, at, n int64) {
	if t.shaper == nil {
		t.shaper = m
	}
	shift := func(set ranges.Set, more ...pmff.Range) ranges.Set {
		return ranges.Of(slices.Concat(set.Within(pmff.Range{End: at}), set.Within(pmff.Range{Start: at, End: maxSize}).Shift(n), more)...)
	}
	t.holes, t.suspect, t.final = shift(t.holes, pmff.Range{Start: at, End: at + n}), shift(t.suspect), shift(t.final)
	t.held = slices.Clone(t.held)
	for i := range t.held {
		if p := &t.held[i]; p.Start >= at {
			p.Start, p.End = p.Start+n, p.End+n
		}
	}
	if at < t.size {
		by := t.moved(maxSize) - maxSize
		t.moves = append(slices.Clip(t.moves), move{at - by, by + n})
	}
	t.size += n
	t.gaps = slices.Clone(t.gaps[min(len(t.gaps), 1):])
	for i := range t.gaps {
		t.gaps[i] += n
	}
}
