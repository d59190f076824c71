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

	luma, chroma *ebiten.Image
	shaders      map[bool]*ebiten.Shader // by whether they scale
}

// NewView returns a View that has no picture yet.
func NewView() *View {
	return &View{arrived: make(chan struct{}, 1), shaders: map[bool]*ebiten.Shader{}}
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
	if v.luma != nil {
		v.luma.Deallocate()
		v.chroma.Deallocate()
		v.luma, v.chroma = nil, nil
	}
	for _, s := range v.shaders {
		s.Deallocate()
	}
	clear(v.shaders)
}

func (v *View) draw(dst ebiten.FinalScreen, area image.Rectangle) {
	v.mu.Lock()
	defer v.mu.Unlock()
	p := &v.latest.about
	if p.Width == 0 || area.Empty() {
		return
	}
	if v.fresh || v.luma == nil {
		v.luma, v.chroma = upload(v.luma, v.latest.luma), upload(v.chroma, v.latest.chroma)
		v.fresh = false
	}

	place := fit(image.Pt(p.DisplaySize()), area)
	upright := place.Size()
	if p.Rotation%180 != 0 {
		upright.X, upright.Y = upright.Y, upright.X
	}
	red, green, blue := colorRows(p)
	chroma := v.latest.chroma.size
	dst.DrawTrianglesShader(corners(p, place), []uint16{0, 1, 2, 0, 2, 3}, v.shader(upright != image.Pt(p.Width, p.Height)),
		&ebiten.DrawTrianglesShaderOptions{
			Blend:  ebiten.BlendCopy,
			Images: [4]*ebiten.Image{v.luma, v.chroma},
			Uniforms: map[string]any{
				"LastLuma":   []float32{float32(p.Width - 1), float32(p.Height - 1)},
				"LastChroma": []float32{float32(chroma.X - 1), float32(chroma.Y - 2)},
				"Red":        red[:], "Green": green[:], "Blue": blue[:],
			},
		})
}

func (v *View) shader(scaled bool) *ebiten.Shader {
	if v.shaders[scaled] == nil {
		s, err := ebiten.NewShader(fmt.Appendf(nil, "%s\nconst scaled = %t\n", shaderSource, scaled))
		if err != nil {
			panic(err) // the source is part of the program
		}
		v.shaders[scaled] = s
	}
	return v.shaders[scaled]
}

// upload writes t to img, which it replaces if the size differs.
func upload(img *ebiten.Image, t texels) *ebiten.Image {
	if img != nil && img.Bounds().Size() != t.size {
		img.Deallocate()
		img = nil
	}
	if img == nil {
		// An image on Ebitengine's atlas would be copied once more, with padding.
		img = ebiten.NewImageWithOptions(image.Rectangle{Max: t.size}, &ebiten.NewImageOptions{Unmanaged: true})
	}
	img.WritePixels(t.pix)
	return img
}

// corners returns the vertices of place, clockwise from the top left, each with
// the point of the picture that rotation brings there.
func corners(p *player.Picture, place image.Rectangle) []ebiten.Vertex {
	unit := [4]image.Point{{0, 0}, {1, 0}, {1, 1}, {0, 1}}
	vertices := make([]ebiten.Vertex, len(unit))
	for i, u := range unit {
		from := unit[(i-p.Rotation/90)&3]
		x, y := float32(from.X*p.Width), float32(from.Y*p.Height)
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
