package demux

import (
	"slices"

	"github.com/pmffplay/pmffplay/pmff"
)

// release lets a live source go of the bytes that nothing refers to any more.
func (l *lane) release() {
	if !l.demuxer.live {
		return
	}
	l.passed = slices.DeleteFunc(l.passed, func(s *pmff.Source) bool {
		needed := l.needed(s, 1<<62)
		s.Release(needed)
		return needed == 1<<62
	})
	if l.part < len(l.parts) && l.begun && (l.dataEnd > 0 || l.losses.count > 0) {
		limit := l.offset
		if l.open.moof.Type != "" {
			limit = l.open.moof.Start
		}
		// A release goes through all that the file holds, so small ones are saved up.
		const worthReleasing = 16 << 10
		if needed := l.needed(l.source(), limit); needed-l.released >= worthReleasing {
			l.source().Release(needed)
			l.released = needed
		}
	}
}

// needed returns the first byte of src before limit that may still be read.
func (l *lane) needed(src *pmff.Source, limit int64) int64 {
	for _, s := range l.streams {
		for i := range s.queue.len {
			if r := s.queue.at(i); r.isSample() && r.source == src {
				limit = min(limit, r.Offset)
				break
			}
		}
		if l.tables.active && s.selected && !s.clock.table.Done() {
			limit = min(limit, s.clock.tableOffset)
		}
		for _, region := range l.losses.since(s.clock.losses) {
			if s.kind == Video && s.selected && s.clock.declared(l) && region.source == src {
				limit = min(limit, region.Start)
			}
		}
	}
	return limit
}
