package inspect

import (
	"bytes"
	"context"
	"errors"
	"io"
	"iter"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// TopLevel walks the top-level boxes of a complete source. Like the demuxer, it
// lets a 'moof' say where an 'mdat' that lost its header ends.
type TopLevel struct {
	source   *pmff.Source
	walker   *resync.Walker
	header   resync.Box
	movie    *mp4.Movie
	fragment mp4.Fragment
}

// NewTopLevel returns a walk from the start of s.
func NewTopLevel(s *pmff.Source) *TopLevel {
	return &TopLevel{source: s, walker: resync.NewWalker(s)}
}

// All yields the boxes, and the stretches between them. An error ends it.
func (t *TopLevel) All(ctx context.Context) iter.Seq2[resync.Box, error] {
	return func(yield func(resync.Box, error) bool) {
		for {
			b, err := t.walker.Next()
			if errors.Is(err, io.EOF) || errors.Is(err, resync.ErrMore) {
				return
			}
			if err == nil {
				err = errors.Join(ctx.Err(), t.note(b))
			}
			if !yield(b, err) || err != nil {
				return
			}
		}
	}
}

func (t *TopLevel) note(b resync.Box) error {
	if b.Type == "moov" {
		t.header, t.movie = b, nil
	}
	if b.Type != "moof" || t.header.Type == "" {
		return nil
	}
	next, err := readRange(t.source, pmff.Range{Start: b.End, End: b.End + 8})
	if err != nil || (bytes.HasSuffix(next, []byte("mdat")) && len(ranges.Holes(t.source, pmff.Range{Start: b.End, End: b.End + 8})) == 0) {
		return err
	}
	if t.movie == nil {
		data, holes, err := t.walker.Read(nil, t.header)
		if err != nil || len(holes) > 0 {
			return err
		}
		if t.movie, err = mp4.ParseMovie(data, nil); err != nil {
			t.header = resync.Box{} // without a header the scan takes over
			return nil
		}
	}
	data, holes, err := t.walker.Read(nil, b)
	if err == nil && len(holes) == 0 {
		t.fragment.Parse(t.movie, mp4.Input{Data: data, Size: len(data), Offset: b.Start})
		_, end := t.fragment.Extent()
		t.walker.Expect(end)
	}
	return err
}

// shifted holds the bytes of a box at their offsets in the source.
type shifted struct {
	data  *bytes.Reader
	start int64
}

func (s shifted) ReadAt(p []byte, off int64) (int, error) { return s.data.ReadAt(p, off-s.start) }

// Source lists the boxes of a complete source, across its holes. What the
// partial file's index restores of a box is listed too.
func (t Tree) Source(ctx context.Context, number int, s *pmff.Source) error {
	w := walk{Tree: t, ctx: ctx}
	top := NewTopLevel(s)
	for b, err := range top.All(ctx) {
		if err != nil {
			return err
		}
		lost := ranges.Holes(s, b.Range)
		n := Node{Source: &number, Offset: b.Start, Size: max(b.Size, b.Len()), FoundBy: b.Method}
		n.Lost = lost.Len() + n.Size - b.Len()
		if b.Type == "" {
			n.FoundBy, n.Problem = "", "no box found"
			if err := t.Visit(n); err != nil {
				return err
			}
			continue
		}
		w.data, w.size, w.holes = s, b.End, lost.Within
		if len(lost) > 0 && b.Type != "mdat" && b.Len() <= maxParsed {
			data, missing, err := top.walker.Read(nil, b)
			if err != nil {
				return err
			}
			w.data, w.holes = shifted{bytes.NewReader(data), b.Start}, ranges.Set(missing).Within
			if len(missing) == 0 {
				n.Problem = "rebuilt from the index"
			}
		}
		if err := w.box(n, "", box.Header{Type: box.Type([]byte(b.Type)), Size: n.Size, Len: b.HeaderLen}); err != nil {
			return err
		}
		if err := t.gaps(number, s, b.Range); err != nil {
			return err
		}
	}
	return nil
}

// gaps lists the losses of unknown size within r or at its end.
func (t Tree) gaps(number int, s *pmff.Source, r pmff.Range) error {
	for _, h := range s.Holes(nil, r) {
		if h.UnknownSize && h.Start > r.Start {
			if err := t.Visit(Node{Source: &number, Offset: h.Start, Problem: "an unknown number of bytes is lost"}); err != nil {
				return err
			}
		}
	}
	return nil
}
