package rawmedia

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/decode"
	"github.com/pmffplay/pmffplay/internal/pipeline"
)

// WriteY4M writes a video track at its nominal rate, turned upright. The first
// picture gives the size and the sampling, to which any others are converted.
func WriteY4M(ctx context.Context, w io.Writer, source pipeline.Source, o Options) error {
	timeline, err := pipeline.NewTimeline(ctx, source, pipeline.TimelineOptions{Track: o.Track, OnFault: o.OnFault})
	if err != nil {
		return err
	}
	defer timeline.Close()
	y := y4m{w: w, rate: timeline.Rate()}
	defer y.scaler.Close()
	for lost := false; ; {
		span, err := timeline.Next(ctx)
		if errors.Is(err, io.EOF) && y.slots == 0 {
			return fmt.Errorf("%w: no picture is kept that can be decoded", ErrEmpty)
		} else if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		end := span.First + span.Count
		if err := o.reach(y.rate.Time(y.slots), y.rate.Time(end)); err != nil {
			return err
		}
		if span.Picture == nil {
			lost = true
			continue
		}
		if y.slots == 0 {
			if err := y.begin(span, lost); err != nil {
				return err
			}
		}
		if err := y.show(span.Picture.Frame, span.Picture.Track.Rotation, end); err != nil {
			return err
		}
	}
}

type y4m struct {
	w         io.Writer
	rate      pipeline.Rate
	shape     decode.Shape
	fullRange bool
	scaler    decode.Scaler
	slots     int64 // written
	frame     []byte
}

// begin writes the header and, if the start is lost, black up to the first span.
// A track that merely starts after the sound shows its first picture from zero.
func (y *y4m) begin(first pipeline.Span, lost bool) error {
	p := first.Picture
	y.shape, y.fullRange = p.Shape(), p.Color.FullRange
	aspectX, aspectY, s := p.AspectX, p.AspectY, &y.shape
	if p.Track.Rotation%180 != 0 {
		*s, aspectX, aspectY = transpose(*s), aspectY, aspectX
	}
	sampling, ok := map[[2]int]string{{1, 1}: "420", {1, 0}: "422"}[[2]int{s.ShiftX, s.ShiftY}]
	if !ok {
		sampling, s.ShiftX, s.ShiftY = "444", 0, 0
	}
	if s.Depth > 8 {
		sampling += fmt.Sprint("p", s.Depth)
	} else if sampling == "420" {
		sampling += "mpeg2" // chroma is sited on the left
	}
	colorRange := "LIMITED"
	if y.fullRange {
		colorRange = "FULL"
	}
	_, err := fmt.Fprintf(y.w, "YUV4MPEG2 W%d H%d F%d:%d Ip A%d:%d C%s XCOLORRANGE=%s\n",
		s.Width, s.Height, y.rate.Num, y.rate.Den, aspectX, aspectY, sampling, colorRange)
	if err != nil || !lost {
		return err
	}
	black, err := p.Black()
	if err != nil {
		return err
	}
	defer black.Release()
	return y.show(black, p.Track.Rotation, first.First)
}

func transpose(s decode.Shape) decode.Shape {
	return decode.Shape{Width: s.Height, Height: s.Width, ShiftX: s.ShiftY, ShiftY: s.ShiftX, Depth: s.Depth}
}

// show writes f into every slot before end.
func (y *y4m) show(f *decode.Frame, rotation int, end int64) error {
	shape := y.shape
	if rotation%180 != 0 {
		shape = transpose(shape)
	}
	f, err := y.scaler.Scale(f, shape, y.fullRange)
	if err != nil {
		return err
	}
	defer f.Release()
	y.frame = append(y.frame[:0], "FRAME\n"...)
	for i := range f.Planes {
		y.frame = appendPlane(y.frame, f, i, rotation)
	}
	for ; y.slots < end && err == nil; y.slots++ {
		_, err = y.w.Write(y.frame)
	}
	return err
}

// appendPlane appends plane i of f, turned clockwise by rotation degrees.
func appendPlane(out []byte, f *decode.Frame, i, rotation int) []byte {
	width, height := f.PlaneSize(i)
	size, stride := f.SampleSize(), f.Strides[i]
	out = slices.Grow(out, width*height*size)
	// The output's top left sample, and the steps to its right and down.
	var corner, right, down int
	switch rotation {
	case 90:
		corner, right, down, width, height = (height-1)*stride, -stride, size, height, width
	case 180:
		corner, right, down = (height-1)*stride+(width-1)*size, -size, -stride
	case 270:
		corner, right, down, width, height = (width-1)*size, stride, -size, height, width
	default:
		for y := range height {
			out = append(out, f.Row(i, y)...)
		}
		return out
	}
	plane := f.Planes[i]
	for y := range height {
		for x := range width {
			at := corner + y*down + x*right
			if out = append(out, plane[at]); size == 2 {
				out = append(out, plane[at+1])
			}
		}
	}
	return out
}
