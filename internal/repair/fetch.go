package repair

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// overlap is how many held bytes are fetched on each side of a hole, to compare.
	overlap = 64
	// mergeGap is the distance below which two ranges are asked for as one.
	mergeGap = 1024
	// maxRanges bounds the ranges in a request, well under what servers take.
	maxRanges = 32
	// maxExhausted is how many URLs in a row may run out of tries before their
	// server counts as down.
	maxExhausted = 3
)

// session is the state that all the sources of one repair share.
type session struct {
	options Options
	client  *http.Client
	spool   spool
	hosts   map[string]*host
	movies  func() (outline.Movies, error)
	buffer  []byte

	requests int
	// fetched counts all content that came, and kept the part that was missing.
	fetched, kept int64
	// expected is the total for Options.Progress.
	expected int64
	// spent is set once the budget has held something back.
	spent bool
}

func newSession(f *pmff.File, o Options) *session {
	o.patience = cmp.Or(o.patience, defaultPatience())
	s := &session{options: o, client: newClient(o), hosts: map[string]*host{}, buffer: make([]byte, 64<<10)}
	s.movies = sync.OnceValues(func() (movies outline.Movies, err error) {
		for _, source := range f.Sources() {
			err = cmp.Or(err, movies.Add(ranges.Held(source), source.Size(), source.EntryPoints()))
		}
		return movies, err
	})
	return s
}

func (s *session) close() error {
	s.client.CloseIdleConnections()
	return s.spool.close()
}

func (s *session) notify(format string, args ...any) {
	if s.options.Notify != nil {
		s.options.Notify(fmt.Sprintf(format, args...))
	}
}

// giveUp stops using a mirror.
func (s *session) giveUp(t *target, m *mirror, err error) {
	m.err = err
	if verdictOf(err) == changed {
		t.discard(m)
	}
	s.notify("%s: %v", m.url.Redacted(), err)
}

// choose waits for the mirror that is ready first, or of those that are ready now
// has failed least. It returns nil when there is none.
func (s *session) choose(ctx context.Context, t *target) (best *mirror) {
	now := time.Now()
	wait := func(m *mirror) time.Duration { return max(m.notBefore.Sub(now), m.host.notBefore.Sub(now), 0) }
	for _, m := range t.mirrors {
		if m.err == nil && (m.host.exhausted >= maxExhausted || wait(m) > s.options.patience.longest) {
			m.err = errors.New("its server is down")
		}
		if m.err == nil && (best == nil || cmp.Or(cmp.Compare(wait(m), wait(best)), m.failures-best.failures) < 0) {
			best = m
		}
	}
	if best != nil && wait(best) > 0 {
		select {
		case <-time.After(wait(best)):
		case <-ctx.Done():
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return best
}

var errNoProgress = errors.New("the server sent none of the bytes that were asked for")

// persist calls attempt, on one mirror or another, for as long as todo holds and
// there is hope. Only a failure of this machine is an error.
func (s *session) persist(ctx context.Context, t *target, todo func() bool, attempt func(*mirror) (progress bool, err error)) error {
	for !s.spent && todo() {
		m := s.choose(ctx, t)
		if m == nil {
			break
		}
		progress, err := attempt(m)
		if progress {
			m.failures, m.host.exhausted = 0, 0
		}
		switch v := verdictOf(err); {
		case v == local:
			return err
		case v != transient:
			s.giveUp(t, m, err)
		case errors.As(err, new(*tls.CertificateVerificationError)):
			s.giveUp(t, m, failure{refused, err})
		case errors.Is(err, errSingle):
			m.single = true
		case progress || s.spent || ctx.Err() != nil:
		case s.allowance() <= 0:
			s.spent = true
		default:
			m.notBefore = time.Now().Add(s.options.patience.pause << m.failures)
			if m.failures++; m.failures == s.options.patience.tries {
				m.host.exhausted++
				s.giveUp(t, m, fmt.Errorf("%w (tried %d times)", cmp.Or(err, errNoProgress), m.failures))
			}
		}
	}
	return nil
}

// request asks m for ranges, and keeps what is wanted of the reply. watch, unless
// it is nil, sees every byte too.
func (s *session) request(ctx context.Context, t *target, m *mirror, asked ranges.Set, watch consumer) (progress bool, err error) {
	t.asked = true
	vouched, disputed := m.vouched, m.disputed.Len()
	x := exchange{session: s, target: t, mirror: m, asked: asked, end: asked[len(asked)-1].End}
	x.take = func(p []byte, off int64) error {
		kept, err := t.accept(m, p, off)
		if s.kept += kept; kept > 0 {
			if progress = true; s.options.Progress != nil {
				s.options.Progress(s.kept, max(s.kept, s.expected))
			}
		}
		if err != nil || watch == nil {
			return err
		}
		return watch(p, off)
	}
	err = x.run(ctx)
	return progress || m.vouched != vouched || m.disputed.Len() != disputed, err
}

// fetch gets the wanted bytes in the parts, which are in order of urgency.
func (s *session) fetch(ctx context.Context, t *target, parts []pmff.Range) error {
	shaper := t.shaper
	todo := func() bool {
		for len(parts) > 0 && len(t.wanted(parts[0])) == 0 {
			parts = parts[1:]
		}
		return len(parts) > 0 && t.shaper == shaper
	}
	return s.persist(ctx, t, todo, func(m *mirror) (bool, error) {
		asked := s.plan(t, m, parts)
		if s.spent = len(asked) == 0; s.spent {
			return false, nil
		}
		// The proof must come first, in case the rest never does.
		if first := asked[0].Start; !m.vouched && len(t.trusted(pmff.Range{Start: first, End: first + 1})) == 0 {
			if witness := t.witness(); witness != nil {
				asked = witness
			}
		}
		return s.request(ctx, t, m, asked, nil)
	})
}

// plan returns the ranges of the next request: the most urgent wanted bytes that
// the budget allows, with their overlap.
func (s *session) plan(t *target, m *mirror, parts []pmff.Range) (asked ranges.Set) {
	limit := maxRanges
	if m.single {
		limit = 1
	}
	for _, part := range parts {
		for _, r := range t.wanted(part) {
			wider := r
			if left := t.trusted(pmff.Range{Start: r.Start - overlap, End: r.Start}); len(left) > 0 && left[len(left)-1].End == r.Start {
				wider.Start = left[len(left)-1].Start
			}
			if right := t.trusted(pmff.Range{Start: r.End, End: r.End + overlap}); len(right) > 0 && right[0].Start == r.End {
				wider.End = right[0].End
			}
			next := mergeNear(ranges.Of(append(slices.Clip(asked), wider)...))
			if len(next) > limit {
				return asked
			}
			if next.Len() > s.allowance() {
				if wider.End = min(wider.End, wider.Start+s.allowance()); len(asked) == 0 && wider.End > r.Start {
					return ranges.Set{wider}
				}
				return asked
			}
			asked = next
		}
	}
	return asked
}

func mergeNear(set ranges.Set) (merged ranges.Set) {
	for _, r := range set {
		if n := len(merged); n > 0 && r.Start-merged[n-1].End < mergeGap {
			r.Start = merged[n-1].End
		}
		merged = merged.Append(r)
	}
	return merged
}
