package pmff

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/pbox"
)

// layout turns the items of a partial file into the extents of its sources.
type layout struct {
	file    *File
	info    *segment // 'pfil'
	main    *Source  // the source of segments that name none
	current *Source  // the source of the latest segment
	cursor  int64    // where in current the next undescribed bytes go
	byURL   map[string]*Source
	touched map[*Source]struct{}

	claimed   []Range // stored ranges that segments point at, sorted and disjoint
	waiting   []Range // loose boxes that a segment may yet claim
	placed    []Range // loose boxes placed since the latest segment
	describes bool    // the writer gives intact boxes a segment too
	floating  bool    // current has had a loss of unknown size since its last true offset
	shiftable int     // how many of current's last extents follow that loss, unseen by any reader

	stores map[uint16]*store // by data reference index
}

// begin starts an update, which place ends.
func (l *layout) begin() { l.touched, l.shiftable = map[*Source]struct{}{}, -1 }

// placeEarly places the first items of a file that is read all at once, so that a
// long one need not be held parsed. It declines if a box among them has no segment
// yet, since a later one may claim it.
func (l *layout) placeEarly(items []item) (placed bool, err error) {
	l.claim(items)
	if slices.ContainsFunc(items, func(it item) bool { return it.kind == looseBytes && !overlaps(l.claimed, it.Range) }) {
		return false, nil
	}
	err = l.take(items)
	l.claimed = slices.DeleteFunc(l.claimed, func(r Range) bool { return r.End <= l.file.scanner.pos })
	if s, sc := l.current, &l.file.scanner; s != nil && len(l.file.sources) == 1 {
		share := float64(sc.pos) / float64(sc.size)
		s.data, s.entries = reserve(s.data, share), reserve(s.entries, share)
		s.index, s.segments = reserve(s.index, share), reserve(s.segments, share)
	}
	return true, err
}

// reserve makes room for a whole file's table, of which list is that share. The
// copies that append leaves behind would take more memory than the table does.
func reserve[T any](list []T, share float64) []T {
	const maxLeap, spare = 32, 1.1
	if n := len(list); cap(list)-n < 2*batchSize {
		return append(make([]T, 0, 2*batchSize+int(float64(n)*min(spare/share, maxLeap))), list...)
	}
	return list
}

func (l *layout) place(items []item, final bool) error {
	defer func() {
		for s := range l.touched {
			s.settle()
		}
	}()
	l.claim(items)
	if err := l.take(items); err != nil {
		return err
	}
	if final || !l.describes {
		l.flush(math.MaxInt64)
	}
	keep := min(l.needed(), l.file.scanner.pos)
	l.claimed = slices.DeleteFunc(l.claimed, func(r Range) bool { return r.End <= keep })
	return nil
}

// take adds claimed items to their sources.
func (l *layout) take(items []item) error {
	for _, it := range items {
		switch it.kind {
		case looseBytes:
			l.waiting = append(l.waiting, it.Range)
		case fileInfo:
			if l.info == nil {
				l.info = it.seg
				l.describeMain()
			}
		case unplaced:
			l.flush(math.MaxInt64)
			l.lose(l.open())
		case partialSegment:
			first := it.Start
			for r := range it.stored() {
				first = min(first, r.Start)
			}
			l.flush(first)
			if err := l.segment(it); err != nil {
				return err
			}
		}
	}
	l.waiting = slices.DeleteFunc(l.waiting, l.isClaimed)
	return nil
}

// needed returns the first stored byte that may still become part of a source.
func (l *layout) needed() int64 {
	first := int64(math.MaxInt64)
	if len(l.waiting) > 0 {
		first = l.waiting[0].Start
	}
	if sc := &l.file.scanner; sc.reach < sc.lastData.End {
		first = min(first, sc.lastData.Start)
	}
	return first
}

// claim notes what the segments among items point at, so that a box counts once
// whether its segment comes before or after it.
func (l *layout) claim(items []item) {
	for _, it := range items {
		l.claimed = slices.AppendSeq(l.claimed, it.stored())
	}
	slices.SortFunc(l.claimed, func(a, b Range) int { return cmp.Compare(a.Start, b.Start) })
	l.claimed = disjoint(l.claimed, func(r Range, end int64) (Range, Range) { r.Start = max(r.Start, end); return r, r })
}

func (l *layout) isClaimed(r Range) bool {
	claimed := overlaps(l.claimed, r)
	l.describes = l.describes || claimed
	return claimed
}

func overlaps(sorted []Range, r Range) bool {
	i := sort.Search(len(sorted), func(i int) bool { return sorted[i].End > r.Start })
	return i < len(sorted) && sorted[i].Start < r.End
}

