package render

import (
	_ "embed" // for the shader
	"fmt"
	"image"
	"sync"

	"github.com/hajimehoshi/ebiten/v2"

	"github.com/pmffplay/pmffplay/player"
)

//go:embed picture.kage
var shaderSource string

// View is a player.Sink that draws the latest picture in an Ebitengine game.
// Show and Size may be called from any goroutine, the rest from the game's.
type View struct {
	// arrived holds a token while a picture waits to be drawn.
	arrived chan struct{}

	mu     sync.Mutex
	latest frame
	fresh  bool // latest has not been uploaded
	missed int64

	texture *ebiten.Image
	shader  *ebiten.Shader
	recipe  recipe
}

// NewView returns a View that has no picture yet.
func NewView() *View {
	return &View{arrived: make(chan struct{}, 1)}
}

// Show keeps a copy of the picture for the next Draw.
func (v *View) Show(p *player.Picture) {
	if p.Width <= 0 || p.Height <= 0 {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.fresh {
		v.missed++
	}
	v.latest.set(p)
	v.fresh = true
	select {
	case v.arrived <- struct{}{}:
	default:
	}
}

// Size returns the display size of the latest picture, or zeros before the first.
func (v *View) Size() (width, height int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.latest.about.DisplaySize()
}

// Missed counts the pictures that were replaced before a Draw could show them.
func (v *View) Missed() int64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.missed
}

// Draw draws the latest picture in the middle of area, upright and as large as
// its shape allows. It leaves the rest of area alone.
func (v *View) Draw(dst *ebiten.Image, area image.Rectangle) { v.draw(dst, area) }

// Close frees the textures. A later Draw makes them again.
func (v *View) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.texture != nil {
		v.texture.Deallocate()
		v.texture = nil
	}
	if v.shader != nil {
		v.shader.Deallocate()
		v.shader = nil
	}
}

func (v *View) draw(dst ebiten.FinalScreen, area image.Rectangle) {
	v.mu.Lock()
	defer v.mu.Unlock()
	p := &v.latest.about
	if p.Width == 0 || area.Empty() {
		return
	}
	if v.fresh || v.texture == nil {
		v.texture, v.fresh = upload(v.texture, v.latest.luma, v.latest.chroma), false
	}

	place := fit(image.Pt(p.DisplaySize()), area)
	upright := place.Size()
	if p.Rotation%180 != 0 {
		upright.X, upright.Y = upright.Y, upright.X
	}
	v.compile(recipe{v.latest.size, v.latest.chroma.size, colorRows(p), upright != v.latest.size})
	dst.DrawTrianglesShader(corners(&v.latest, place), []uint16{0, 1, 2, 0, 2, 3}, v.shader,
		&ebiten.DrawTrianglesShaderOptions{Blend: ebiten.BlendCopy, Images: [4]*ebiten.Image{v.texture}})
}

// recipe is what the shader takes as constants. As uniforms they would cost a
// software renderer a good part of its time.
type recipe struct {
	size, chromaTexels image.Point
	rows               [3][4]float64
	scaled             bool
}

func (v *View) compile(r recipe) {
	if v.shader != nil && v.recipe == r {
		return
	}
	source := fmt.Appendf(nil, "%s\nconst scaled = %t\n", shaderSource, r.scaled)
	source = fmt.Appendf(source, "func lastLuma() vec2 { return vec2(%d, %d) }\n", r.size.X-1, r.size.Y-1)
	source = fmt.Appendf(source, "func lastChroma() vec2 { return vec2(%d, %d) }\n", r.chromaTexels.X-1, r.chromaTexels.Y-2)
	for i, name := range []string{"red", "green", "blue"} {
		w := r.rows[i]
		source = fmt.Appendf(source, "func %s(c vec3) float { return dot(c, vec3(%f, %f, %f)) + (%f) }\n", name, w[0], w[1], w[2], w[3])
	}
	shader, err := ebiten.NewShader(source)
	if err != nil {
		panic(err) // the source is part of the program
	}
	if v.shader != nil {
		v.shader.Deallocate()
	}
	v.shader, v.recipe = shader, r
}

// upload writes parts to img, one below the other. It replaces img if the size differs.
func upload(img *ebiten.Image, parts ...texels) *ebiten.Image {
	var size image.Point
	for _, t := range parts {
		size = image.Pt(max(size.X, t.size.X), size.Y+t.size.Y)
	}
	if img != nil && img.Bounds().Size() != size {
		img.Deallocate()
		img = nil
	}
	if img == nil {
		// An image on Ebitengine's atlas would be copied once more, with padding.
		img = ebiten.NewImageWithOptions(image.Rectangle{Max: size}, &ebiten.NewImageOptions{Unmanaged: true})
	}
	y := 0
	for _, t := range parts {
		img.SubImage(image.Rect(0, y, t.size.X, y+t.size.Y)).(*ebiten.Image).WritePixels(t.pix)
		y += t.size.Y
	}
	return img
}

// corners returns the vertices of place, clockwise from the top left, each with
// the point of the picture that rotation brings there.
func corners(f *frame, place image.Rectangle) []ebiten.Vertex {
	p := &f.about
	unit := [4]image.Point{{0, 0}, {1, 0}, {1, 1}, {0, 1}}
	vertices := make([]ebiten.Vertex, len(unit))
	for i, u := range unit {
		from := unit[(i-p.Rotation/90)&3]
		x, y := float32(from.X*f.size.X), float32(from.Y*f.size.Y)
		vertices[i] = ebiten.Vertex{
			DstX: float32(place.Min.X + u.X*place.Dx()), DstY: float32(place.Min.Y + u.Y*place.Dy()),
			Custom0: x - 0.5, Custom1: y - 0.5,
			// Chroma samples sit on the left luma column and between the rows.
			Custom2: (x - 0.5) / float32(int(1)<<p.ShiftX), Custom3: y/float32(int(1)<<p.ShiftY) - 0.5,
		}
	}
	return vertices
}

// fit returns the largest rectangle of a shape that is centred in area.
func fit(shape image.Point, area image.Rectangle) image.Rectangle {
	scale := min(float64(area.Dx())/float64(shape.X), float64(area.Dy())/float64(shape.Y))
	size := image.Pt(max(1, int(float64(shape.X)*scale+0.5)), max(1, int(float64(shape.Y)*scale+0.5)))
	return image.Rectangle{Max: size}.Add(area.Min).Add(area.Size().Sub(size).Div(2))
}
