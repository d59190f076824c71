package demux

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/zeros"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// readTail keeps the rows that survive of a run whose start lies in a hole of the
// open 'moof'.
func (l *lane) readTail(body pmff.Range) {
	f := &l.open
	if !f.Broken || body.Len() == 0 {
		return
	}
	for _, hole := range f.lost {
		from, to, end := int(hole.End-f.moof.Start), len(f.data), body.End
		var next *mp4.Track
		if i := slices.IndexFunc(f.Tracks, func(t mp4.TrackFragment) bool { return t.Offset >= from }); i >= 0 {
			t := &f.Tracks[i]
			if len(t.Samples) == 0 || t.Samples[0].Doubt&mp4.RowLost != 0 {
				continue
			}
			next, to, end = t.Track, t.Offset, t.Samples[0].Offset
		}
		if from >= to || overlapping(f.lost, hole.End, f.moof.Start+int64(to)) {
			continue
		}
		track, rows := f.Tail(nil, f.data[from:to], next, end)
		if !slices.ContainsFunc(f.Tracks, func(t mp4.TrackFragment) bool { return t.Track == track && len(t.Samples) > 0 }) {
			l.keepTail(track, rows, body)
		}
	}
}

// readOrphanTail keeps the rows that survive just before an 'mdat' whose 'moof' is
// otherwise lost.
func (l *lane) readOrphanTail(data resync.Box) error {
	const longest = 64 << 10
	region := l.losses.regions[len(l.losses.regions)-1].Range
	region.Start = max(region.Start, region.End-longest)
	raw, holes, err := l.walker.Read(nil, resync.Box{Range: region})
	if err != nil || int64(len(raw)) < region.Len() {
		return err
	}
	if !l.source().Mapped() {
		holes = zeros.Append(nil, raw, region.Start, 32)
	}
	if len(holes) > 0 {
		body := pmff.Range{Start: data.Start + int64(data.HeaderLen), End: data.Start + data.Size}
		track, rows := l.open.Tail(nil, raw[holes[len(holes)-1].End-region.Start:], nil, body.End)
		l.keepTail(track, rows, body)
	}
	return nil
}

func (l *lane) keepTail(track *mp4.Track, rows []mp4.Sample, body pmff.Range) {
	rows = slices.DeleteFunc(rows, func(s mp4.Sample) bool { return s.Offset < body.Start })
	if len(rows) > 0 {
		l.losses.tail = tail{track, l.source(), rows, body.End}
	}
}
