package demux

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// tables is the state of reading the samples that a 'moov' lists.
type tables struct {
	// active is set while there are more, and fed once the source has had any.
	active, fed bool
	// base is added to their offsets: that of the file, where several are joined end to end.
	base      int64
	slip      slip
	slipped   bool
	condemned ranges.Set
	// end is where the longest track ends.
	end time.Duration
	// alone is set when no other file follows in the source.
	alone bool
}

// startTables sets out to read the samples of l.header, which lies at b.
func (l *lane) startTables(ctx context.Context, b resync.Box) error {
	t := tables{active: true, fed: true}
	if l.tables.fed || l.dataEnd > 0 {
		t.base = l.fileType
	}
	data, alone, err := l.findMediaData(t.base)
	if t.alone = alone; err != nil {
		return err
	}
	if t.condemned, err = l.verifyTables(ctx, b, data); err != nil {
		return err
	}
	if t.slip, t.slipped, err = l.findTableSlip(data, t.base); err != nil {
		return err
	}
	l.tables, l.open.harmed = t, false
	l.fragment = 0
	for _, v := range l.header.views {
		s, c := v.stream, &v.stream.clock
		c.table, c.tableOffset = v.raw.Table, 0
		var first []mp4.Sample
		for sample := range c.table.All() {
			if first = append(first, sample); len(first) == neighbours {
				break
			}
		}
		if len(first) == 0 {
			continue
		}
		duration := c.table.Duration()
		if c.started {
			s.restart(0, first)
		} else if _, _, err := s.arrive(0, duration, false, first, 0); err != nil {
			return err
		}
		c.next, c.losses, c.changed = duration, l.losses.tally, false
		l.tables.end = max(l.tables.end, c.end())
		c.next, c.nominal = 0, int64(first[len(first)/2].Duration)
	}
	return nil
}

// findMediaData returns the 'mdat' boxes of the file that starts at base, as far
// as they have arrived, and whether the source ends with that file.
func (l *lane) findMediaData(base int64) (found []resync.Box, alone bool, err error) {
	const most = 1024
	w := resync.NewWalker(l.source())
	w.Reset(l.source(), base)
	for range most {
		b, err := w.Next()
		if errors.Is(err, io.EOF) || errors.Is(err, resync.ErrMore) || b.Type == "moof" || (b.Type == "ftyp" && b.Start > base) {
			return found, errors.Is(err, io.EOF), nil
		}
		if err != nil {
			return nil, false, err
		}
		if b.Type == "mdat" {
			found = append(found, b)
		}
	}
	return found, false, nil
}

// verifyTables returns the bytes that the hashes of a 'moov' and its data condemn.
// Those hashes are of whole tracks, so all their data is read.
func (l *lane) verifyTables(ctx context.Context, moov resync.Box, data []resync.Box) (ranges.Set, error) {
	s, h := l.source(), l.header
	if !s.Mapped() {
		return nil, nil
	}
	results, err := verifyBox(ctx, &l.verifier, s, moov, h.movie.Raw, h.holes, true)
	needed := []pmff.Range{moov.Range}
	for _, b := range data {
		if err != nil {
			break
		}
		var more []integrity.Result
		more, err = verifyBox(ctx, &l.verifier, s, b, nil, nil, true)
		results, needed = append(results, more...), append(needed, b.Range)
	}
	if err == nil {
		results, err = l.group.verify(ctx, &l.verifier, s, moov.Start, results, needed...)
	}
	return integrity.Condemned(results), err
}

