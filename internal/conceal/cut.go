package conceal

import (
	"bytes"
	"image"
	"math"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
)

var everything = image.Rect(0, 0, math.MaxInt32, math.MaxInt32)

// decodePieces decodes the slices of a sample, and fills in what they leave out.
func (m *mender) decodePieces(s *demux.Sample, pieces []piece) (f *decode.Frame, lacked int) {
	// A carved sample starts at the first slice that arrived, with no hole before it.
	headless := s.State != demux.Intact && !pieces[0].First
	if !headless && len(s.Holes) == 0 && !slices.ContainsFunc(pieces, func(p piece) bool { return p.cut }) {
		return m.editor.Decode(m.pack(&m.sets, pieces, nil), decode.EditOptions{Backdrop: m.past.nearest(s.PTS), Conceal: s.State != demux.Intact})
	}
	parts := m.damage(pieces)
	top := 0 // a slice may be missing anywhere
	if len(pieces) == 1 && pieces[0].First && len(parts) > 0 {
		top = max(parts[0].Min.Y-seam, 0)
	}
	estimate := m.past.estimate(s.PTS, top)
	defer estimate.Release()
	const stopBit = 0x80
	// With no estimate, the decoder's own guess at a missing slice is better than grey.
	o := decode.EditOptions{Backdrop: estimate, Conceal: estimate == nil && (!pieces[0].First || len(parts) == 0)}
	if f, lacked = m.editor.Decode(m.pack(&m.sets, pieces, []byte{stopBit}), o); f == nil {
		return nil, 0
	}
	if estimate == nil && len(parts) > 0 && parts[0].Min == (image.Point{}) {
		f.Release() // not one block is known
		return nil, 0
	}
	if len(parts) > 0 && (estimate == nil || estimate.Shape() != f.Shape() || pieces[0].Intra && newScene(f, estimate, parts[0].Min.Y)) {
		spread(f, parts)
		return f, lacked
	}
	for _, r := range parts {
		f.Paste(estimate, r)
	}
	return f, lacked
}

// damage returns the parts of a picture that lie between a cut and the next slice.
//
// A decoder does not say where the bytes ran out; libavcodec's for HEVC does not
// even stop there. So the slices are decoded twice more, continued with the least
// and with the greatest bytes: up to the cut, and no further, the two agree.
func (m *mender) damage(pieces []piece) (parts []image.Rectangle) {
	if m.probe == nil {
		var err error
		if m.probe, err = decode.OpenEditor(m.format); err != nil {
			return nil
		}
	}
	var tries [2]*decode.Frame
	for i, fill := range []byte{0x01, 0xfe} {
		m.probe.Flush()
		tries[i], _ = m.probe.Decode(m.pack(&m.probeSets, pieces, bytes.Repeat([]byte{fill}, 64)), decode.EditOptions{Unfiltered: true})
		defer tries[i].Release()
		if tries[i] == nil || tries[i].Shape() != tries[0].Shape() {
			return nil
		}
	}
	q := pieces[0].Sequence
	size, columns := q.BlockSize, q.Columns
	for i, p := range pieces {
		if !p.cut {
			continue
		}
		end := columns * ((tries[0].Height + size - 1) / size)
		if i+1 < len(pieces) {
			end = pieces[i+1].Address
		}
		at := p.Address
		for at < end && sameBlock(tries[0], tries[1], at%columns*size, at/columns*size, size) {
			at++
		}
		for at < end {
			n := min(columns-at%columns, end-at)
			x, y := at%columns*size, at/columns*size
			parts = append(parts, image.Rect(x, y, x+n*size, y+size))
			at += n
		}
	}
	return parts
}

// sameBlock reports whether two pictures agree in a square of luma.
func sameBlock(a, b *decode.Frame, x, y, size int) bool {
	left, right := min(x, a.Width)*a.SampleSize(), min(x+size, a.Width)*a.SampleSize()
	for row := y; row < min(y+size, a.Height); row++ {
		if !bytes.Equal(a.Row(0, row)[left:right], b.Row(0, row)[left:right]) {
			return false
		}
	}
	return true
}
