package quality

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/pmffplay/pmffplay/internal/decode"
)

// SSIM is taken over windows of 2x2 blocks, one block apart.
const (
	blockSize = 4
	window    = 4 * blockSize * blockSize
)

// moments are the sums over a block of samples a and b, of a²+b², and of ab.
type moments struct{ a, b, squares, products int64 }

// plane compares plane i of two pictures of one shape.
func (c *Comparer) plane(a, b *decode.Frame, i int) Score {
	width, height := a.PlaneSize(i)
	equal := 0
	for equal < height && bytes.Equal(a.Row(i, equal), b.Row(i, equal)) {
		equal++
	}
	if equal == height {
		return Score{SSIM: 1}
	}

	peak := float64(int(1)<<a.Depth - 1)
	// The constants of Wang et al., as FFmpeg scales and rounds them.
	c1, c2 := int64(float64(.01*.01*window*peak*peak)+.5), int64(float64(.03*.03*window*(window-1)*peak*peak)+.5)
	columns, rows := width/blockSize, height/blockSize
	var squaredError int64
	var similarity float64
	for y := range rows {
		above, row := c.blocks[0], slices.Grow(c.blocks[1][:0], columns)[:columns]
		c.blocks = [2][]moments{row, above}
		if a.Depth == 8 {
			sumNarrow(row, a.Planes[i][y*blockSize*a.Strides[i]:], b.Planes[i][y*blockSize*b.Strides[i]:], a.Strides[i], b.Strides[i])
		} else {
			sumWide(row, a, b, i, y*blockSize)
		}
		for _, m := range row {
			squaredError += m.squares - 2*m.products
		}
		if y > 0 {
			similarity += sumWindows(above, row, c1, c2)
		}
	}
	for y := range height { // the margins that no block covers
		x := columns * blockSize
		if y >= rows*blockSize {
			x = 0
		}
		for ; x < width; x++ {
			d := sample(a, i, x, y) - sample(b, i, x, y)
			squaredError += d * d
		}
	}

	score := Score{MSE: float64(squaredError) / float64(width*height) / (peak * peak)}
	if score.SSIM = 1 - score.MSE; columns > 1 && rows > 1 { // else there is no room for a window
		score.SSIM = similarity / float64((columns-1)*(rows-1))
	}
	return score
}

func sample(f *decode.Frame, i, x, y int) int64 {
	if row := f.Planes[i][y*f.Strides[i]:]; f.Depth > 8 {
		return int64(binary.LittleEndian.Uint16(row[2*x:]))
	}
	return int64(f.Planes[i][y*f.Strides[i]+x])
}

// sumNarrow sums a row of blocks of 8-bit samples.
func sumNarrow(row []moments, a, b []byte, strideA, strideB int) {
	for x := range row {
		var sums, products uint64
		for y := range blockSize {
			p := uint64(binary.LittleEndian.Uint32(a[y*strideA+x*blockSize:]))
			q := uint64(binary.LittleEndian.Uint32(b[y*strideB+x*blockSize:]))
			// Modulo 2^64, (a + b<<32) times (b + a<<32) is ab + (a²+b²)<<32.
			const lanes = 0xff000000ff
			ab, ba := p|q<<32, q|p<<32
			ab0, ab1, ab2, ab3 := ab&lanes, ab>>8&lanes, ab>>16&lanes, ab>>24&lanes
			sums += ab0 + ab1 + ab2 + ab3
			products += ab0*(ba&lanes) + ab1*(ba>>8&lanes) + ab2*(ba>>16&lanes) + ab3*(ba>>24&lanes)
		}
		row[x] = moments{int64(uint32(sums)), int64(sums >> 32), int64(products >> 32), int64(uint32(products))}
	}
}

// sumWide sums the row of blocks that starts at row top of plane i.
func sumWide(row []moments, a, b *decode.Frame, i, top int) {
	clear(row)
	for y := top; y < top+blockSize; y++ {
		rowA, rowB := a.Row(i, y), b.Row(i, y)
		for x := range len(row) * blockSize {
			p, q := int64(binary.LittleEndian.Uint16(rowA[2*x:])), int64(binary.LittleEndian.Uint16(rowB[2*x:]))
			m := &row[x/blockSize]
			*m = moments{m.a + p, m.b + q, m.squares + p*p + q*q, m.products + p*q}
		}
	}
}

// sumWindows sums the SSIM of the windows that two rows of blocks make.
func sumWindows(above, below []moments, c1, c2 int64) (sum float64) {
	var left moments
	for x, m := range below {
		right := m.plus(above[x])
		if w := left.plus(right); x > 0 {
			means, cross := w.a*w.a+w.b*w.b, w.a*w.b
			variances, covariance := window*w.squares-means, window*w.products-cross
			sum += float64(2*cross+c1) * float64(2*covariance+c2) / (float64(means+c1) * float64(variances+c2))
		}
		left = right
	}
	return sum
}

func (m moments) plus(o moments) moments {
	return moments{m.a + o.a, m.b + o.b, m.squares + o.squares, m.products + o.products}
}
