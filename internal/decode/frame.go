package decode

import (
	"crypto/md5"

	"github.com/pmffplay/pmffplay/demux"
)

// Frame is a reference to one picture in C memory, which lives until every
// reference is released. Different references may be used by different goroutines.
type Frame struct {
	Width, Height int
	// Planes holds Y, Cb and Cr, whose rows lie Strides bytes apart. The chroma
	// planes are smaller by ShiftX and ShiftY bits, rounded up. Pictures that the
	// decoder gives in another form, such as grey or RGB, are converted.
	Planes         [3][]byte
	Strides        [3]int
	ShiftX, ShiftY int
	// Depth is the number of bits in a sample. Above 8, a sample takes two bytes,
	// the low one first.
	Depth int
	// Color has a Matrix of 2 when unspecified.
	Color demux.Color
	// AspectX to AspectY is the shape of a pixel; both are 0 when not stated.
	AspectX, AspectY int

	// Tag is the one that was sent with the picture's sample.
	Tag int64

	buffers
}

// PlaneSize returns the number of samples in a row of plane i, and of rows.
func (f *Frame) PlaneSize(i int) (width, height int) {
	if i == 0 {
		return f.Width, f.Height
	}
	return -(-f.Width >> f.ShiftX), -(-f.Height >> f.ShiftY)
}

// SampleSize returns the number of bytes in a sample.
func (f *Frame) SampleSize() int { return (f.Depth + 7) / 8 }

// Row returns row y of plane i, without padding.
func (f *Frame) Row(i, y int) []byte {
	width, _ := f.PlaneSize(i)
	return f.Planes[i][y*f.Strides[i]:][:width*f.SampleSize()]
}

// Shape is the size and sampling of a picture.
type Shape struct{ Width, Height, ShiftX, ShiftY, Depth int }

// Shape returns the size and sampling of f.
func (f *Frame) Shape() Shape { return Shape{f.Width, f.Height, f.ShiftX, f.ShiftY, f.Depth} }

// MD5 returns the hash of the picture in the decoder's own pixel format and
// without padding, which is what FFmpeg's framemd5 format prints.
func (f *Frame) MD5() (sum [md5.Size]byte) {
	h := md5.New()
	for row := range f.nativeRows {
		h.Write(row)
	}
	h.Sum(sum[:0])
	return sum
}

// inherit takes from the sample description what the stream itself leaves open.
// The container's pixel shape overrules the stream's.
func (f *Frame) inherit(format *demux.Format) {
	if format.AspectX > 0 && format.AspectY > 0 {
		f.AspectX, f.AspectY = format.AspectX, format.AspectY
	}
	if c := format.Color; c != nil && f.Color.Matrix == unspecified && !f.converted() {
		full := f.Color.FullRange
		f.Color = *c
		f.Color.FullRange = full || c.FullRange
	}
}

// unspecified is the code point of ISO/IEC 23091-2 for that.
const unspecified = 2

// Black returns a black picture of the same shape and range as f.
func (f *Frame) Black() (*Frame, error) {
	black, err := f.Copy()
	if err != nil {
		return nil, err
	}
	levels := [3]int{16, 128, 128}
	if f.Color.FullRange {
		levels[0] = 0
	}
	for i, plane := range black.Planes {
		level := levels[i] << (f.Depth - 8)
		done := copy(plane, []byte{byte(level), byte(level >> 8)}[:f.SampleSize()])
		for done < len(plane) {
			done += copy(plane[done:], plane[:done])
		}
	}
	return black, nil
}
