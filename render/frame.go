package render

import (
	"encoding/binary"
	"image"
	"slices"

	"github.com/pmffplay/pmffplay/player"
)

// frame is a picture laid out for the shader. Ebitengine offers only RGBA
// textures and no filtering in shaders, so texels overlap in a way that puts both
// horizontal neighbours of any point in one fetch:
//
//	luma   texel i = Y[3i]  Y[3i+1] Y[3i+2]  Y[3i+3]
//	chroma texel i = Cb[i]  Cr[i]   Cb[i+1]  Cr[i+1]
//
// Each has its last row twice, so that the row below always exists. In the
// texture, chroma lies below luma.
type frame struct {
	// about describes the picture. Its Planes are nil.
	about player.Picture
	// size counts the samples that are kept: every step-th of each row and column.
	size         image.Point
	step         int
	luma, chroma texels
	// narrowed holds rows that were thinned, or reduced to the 8 bits of the screen.
	narrowed [2][]byte
}

// maxTexture is a side that every desktop's graphics can take. Ebitengine panics
// at a texture that they cannot.
const maxTexture = 8192

type texels struct {
	size image.Point
	pix  []byte
}

// fill sizes t for rows of width texels and has row write each of them.
func (t *texels) fill(width, rows int, row func(dst []byte, y int)) {
	stride := 4 * width
	t.size = image.Pt(width, rows+1)
	t.pix = slices.Grow(t.pix[:0], stride*(rows+1))[:stride*(rows+1)]
	for y := range rows {
		row(t.pix[y*stride:][:stride], y)
	}
	copy(t.pix[rows*stride:], t.pix[(rows-1)*stride:])
}

func (f *frame) set(p *player.Picture) {
	f.about = *p
	f.about.Planes = [3][]byte{}
	f.step = 1 + max(p.Width-1, p.Height+p.Height>>p.ShiftY+4)/maxTexture
	f.size = image.Pt(max(p.Width/f.step, 1), max(p.Height/f.step, 1))
	f.luma.fill((f.size.X+2)/3, f.size.Y, func(dst []byte, y int) {
		packLuma(dst, f.row(p, 0, y, f.size.X))
	})
	width, height := -(-f.size.X >> p.ShiftX), -(-f.size.Y >> p.ShiftY)
	f.chroma.fill(width, height, func(dst []byte, y int) {
		packChroma(dst, f.row(p, 1, y, width), f.row(p, 2, y, width))
	})
}

// row returns one row of a plane with a byte to each sample.
func (f *frame) row(p *player.Picture, plane, y, width int) []byte {
	src := p.Planes[plane][y*f.step*p.Strides[plane]:]
	if p.Depth <= 8 && f.step == 1 {
		return src[:width]
	}
	dst := slices.Grow(f.narrowed[plane%2][:0], width)[:width]
	f.narrowed[plane%2] = dst
	if p.Depth <= 8 {
		for x := range dst {
			dst[x] = src[x*f.step]
		}
		return dst
	}
	shift := p.Depth - 8
	for x := range dst {
		v := uint32(binary.LittleEndian.Uint16(src[2*x*f.step:]))
		dst[x] = byte(min((v+1<<(shift-1))>>shift, 255))
	}
	return dst
}

func packLuma(dst, src []byte) {
	last := src[len(src)-1]
	for len(src) >= 8 && len(dst) >= 8 {
		v := binary.LittleEndian.Uint64(src)
		binary.LittleEndian.PutUint64(dst, v&0xffffffff|v>>24<<32)
		src, dst = src[6:], dst[8:]
	}
	for i := range dst {
		dst[i] = last
		if x := i/4*3 + i%4; x < len(src) {
			dst[i] = src[x]
		}
	}
}

func packChroma(dst, cb, cr []byte) {
	for len(cb) >= 8 && len(cr) >= 8 && len(dst) >= 16 {
		u, v := binary.LittleEndian.Uint64(cb), binary.LittleEndian.Uint64(cr)
		pairs := spread(u) | spread(v)<<8
		next := u>>32&0xff | v>>24&0xff00
		binary.LittleEndian.PutUint64(dst, pairs&0xffffffff|pairs>>16<<32)
		binary.LittleEndian.PutUint64(dst[8:], pairs>>32|pairs>>48<<32|next<<48)
		cb, cr, dst = cb[4:], cr[4:], dst[16:]
	}
	for x := range cb {
		right := min(x+1, len(cb)-1)
		dst[4*x], dst[4*x+1], dst[4*x+2], dst[4*x+3] = cb[x], cr[x], cb[right], cr[right]
	}
}

// spread moves the low four bytes of v to the even places.
func spread(v uint64) uint64 {
	v &= 0xffffffff
	v = (v | v<<16) & 0x0000ffff0000ffff
	return (v | v<<8) & 0x00ff00ff00ff00ff
}
