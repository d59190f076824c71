package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/decode"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/quality"
	"github.com/pmffplay/pmffplay/pmff"
)

// clip is an undamaged source, and all that is true of it.
type clip struct {
	data     []byte
	boxes    []box.Box
	samples  []demux.Sample      // of the video track, in decoding order
	pictures []*pipeline.Picture // in presentation order
}

func loadClip(ctx context.Context, path string) (*clip, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	c := &clip{data: data, boxes: slices.Collect(box.Each(data))}
	keepSample := func(event demux.Event) {
		if s, ok := event.(*demux.Sample); ok {
			c.samples = append(c.samples, *s)
		}
	}
	err = play(ctx, data, keepSample, func(p *pipeline.Picture) error {
		if c.pictures = append(c.pictures, p.Clone()); !p.Clean || p.Shape() != c.pictures[0].Shape() {
			return errors.New("the clip is damaged, or changes its picture size")
		}
		return nil
	})
	if err == nil && len(c.pictures) == 0 {
		err = errors.New("the clip has no pictures")
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *clip) close() {
	for _, p := range c.pictures {
		p.Release()
	}
}

// play decodes a file as the player does, and lends each picture to show.
func play(ctx context.Context, data []byte, onEvent func(demux.Event), show func(*pipeline.Picture) error) error {
	f, err := pmff.New(bytes.NewReader(data), pmff.Options{})
	if err != nil {
		return err
	}
	defer f.Close()
	d, err := demux.New(ctx, f, demux.Options{})
	if err != nil {
		return err
	}
	track, err := pipeline.Pick(d.Tracks(), demux.Video)
	if err != nil {
		return err
	}
	d.Select(track.ID)
	r := pipeline.NewReader(d, pipeline.Options{Video: track, Threads: 1, OnEvent: onEvent})
	defer r.Close()
	for err == nil {
		var out pipeline.Output
		if out, err = r.Next(ctx); err == nil {
			err = show(out.Picture)
			out.Picture.Release()
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// watch scores what one reader shows of one loss.
func (c *clip) watch(ctx context.Context, r reader, model loss.Model) (result, error) {
	v := &viewer{truth: c.pictures}
	defer v.close()
	if err := r.read(ctx, c, model, v); err != nil {
		return result{}, err
	}
	err := v.advance(len(v.truth))
	n := float64(len(v.truth))
	return result{1, float64(v.exact) / n, float64(v.shown) / n, v.ssim / n}, err
}

// viewer sets what is on a screen against each picture of the source.
type viewer struct {
	truth    []*pipeline.Picture
	comparer quality.Comparer
	// screen is nil, which is black, until the first picture. fresh is set until
	// it has been scored once.
	screen *decode.Frame
	fresh  bool

	at           int // the next of truth to score
	exact, shown int
	ssim         float64
}

// show puts f on the screen from the source's picture nearest to pts. It reports
// whether that is the very same picture. One that comes too late is not shown.
func (v *viewer) show(f *decode.Frame, pts int64) (same bool, err error) {
	i, _ := slices.BinarySearchFunc(v.truth, pts, func(p *pipeline.Picture, pts int64) int { return int(min(max(p.PTS-pts, -1), 1)) })
	if i == len(v.truth) || i > 0 && pts-v.truth[i-1].PTS < v.truth[i].PTS-pts {
		i--
	}
	if i >= v.at {
		err = v.advance(i)
		v.screen.Release()
		v.screen, v.fresh = f.Clone(), true
	}
	return pts == v.truth[i].PTS && equal(f, v.truth[i].Frame), err
}

func (v *viewer) advance(end int) error {
	for ; v.at < end; v.at++ {
		score, err := v.comparer.Compare(v.truth[v.at].Frame, v.screen)
		if err != nil {
			return err
		}
		if v.ssim += score.SSIM; v.fresh {
			if v.shown++; score.MSE == 0 {
				v.exact++
			}
		}
		v.fresh = false
	}
	return nil
}

func (v *viewer) close() {
	v.screen.Release()
	v.comparer.Close()
}

func equal(a, b *decode.Frame) bool {
	same := a.Shape() == b.Shape()
	for i := range a.Planes {
		_, height := a.PlaneSize(i)
		for y := 0; y < height && same; y++ {
			same = bytes.Equal(a.Row(i, y), b.Row(i, y))
		}
	}
	return same
}
