package decode

// #include "av.h"
import "C"

import (
	"errors"
	"fmt"
	"image"
	"unsafe"

	"github.com/pmffplay/pmffplay/demux"
)

// buffers holds a picture as it was decoded, and as Planes shows it. The two are
// the same pointer unless it had to be converted. A picture from an Editor may
// be larger than its Frame.
type buffers struct{ native, planar *C.AVFrame }

func (b buffers) converted() bool { return b.native != b.planar }

// newFrame wraps av, which it owns even when it fails.
func newFrame(av *C.AVFrame, width, height int) (*Frame, error) {
	if av == nil {
		return nil, errMemory
	}
	f := &Frame{
		Width: width, Height: height,
		Tag: int64(av.pts),
		Color: demux.Color{
			Primaries: int(av.color_primaries), Transfer: int(av.color_trc), Matrix: int(av.colorspace),
			FullRange: av.color_range == C.AVCOL_RANGE_JPEG,
		},
		buffers: buffers{av, av},
	}
	C.pm_count(1)
	if a := av.sample_aspect_ratio; a.num > 0 && a.den > 0 {
		f.AspectX, f.AspectY = int(a.num), int(a.den)
	}
	if C.pm_planar(av.format) == 0 {
		if err := f.makePlanar(); err != nil {
			f.Release()
			return nil, err
		}
	}
	f.expose()
	return f, nil
}

func (f *Frame) makePlanar() error {
	d := C.av_pix_fmt_desc_get(C.enum_AVPixelFormat(f.native.format))
	if d == nil {
		return errors.New("the decoder gives a picture in no known pixel format")
	}
	format := C.int(C.AV_PIX_FMT_YUV444P)
	if d.comp[0].depth > 8 {
		format = C.AV_PIX_FMT_YUV444P12LE
	}
	if d.flags&C.AV_PIX_FMT_FLAG_RGB != 0 {
		f.Color.Matrix, f.Color.FullRange = C.AVCOL_SPC_BT709, true
	}
	var s Scaler
	defer s.Close()
	planar, err := s.convert(f, f.native, scaling{int(f.native.width), int(f.native.height), format, f.Color.FullRange})
	if err == nil {
		f.planar = planar
	}
	return err
}

// expose points the exported fields at f.planar.
func (f *Frame) expose() {
	d := C.av_pix_fmt_desc_get(C.enum_AVPixelFormat(f.planar.format))
	f.ShiftX, f.ShiftY, f.Depth = int(d.log2_chroma_w), int(d.log2_chroma_h), int(d.comp[0].depth)
	for i := range f.Planes {
		width, height := f.PlaneSize(i)
		f.Strides[i] = int(f.planar.linesize[i])
		f.Planes[i] = unsafe.Slice((*byte)(f.planar.data[i]), (height-1)*f.Strides[i]+width*f.SampleSize())
	}
}

// nativeRows yields the rows of every plane of the picture as it was decoded.
func (f *Frame) nativeRows(yield func([]byte) bool) {
	format := C.enum_AVPixelFormat(f.native.format)
	shiftY := C.av_pix_fmt_desc_get(format).log2_chroma_h
	for i := range int(C.av_pix_fmt_count_planes(format)) {
		size, rows := int(C.av_image_get_linesize(format, C.int(f.Width), C.int(i))), f.Height
		if i == 1 || i == 2 {
			rows = -(-rows >> shiftY)
		}
		stride := int(f.native.linesize[i])
		if stride == size {
			size, rows = size*rows, 1
		}
		for y := range rows {
			if !yield(unsafe.Slice((*byte)(unsafe.Add(unsafe.Pointer(f.native.data[i]), y*stride)), size)) {
				return
			}
		}
	}
}

// Release gives up the reference. It does nothing for a nil or released Frame.
func (f *Frame) Release() {
	if f == nil || f.native == nil {
		return
	}
	C.pm_count(-1)
	native, planar := f.native, f.planar
	if f.converted() {
		C.av_frame_free(&planar)
	}
	C.av_frame_free(&native)
	f.buffers, f.Planes = buffers{}, [3][]byte{}
}

// LiveFrames returns how many Frames are not yet released, for tests to find leaks by.
func LiveFrames() int64 { return int64(C.pm_count(0)) }

// must ends the program when a few bytes cannot be had, as Go's own allocator does.
func must(av *C.AVFrame) *C.AVFrame {
	if av == nil {
		panic(errMemory)
	}
	return av
}

// Clone returns another reference to the same picture.
func (f *Frame) Clone() *Frame {
	C.pm_count(1)
	c := *f
	c.native = must(C.av_frame_clone(f.native))
	c.planar = c.native
	if f.converted() {
		c.planar = must(C.av_frame_clone(f.planar))
	}
	return &c
}