// flush appends to the current source the unclaimed loose boxes stored before limit.
func (l *layout) flush(limit int64) {
	n := 0
	for ; n < len(l.waiting) && l.waiting[n].Start < limit; n++ {
		r := l.waiting[n]
		if l.isClaimed(r) {
			continue
		}
		s, self := l.open(), l.self()
		before := len(s.data)
		s.add(extent{Range{l.cursor, l.cursor + r.Len()}, self.from, r.Start})
		l.cursor += r.Len()
		if l.shiftable >= 0 {
			l.shiftable += len(s.data) - before
		}
		if k := len(l.placed) - 1; k >= 0 && l.placed[k].End == r.Start {
			l.placed[k].End = r.End
		} else {
			l.placed = append(l.placed, r)
		}
	}
	l.waiting = l.waiting[n:]
}

// open returns the source that undescribed bytes continue.
func (l *layout) open() *Source {
	switch {
	case l.current == nil:
		l.use(l.mainSource())
	case l.current.last && l.current != l.main:
		l.use(l.newSource())
	}
	l.touched[l.current] = struct{}{}
	return l.current
}

func (l *layout) use(s *Source) {
	if s != l.current {
		l.current, l.cursor, l.shiftable = s, s.size, -1
		l.floating = len(s.unknown) > 0 && s.unknown[len(s.unknown)-1] == s.size
	}
	l.touched[s] = struct{}{}
}

func (l *layout) newSource() *Source {
	s := &Source{file: l.file}
	l.file.sources = append(l.file.sources, s)
	return s
}

func (l *layout) mainSource() *Source {
	if l.main == nil {
		l.main = l.newSource()
		l.describeMain()
	}
	return l.main
}

// describeMain applies 'pfil' to the main source once both exist.
func (l *layout) describeMain() {
	if l.main != nil && l.info != nil {
		l.describe(l.main, l.info, 0)
		l.info = &segment{urls: l.info.urls, mime: l.info.mime, entities: l.info.entities, references: l.info.references}
	}
}

func (l *layout) forget(s *Source) {
	for _, u := range s.urls {
		if l.byURL[u] == s {
			delete(l.byURL, u)
		}
	}
	if l.main == s {
		l.main = nil
	}
}

// sourceOf returns the source that a segment belongs to.
func (l *layout) sourceOf(g *segment) *Source {
	var s *Source
	if len(g.urls) == 0 || (l.info != nil && l.main == nil && slices.Contains(l.info.urls, g.urls[0])) {
		s = l.mainSource()
	}
	for _, u := range g.urls {
		s = cmp.Or(s, l.byURL[u])
	}
	switch {
	case s == nil && len(l.file.sources) == 1 && l.main != nil && len(l.main.urls) == 0 &&
		g.header.SourceOffset > 0 && g.header.SourceOffset == uint64(l.main.size):
		// The first segment to name the source follows bytes that had none, as in 'otyp'.
		return l.main
	case s == nil:
		return l.newSource()
	case len(s.urls) > 0 && l.supersedes(g, s):
		l.forget(s)
		s.last = true
		return l.sourceOf(g)
	}
	return s
}

// supersedes reports whether g is another object under the URL of s. Mixing the
// bytes of two versions would make neither.
func (l *layout) supersedes(g *segment, s *Source) bool {
	if len(g.urls) == 0 {
		return false
	}
	if a, b := header(g.entities, "ETag"), header(s.entities, "ETag"); a != "" && b != "" && a != b {
		return s != l.main
	}
	if !s.last || g.header.SourceOffset != 0 || s == l.main {
		return false
	}
	size := uint64(0)
	for _, c := range g.location.Chunks {
		size += c.Size
	}
	return l.file.pipe != nil || (g.header.Flags&pbox.LastSegment != 0 && s.size > 0 && size != uint64(s.size))
}

func (l *layout) segment(it item) error {
	g := it.seg
	s := l.sourceOf(g)
	if len(l.file.sources) > maxSources {
		return fmt.Errorf("the partial file has more than %d sources", maxSources)
	}
	l.use(s)
	st, err := l.store(g.location.DataReference)
	if err != nil {
		return err
	}
	anchored := (len(g.urls) > 0 || len(s.urls) > 0) && l.anchor(s, g.header.SourceOffset)
	base := it.Start
	if g.location.DataReference != 0 {
		base = 0
	}
	if first, ok := firstChunk(g, base); ok && !anchored && base != 0 && overlaps(l.placed, first) {
		// A growing file showed these boxes before their segment came.
		l.describes = true
		if k := len(l.placed) - 1; l.placed[k].End >= first.End {
			l.cursor -= l.placed[k].End - first.Start
		}
	}
	start := l.cursor
	l.placed = nil
	if len(g.location.Chunks) == 0 {
		l.lose(s)
	}
	for _, c := range g.location.Chunks {
		l.chunk(s, c, st, base)
	}
	l.describe(s, g, start)
	if l.file.pipe == nil {
		s.segments = append(s.segments, placement{it.Start, Range{start, l.cursor}, g.header.Flags, g.location.DataReference})
	}
	s.last = s.last || g.header.Flags&pbox.LastSegment != 0
	return nil
}

