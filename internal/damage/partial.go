package damage

import (
	"cmp"
	"errors"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// A span with more ranges or corrupt bytes than these is flushed in parts, to
// bound memory. It is damaged, so it would be wrapped in any case.
const (
	maxPendingRanges  = 1 << 14
	maxPendingCorrupt = 8 << 20
)

func (j *job) writePartial() (err error) {
	options := pmff.WriterOptions{Mixed: j.result.Format == Mixed}
	taken, single := map[string]bool{}, len(j.all) == 1
	if single {
		options.Source = j.describe(0, taken)
	}
	if j.options.OriginalType {
		if options.OriginalType, err = j.all[0].fileType(); err != nil {
			return err
		}
		lost, wrong := j.harm(j.all[0])
		r := pmff.Range{End: int64(len(options.OriginalType))}
		if !single || r.Len() == 0 || len(lost.Within(r))+len(wrong.Within(r)) > 0 {
			return errors.New("--otyp needs a single source whose 'ftyp' is not damaged")
		}
	}
	w, err := pmff.NewWriter(&j.out, options)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, w.Close()) }()
	index := newIndexer(j.options)
	for i, s := range j.all {
		var info pmff.ObjectInfo
		if !single {
			info = j.describe(i, taken)
		}
		d := delivery{job: j, source: s, reader: cancellable{j.ctx, s}, index: index}
		d.lost, d.wrong = j.harm(s)
		index.source, index.reader = s, d.reader
		if d.object, err = w.Create(info); err != nil {
			return err
		}
		if err := d.run(); err != nil {
			return err
		}
		j.stored += s.Size() - d.lost.Len()
	}
	j.result.Compatible = w.Compatible()
	return nil
}

// delivery hands one source to the writer, a fragment or media segment at a time.
type delivery struct {
	*job
	source      *original
	reader      io.ReaderAt
	object      *pmff.Object
	index       *indexer
	lost, wrong ranges.Set

	pendingRanges  int
	pendingCorrupt int64
}

func (d *delivery) run() error {
	s := d.source
	if len(s.gaps) == 0 {
		if err := d.object.SetSize(s.Size()); err != nil {
			return err
		}
	}
	var splitter pwrite.Splitter
	at, entries := int64(0), s.EntryPoints()
	for i, end := range append(slices.Clip(s.gaps), s.Size()) {
		splitter.Restart(at)
		for span := range splitter.Spans(s.held, at, end, entries) {
			r := pmff.Range{Start: span.Start, End: span.End}
			if err := d.hint(r); err != nil {
				return err
			}
			if err := d.send(r); err != nil {
				return err
			}
		}
		if at = end; i < len(s.gaps) && s.Size() > 0 {
			if err := d.object.Gap(end); err != nil {
				return err
			}
		}
	}
	return d.object.Close()
}

// hint records what is known of the boxes in r.
func (d *delivery) hint(r pmff.Range) error {
	var h pmff.Hints
	boxes := d.source.boxesIn(r)
	if d.options.Priorities {
		h.Priorities = d.source.priorities(r)
	}
	for i, b := range boxes {
		if !d.options.NoEntryPoints {
			h.EntryPoints = append(h.EntryPoints, b.Start)
		}
		if !d.options.indexed() {
			continue
		}
		if len(h.Index) == 0 {
			h.IndexStart = b.Start
		}
		e, err := d.index.entry(b)
		if err != nil {
			return err
		}
		h.Index, h.IndexComplete = append(h.Index, e), b.End == d.source.Size()
		if i+1 < len(boxes) && boxes[i+1].Start != b.End {
			if err := d.object.Hint(h); err != nil {
				return err
			}
			h = pmff.Hints{}
		}
	}
	return d.object.Hint(h)
}

// send delivers what arrives of r, and flushes it.
func (d *delivery) send(r pmff.Range) (err error) {
	at := r.Start
	pass := func(end int64, corrupt bool) {
		for at < end && err == nil {
			at, err = d.deliver(pmff.Range{Start: at, End: end}, corrupt)
		}
	}
	for _, part := range ranges.Of(r).Minus(d.lost) {
		at = part.Start
		for _, w := range d.wrong.Within(part) {
			pass(w.Start, false)
			pass(w.End, true)
		}
		pass(part.End, false)
	}
	if err != nil {
		return err
	}
	return d.flush(r.End)
}

// deliver hands over the start of r, and returns where it stopped.
func (d *delivery) deliver(r pmff.Range, corrupt bool) (end int64, err error) {
	from := d.reader
	if corrupt {
		from = scrambled{from, d.options.Loss.Seed}
	}
	if corrupt && !d.options.Silent {
		data := make([]byte, min(r.Len(), 64<<10))
		r.End = r.Start + int64(len(data))
		if _, err = from.ReadAt(data, r.Start); err == nil {
			_, err = d.object.WriteCorruptAt(data, r.Start)
		}
		d.pendingCorrupt += r.Len() + 32<<10 // the writer buffers in pages
	} else {
		err = d.object.WriteFrom(from, r.Start, r.Len())
	}
	if d.pendingRanges++; err == nil && (d.pendingRanges > maxPendingRanges || d.pendingCorrupt > maxPendingCorrupt) {
		err = d.flush(r.End)
	}
	return r.End, err
}

func (d *delivery) flush(end int64) error {
	d.pendingRanges, d.pendingCorrupt = 0, 0
	return d.object.Flush(end)
}