// Copy returns a new picture with the content of f's Planes, which may be altered.
func (f *Frame) Copy() (*Frame, error) {
	C.pm_count(1)
	c := *f
	c.planar = must(C.av_frame_clone(f.planar))
	c.planar.width, c.planar.height = C.int(f.Width), C.int(f.Height)
	c.native = c.planar
	if code := C.av_frame_make_writable(c.planar); code < 0 {
		c.Release()
		return nil, avError(code)
	}
	c.expose()
	return &c, nil
}

// Paste overwrites the part r of a picture from an Editor with the same part of
// src, or with grey if that is nil. r may reach into the margin that is cropped.
func (f *Frame) Paste(src *Frame, r image.Rectangle) {
	if r = r.Intersect(image.Rect(0, 0, int(f.native.width), int(f.native.height))); r.Empty() {
		return
	}
	var from buffers
	if src != nil {
		from = src.buffers
	}
	x0, y0, x1, y1 := C.int(r.Min.X), C.int(r.Min.Y), C.int(r.Max.X), C.int(r.Max.Y)
	C.pm_paste(f.native, from.native, x0, y0, x1, y1)
	if f.converted() {
		C.pm_paste(f.planar, from.planar, x0, y0, x1, y1)
	}
}

// Image returns the picture in RGB at the given size, unrotated.
func (f *Frame) Image(width, height int) (*image.RGBA, error) {
	var s Scaler
	defer s.Close()
	av, err := s.convert(f, f.planar, scaling{width, height, C.AV_PIX_FMT_RGBA, true})
	if err != nil {
		return nil, err
	}
	defer C.av_frame_free(&av)
	img := image.NewRGBA(image.Rect(0, 0, width, height))
	for y := range height {
		row := unsafe.Add(unsafe.Pointer(av.data[0]), y*int(av.linesize[0]))
		copy(img.Pix[y*img.Stride:], unsafe.Slice((*byte)(row), img.Stride))
	}
	return img, nil
}

// Scaler converts pictures, and keeps its tables for as long as they are alike.
// The zero value is ready for use.
type Scaler struct {
	context  *C.struct_SwsContext
	from, to scaling
	matrix   int
}

type scaling struct {
	width, height int
	format        C.int
	fullRange     bool
}

// Scale returns f in the given shape and range: a Clone, if it is so already.
func (s *Scaler) Scale(f *Frame, to Shape, fullRange bool) (*Frame, error) {
	if f.Shape() == to && f.Color.FullRange == fullRange {
		return f.Clone(), nil
	}
	format := C.pm_planar_format(C.int(to.ShiftX), C.int(to.ShiftY), C.int(to.Depth))
	av, err := s.convert(f, f.planar, scaling{to.Width, to.Height, format, fullRange})
	if err != nil {
		return nil, err
	}
	C.pm_count(1)
	c := *f
	c.Width, c.Height, c.Color.FullRange, c.buffers = to.Width, to.Height, fullRange, buffers{av, av}
	c.expose()
	return &c, nil
}

// convert converts src, one of f's buffers.
func (s *Scaler) convert(f *Frame, src *C.AVFrame, to scaling) (*C.AVFrame, error) {
	if to.width <= 0 || to.height <= 0 || int64(to.width)*int64(to.height) > MaxPixels {
		return nil, fmt.Errorf("cannot scale a picture to %dx%d", to.width, to.height)
	}
	view := *src
	view.width, view.height = C.int(f.Width), C.int(f.Height)
	matrix := f.Color.Matrix
	if matrix == unspecified && (f.Width >= 1280 || f.Height > 576) {
		matrix = C.AVCOL_SPC_BT709
	}
	if from := (scaling{f.Width, f.Height, src.format, f.Color.FullRange}); from != s.from || to != s.to || matrix != s.matrix {
		s.Close()
		s.from, s.to, s.matrix = from, to, matrix
	}
	dst := must(C.av_frame_alloc())
	dst.width, dst.height, dst.format = C.int(to.width), C.int(to.height), to.format
	context := s.context
	code := C.pm_scale(&context, dst, flag(to.fullRange), &view, flag(s.from.fullRange), C.int(matrix))
	if s.context = context; code < 0 {
		C.av_frame_free(&dst)
		return nil, fmt.Errorf("cannot scale a picture of %dx%d to %dx%d: %w", f.Width, f.Height, to.width, to.height, avError(code))
	}
	return dst, nil
}

func flag(b bool) C.int {
	if b {
		return 1
	}
	return 0
}

// Close frees the tables. The Scaler may be used again.
func (s *Scaler) Close() {
	C.sws_freeContext(s.context)
	s.context = nil
}
