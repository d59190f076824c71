package pmff

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
)

const (
	// maxWriteOffset is the most that the reader takes.
	maxWriteOffset = maxSourceSize - 1
	// maxScatter bounds the separate ranges that an object holds between flushes.
	maxScatter = 1 << 18
)

// Object is one source file on its way into a partial file. Its bytes may be
// written in any order and more than once: the first good copy counts. Bytes
// that are still missing at a Flush or Close are recorded as lost.
type Object struct {
	w     *Writer
	urls  []string
	names []byte // its 'surl' and 'htte' boxes

	pieces   pwrite.Pieces
	buffer   pageBuffer
	hints    hintQueue
	splitter pwrite.Splitter

	size    int64 // -1 while unknown
	reach   int64 // the end of the furthest bytes
	settled int64 // all before it is in the file
	// started is set once a segment is written, and ended once the last is.
	started, ended, closed bool
}

// do runs f, if the object can still be written to, and passes on the segments
// that it wrote.
func (o *Object) do(f func() error) error {
	o.w.mu.Lock()
	defer o.w.mu.Unlock()
	if err := o.w.usable(); err != nil {
		return err
	}
	if o.closed {
		return errWriterClosed
	}
	err := f()
	if failed := o.w.out.Flush(); failed != nil {
		return failed
	}
	return err
}

func (o *Object) checkRange(off, n int64) error {
	limit := int64(maxWriteOffset)
	if o.size >= 0 {
		limit = o.size
	}
	if off < 0 || n < 0 || n > limit-off {
		return fmt.Errorf("%d bytes at offset %d lie outside an object of at most %d bytes", n, off, limit)
	}
	return nil
}

// SetSize gives the object's length, so that a lost end is recorded. Without it
// the object ends with the furthest byte that was written or flushed.
func (o *Object) SetSize(size int64) error {
	return o.do(func() error {
		if size < o.reach || size > maxWriteOffset || (o.size >= 0 && size != o.size) {
			return fmt.Errorf("size %d contradicts what is known of the object", size)
		}
		o.size = size
		return nil
	})
}

// WriteAt records that p arrived for offset off. It copies p. Bytes before the
// last Flush come too late, and are ignored.
func (o *Object) WriteAt(p []byte, off int64) (int, error) { return o.write(p, off, false) }

// WriteCorruptAt is WriteAt for bytes that are known to hold errors. They are
// stored and marked so, unless a good copy arrives.
func (o *Object) WriteCorruptAt(p []byte, off int64) (int, error) { return o.write(p, off, true) }

