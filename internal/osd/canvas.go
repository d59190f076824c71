package osd

import (
	"image"
	"image/color"
	"image/draw"
	"math"
	"sync"

	"golang.org/x/image/font"
	"golang.org/x/image/font/gofont/gomedium"
	"golang.org/x/image/font/gofont/goregular"
	"golang.org/x/image/font/opentype"
	"golang.org/x/image/math/fixed"
	"golang.org/x/image/vector"
)

// The palette. The three qualities differ in lightness and, on the bar, in
// height, so that they can be told apart without colour vision.
var (
	panelColor     = color.NRGBA{0x10, 0x13, 0x1a, 0xe6}
	textColor      = color.NRGBA{0xf4, 0xf6, 0xfa, 0xff}
	mutedColor     = color.NRGBA{0x9c, 0xa6, 0xb8, 0xff}
	trackColor     = color.NRGBA{0xff, 0xff, 0xff, 0x24}
	cleanColor     = color.NRGBA{0x4d, 0xb2, 0xff, 0xff}
	concealedColor = color.NRGBA{0xff, 0xcb, 0x47, 0xff}
	lostColor      = color.NRGBA{0xff, 0x4d, 0x62, 0xff}
)

// style is a size and weight of type.
type style struct {
	size   float64
	medium bool
}

var (
	smallType   = style{11.5, false}
	bodyType    = style{13, false}
	strongType  = style{13, true}
	titleType   = style{15, true}
	displayType = style{24, true}
)

var fonts = sync.OnceValue(func() map[bool]*opentype.Font {
	return map[bool]*opentype.Font{false: must(opentype.Parse(goregular.TTF)), true: must(opentype.Parse(gomedium.TTF))}
})

// must is for the fonts that are compiled in, which cannot fail to load.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// typesetter measures and holds type at one scale. All lengths in this package
// are in points unless they are image coordinates; scale is pixels to the point.
type typesetter struct {
	scale float64
	faces map[style]font.Face
}

func newTypesetter(scale float64) *typesetter {
	return &typesetter{scale: scale, faces: map[style]font.Face{}}
}

func (t *typesetter) face(s style) font.Face {
	if t.faces[s] == nil {
		t.faces[s] = must(opentype.NewFace(fonts()[s.medium], &opentype.FaceOptions{Size: s.size * t.scale, DPI: 72, Hinting: font.HintingVertical}))
	}
	return t.faces[s]
}

func (t *typesetter) width(s style, text string) float64 {
	return float64(font.MeasureString(t.face(s), text)) / 64 / t.scale
}

// shorten cuts text to a width, ending it in an ellipsis.
func (t *typesetter) shorten(s style, text string, width float64) string {
	if t.width(s, text) <= width {
		return text
	}
	width -= t.width(s, "…")
	for i, r := range text {
		if width -= t.width(s, string(r)); width < 0 {
			return text[:i] + "…"
		}
	}
	return text
}

func (t *typesetter) pixels(points float64) int { return int(math.Round(points * t.scale)) }

// canvas is an image to paint on, in points.
type canvas struct {
	*typesetter
	img *image.RGBA
}

func (t *typesetter) canvas(width, height float64) canvas {
	return canvas{t, image.NewRGBA(image.Rect(0, 0, max(1, t.pixels(width)), max(1, t.pixels(height))))}
}

// panel returns a canvas with the background that all parts share.
func (t *typesetter) panel(width, height, radius float64) canvas {
	c := t.canvas(width, height)
	c.box(0, 0, width, height, radius, panelColor)
	return c
}

// text writes from x, centred on the line y, and returns where it ended.
func (c canvas) text(s style, x, y float64, col color.Color, text string) float64 {
	d := font.Drawer{Dst: c.img, Src: image.NewUniform(col), Face: c.face(s), Dot: fixed.P(c.pixels(x), c.pixels(y+0.36*s.size))}
	d.DrawString(text)
	return float64(d.Dot.X) / 64 / c.scale
}

// textBefore writes up to x and returns where it began.
func (c canvas) textBefore(s style, x, y float64, col color.Color, text string) float64 {
	x -= c.width(s, text)
	c.text(s, x, y, col, text)
	return x
}

func (c canvas) textAround(s style, x, y float64, col color.Color, text string) {
	c.text(s, x-c.width(s, text)/2, y, col, text)
}

// box fills a rectangle with round corners. Its edges lie on whole pixels.
func (c canvas) box(x, y, width, height, radius float64, col color.NRGBA) {
	r := image.Rect(0, 0, max(1, c.pixels(width)), max(1, c.pixels(height))).Add(image.Pt(c.pixels(x), c.pixels(y)))
	n := min(c.pixels(radius), r.Dx()/2, r.Dy()/2)
	fill := func(part image.Rectangle, col color.NRGBA) {
		draw.Draw(c.img, part, image.NewUniform(col), image.Point{}, draw.Over)
	}
	fill(image.Rect(r.Min.X, r.Min.Y+n, r.Max.X, r.Max.Y-n), col)
	fill(image.Rect(r.Min.X+n, r.Min.Y, r.Max.X-n, r.Min.Y+n), col)
	fill(image.Rect(r.Min.X+n, r.Max.Y-n, r.Max.X-n, r.Max.Y), col)
	for j := range n {
		for i := range n {
			cover := min(max(float64(n)+0.5-math.Hypot(float64(n-i)-0.5, float64(n-j)-0.5), 0), 1)
			for _, px := range [2]int{r.Min.X + i, r.Max.X - 1 - i} {
				for _, py := range [2]int{r.Min.Y + j, r.Max.Y - 1 - j} {
					fill(image.Rect(px, py, px+1, py+1), faded(col, cover))
				}
			}
		}
	}
}

// shape fills the polygon whose corners are pairs of offsets from x and y.
func (c canvas) shape(x, y float64, col color.Color, corners ...float64) {
	const reach = 40 // no icon is larger
	side := c.pixels(reach)
	z := vector.NewRasterizer(side, side)
	z.MoveTo(float32(corners[0]*c.scale), float32(corners[1]*c.scale))
	for i := 2; i < len(corners); i += 2 {
		z.LineTo(float32(corners[i]*c.scale), float32(corners[i+1]*c.scale))
	}
	z.ClosePath()
	mask := image.NewAlpha(z.Bounds())
	z.Draw(mask, mask.Rect, image.Opaque, image.Point{})
	draw.DrawMask(c.img, mask.Rect.Add(image.Pt(c.pixels(x), c.pixels(y))), image.NewUniform(col), image.Point{}, mask, image.Point{}, draw.Over)
}

func faded(col color.NRGBA, by float64) color.NRGBA {
	col.A = uint8(float64(col.A)*by + 0.5)
	return col
}
