package damage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sort"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// The priority levels. All other bytes have level 0.
const (
	levelReference = 1 + iota
	levelKeyFrame
	levelFragment
	levelHeader
)

// readSamples does what needs to know the media: it ranks the pictures, if asked
// to, and returns the bytes that the outages take.
func (all originals) readSamples(ctx context.Context, f *pmff.File, o Options) ([]pmff.Range, error) {
	d, err := demux.New(ctx, f, demux.Options{FileOrder: true})
	if err != nil {
		return nil, fmt.Errorf("outages and priorities need media that can be read: %w", err)
	}
	of, reach := map[*pmff.Source]*original{}, map[*pmff.Source]int64{}
	for _, s := range all {
		of[s.Source] = s
	}
	var (
		lost []pmff.Range
		end  time.Duration
	)
	for {
		event, err := d.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		sample, ok := event.(*demux.Sample)
		if !ok || of[sample.Source] == nil {
			continue
		}
		s, r := of[sample.Source], pmff.Range{Start: sample.Offset, End: sample.Offset + int64(sample.Size)}
		if o.Priorities && sample.Track.Kind == demux.Video {
			s.rank(r, sample)
		}
		if at := max(sample.Time, 0); slices.ContainsFunc(o.Outages, func(o Outage) bool { return o.Start <= at && at < o.End }) {
			// The boxes in front of a fragment's first sample are sent with it.
			lost = append(lost, s.global(r), s.global(s.leadIn(reach[s.Source], r.Start, sample.Fragment > 0)))
		}
		reach[s.Source], end = r.End, max(end, sample.Time+sample.Track.Duration(sample.Duration))
	}
	for _, s := range all {
		slices.SortFunc(s.ranked, func(a, b pmff.Priority) int { return cmp.Compare(a.Start, b.Start) })
	}
	for _, span := range o.Outages {
		if span.Start >= end {
			return nil, fmt.Errorf("the outage at %v lies past the end of the media, at %v", span.Start, end.Round(time.Millisecond))
		}
	}
	return ranges.Of(lost...), nil
}

// leadIn returns the boxes between the sample that ends at reach and the next, at
// offset. It is empty unless that one starts a fragment.
func (o *original) leadIn(reach, offset int64, fragmented bool) pmff.Range {
	if fragmented && reach < offset {
		if boxes := o.boxesIn(pmff.Range{Start: reach, End: offset}); len(boxes) > 0 {
			return pmff.Range{Start: boxes[0].Start, End: offset}
		}
	}
	return pmff.Range{}
}

func (o *original) rank(r pmff.Range, sample *demux.Sample) {
	p := pmff.Priority{Range: r, Level: levelReference}
	if sample.Sync || sample.Entry {
		p.Level = levelKeyFrame
	} else if sample.Disposable {
		return
	}
	if n := len(o.ranked) - 1; n >= 0 && o.ranked[n].End == r.Start && o.ranked[n].Level == p.Level {
		o.ranked[n].End = r.End
	} else {
		o.ranked = append(o.ranked, p)
	}
}

// priorities returns, in order, those of the boxes and pictures that start in r.
func (o *original) priorities(r pmff.Range) []pmff.Priority {
	from := func(off int64) int {
		return sort.Search(len(o.ranked), func(i int) bool { return o.ranked[i].Start >= off })
	}
	list := slices.Clone(o.ranked[from(r.Start):from(r.End)])
	for _, b := range o.boxesIn(r) {
		b.End = min(b.End, o.Size())
		switch {
		case b.Is("ftyp", "moov"):
			list = append(list, pmff.Priority{Range: b.Range, Level: levelHeader})
		case b.Is("styp", "sidx", "moof"):
			list = append(list, pmff.Priority{Range: b.Range, Level: levelFragment})
		case b.Is("mdat"):
			list = append(list, pmff.Priority{Range: pmff.Range{Start: b.Start, End: b.Start + int64(b.HeaderLen)}, Level: levelFragment})
		}
	}
	slices.SortFunc(list, func(a, b pmff.Priority) int { return cmp.Compare(a.Start, b.Start) })
	return list
}
