package conceal

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/decode"
)

const (
	// cell is the side of the area that has one vector, and margin how far beyond it
	// on each side a match is judged.
	cell, margin = 8, 4
	matchSize    = cell + 2*margin
	// fine is the number of vector units in a sample.
	fine = 16
	// maxDetail bounds the samples in which motion is sought, and so the time taken.
	maxDetail = 640 * 400
	// stiffness is the mismatch that it costs to differ from a neighbour by a sample.
	stiffness = 48
	// border is the padding of a grey image, and bounds how far outside a match may lie.
	border = 32
)

type vector struct{ x, y int }

// field says, for each cell of one picture, where its content lies in another.
type field struct {
	columns, rows int
	// shift is the number of times that the pictures were halved.
	shift   int
	vectors []vector
}

func (f *field) at(column, row int) vector {
	return f.vectors[min(max(row, 0), f.rows-1)*f.columns+min(max(column, 0), f.columns-1)]
}

// grey is 8-bit luma with a border of repeated edges.
type grey struct {
	width, height, stride int
	pix                   []uint8
}

func newGrey(width, height int, fill func(row []uint8, y int)) *grey {
	g := &grey{width: width, height: height, stride: width + 2*border}
	g.pix = make([]uint8, g.stride*(height+2*border))
	for y := range height {
		row := g.pix[(y+border)*g.stride:][:g.stride]
		fill(row[border:][:width], y)
		for x := range border {
			row[x], row[border+width+x] = row[border], row[border+width-1]
		}
	}
	for y := range border {
		copy(g.pix[y*g.stride:][:g.stride], g.pix[border*g.stride:])
		copy(g.pix[(border+height+y)*g.stride:][:g.stride], g.pix[(border+height-1)*g.stride:])
	}
	return g
}

func (g *grey) from(x, y int) []uint8 { return g.pix[(y+border)*g.stride+x+border:] }

func (g *grey) half() *grey {
	return newGrey((g.width+1)/2, (g.height+1)/2, func(row []uint8, y int) {
		above, below := g.from(0, 2*y), g.from(0, 2*y+1)
		for x := range row {
			row[x] = uint8((int(above[2*x]) + int(above[2*x+1]) + int(below[2*x]) + int(below[2*x+1]) + 2) / 4)
		}
	})
}

// pyramid returns f's luma at ever smaller sizes, and how often the first is halved.
func pyramid(f *decode.Frame) (levels []*grey, shift int) {
	g := newGrey(f.Width, f.Height, func(row []uint8, y int) {
		from := f.Row(0, y)
		if f.Depth == 8 {
			copy(row, from)
			return
		}
		for x := range row {
			row[x] = uint8((int(from[2*x]) | int(from[2*x+1])<<8) >> (f.Depth - 8))
		}
	})
	for ; g.width*g.height > maxDetail; shift++ {
		g = g.half()
	}
	for levels = []*grey{g}; min(g.width, g.height) >= 6*cell; levels = append(levels, g) {
		g = g.half()
	}
	return levels, shift
}

// findMotion matches blocks of a in b, from coarse to fine.
func findMotion(a, b *decode.Frame) *field {
	from, shift := pyramid(a)
	to, _ := pyramid(b)
	f := &field{columns: 1, rows: 1, vectors: make([]vector, 1)}
	for level, g := range slices.Backward(from) {
		coarse := f
		f = &field{columns: (g.width + cell - 1) / cell, rows: (g.height + cell - 1) / cell, shift: shift}
		for i := range f.columns * f.rows {
			v := coarse.at(i%f.columns/2, i/f.columns/2)
			f.vectors = append(f.vectors, vector{2 * v.x, 2 * v.y})
		}
		m := matcher{field: f, from: g, to: to[level]}
		m.sweep(false)
		m.sweep(true)
		if level == 0 {
			m.polish()
		}
	}
	f.smooth()
	return f
}

// matcher improves a field whose vectors are whole samples.
type matcher struct {
	*field
	from, to *grey
}

// sweep has each cell try its neighbours' vectors, and then walk downhill.
func (m *matcher) sweep(backward bool) {
	for n := range m.vectors {
		i := n
		if backward {
			i = len(m.vectors) - 1 - n
		}
		column, row := i%m.columns, i/m.columns
		near := [...]vector{m.at(column-1, row), m.at(column+1, row), m.at(column, row-1), m.at(column, row+1)}
		best, least := m.vectors[i], 1<<30
		tried := make([]vector, 0, 64)
		try := func(v vector) {
			if slices.Contains(tried, v) {
				return
			}
			tried = append(tried, v)
			// Where the picture is flat, go along with the neighbours.
			cost := 0
			for _, n := range near {
				cost += min(abs(v.x-n.x)+abs(v.y-n.y), 4*fine) * stiffness / fine
			}
			if cost += m.mismatch(column, row, v, least-cost); cost < least {
				best, least = v, cost
			}
		}
		try(best)
		try(vector{})
		for _, v := range near {
			try(v)
		}
		for start, steps := (vector{1, 1}), 0; start != best && steps < 8; steps++ {
			start = best
			for _, d := range [...]vector{{-fine, 0}, {fine, 0}, {0, -fine}, {0, fine}} {
				try(vector{start.x + d.x, start.y + d.y})
			}
		}
		m.vectors[i] = best
	}
}

// mismatch returns the sum of absolute differences around a cell for a vector of
// whole samples, or anything from limit up if it is not below that.
func (m *matcher) mismatch(column, row int, v vector, limit int) (sum int) {
	x, y := column*cell-margin, row*cell-margin
	toX, toY := x+v.x/fine, y+v.y/fine
	if toX < -border || toY < -border || toX+matchSize > m.to.width+border || toY+matchSize > m.to.height+border {
		return 1 << 29
	}
	a, b := m.from.from(x, y), m.to.from(toX, toY)
	for at := 0; at < matchSize*m.to.stride && sum < limit; at += 2 * m.to.stride {
		p, q := (*[matchSize]uint8)(a[at:]), (*[matchSize]uint8)(b[at:])
		for i := range p {
			sum += abs(int(p[i]) - int(q[i]))
		}
	}
	return sum
}

// polish adds fractions of a sample, from the V that the mismatch makes around
// its least.
func (m *matcher) polish() {
	const limit = 1 << 29
	for i, v := range m.vectors {
		column, row := i%m.columns, i/m.columns
		centre := m.mismatch(column, row, v, limit)
		fraction := func(d vector) int {
			before := m.mismatch(column, row, vector{v.x - d.x, v.y - d.y}, limit)
			after := m.mismatch(column, row, vector{v.x + d.x, v.y + d.y}, limit)
			slope := max(before, after) - centre
			if slope <= 0 || max(before, after) >= limit {
				return 0
			}
			// A perfect match needs no fraction, however lopsided the slopes are.
			most := min(fine/2, fine*centre/slope)
			return min(max(fine*(before-after)/(2*slope), -most), most)
		}
		m.vectors[i] = vector{v.x + fraction(vector{fine, 0}), v.y + fraction(vector{0, fine})}
	}
}

// smooth replaces each vector with the median of those around it.
func (f *field) smooth() {
	smoothed := make([]vector, len(f.vectors))
	for i := range smoothed {
		var xs, ys [9]int
		for n := range 9 {
			v := f.at(i%f.columns+n%3-1, i/f.columns+n/3-1)
			xs[n], ys[n] = v.x, v.y
		}
		slices.Sort(xs[:])
		slices.Sort(ys[:])
		smoothed[i] = vector{xs[4], ys[4]}
	}
	f.vectors = smoothed
}
