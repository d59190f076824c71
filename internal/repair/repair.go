// Package repair fetches over HTTP what a partial file lacks, and never takes
// bytes from an origin that has changed.
package repair

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxRounds bounds how often a failed hash or a changed mirror sends a repair back
// for more.
const maxRounds = 16

// Reasons why a repair cannot start.
var (
	ErrNoMap = errors.New("it is no partial file, so nothing says which bytes are missing")
	ErrNoURL = errors.New("it names no http or https URL to repair from: give one with --url")
)

// Stop says why a repair is incomplete.
type Stop string

// The reasons, of which the first that applies is given.
const (
	Interrupted     Stop = "interrupted"
	BudgetSpent     Stop = "budget"
	OriginChanged   Stop = "origin-changed"
	Unavailable     Stop = "unavailable"
	NoFurtherRepair Stop = "no-further-repair"
	HashFails       Stop = "hash-fails"
	UnknownOffsets  Stop = "unknown-offsets"
)

// Result says what a repair achieved.
type Result struct {
	Complete bool `json:"complete"`
	Stop     Stop `json:"stopped,omitempty"`
	// RepairedBytes were lost or wrong and are now right. MissingBytes still are not.
	RepairedBytes int64 `json:"repaired_bytes"`
	MissingBytes  int64 `json:"missing_bytes"`
	// Gaps counts the losses of unknown size that remain.
	Gaps int `json:"unknown_size_gaps"`
	// FetchedBytes is all the content that came, which is what the budget counts.
	FetchedBytes int64 `json:"fetched_bytes"`
	Requests     int   `json:"requests"`
}

// Run repairs the partial file in storage, which it does not close, and writes
// the new file to w. Once ctx is done it stops fetching, and writes what it has.
// Servers that fail make the Result incomplete; they are no error.
func Run(ctx context.Context, w io.Writer, storage pmff.Storage, open pmff.Options, o Options) (_ Result, err error) {
	if err := o.Validate(); err != nil {
		return Result{}, err
	}
	f, err := pmff.New(struct{ pmff.Storage }{storage}, open)
	if err != nil {
		return Result{}, err
	}
	defer f.Close()
	if f.Brand() == "" {
		return Result{}, ErrNoMap
	}
	s := newSession(f, o)
	defer func() { err = cmp.Or(err, s.close()) }()
	targets, err := s.survey(ctx, f.Sources())
	if err != nil {
		return Result{}, err
	}
	err = s.work(ctx, targets, func(t *target) pmff.Range { return t.sure() }, func() error { return s.fetchByRank(ctx, f, targets) })
	if err != nil {
		return Result{}, err
	}
	return s.result(ctx, targets), rewrite(w, storage, f.Brand() == "pmff", targets, time.Now())
}

// survey finds what each source lacks.
func (s *session) survey(ctx context.Context, sources []*pmff.Source) (targets []*target, err error) {
	if len(sources) == 0 {
		return nil, errors.New("it holds no source: it ends before its first segment")
	}
	shared, needy, reachable := sharedFolder(sources), false, false
	for _, source := range sources {
		t := s.newTarget(source, s.mirrorsOf(source, shared, len(sources) > 1))
		results, err := t.hashes(ctx, t.sure())
		if err != nil {
			return nil, err
		}
		t.distrust(integrity.Condemned(results))
		t.before = t.shape
		if len(t.holes)+len(t.suspect)+len(t.gaps) > 0 {
			needy, reachable = true, reachable || len(t.mirrors) > 0
		}
		targets = append(targets, t)
	}
	if needy && !reachable {
		return nil, ErrNoURL
	}
	return targets, nil
}

// work fetches and verifies what is wanted in the window of each target. first,
// unless it is nil, has the first go at fetching.
func (s *session) work(ctx context.Context, targets []*target, window func(*target) pmff.Range, first func() error) error {
	active := slices.Clone(targets)
	for round := 1; len(active) > 0; round++ {
		for _, t := range active {
			if err := s.measure(ctx, t); err != nil {
				return err
			}
		}
		s.expected = s.kept
		for _, t := range active {
			s.expected += t.wanted(window(t)).Len()
		}
		if round == 1 && first != nil {
			if err := first(); err != nil {
				return err
			}
		}
		for _, t := range active {
			if err := s.fetch(ctx, t, t.wanted(window(t))); err != nil {
				return err
			}
		}
		over := ctx.Err() != nil || s.spent || round == maxRounds
		for _, t := range active {
			if err := s.audit(context.WithoutCancel(ctx), t, over || !t.usable()); err != nil {
				return err
			}
		}
		active = slices.DeleteFunc(active, func(t *target) bool {
			return over || !t.usable() || (!t.measurable() && len(t.wanted(window(t))) == 0)
		})
	}
	for _, t := range targets {
		if t.doubts {
			if err := s.audit(context.WithoutCancel(ctx), t, true); err != nil {
				return err
			}
		}
		s.settle(t)
	}
	return nil
}

func (s *session) result(ctx context.Context, targets []*target) Result {
	r := Result{FetchedBytes: s.fetched, Requests: s.requests}
	stops := map[Stop]bool{}
	for _, t := range targets {
		all := pmff.Range{End: t.size}
		lacking := t.lacking(all)
		r.RepairedBytes += covered(t.got, all).Len()
		r.MissingBytes += lacking.Len()
		r.Gaps += len(t.gaps)
		switch {
		case len(t.wanted(all)) > 0 || (t.measurable() && len(t.mirrors)+len(t.gaps) > 0):
			changes := slices.ContainsFunc(t.mirrors, func(m *mirror) bool { return verdictOf(m.err) == changed })
			stops[Interrupted], stops[BudgetSpent], stops[Unavailable] = ctx.Err() != nil, s.spent, true
			stops[OriginChanged] = stops[OriginChanged] || changes
		case lacking.Minus(t.final).Len() < lacking.Len() || (t.finalGaps && len(t.gaps) > 0):
			stops[NoFurtherRepair] = true
		case len(t.gaps) > 0:
			stops[UnknownOffsets] = true
		case len(lacking) > 0:
			stops[HashFails], stops[BudgetSpent] = true, s.spent
		}
	}
	for _, stop := range []Stop{Interrupted, BudgetSpent, OriginChanged, Unavailable, NoFurtherRepair, HashFails, UnknownOffsets} {
		if stops[stop] {
			r.Stop = cmp.Or(r.Stop, stop)
		}
	}
	r.Complete = r.Stop == ""
	return r
}

// fill makes what was fetched readable through the pmff.Source, and returns how
// many bytes that are. It cannot be undone.
func (t *target) fill() (n int64) {
	if len(t.moves) > 0 {
		return 0
	}
	for _, p := range t.got {
		r := pmff.Range{Start: p.Start, End: p.End}
		n += ranges.Holes(t.source, r).Len()
		t.source.Fill(p.Start, p.Data, p.At, r.Len())
	}
	return n
}
