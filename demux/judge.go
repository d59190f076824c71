package demux

import (
	"context"
	"slices"

	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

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
	guessed := f.headless && !absolute
	if !absolute && !guessed {
		return noFault
	}
	start, end := f.Extent()
	inside := start >= body.Start && end <= body.End
	switch {
	case end == 0:
		return noFault
	case body.Len() == 0 && absolute && (start == f.moof.End+8 || (!l.slipped && l.losses.irregular == 0 && l.fileType == 0)):
		return noFault
	case body.Len() == 0 && absolute:
		f.Shift(f.moof.End + 8 - start)
		return misplaced
	case body.Len() == 0 && start == f.moof.End+8:
		return noFault
	case body.Len() == 0:
		return tableLost
	case end-start == body.Len():
		f.Shift(body.Start - start)
		return noFault
	case inside && (start == body.Start || end == body.End || !guessed):
		return noFault
	case guessed && !f.HasSequence && !f.Tracks[len(f.Tracks)-1].Incomplete && !f.hasLostRows():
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
	f := &l.open
	for k := range f.Tracks {
		t := &f.Tracks[k]
		for i := f.index(t); i < f.index(t)+len(t.Samples); i++ {
			s := &f.Samples[i]
			c := l.header.view(t.Track).codec(s.Description)
			if s.Doubt != mp4.FromEnd || c.NALLengthSize == 0 {
				continue
			}
			p, err := probe(l.source(), s, c.Format)
			if err != nil {
				return err
			}
			switch p {
			case inPlace:
				f.verdicts[i].fault = noFault
			case outOfPlace:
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
			if n := len(listed); s.Doubt&mp4.RowLost == 0 && n > 0 && listed[n-1].End == s.Offset {
				listed[n-1].End = s.End()
			} else if s.Doubt&mp4.RowLost == 0 {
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
