package demux

import (
	"context"
	"slices"

	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/zeros"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// maxMoof bounds the bytes of a 'moof' that are read.
const maxMoof = 32 << 20

// openFragment is a 'moof' that has been read, while its 'mdat' is awaited. Its
// memory serves one fragment after another.
type openFragment struct {
	mp4.Fragment
	moof resync.Box
	data []byte
	// lost is the bytes of the 'moof' that are missing or condemned.
	lost ranges.Set
	// leadIn is where the boxes that lead up to the 'moof' start.
	leadIn int64
	// verdicts has one element for each of Samples.
	verdicts []verdict
	harmed   bool
	// unlisted is the media data that no row accounts for.
	unlisted ranges.Set
	holes    []pmff.Hole
	scratch  [8]byte
}

// verdict is what is known against a sample before its bytes are read.
type verdict struct {
	fault fault
	have  uint32
}

func (l *lane) openFragment(ctx context.Context, b resync.Box) error {
	f, s := &l.open, l.source()
	head := b
	head.End = min(b.End, b.Start+maxMoof)
	data, holes, err := l.walker.Read(f.data, head)
	if err != nil {
		return err
	}
	f.data, f.lost = data, holes
	if s.Mapped() {
		l.verifier.Movie = nil
		results, err := verifyBox(ctx, &l.verifier, s, b, data, holes, false)
		if err != nil {
			return err
		}
		f.condemn(integrity.Condemned(results).Within(b.Range))
	}
	l.rowCredit = min(l.rowCredit+4*len(data), mp4.MaxFragmentSamples)
	l.parse(b)
	if !s.Mapped() {
		if err := l.findZeroedRows(b); err != nil {
			return err
		}
	}
	l.rowCredit -= len(f.Samples)
	f.moof, f.leadIn = b, l.chainStart
	if _, end := f.Extent(); !f.Broken && b.Method != resync.ByChildren {
		l.walker.Expect(end)
	}
	return nil
}

func (f *openFragment) condemn(set ranges.Set) {
	if len(set) > 0 {
		f.lost = ranges.Of(append(set, f.lost...)...)
	}
}

func (l *lane) parse(b resync.Box) {
	f := &l.open
	f.Parse(l.header.movie, mp4.Input{
		Data: f.data, Size: int(min(max(b.Size, b.Len()), 2*maxMoof)), Offset: b.Start, Lost: lostIn(f.lost, b.Start),
		MaxSamples: max(l.rowCredit, 1),
	})
}

// findZeroedRows reads a 'moof' again with its runs of zeros as holes, if there is
// any sign that they are: a healthy one can have such runs too.
func (l *lane) findZeroedRows(b resync.Box) error {
	const shortest = 16
	f := &l.open
	suspect := f.Broken || b.Method == resync.ByChildren
	for i := range f.Tracks {
		if t := &f.Tracks[i]; t.Track.Handler == "vide" || t.Track.Handler == "soun" {
			suspect = suspect || slices.ContainsFunc(t.Samples, func(s mp4.Sample) bool { return s.Size == 0 })
		}
	}
	var runs []pmff.Range
	if n := zeros.Trailing(f.data); n > 0 {
		after, _, err := l.walker.Read(f.scratch[:], resync.Box{Range: pmff.Range{Start: b.End, End: min(b.End+8, l.source().Size())}})
		if err != nil {
			return err
		}
		if zeros.Leading(after) == 8 {
			suspect, runs = true, append(runs, pmff.Range{Start: b.End - int64(n), End: b.End})
		}
	}
	if suspect {
		// A field next to a run may have lost only its first or last bytes.
		f.condemn(ranges.Of(zeros.Append(runs, f.data, b.Start, shortest)...))
		l.parse(b)
	}
	return nil
}

// closeFragment queues the rows of the open fragment, if there is one. data is its
// 'mdat', or has no type.
func (l *lane) closeFragment(ctx context.Context, data resync.Box) error {
	f := &l.open
	if f.moof.Type == "" {
		return nil
	}
	body := pmff.Range{Start: data.Start + int64(data.HeaderLen), End: data.Start + data.Size}
	if data.Type == "" {
		body = pmff.Range{}
	}
	// Judging reads, and may fail; nothing is changed for good until it is done.
	if err := l.judge(ctx, data, body); err != nil {
		l.parse(f.moof)
		return err
	}
	d := l.demuxer
	l.losses.number(&f.Fragment)
	// What is salvaged of lost fragments gets a number of its own.
	if d.fragments++; l.losses.tally != l.numberedAt {
		d.fragments++
	}
	l.fragment, l.numberedAt = d.fragments, l.losses.tally
	if l.typed && f.moof.Start > 0 && l.segmentLost() {
		d.segments++
		l.segment = d.segments
	}
	err := l.admit()
	for _, r := range f.unlisted {
		if f.Broken && (len(f.Tracks) == 0 || f.incomplete() || !f.hasLostRows()) {
			l.losses.add(l.source(), r)
		}
	}
	if f.Broken && len(f.unlisted) == 0 && (len(f.Tracks) == 0 || f.incomplete()) {
		l.losses.add(l.source(), pmff.Range{Start: f.moof.End, End: f.moof.End})
	}
	l.readTail(body)
	_, end := f.Extent()
	l.dataEnd, l.lookAgain = max(l.dataEnd, end, f.moof.End), data.Len() < data.Size || f.Broken
	l.flushMessages()
	if f.moof = (resync.Box{}); data.Type != "" {
		l.rowCredit += int(min(l.source().NextData(data.Start).Len(), data.Len(), mp4.MaxFragmentSamples))
		l.pass(data)
	}
	l.release()
	return err
}

// segmentLost reports whether the open fragment may be the first to survive of a
// segment that lost its 'styp'.
func (l *lane) segmentLost() bool {
	n := len(l.losses.regions)
	return n > 0 && l.losses.regions[n-1].source == l.source() && l.losses.regions[n-1].End > l.lastType &&
		l.losses.regions[n-1].End >= l.dataEnd
}

func (f *openFragment) incomplete() bool {
	return slices.ContainsFunc(f.Tracks, func(t mp4.TrackFragment) bool { return t.Incomplete })
}

func (f *openFragment) hasLostRows() bool {
	return slices.ContainsFunc(f.Samples, func(s mp4.Sample) bool { return s.Doubt&mp4.RowLost != 0 })
}

// judge settles where the samples lie, and what is known against each.
func (l *lane) judge(ctx context.Context, data resync.Box, body pmff.Range) error {
	f, s := &l.open, l.source()
	all := l.rebase(body)
	if f.Broken || len(f.lost) > 0 {
		f.Anchor(body.End)
	}
	f.verdicts = slices.Grow(f.verdicts[:0], len(f.Samples))[:len(f.Samples)]
	for i := range f.Samples {
		sample := &f.Samples[i]
		f.verdicts[i] = verdict{all, sample.Size}
		if sample.Doubt != 0 {
			f.verdicts[i].fault = tableLost
		}
	}
	if f.unlisted = nil; f.Broken {
		if err := l.confirmRows(); err != nil {
			return err
		}
		f.findUnlisted(pmff.Range{Start: body.Start, End: data.End})
	}
	if data.Type != "" {
		if err := l.realign(data); err != nil {
			return err
		}
	}
	if !l.demuxer.skimming && s.Mapped() {
		if err := l.verifyFragment(ctx, data); err != nil {
			return err
		}
	}
	start, end := f.Extent()
	f.harmed = f.Broken || !arrived(s, pmff.Range{Start: start, End: end}) ||
		slices.ContainsFunc(f.verdicts, func(v verdict) bool { return v.fault != noFault })
	if !f.harmed && l.demuxer.options.Policy == Skip && !l.demuxer.skimming {
		return l.examineFragment()
	}
	return nil
}

// rebase moves the samples into their 'mdat' when their offsets count from a place
// that is unknown or has moved. They are sure only if they then fill it exactly.
func (l *lane) rebase(body pmff.Range) fault {
	f := &l.open
	if len(f.Tracks) == 0 {
		return noFault
	}
	absolute := f.Tracks[0].Absolute
	guessed := f.moof.Method == resync.ByChildren && !f.HasSequence && !absolute
	if !absolute && !guessed {
		return noFault
	}
	start, end := f.Extent()
	inside := start >= body.Start && end <= body.End
	switch {
	case end == 0:
		return noFault
	case body.Len() == 0 && absolute && (start == f.moof.End+8 || !(l.slipped || l.losses.irregular > 0 || l.fileType > 0)):
		return noFault
	case body.Len() == 0 && absolute:
		f.Shift(f.moof.End + 8 - start)
		return misplaced
	case body.Len() == 0:
		return tableLost
	case end-start == body.Len():
		f.Shift(body.Start - start)
		return noFault
	case inside && (start == body.Start || end == body.End || !guessed):
		return noFault
	case guessed && !f.Tracks[len(f.Tracks)-1].Incomplete && !f.hasLostRows():
		f.Shift(body.End - end)
		return tableLost
	case guessed:
		return tableLost
	case end-start < body.Len() && (l.slipped || l.fileType > 0 || start > body.End):
		f.Shift(body.Start - start)
		return misplaced
	}
	return noFault
}

// confirmRows clears the pictures that were placed by counting back from the end
// of their run, if their NAL unit lengths fit those places exactly.
func (l *lane) confirmRows() error {
	f, i := &l.open, 0
	for k := range f.Tracks {
		t := &f.Tracks[k]
		for i = f.index(t); i < f.index(t)+len(t.Samples); i++ {
			s := &f.Samples[i]
			c := l.header.view(t.Track).codec(s.Description)
			if s.Doubt != mp4.FromEnd || c.NALLengthSize == 0 {
				continue
			}
			p, err := probe(l.source(), s, c.Format)
			if err != nil {
				return err
			}
			if p == inPlace {
				f.verdicts[i].fault = noFault
			} else if p == outOfPlace {
				s.Doubt |= mp4.RowLost
			}
		}
	}
	return nil
}

// index returns where t's rows start in Samples.
func (f *openFragment) index(t *mp4.TrackFragment) int { return cap(f.Samples) - cap(t.Samples) }

func (f *openFragment) findUnlisted(body pmff.Range) {
	var listed []pmff.Range
	for i := range f.Tracks {
		for _, s := range f.Tracks[i].Samples {
			if s.Doubt&mp4.RowLost == 0 {
				listed = append(listed, pmff.Range{Start: s.Offset, End: s.End()})
			}
		}
	}
	f.unlisted = ranges.Of(body).Minus(ranges.Of(listed...))
}

// verifyFragment applies the hashes of the 'moof', of its samples and of its 'mdat'.
func (l *lane) verifyFragment(ctx context.Context, data resync.Box) error {
	f, s := &l.open, l.source()
	l.verifier.Movie = l.header.movie
	results, err := verifyBox(ctx, &l.verifier, s, f.moof, f.data, f.lost, true)
	if err != nil {
		return err
	}
	if data.Type != "" {
		more, err := verifyBox(ctx, &l.verifier, s, data, nil, nil, true)
		if err != nil {
			return err
		}
		results = append(results, more...)
	}
	start, end := f.Extent()
	if results, err = l.group.verify(ctx, &l.verifier, s, f.moof.Start, results, f.moof.Range, pmff.Range{Start: start, End: end}); err != nil {
		return err
	}
	condemned := integrity.Condemned(results)
	if len(condemned) == 0 && !l.header.condemned {
		return nil
	}
	for k := range f.Tracks {
		t := &f.Tracks[k]
		at := f.moof.Start + int64(t.Offset)
		table := l.header.condemned || overlapping(condemned, at, at+8+int64(len(t.Body)))
		for i := range t.Samples {
			if s := &t.Samples[i]; table || overlapping(condemned, s.Offset, s.End()) {
				f.verdicts[f.index(t)+i].fault = hashMismatch
			}
		}
	}
	return nil
}

// examineFragment reads the fragment's samples ahead of their delivery, since
// under Skip one malformed sample withholds them all.
func (l *lane) examineFragment() error {
	f := &l.open
	for k := range f.Tracks {
		t := &f.Tracks[k]
		harmed, err := l.header.view(t.Track).stream.anyMalformed(l.header.view(t.Track), l.source(), t.Samples)
		if f.harmed = f.harmed || harmed; err != nil {
			return err
		}
	}
	return nil
}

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
