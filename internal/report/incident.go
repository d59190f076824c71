package report

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/inspect"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// byteMap is one source on the page: its usable, unusable and lost bytes.
type byteMap struct {
	size int64
	rows [3]ranges.Set
}

// site is an incident in the making: a hole or, where no map shows one, the
// bytes that proved wrong.
type site struct {
	Incident
	hits []*hit
	// shadowed marks a hole in bytes whose structure an earlier one had taken.
	shadowed bool
}

// sites are in order, and do not overlap.
type sites []*site

// explain fills in r's bytes and incidents. whole says that all of the input was
// played, so that a hole that nothing met is an incident too.
func (t *tracer) explain(ctx context.Context, r *Report, whole bool) error {
	live, all := t.file.Live(), t.sources
	if !live {
		all = nil
		for _, s := range t.file.Sources() {
			all = append(all, t.see(s))
		}
	}
	var found sites
	var orphans []*hit
	numbers := map[*source]int{}
	for i, s := range all {
		numbers[s] = i
		here, err := s.survey(ctx, r, i, live)
		if err != nil {
			return err
		}
		found, orphans = append(found, here...), append(orphans, s.hits...)
	}
	for _, h := range orphans {
		found.nearest(numbers[h.source], h).add(h)
	}
	r.Incidents = []Incident{}
	for _, s := range found {
		if whole || len(s.hits) > 0 {
			r.Incidents = append(r.Incidents, s.sum(r))
		}
	}
	return nil
}

func (s *site) add(h *hit) {
	if s != nil {
		s.hits = append(s.hits, h)
	}
}

// survey adds the source to r's bytes, and returns its sites. It leaves in s.hits
// those that lie in none.
func (s *source) survey(ctx context.Context, r *Report, number int, live bool) (sites, error) {
	holes, slips := s.losses(live)
	s.measure(r, holes)
	r.Bytes.UnknownGaps += len(slips)
	if r.Policy == demux.Skip && !live && len(s.hits) > 0 {
		if err := s.widen(ctx); err != nil {
			return nil, err
		}
	}

	var found sites
	add := func(bytes pmff.Range, cause demux.Cause) *site {
		found = append(found, &site{Incident: Incident{Source: number, Bytes: bytes, Cause: cause, Boxes: []string{}, Effects: []Effect{}}})
		if urls := s.URLs(); len(urls) > 0 {
			found[len(found)-1].URL = urls[0]
		}
		return found[len(found)-1]
	}
	for _, h := range holes {
		add(h, demux.BytesLost)
	}
	for _, at := range slips {
		add(pmff.Range{Start: at, End: at}, demux.BytesLost).UnknownSize = true
	}
	// Each pass makes sites of some hits that lie in no site yet: first those that
	// are evidence of damage in themselves, and then, with nothing else to blame, all.
	for _, evidence := range []func(*hit) bool{
		func(h *hit) bool {
			return !s.Mapped() && h.cause != demux.TimeEstimated && (h.cause != demux.TableLost || h.bytes.Len() > 0)
		},
		func(h *hit) bool {
			return slices.Contains([]demux.Cause{demux.Malformed, demux.HashMismatch, demux.ReferenceLost, demux.FragmentsMissing}, h.cause)
		},
		func(*hit) bool { return len(found) == 0 && r.Bytes.Lost == 0 && r.Bytes.UnknownGaps == 0 },
	} {
		s.hits = found.claim(s.hits)
		seeds := slices.DeleteFunc(slices.Clone(s.hits), func(h *hit) bool { return !evidence(h) })
		slices.SortStableFunc(seeds, func(a, b *hit) int { return cmp.Compare(a.bytes.Start, b.bytes.Start) })
		var last *site
		for _, h := range seeds {
			if last == nil || h.bytes.Start > last.Bytes.End {
				last = add(h.bytes, h.cause)
				last.UnknownSize = h.bytes.Len() == 0 && h.cause == demux.FragmentsMissing
			}
			last.Bytes.End = max(last.Bytes.End, h.bytes.End)
		}
	}
	s.hits = found.claim(s.hits)
	if live || len(found) == 0 {
		return found, nil
	}
	return found, s.walk(ctx, found)
}

