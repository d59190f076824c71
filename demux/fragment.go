package demux

import (
	"context"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/zeros"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

const (
	// maxMoof bounds the bytes of a 'moof' that are read.
	maxMoof = 32 << 20
	// smallestRow is the size of a row of 'trun' that has any field of its own.
	smallestRow = 4
)

// openFragment is a 'moof' that has been read, while its 'mdat' is awaited. Its
// memory serves one fragment after another.
type openFragment struct {
	mp4.Fragment
	moof resync.Box
	data []byte
	// lost is the bytes of the 'moof' that are missing or condemned.
	lost ranges.Set
	// headless is set when its header is lost, so that where it starts is a guess.
	headless bool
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
	h, err := box.ParseHeader(data)
	f.data, f.lost = data, holes
	f.headless = b.Method != resync.ByIndex &&
		(b.Method == resync.ByChildren || err != nil || h.Type.String() != "moof" || h.Size != b.Size || overlapping(f.lost, b.Start, b.Start+8))
	if s.Mapped() {
		l.verifier.Movie = nil
		results, err := verifyBox(ctx, &l.verifier, s, b, data, holes, false)
		if err != nil {
			return err
		}
		f.condemn(integrity.Condemned(results).Within(b.Range))
	}
	l.parse(b)
	if !s.Mapped() {
		if err := l.findZeroedRows(b); err != nil {
			return err
		}
	}
	l.rowCredit -= max(len(f.Samples)-len(data)/smallestRow, 0)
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
		MaxSamples: l.rowCredit + len(f.data)/smallestRow + 1,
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
	// What is taken for the start of a 'moof' may have held whole fragments.
	const roomForOne = 128
	if f.headless && !f.HasSequence && len(f.Tracks) > 0 && f.Tracks[0].Offset > roomForOne {
		l.losses.add(l.source(), pmff.Range{Start: f.moof.Start, End: f.moof.Start + int64(f.Tracks[0].Offset)})
	}
	// What is salvaged of lost fragments gets a number of its own.
	if d.fragments++; l.losses.tally != l.numberedAt {
		d.fragments++
	}
	l.fragment, l.numberedAt = d.fragments, l.losses.tally
	if l.typed && f.moof.Start > 0 && l.segmentLost() {
		d.segments++
		l.segment = d.segments
	}
	if len(f.Samples) > 0 {
		l.endFlood()
	}
	err := l.admit()
	for _, r := range f.unlisted {
		if f.Broken && (len(f.Tracks) == 0 || f.LacksTrack || f.incomplete() || !f.hasLostRows()) {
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
		earned := min(l.source().NextData(data.Start).Len(), data.Len())
		l.rowCredit = int(min(int64(l.rowCredit)+earned, mp4.MaxFragmentSamples))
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

// firstWith returns the index of the first of some of f's rows that has a doubt, or -1.
// It spares a whole fragment the search.
func (f *openFragment) firstWith(doubt mp4.Doubt, rows []mp4.Sample) int {
	if !f.Broken {
		return -1
	}
	return slices.IndexFunc(rows, func(s mp4.Sample) bool { return s.Doubt&doubt != 0 })
}
