package demux

import (
	"cmp"
	"math"
	"slices"

	"github.com/pmffplay/pmffplay/internal/carve"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
)

// neighbours is how many known pictures on each side of a loss are looked at.
const neighbours = 32

// recentRows holds the last samples queued for a track, by which carved pictures
// are put in their places.
type recentRows struct {
	samples [neighbours]mp4.Sample
	count   int
	source  *pmff.Source // of the last
	// key is the latest sync sample, and period its distance from the one before.
	key       mp4.Sample
	keySource *pmff.Source
	period    int64
	// unbroken is set while nothing has been lost since key.
	unbroken bool
}

func (r *recentRows) add(s mp4.Sample, source *pmff.Source) {
	r.samples[r.count%neighbours], r.source = s, source
	if r.count = r.count%(1<<20) + 1; s.Flags.Sync() {
		if r.keySource != nil && s.Doubt == 0 && (r.period == 0 || r.unbroken) {
			r.period = s.DTS - r.key.DTS
		}
		r.key, r.keySource, r.unbroken = s, source, true
	}
}

// void is a stretch of a track whose rows are lost.
type void struct {
	from, to int64 // DTS
	// count is the number of samples, if the table said.
	count     int
	estimated bool
	regions   []region
	// after holds the known samples that follow, in afterSource. Their DTS counts from afterStart.
	after       []mp4.Sample
	afterStart  int64
	afterSource *pmff.Source
}

// openEnded reports whether v is at the end of the track, with a length that is a guess.
func (v *void) openEnded() bool { return v.estimated && v.afterSource == nil }

// fillRows deals with the lost rows from i up to end of a track fragment at start.
func (s *stream) fillRows(samples []mp4.Sample, i, end int, start int64) error {
	l := s.lane
	last := samples[end-1]
	v := void{
		from: start + samples[i].DTS, to: start + last.DTS + int64(last.Duration), count: end - i,
		after: samples[end:], afterStart: start, afterSource: l.source(),
	}
	bounds := pmff.Range{End: math.MaxInt64}
	if i > 0 {
		bounds.Start = samples[i-1].End()
	}
	if end < len(samples) {
		bounds.End = samples[end].Offset
	}
	for _, r := range l.open.unlisted.Within(bounds) {
		v.regions = append(v.regions, region{r, l.source()})
	}
	if len(l.open.unlisted) == 0 {
		// The 'mdat' has lost its header too, so its extent is that of the next box.
		if b, err := l.nextBox(); err == nil && b.Type == "" && b.End > bounds.Start {
			v.regions = []region{{pmff.Range{Start: max(b.Start, bounds.Start), End: b.End}, l.source()}}
		}
	}
	return s.fill(v)
}

// fillLoss deals with the time from from up to to, for which fragments are lost.
// The samples after it start at to.
func (s *stream) fillLoss(from, to int64, estimated bool, after []mp4.Sample) error {
	l, c := s.lane, &s.clock
	if !estimated {
		s.history.add(c.epoch, from, to, 0, nil, nil)
	}
	v := void{from: from, to: to, estimated: estimated, regions: l.losses.since(c.losses), after: after, afterStart: to}
	if len(after) > 0 {
		v.afterSource = l.source()
	}
	// The rows belong to an earlier fragment than the one that is being read.
	fragment := l.fragment
	defer func() { l.fragment = fragment }()
	l.fragment--
	t := l.losses.tail
	// Pictures are better placed by carving than by counting back from a guess.
	carvable := estimated && s.kind == Video && c.view.Formats[0].NALLengthSize > 0
	if carvable || t.track != c.view.raw || len(v.regions) == 0 || len(t.samples) == 0 || to+t.samples[0].DTS < from ||
		v.regions[len(v.regions)-1].source != t.source || v.regions[len(v.regions)-1].End > t.end {
		return s.fill(v)
	}
	l.losses.tail = tail{}
	for i := range t.samples {
		if p, err := probe(t.source, &t.samples[i], c.view.codec(t.samples[i].Description).Format); err != nil {
			return cmp.Or(err, s.fill(v))
		} else if p == outOfPlace {
			return s.fill(v)
		}
	}
	v.to, v.after, v.afterSource = to+t.samples[0].DTS, t.samples, t.source
	v.regions = slices.DeleteFunc(slices.Clone(v.regions), func(r region) bool { return r.source == t.source && r.Start >= t.samples[0].Offset })
	if n := len(v.regions) - 1; n >= 0 && v.regions[n].source == t.source {
		v.regions[n].End = min(v.regions[n].End, t.samples[0].Offset)
	}
	err := s.fill(v)
	for _, sample := range t.samples {
		if sample.DTS += to; s.kind == Video && sample.DTS > from {
			sample.Flags |= mp4.NonSync
		}
		s.push(&row{Sample: sample, have: sample.Size, fault: tableLost, marks: harmed | afterLoss}, t.source)
	}
	return err
}

