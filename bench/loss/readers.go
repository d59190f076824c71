package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// reader is a row of the table.
type reader struct {
	key, title string
	read       func(context.Context, *clip, loss.Model, *viewer) error
}

func readers() []reader {
	return []reader{
		{"fragments", "Whole fragments only", ideal(wholeFragment)},
		{"provable", "Every provably exact picture, else freeze", ideal(ownBytes)},
		{"ffmpeg", "FFmpeg on the file with zeros in the holes", ffmpeg(false)},
		{"ceiling", "The same, had no box header or `moof` been lost (the ceiling)", ffmpeg(true)},
		{"pmffplay", "**pmffplay** on the partial file, with no index", ours(damage.NoIndex)},
		{"indexed", "pmffplay on the partial file with a full index", ours(damage.FullIndex)},
	}
}

func ours(index damage.Index) func(context.Context, *clip, loss.Model, *viewer) error {
	return func(ctx context.Context, c *clip, model loss.Model, v *viewer) error {
		file, _, err := damage.Bytes(ctx, c.data, damage.Options{Loss: model, Index: index})
		if err != nil {
			return err
		}
		return play(ctx, file, nil, func(p *pipeline.Picture) error {
			same, err := v.show(p.Frame, p.PTS)
			if err == nil && p.Clean && !same {
				err = fmt.Errorf("the picture at %d is labelled clean, and is not", p.PTS)
			}
			return err
		})
	}
}

// zeroed returns the clip with zeros for what is lost, and where that is.
func (c *clip) zeroed(ctx context.Context, model loss.Model) ([]byte, ranges.Set, error) {
	file, result, err := damage.Bytes(ctx, c.data, damage.Options{Loss: model, Format: damage.Plain})
	return file, result.Dropped, err
}

// needs gives the bytes without which a reader does not use a sample.
type needs func(s *demux.Sample, moof, mdat pmff.Range) []pmff.Range

func wholeFragment(_ *demux.Sample, moof, mdat pmff.Range) []pmff.Range {
	return []pmff.Range{moof, mdat}
}

func ownBytes(s *demux.Sample, moof, _ pmff.Range) []pmff.Range {
	return []pmff.Range{moof, {Start: s.Offset, End: s.Offset + int64(s.Size)}}
}

// ideal is a reader that is reckoned from the source and the holes, and so owes
// nothing to our recovery: it shows a picture if it has that sample and every
// reference picture since the entry before.
func ideal(needed needs) func(context.Context, *clip, loss.Model, *viewer) error {
	return func(ctx context.Context, c *clip, model loss.Model, v *viewer) error {
		_, holes, err := c.zeroed(ctx, model)
		if err != nil {
			return err
		}
		exact := map[int64]bool{}
		// sound is for the current group, and leading for the pictures that lead it.
		var sound, leading bool
		var entry int64
		for i := range c.samples {
			s := &c.samples[i]
			moof, mdat := c.fragment(s.Offset)
			arrived := !slices.ContainsFunc(needed(s, moof, mdat), func(r pmff.Range) bool { return len(holes.Within(r)) > 0 })
			if s.Entry {
				sound, leading, entry = arrived, arrived && sound, s.PTS
			}
			chain := &sound
			if s.PTS < entry {
				chain = &leading
			}
			if exact[s.PTS] = arrived && *chain; !arrived && !s.Disposable {
				*chain = false
			}
		}
		for _, p := range c.pictures {
			if exact[p.PTS] && err == nil {
				_, err = v.show(p.Frame, p.PTS)
			}
		}
		return err
	}
}

// fragment returns the box that holds an offset, and the 'moof' before it.
func (c *clip) fragment(offset int64) (moof, mdat pmff.Range) {
	i, _ := slices.BinarySearchFunc(c.boxes, offset, func(b box.Box, offset int64) int { return b.Offset - int(offset) })
	for _, b := range slices.Backward(c.boxes[:i]) {
		r := pmff.Range{Start: int64(b.Offset), End: int64(b.Offset + len(b.Raw))}
		if mdat.Len() == 0 {
			mdat = r
		} else if b.Type.String() == "moof" {
			return r, mdat
		}
	}
	return moof, mdat
}
