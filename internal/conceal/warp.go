package conceal

import (
	"math"
	"unsafe"

	"github.com/pmffplay/pmffplay/internal/decode"
)

// one is 1 as a fixed-point share.
const one = 256

// layer is a picture that goes into an estimate.
type layer struct {
	*decode.Frame
	// travel is how far along a field's vectors its content is fetched, and weight
	// its share of the result.
	travel, weight int
}

// warp fills dst, from luma row top down, with the sum of the layers. The field is
// of a picture that lies lag along its own vectors from dst.
//
// Each sample blends what the four nearest cells' vectors fetch, which hides the
// cells' edges, and blurs just where the motion is in doubt.
func warp(dst *decode.Frame, top int, f *field, lag int, layers []layer) {
	moved := &field{columns: f.columns, rows: f.rows, shift: f.shift}
	for i, v := range f.vectors {
		step := func(d int) int { return int(math.Round(float64(d*lag) / (one * cell * fine))) }
		moved.vectors = append(moved.vectors, f.at(i%f.columns+step(v.x), i/f.columns+step(v.y)))
	}
	for i := range dst.Planes {
		if dst.Depth == 8 {
			warpPlane[uint8](dst, i, top, moved, layers)
		} else {
			warpPlane[uint16](dst, i, top, moved, layers)
		}
	}
}

// plane is a plane of a picture as samples.
type plane[T uint8 | uint16] struct {
	width, height, stride int
	pix                   []T
}

func (p plane[T]) row(y int) []T { return p.pix[y*p.stride:][:p.width] }

func planeOf[T uint8 | uint16](f *decode.Frame, i int) plane[T] {
	width, height := f.PlaneSize(i)
	data, size := f.Planes[i], f.SampleSize()
	return plane[T]{width, height, f.Strides[i] / size, unsafe.Slice((*T)(unsafe.Pointer(&data[0])), len(data)/size)}
}

func warpPlane[T uint8 | uint16](dst *decode.Frame, i, top int, f *field, layers []layer) {
	out := planeOf[T](dst, i)
	shiftX, shiftY := 0, 0
	if i > 0 {
		shiftX, shiftY = dst.ShiftX, dst.ShiftY
	}
	t := newTile(cell<<f.shift>>shiftX, cell<<f.shift>>shiftY)
	peak := int32(1)<<dst.Depth - 1
	for row := max(top>>shiftY/t.height-1, -1); row < f.rows; row++ {
		for column := -1; column < f.columns; column++ {
			t.x, t.y = column*t.width+t.width/2, row*t.height+t.height/2
			clear(t.sum)
			for _, l := range layers {
				var corners [4]vector
				for n := range corners {
					v := f.at(column+n%2, row+n/2)
					corners[n] = vector{v.x * l.travel << f.shift >> shiftX / one, v.y * l.travel << f.shift >> shiftY / one}
				}
				blend(&t, planeOf[T](l.Frame, i), corners, int32(l.weight))
			}
			for y := max(-t.y, 0); y < min(t.height, out.height-t.y); y++ {
				for x := max(-t.x, 0); x < min(t.width, out.width-t.x); x++ {
					out.pix[(t.y+y)*out.stride+t.x+x] = T(min(max((t.sum[y*t.width+x]+whole/2)/whole, 0), peak))
				}
			}
		}
	}
}

// whole is the sum of the corners' shares in a sample.
const whole = 1 << 14

// tile is the working memory for the area between the centres of four cells.
type tile struct {
	x, y, width, height int
	sum, fetched, rows  []int32
	// shares says how much each corner counts in each sample.
	shares [4][]int32
}

func newTile(width, height int) tile {
	t := tile{width: width, height: height, rows: make([]int32, width*(height+1))}
	t.sum, t.fetched = make([]int32, width*height), make([]int32, width*height)
	for at := range t.width * t.height {
		right, down := (2*(at%t.width)+1)*64/t.width, (2*(at/t.width)+1)*64/t.height
		for corner, s := range [...]int{(128 - right) * (128 - down), right * (128 - down), (128 - right) * down, right * down} {
			t.shares[corner] = append(t.shares[corner], int32(s))
		}
	}
	return t
}

// blend adds to t.sum what the vectors at its corners fetch.
func blend[T uint8 | uint16](t *tile, from plane[T], corners [4]vector, weight int32) {
	if v := corners[0]; corners == [4]vector{v, v, v, v} {
		fetch(t, from, v)
		for at, sample := range t.fetched {
			t.sum[at] += sample * weight * (whole / one)
		}
		return
	}
	for n, v := range corners {
		if n == 0 || v != corners[n-1] {
			fetch(t, from, v)
		}
		sum, shares := t.sum[:len(t.fetched)], t.shares[n][:len(t.fetched)]
		for at, sample := range t.fetched {
			sum[at] += sample * (shares[at] * weight / one)
		}
	}
}

// fetch fills t.fetched with the samples that lie v from the tile. Sharper
// interpolation than bilinear measures no better.
func fetch[T uint8 | uint16](t *tile, from plane[T], v vector) {
	right, down := int32(wrap(v.x, fine)), int32(wrap(v.y, fine))
	left, top := t.x+(v.x-int(right))/fine, t.y+(v.y-int(down))/fine
	for y := range t.height + 1 {
		row := from.row(min(max(top+y, 0), from.height-1))
		out := t.rows[y*t.width:][:t.width]
		if left >= 0 && left+t.width < from.width {
			a, b := row[left:][:len(out)], row[left+1:][:len(out)]
			for x := range out {
				out[x] = (fine-right)*int32(a[x]) + right*int32(b[x])
			}
			continue
		}
		for x := range out {
			a, b := min(max(left+x, 0), from.width-1), min(max(left+x+1, 0), from.width-1)
			out[x] = (fine-right)*int32(row[a]) + right*int32(row[b])
		}
	}
	above, below := t.rows[:len(t.fetched)], t.rows[t.width:][:len(t.fetched)]
	for at := range t.fetched {
		t.fetched[at] = ((fine-down)*above[at] + down*below[at] + fine*fine/2) / (fine * fine)
	}
}