func firstChunk(g *segment, base int64) (Range, bool) {
	if len(g.location.Chunks) == 0 {
		return Range{}, false
	}
	return chunkRange(g.location.Chunks[0], base)
}

// anchor moves the cursor to a segment's source_byte_offset, unless a loss of
// unknown size has left the writer unable to know it.
func (l *layout) anchor(s *Source, offset uint64) bool {
	if offset >= maxSourceSize || (l.floating && int64(offset) < l.cursor) {
		return false
	}
	at := int64(offset)
	switch n := len(s.data); {
	case l.floating && at > l.cursor && l.cursor == s.size && (l.shiftable >= 0 || slices.Contains(s.unknown, s.size)):
		// The offset shows how much was lost.
		for i := n - max(l.shiftable, 0); i < n; i++ {
			s.data[i].Range = s.data[i].shift(at - l.cursor)
		}
		s.unknown = s.unknown[:max(len(s.unknown)-1, 0)]
	case at < l.cursor && len(l.placed) > 0 && n > 0 && s.data[n-1].End == s.size && l.cursor == s.size:
		// Loose boxes that reach past the offset were the partial file's own padding.
		if last := l.placed[len(l.placed)-1]; l.cursor-at <= last.Len() && s.data[n-1].Start <= at {
			s.data[n-1].End, s.size, s.unsorted = at, at, true
		}
	}
	l.cursor, l.floating, l.shiftable = at, false, -1
	s.size = max(s.size, at)
	return true
}

// lose records a loss of unknown size at the cursor.
func (l *layout) lose(s *Source) {
	if n := len(s.unknown); n == 0 || s.unknown[n-1] != l.cursor {
		s.unsorted = s.unsorted || l.cursor < s.size
		s.unknown = append(s.unknown, l.cursor)
	}
	l.floating, l.shiftable = true, 0
}

func (l *layout) chunk(s *Source, c pbox.Chunk, st *store, base int64) {
	if c.Size > uint64(max(maxSourceSize-l.cursor, 0)) {
		l.lose(s)
		return
	}
	r := Range{l.cursor, l.cursor + int64(c.Size)}
	s.unsorted = s.unsorted || r.Start < s.size
	l.cursor, l.shiftable, s.size = r.End, -1, max(s.size, r.End)
	stored, ok := chunkRange(c, base)
	switch {
	case !ok || st.storage == nil:
	case c.Corrupted:
		s.corrupt = append(s.corrupt, r)
	default:
		size := st.storage.Size()
		if n := min(stored.End, size) - stored.Start; n > 0 && st.used+n <= maxReuse*size {
			st.used += n
			s.add(extent{Range{r.Start, r.Start + n}, st.from, stored.Start})
		}
	}
}

// describe records the hints of a segment that starts at start, or of 'pfil'.
func (l *layout) describe(s *Source, g *segment, start int64) {
	l.touched[s] = struct{}{}
	for _, u := range g.urls {
		if len(s.urls) < maxURLs && !slices.Contains(s.urls, u) {
			if l.byURL == nil {
				l.byURL = map[string]*Source{}
			}
			s.urls, l.byURL[u] = append(s.urls, u), s
		}
	}
	s.mime = cmp.Or(s.mime, g.mime)
	if len(g.entities) > 0 {
		s.entities = g.entities
	}
	absolute := func(off uint64, flags uint32) int64 {
		at := int64(min(off, maxSourceSize))
		if flags&pbox.RelativeOffset != 0 {
			at += start
		}
		return at
	}
	for _, off := range g.entries.Offsets {
		at := absolute(off, g.entries.Flags)
		s.unsorted = s.unsorted || (len(s.entries) > 0 && at <= s.entries[len(s.entries)-1])
		s.entries = append(s.entries, at)
	}
	for _, p := range g.priorities.Ranges {
		at := absolute(p.Start, g.priorities.Flags)
		s.priorities = append(s.priorities, Priority{Range{at, at + int64(p.Length)}, int(p.Level)})
	}
	s.addIndex(g.index, start)
}
