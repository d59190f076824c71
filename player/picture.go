package player

import (
	"time"

	"github.com/pmffplay/pmffplay/demux"
)

// Picture is one decoded picture in planar YCbCr.
type Picture struct {
	Track *demux.Track
	// PTS is on the track's media timeline. Time counts from the start of the item.
	PTS            int64
	Time, Duration time.Duration
	// Quality is Clean or Concealed.
	Quality Quality

	Width, Height int
	// Planes holds Y, Cb and Cr, whose rows lie Strides bytes apart. The chroma
	// planes are smaller than the picture by ShiftX and ShiftY bits, rounded up:
	// 1 and 1 for 4:2:0, 0 and 0 for 4:4:4.
	Planes         [3][]byte
	Strides        [3]int
	ShiftX, ShiftY int
	// Depth is the number of bits in a sample. Above 8, a sample takes two bytes,
	// the low one first.
	Depth int
	// Color is as the stream states it. Its Matrix is 2 when unspecified.
	Color demux.Color
	// AspectX to AspectY is the shape of a pixel; both are 0 when not stated.
	AspectX, AspectY int
	// Rotation is how far to turn the picture clockwise for display, in degrees.
	Rotation int
}

// DisplaySize returns the size in square pixels at which the picture is meant to
// be shown, after rotation.
func (p *Picture) DisplaySize() (width, height int) {
	width, height = p.Width, p.Height
	if p.AspectX > 0 && p.AspectY > 0 {
		// No real pixel is further from square; a damaged header may claim anything.
		const limit = 8
		shape := min(max(float64(p.AspectX)/float64(p.AspectY), 1.0/limit), limit)
		if shape > 1 {
			width = int(float64(width)*shape + 0.5)
		} else {
			height = int(float64(height)/shape + 0.5)
		}
	}
	if p.Rotation%180 != 0 {
		return height, width
	}
	return width, height
}