// losses returns the holes of the source, and where bytes of unknown number are lost.
func (s *source) losses(live bool) (ranges.Set, []int64) {
	var all []pmff.Hole
	size := s.Size()
	if !live {
		all = s.Holes(nil, pmff.Range{End: size})
	}
	for _, h := range s.hits {
		all = append(all, h.holes...)
		// A table may tell of samples beyond the end of a file that was cut short.
		all = append(all, pmff.Hole{Range: pmff.Range{Start: size, End: h.bytes.End}})
	}
	var holes []pmff.Range
	var slips []int64
	for _, h := range all {
		if holes = append(holes, h.Range); h.UnknownSize {
			slips = append(slips, h.Start)
		}
	}
	slices.Sort(slips)
	return ranges.Of(holes...), slices.Compact(slips)
}

func (s *source) measure(r *Report, holes ranges.Set) {
	union := func(lists map[int][]pmff.Range) ranges.Set {
		return ranges.Of(slices.Concat(slices.Collect(maps.Values(lists))...)...)
	}
	m := byteMap{size: s.Size()}
	received := ranges.Of(pmff.Range{End: m.size}).Minus(holes)
	if n := len(holes); n > 0 {
		m.size = max(m.size, holes[n-1].End)
	}
	m.rows[lost], m.rows[doubtful] = holes, union(s.unused).Minus(union(s.used)).Minus(holes).Within(pmff.Range{End: m.size})
	m.rows[good] = received.Minus(m.rows[doubtful])
	r.sources = append(r.sources, m)
	r.Bytes.Received = saturatingSum(r.Bytes.Received, received.Len())
	r.Bytes.Lost = saturatingSum(r.Bytes.Lost, holes.Len())
	r.Bytes.Unusable = saturatingSum(r.Bytes.Unusable, m.rows[doubtful].Len())
}

// within returns the sites that share bytes with r. An empty range, on either
// side, need only touch.
func (all sites) within(r pmff.Range) (out sites) {
	first := sort.Search(len(all), func(i int) bool { return all[i].Bytes.End >= r.Start })
	for _, s := range all[first:] {
		if s.Bytes.Start > r.End {
			break
		}
		if s.Bytes.Len() == 0 || r.Len() == 0 || (s.Bytes.Start < r.End && r.Start < s.Bytes.End) {
			out = append(out, s)
		}
	}
	return out
}

// claim sorts the sites, gives each the hits that lie in it, and returns the rest.
func (all sites) claim(hits []*hit) []*hit {
	slices.SortStableFunc(all, func(a, b *site) int {
		return cmp.Or(cmp.Compare(a.Bytes.Start, b.Bytes.Start), cmp.Compare(a.Bytes.End, b.Bytes.End))
	})
	return slices.DeleteFunc(hits, func(h *hit) bool {
		in := all.within(h.bytes)
		for i, s := range in {
			if h.Track != 0 {
				s.add(h)
			} else if s.shadowed = i > 0; !s.shadowed {
				s.add(h)
				s.Resync = cmp.Or(s.Resync, h.method)
			}
		}
		return len(in) > 0
	})
}

// nearest returns the site to blame for a hit that lies in none, or nil. That is
// the last before it which could take a table, as a lost table tells only on what
// follows. A hit with no bytes of its own may also lie just before its site.
func (all sites) nearest(source int, h *hit) *site {
	if len(all) == 0 {
		return nil
	}
	next := sort.Search(len(all), func(i int) bool {
		return all[i].Source > source || (all[i].Source == source && all[i].Bytes.Start >= h.bytes.Start)
	})
	const reach = 256 // more holes than one fragment has
	before := all[max(0, next-1)]
	for _, s := range slices.Backward(all[max(0, next-reach):next]) {
		if s.structural() {
			before = s
			break
		}
	}
	if next < len(all) && h.bytes.Len() == 0 && all[next].structural() {
		after := all[next]
		if !before.structural() || before.Source != source || after.Source == source && after.Bytes.Start-h.bytes.End < h.bytes.Start-before.Bytes.End {
			return after
		}
	}
	return before
}

