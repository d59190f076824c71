package conceal

import (
	"image"

	"github.com/pmffplay/pmffplay/internal/decode"
)

// seam is how many rows above a cut are set against the estimate.
const seam = 64

// newScene reports whether the estimate fails to explain the rows just above a cut:
// it is no closer to them than their own mean is.
func newScene(f, estimate *decode.Frame, cut int) bool {
	if f.Depth == 8 {
		return unlike(planeOf[uint8](f, 0), planeOf[uint8](estimate, 0), cut)
	}
	return unlike(planeOf[uint16](f, 0), planeOf[uint16](estimate, 0), cut)
}

func unlike[T uint8 | uint16](got, estimate plane[T], cut int) bool {
	top, bottom := max(cut-seam, 0), min(cut, got.height)
	if bottom <= top {
		return false
	}
	var sum, fromMean, fromEstimate int64
	for y := top; y < bottom; y++ {
		for _, v := range got.row(y) {
			sum += int64(v)
		}
	}
	count := int64((bottom - top) * got.width)
	for y := top; y < bottom; y++ {
		other := estimate.row(y)
		for x, v := range got.row(y) {
			fromMean += int64(abs(int(v) - int(sum/count)))
			fromEstimate += int64(abs(int(v) - int(other[x])))
		}
	}
	// A flat area says nothing unless it has changed.
	return fromEstimate > fromMean+sum/16
}

// spread fills parts of f, given from the top down, with the colours above them,
// ever more blurred. It is for when no other picture is like this one.
func spread(f *decode.Frame, parts []image.Rectangle) {
	filled, err := f.Copy()
	if err != nil {
		return
	}
	defer filled.Release()
	for _, r := range parts {
		for i := range filled.Planes {
			area := r
			if i > 0 {
				area = image.Rect(r.Min.X>>f.ShiftX, r.Min.Y>>f.ShiftY, r.Max.X>>f.ShiftX, r.Max.Y>>f.ShiftY)
			}
			if f.Depth == 8 {
				spreadPlane(planeOf[uint8](filled, i), area)
			} else {
				spreadPlane(planeOf[uint16](filled, i), area)
			}
		}
		f.Paste(filled, r)
	}
}

func spreadPlane[T uint8 | uint16](p plane[T], r image.Rectangle) {
	r = r.Intersect(image.Rect(0, 0, p.width, p.height))
	for y := r.Min.Y; y < r.Max.Y; y++ {
		row := p.row(y)
		if y == 0 {
			for x := max(r.Min.X, 1); x < r.Max.X; x++ {
				row[x] = row[x-1]
			}
			continue
		}
		// Steps that vary blur further than one that repeats, and leave no pattern.
		above, step := p.row(y-1), 1+y%7
		for x := r.Min.X; x < r.Max.X; x++ {
			row[x] = T((int(above[max(x-step, 0)]) + int(above[x]) + int(above[min(x+step, p.width-1)]) + 1) / 3)
		}
	}
}