// findTableSlip finds where bytes were cut out of an unfragmented file's media
// data. With no map to say, that is between the last picture that lies where its
// table says and the first of all those that do not.
func (l *lane) findTableSlip(data []resync.Box, base int64) (x slip, found bool, err error) {
	src := l.source()
	var cut resync.Box
	for _, b := range data {
		if b.Len() < b.Size && cut.Type == "" {
			cut = b
		}
	}
	x = slip{by: cut.Len() - cut.Size, end: src.Size()}
	if at, ok := firstSlip(src, pmff.Range{Start: base - 1, End: src.Size()}, &l.open.holes); ok {
		x.Range = pmff.Range{Start: at, End: at}
		return x, true, nil
	}
	if cut.Type == "" {
		return x, false, nil
	}
	x.Range, x.end, found = cut.Range, cut.End, cut.End < src.Size()
	for _, v := range l.header.views {
		if v.Formats[0].NALLengthSize == 0 {
			continue
		}
		wrong := 0
		for s := range v.raw.Table.All() {
			if s.Offset += base; s.Offset >= cut.End {
				break
			}
			p, err := probeUpTo(src, &s, v.codec(s.Description).Format, cut.End)
			if err != nil {
				return x, false, err
			}
			switch p {
			case inPlace, startsInPlace:
				x.Start, x.End, wrong = s.Offset, cut.End, 0
			case outOfPlace:
				x.End = min(x.End, s.End())
				if wrong++; wrong == convincing {
					return x, true, nil
				}
			}
		}
		return x, found || wrong > 0, nil
	}
	return x, found, nil
}

// feedTables queues the next rows of the track that is furthest behind: for
// pictures, those up to the next sync sample.
func (l *lane) feedTables() error {
	const batch, longestRun = 32, 4096
	var s *stream
	for _, v := range l.header.views {
		o := v.stream
		if o.clock.table.Done() {
			continue
		}
		hungry := func(s *stream) bool { return s.selected && s.queue.len == 0 && !l.demuxer.skimming && !l.seeking }
		if s == nil || (hungry(o) && !hungry(s)) || (hungry(o) == hungry(s) && o.clock.end() < s.clock.end()) {
			s = o
		}
	}
	if s == nil {
		l.tables.active = false
		return nil
	}
	f, c := &l.open, &s.clock
	table := c.table
	f.Samples, f.verdicts, f.Tracks = f.Samples[:0], f.verdicts[:0], f.Tracks[:0]
	for {
		sample, ok := table.Next()
		if !ok {
			break
		}
		v, err := l.judgeRow(c.view, &sample)
		if err != nil {
			return err
		}
		f.Samples, f.verdicts = append(f.Samples, sample), append(f.verdicts, v)
		if n := len(f.Samples); n == longestRun || (s.kind == Video && table.NextIsSync()) || (s.kind != Video && n == batch) {
			break
		}
	}
	if err := l.judgeRun(s); err != nil {
		return err
	}
	for i, sample := range f.Samples {
		s.pushSample(sample, 0, f.verdicts[i], false)
		c.first, c.last, c.tableOffset = f.Samples[0].DTS, sample.DTS, sample.Offset
		l.dataEnd = max(l.dataEnd, sample.End())
	}
	c.table, c.next = table, table.Time()
	l.demuxer.timeline.reach(c.end())
	l.release()
	return nil
}

func (l *lane) judgeRow(v *view, s *mp4.Sample) (verdict verdict, err error) {
	t := &l.tables
	s.Offset += t.base
	if verdict.have = s.Size; t.slipped {
		verdict, err = t.slip.apply(l.source(), s, v.codec(s.Description).Format)
	}
	at := l.header.box.Start + int64(v.raw.Box.Offset)
	if l.header.condemned || overlapping(t.condemned, s.Offset, s.End()) || overlapping(t.condemned, at, at+int64(len(v.raw.Box.Raw))) {
		verdict.fault = hashMismatch
	}
	return verdict, err
}

// judgeRun decides whether a run of pictures lost anything, as it stands for a
// fragment under Skip. Other samples stand alone.
func (l *lane) judgeRun(s *stream) (err error) {
	f, src := &l.open, l.source()
	if f.harmed = false; s.kind != Video || l.demuxer.skimming || !s.selected {
		return nil
	}
	for i := range f.Samples {
		r := pmff.Range{Start: f.Samples[i].Offset, End: f.Samples[i].End()}
		f.harmed = f.harmed || f.verdicts[i].fault != noFault || ((r.End <= src.Size() || src.Complete()) && !arrived(src, r))
	}
	if !f.harmed && l.demuxer.options.Policy == Skip {
		f.harmed, err = s.anyMalformed(s.clock.view, src, f.Samples)
	}
	return err
}