func (o *Object) write(p []byte, off int64, corrupt bool) (int, error) {
	err := o.do(func() error {
		err := o.checkRange(off, int64(len(p)))
		// Step through long writes, so that they can be passed on as they go.
		for at := 0; at < len(p) && err == nil; at += pageSize {
			start := off + int64(at)
			piece := pwrite.Piece{Corrupt: corrupt, Data: &o.buffer, At: start}
			err = o.add(piece, start, int64(min(pageSize, len(p)-at)), func(from, to int64) error {
				return o.buffer.writeAt(p[from-off:to-off], from)
			})
			o.relieve()
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// WriteFrom records that the n bytes at offset off arrived, and are found at the
// same offset in r. They take no memory: r is read when they are flushed.
func (o *Object) WriteFrom(r io.ReaderAt, off, n int64) error {
	return o.do(func() error {
		return o.add(pwrite.Piece{Data: &struct{ io.ReaderAt }{r}, At: off}, off, n, nil)
	})
}

// WriteExternal records that the n bytes at offset off arrived, and stay at
// refOff in the file WriterOptions.DataRefs[ref].
func (o *Object) WriteExternal(ref int, refOff, off, n int64) error {
	return o.do(func() error {
		if ref < 0 || ref >= len(o.w.options.DataRefs) || refOff < 0 || refOff > maxWriteOffset {
			return fmt.Errorf("there is no offset %d in data reference %d", refOff, ref)
		}
		return o.add(pwrite.Piece{Place: pwrite.Place(ref + 1), At: refOff}, off, n, nil)
	})
}

func (o *Object) add(p pwrite.Piece, off, n int64, accept func(start, end int64) error) error {
	if err := o.checkRange(off, n); err != nil {
		return err
	}
	if len(o.pieces) >= maxScatter {
		return fmt.Errorf("the object holds %d separate ranges: flush or close it", len(o.pieces))
	}
	if p.Start, p.End = max(off, o.settled), off+n; p.Start >= p.End {
		return nil
	}
	p.At += p.Start - off
	if err := o.pieces.Add(p, accept); err != nil {
		return err
	}
	o.reach = max(o.reach, p.End)
	return nil
}

// relieve frees memory, when that is short, by writing out the bytes that no
// later packet can improve.
func (o *Object) relieve() {
	if !o.w.pages.full() {
		return
	}
	end := o.pieces.WholeTo(o.settled)
	if end-o.settled < int64(o.w.pages.limit)*pageSize/4 {
		return
	}
	if o.w.options.Mixed {
		// The last span may yet go on, and may yet lose something.
		trial := o.splitter
		for span := range trial.Spans(o.pieces, o.settled, end, o.hints.entries) {
			end = span.Start
		}
	}
	o.settle(end, false)
}

// Hint adds to what is recorded about the object. Hints are written with the
// bytes that they concern, so give them before those are flushed.
func (o *Object) Hint(h Hints) error {
	return o.do(func() error {
		if all := o.w.options.Hints; (len(all.EntryPoints) > 0 && len(h.EntryPoints) > 0) ||
			(len(all.Priorities) > 0 && len(h.Priorities) > 0) || (len(all.Index) > 0 && len(h.Index) > 0) {
			return errors.New("the file's header already has that kind of hint, and no segment may repeat it")
		}
		return o.hints.add(h)
	})
}

// Flush gives up on what is missing before offset end, and writes all up to
// there. In a mixed file, end should lie between two fragments, or between two
// media segments if the source has 'styp' boxes.
func (o *Object) Flush(end int64) error {
	return o.do(func() error {
		if err := o.checkRange(0, end); err != nil {
			return err
		}
		o.settle(end, end == o.size)
		return nil
	})
}

// Gap flushes up to offset off, and records that an unknown number of bytes
// were lost there. Go on writing from off, with the start of a top-level box.
func (o *Object) Gap(off int64) error {
	return o.do(func() error {
		if err := o.checkRange(0, off); err != nil {
			return err
		}
		if off < o.settled || o.ended {
			return fmt.Errorf("offset %d is already flushed", off)
		}
		o.settle(off, false)
		o.emit(pwrite.Segment{Offset: off, UnknownSize: true})
		o.splitter.Restart(off)
		return nil
	})
}

// Close writes the rest of the object and marks its end. An object with no
// bytes and no size is recorded as lost.
func (o *Object) Close() error {
	o.w.mu.Lock()
	defer o.w.mu.Unlock()
	if !o.closed {
		o.finish()
	}
	return o.w.out.Flush()
}

func (o *Object) finish() {
	o.settle(max(o.size, o.reach), true)
	if !o.ended {
		o.emit(pwrite.Segment{Offset: o.settled, UnknownSize: o.size < 0 && !o.started, Flags: pbox.LastSegment})
	}
	o.closed, o.pieces, o.hints = true, nil, hintQueue{}
	o.buffer.release(maxWriteOffset + pageSize)
	o.w.open = slices.DeleteFunc(o.w.open, func(other *Object) bool { return other == o })
}

// settle writes the segments up to end, which is the object's own if last is set.
func (o *Object) settle(end int64, last bool) {
	if end <= o.settled {
		return
	}
	if n := int64(len(o.w.options.OriginalType)); len(o.urls) == 0 && o.settled < n && n < end {
		o.store(pwrite.Span{Start: o.settled, End: n}, false)
	}
	if o.w.options.Mixed {
		for span := range o.splitter.Spans(o.pieces, o.settled, end, o.hints.entries) {
			o.store(span, last && span.End == end)
		}
	} else {
		o.store(pwrite.Span{Start: o.settled, End: end}, last)
	}
	o.reach = max(o.reach, end)
	o.pieces.Forget(end)
	o.buffer.release(end)
}

// store writes a span, as several segments if an index starts inside it (5.2.2.1).
func (o *Object) store(span pwrite.Span, last bool) {
	whole := span.Aligned && o.pieces.WholeTo(span.Start) >= span.End
	for start := span.Start; start < span.End; start = o.settled {
		end := o.hints.nextIndex(start, span.End)
		seg := pwrite.Segment{Offset: start, Pieces: o.pieces.Cover(start, end), Bare: whole}
		var complete bool
		if seg.First, complete = o.hints.take(start, end, true); complete {
			seg.Flags |= pbox.SegmentCompleteIndex
		}
		if last && end == span.End {
			seg.Flags |= pbox.LastSegment
		}
		o.emit(seg)
		o.settled = end
	}
}

func (o *Object) emit(seg pwrite.Segment) {
	seg.Each = o.names
	o.w.out.Segment(seg)
	o.started, o.ended = true, seg.Flags&pbox.LastSegment != 0
}
