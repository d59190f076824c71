package repair

import (
	"cmp"
	"context"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// task is a range to fetch. Higher levels go first.
type task struct {
	target *target
	pmff.Range
	level int
}

// fetchByRank fetches by the file's priorities or, if it has none, first what
// buys the most playback.
func (s *session) fetchByRank(ctx context.Context, f *pmff.File, targets []*target) error {
	var tasks []task
	if slices.ContainsFunc(targets, func(t *target) bool { return len(t.source.Priorities()) > 0 }) {
		for _, t := range targets {
			tasks = append(tasks, t.byPriority()...)
		}
	} else if slices.ContainsFunc(targets, func(t *target) bool { return t.usable() && len(t.wanted(t.sure())) > 1 }) || len(targets) > 1 {
		// Nothing plays without the header, and nothing else can be weighed.
		for _, t := range targets {
			if err := s.fetchHeader(ctx, t, len(targets) == 1); err != nil {
				return err
			}
		}
		tasks = byPlayback(ctx, f, targets)
	}
	if s.options.Budget == 0 {
		tasks = joinNear(tasks)
	}
	slices.SortStableFunc(tasks, func(a, b task) int { return cmp.Compare(b.level, a.level) })
	for len(tasks) > 0 {
		first, parts := tasks[0], []pmff.Range(nil)
		for ; len(tasks) > 0 && tasks[0].target == first.target && tasks[0].level == first.level; tasks = tasks[1:] {
			parts = append(parts, tasks[0].Range)
		}
		if err := s.fetch(ctx, first.target, parts); err != nil {
			return err
		}
	}
	return nil
}

// fetchHeader fetches what is lost of the header, and lets the demuxer see it.
// Among many sources, one that starts with a hole is most likely a media segment.
func (s *session) fetchHeader(ctx context.Context, t *target, alone bool) error {
	// Each pass may bring the header of a box that has further holes.
	for range 3 {
		header := headerOf(t.view(t.sure()), t.size, t.source.EntryPoints())
		if header.Start == 0 && !alone {
			break
		}
		if err := s.fetch(ctx, t, t.wanted(header)); err != nil {
			return err
		}
	}
	t.fill()
	return nil
}

// joinNear makes one task, of the higher level, of two that are near. The tasks
// of a target are in order.
func joinNear(tasks []task) (joined []task) {
	for _, k := range tasks {
		if n := len(joined) - 1; n >= 0 && joined[n].target == k.target && k.Start-joined[n].End < mergeGap+2*overlap {
			joined[n].End, joined[n].level = max(joined[n].End, k.End), max(joined[n].level, k.level)
		} else {
			joined = append(joined, k)
		}
	}
	return joined
}

// byPriority returns, in order, a task for all that is wanted.
func (t *target) byPriority() (tasks []task) {
	wanted := t.wanted(t.sure())
	var ranked []pmff.Range
	for _, p := range t.source.Priorities() {
		by := t.moved(p.Start) - p.Start
		for _, r := range wanted.Within(pmff.Range{Start: p.Start + by, End: p.End + by}) {
			// Priorities that overlap over and over are not worth following.
			if len(tasks) < 1<<22 {
				tasks, ranked = append(tasks, task{t, r, p.Level}), append(ranked, r)
			}
		}
	}
	for _, r := range wanted.Minus(ranges.Of(ranked...)) {
		tasks = append(tasks, task{t, r, 0})
	}
	slices.SortFunc(tasks, func(a, b task) int { return cmp.Compare(a.Start, b.Start) })
	return tasks
}

// headerOf returns the bytes that hold a source's 'moov', or that may. It is
// empty for a media segment and for other formats.
func headerOf(held pwrite.Pieces, size int64, entries []int64) pmff.Range {
	var reach int64 // of the boxes, from the first on, that have been seen
	for b := range outline.Boxes(held, size, entries) {
		switch {
		case b.Is("moov"):
			return b.Range
		case b.Start != reach:
			return pmff.Range{Start: reach, End: b.Start}
		case b.Is("styp", "moof", "sidx"):
			return pmff.Range{}
		}
		reach = b.End
	}
	// The next header is lost, and with it the length of its box.
	for _, p := range held.Cover(min(reach, size), size) {
		if p.Corrupt && p.Start < reach+box.MaxHeader {
			return pmff.Range{Start: p.Start, End: p.End}
		}
	}
	return pmff.Range{}
}