// fill queues the pictures that can be carved out of a void, and gaps for the rest.
func (s *stream) fill(v void) error {
	c := &s.clock
	length := v.to - v.from
	if length <= 0 {
		return nil
	}
	slots := int64(v.count)
	if slots == 0 {
		slots = min(max((length+c.nominal/2)/max(c.nominal, 1), 1), math.MaxInt32)
	}
	gap := missing{estimated: v.estimated, cause: FragmentsMissing}
	var source *pmff.Source
	for _, r := range v.regions {
		if source == nil || (r.source != source && r.Len() > gap.bytes.Len()) {
			source, gap.bytes = r.source, r.Range
		} else if r.source == source {
			gap.bytes.End = max(gap.bytes.End, r.End)
		}
	}
	if gap.bytes.Len() > 0 || v.count > 0 {
		gap.cause = TableLost
	}
	dts := func(slot int) int64 { return v.from + rescale(int64(slot), length, slots) }
	next := 0
	skipTo := func(slot int) {
		gap.duration, gap.samples = dts(slot)-dts(next), slot-next
		s.pushGap(dts(next), gap, source)
	}
	placed, sources, err := s.carve(v, int(slots))
	end := int(slots)
	if v.openEnded() && len(placed) > 0 {
		last := slices.MaxFunc(placed, func(a, b carve.Placed) int { return a.Slot - b.Slot }).Slot
		if last = max(last, placed[len(placed)-1].Index); placed[len(placed)-1].Last || last >= end {
			end, c.measured = last+1, true
		}
		c.next = dts(end)
	}
	for _, p := range placed {
		skipTo(p.Index)
		next = p.Index + 1
		r := row{have: uint32(p.Len()), fault: tableLost, marks: harmed | afterLoss, Sample: mp4.Sample{
			Offset: p.Start, Size: uint32(p.Len()), DTS: dts(p.Index), Duration: uint32(min(dts(next)-dts(p.Index), math.MaxInt32)),
			CompositionOffset: int32(dts(p.Slot) + c.delay - dts(p.Index)), Description: s.description(v), Doubt: mp4.Inferred,
		}}
		if !p.Header.RandomAccess {
			r.Flags = mp4.NonSync
		}
		s.push(&r, sources[p.Picture])
	}
	skipTo(end)
	s.recent.unbroken = false
	return err
}

// description returns the sample description that is likeliest within a void.
func (s *stream) description(v void) uint32 {
	if r := &s.recent; r.count > 0 {
		return r.samples[(r.count-1)%neighbours].Description
	}
	if len(v.after) > 0 {
		return v.after[0].Description
	}
	return 1
}

// carve finds and places the pictures of a void that has so many slots.
func (s *stream) carve(v void, slots int) ([]carve.Placed, map[carve.Picture]*pmff.Source, error) {
	l, c := s.lane, &s.clock
	codec := c.view.codec(s.description(v))
	// Nothing tells the pictures of two video tracks apart.
	rivals := slices.ContainsFunc(l.header.views, func(o *view) bool { return o != c.view && o.Formats[0].NALLengthSize > 0 })
	if s.kind != Video || !s.selected || s.demuxer.skimming || codec.NALLengthSize == 0 || codec.Encrypted || rivals || len(v.regions) == 0 {
		return nil, nil, nil
	}
	if codec.Codec != "h264" && codec.Codec != "hevc" {
		return nil, nil, nil
	}
	// The finder learns parameter sets ahead of delivery, so it has a copy.
	finder := &l.finder
	finder.Stream, finder.LengthSize = *codec.stream(), codec.NALLengthSize
	span, err := s.surroundings(v, slots, finder)
	if err != nil {
		return nil, nil, err
	}
	var pictures []carve.Picture
	sources, positions, total := map[carve.Picture]*pmff.Source{}, map[carve.Picture]int64{}, int64(1)
	for i, r := range v.regions {
		n := len(pictures)
		if pictures, err = finder.Find(pictures, r.source, r.Range); err != nil {
			return nil, nil, err
		}
		for k := n; k < len(pictures); k++ {
			p := &pictures[k]
			if p.Last = p.Last && i == len(v.regions)-1; k == n && i > 0 {
				p.Follows = p.Follows && n == 0 && p.Header.IDR && total < 64<<10
			}
			sources[*p], positions[*p] = r.source, total+p.Start-r.Start
		}
		total += r.Len()
	}
	span.Position = func(p carve.Picture) float64 { return float64(positions[p]) / float64(total) }
	return carve.Place(pictures, span), sources, nil
}

// surroundings describes the known pictures around a void.
func (s *stream) surroundings(v void, slots int, finder *carve.Finder) (span carve.Span, err error) {
	span.Slots, span.OpenEnded = slots, v.openEnded()
	slotOf := func(sample mp4.Sample, start int64) int {
		const far = 1 << 30
		ticks := start + sample.DTS + int64(sample.CompositionOffset) - s.clock.delay - v.from
		return int(min(max(rescale(ticks, int64(slots), v.to-v.from), -far), far))
	}
	describe := func(source *pmff.Source, sample mp4.Sample, start int64) *carve.Known {
		if source == nil || err != nil || sample.Doubt&mp4.RowLost != 0 || sample.Offset < 0 {
			return nil
		}
		p, ok, e := finder.Describe(source, pmff.Range{Start: sample.Offset, End: sample.End()})
		if err = e; !ok {
			return nil
		}
		return &carve.Known{Picture: p, Slot: slotOf(sample, start)}
	}
	r := &s.recent
	// A key frame may bring the parameter sets, so it is read first. One that cannot
	// be read any more is most likely an IDR picture.
	if span.Key = describe(r.keySource, r.key, 0); span.Key == nil && r.keySource != nil {
		span.Key = &carve.Known{Slot: slotOf(r.key, 0)}
	} else if span.Key != nil && !span.Key.Header.IDR {
		span.Key = nil
	}
	span.Period = int(min(rescale(r.period, int64(slots), v.to-v.from), 1<<30))
	for _, sample := range r.samples[:min(r.count, neighbours)] {
		span.Before = append(span.Before, slotOf(sample, 0))
	}
	if r.count > 0 {
		span.Previous = describe(r.source, r.samples[(r.count-1)%neighbours], 0)
	}
	for _, sample := range v.after[:min(len(v.after), neighbours)] {
		if sample.Doubt&mp4.RowLost == 0 {
			span.After = append(span.After, slotOf(sample, v.afterStart))
		}
	}
	if len(v.after) > 0 {
		span.Next = describe(v.afterSource, v.after[0], v.afterStart)
	}
	return span, err
}