func (s *site) structural() bool {
	return s.Resync != "" || s.UnknownSize || slices.Contains(s.Boxes, "moof")
}

// widen gives each gap the bytes of its whole fragment. Under the policy Skip a
// hole costs all of that, whichever track it lies in.
func (s *source) widen(ctx context.Context) error {
	var fragments ranges.Set // unjoined, but in order
	start := int64(-1)
	for b, err := range inspect.NewTopLevel(s.Source).All(ctx) {
		if err != nil {
			return err
		}
		switch b.Type {
		case "moof":
			start = b.Start
		case "mdat":
			if start >= 0 {
				fragments = append(fragments, pmff.Range{Start: start, End: b.End})
			}
			start = -1
		}
	}
	for _, h := range s.hits {
		if f := fragments.From(h.bytes.Start); h.Track != 0 && h.cause == demux.BytesLost && len(f) > 0 && f[0].Start <= h.bytes.Start {
			h.bytes = pmff.Range{Start: f[0].Start, End: max(f[0].End, h.bytes.End)}
		}
	}
	return nil
}

// walk names the boxes that each site hit.
func (s *source) walk(ctx context.Context, found sites) error {
	previous := ""
	for b, err := range inspect.NewTopLevel(s.Source).All(ctx) {
		if err != nil {
			return err
		}
		for _, site := range found.within(pmff.Range{Start: b.Start, End: b.Start + max(b.Size, b.Len())}) {
			if at := site.Bytes.Start; site.Bytes.Len() == 0 && (at == b.Start || at == b.End || site.Cause == demux.FragmentsMissing) {
				continue // it lies between two boxes
			}
			if site.name(b.Type); b.Type == "" && previous == "moof" && site.Bytes.Start <= b.Start {
				site.name("mdat")
			}
		}
		previous = b.Type
	}
	return nil
}

func (s *site) name(box string) {
	const most = 8
	if box != "" && len(s.Boxes) < most && !slices.Contains(s.Boxes, box) {
		s.Boxes = append(s.Boxes, box)
	}
}

// sum works out the effects of the site's hits. r has its lanes.
func (s *site) sum(r *Report) Incident {
	pictures := map[*chain][]pmff.Range{}
	for _, h := range s.hits {
		if h.Track == 0 {
			s.name(h.box)
			continue
		}
		if h.cause == demux.TableLost && !s.shadowed {
			s.name("moof")
		} else if len(s.Boxes) == 0 && len(h.holes) > 0 && h.samples == 1 {
			s.name("mdat")
		}
		cost, span := h.cost()
		s.Samples, pictures[h.chain] = saturatingSum(s.Samples, h.samples), append(pictures[h.chain], cost)
		span = Span{max(0, span.Start), max(0, span.End)}
		if i := slices.IndexFunc(s.Effects, func(e Effect) bool { return e.Track == h.Track }); i >= 0 {
			s.Effects[i].Span = s.Effects[i].union(span)
		} else {
			s.Effects = append(s.Effects, Effect{h.Track, h.Kind, span})
		}
	}
	for _, costs := range pictures {
		s.Pictures = saturatingSum(s.Pictures, int(ranges.Of(costs...).Len()))
	}
	slices.SortFunc(s.Effects, func(a, b Effect) int { return a.Track - b.Track })
	s.Recovery = r.recovery(s.Effects)
	return s.Incident
}

// recovery returns the time from the first effect on a track that is played until
// every such track is good again, or nil if one never is.
func (r *Report) recovery(effects []Effect) *Seconds {
	var all *Span
	for _, e := range effects {
		if e.Track != r.Video.Track && e.Track != r.Audio.Track {
			continue
		}
		l := r.lanes[slices.IndexFunc(r.lanes, func(l lane) bool { return l.track == e.Track })]
		next, ok := firstAfter(l.rows[good], e.End)
		if !ok {
			return nil
		}
		if e.End = max(e.End, next.Start); all == nil {
			all = &e.Span
		}
		*all = all.union(e.Span)
	}
	if all == nil {
		return new(Seconds)
	}
	return new(all.Len())
}
