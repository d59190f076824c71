package conceal

import (
	"bytes"
	"image"
	"math"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
)

var everything = image.Rect(0, 0, math.MaxInt32, math.MaxInt32)

// decodePieces decodes the slices of a sample and, if it is partial, fills in what
// they leave out.
func (m *mender) decodePieces(s *demux.Sample, pieces []piece, partial bool, o decode.EditOptions) (f *decode.Frame, lacked int) {
	if !partial {
		return m.editor.Decode(m.pack(&m.sets, pieces, nil), o)
	}
	estimate := m.past.estimate(s.PTS)
	defer estimate.Release()
	f, lacked = m.editor.Decode(m.pack(&m.sets, pieces, []byte{0x80}), decode.EditOptions{Backdrop: estimate})
	if f == nil {
		return nil, 0
	}
	for _, r := range m.damage(pieces) {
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
		if tries[i] == nil {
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
