package render

import (
	"context"
	"fmt"
	"image"
	"image/color"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hajimehoshi/ebiten/v2"

	"github.com/pmffplay/pmffplay/internal/controls"
	"github.com/pmffplay/pmffplay/internal/osd"
	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/player"
)

// Options set up the window of Run.
type Options struct {
	Fullscreen bool
	// Kiosk is fullscreen with no cursor and no overlay. Of the keys, only q works.
	Kiosk bool
	// Slate takes the place of the picture once SlateAfter has passed without one.
	Slate      image.Image
	SlateAfter time.Duration
	// Ready is called once the window is on the screen. A player that starts
	// paused and is resumed here loses nothing to the time that takes.
	Ready func()
	// Drop is called with the paths of files dropped on the window.
	Drop func(paths []string)
}

const (
	// A frame ends when a picture arrives, or else after one of these. Input is
	// read once a frame.
	busyFrame = 15 * time.Millisecond
	calmFrame = 50 * time.Millisecond
	// repaintInterval restores a still window that another one has covered.
	repaintInterval = time.Second
	// loadingTime is how long an item may take to open before the window says so.
	loadingTime = 500 * time.Millisecond
	// readyFrame is the frame by which Ebitengine has shown and sized the window.
	readyFrame = 3
)

// Run shows v in a window with pmffplay's keys and on-screen display, which act
// on p. The caller runs p, with v as its Sink. Run returns nil when the user
// quits or ctx ends. Like ebiten.RunGame, it must be called from the main
// goroutine, and only once.
func Run(ctx context.Context, p *player.Player, v *View, o Options) error {
	w := &window{options: o, player: p, view: v, held: keyboard{}, lastPicture: time.Now(), textures: map[*image.RGBA]*ebiten.Image{}}
	w.ctx, w.quit = context.WithCancel(ctx)
	defer w.quit()
	defer w.saving.Wait()
	w.controls = controls.New(p, w)

	ebiten.SetWindowTitle("pmffplay")
	ebiten.SetWindowResizingMode(ebiten.WindowResizingModeEnabled)
	ebiten.SetWindowSizeLimits(240, 135, -1, -1)
	ebiten.SetWindowSize(960, 540)
	w.fitWindow()
	ebiten.SetFullscreen(o.Fullscreen || o.Kiosk)
	ebiten.SetScreenClearedEveryFrame(false)
	ebiten.SetTPS(ebiten.SyncWithFPS)
	if err := ebiten.RunGameWithOptions(w, &ebiten.RunGameOptions{X11ClassName: "pmffplay", X11InstanceName: "pmffplay"}); err != nil {
		return fmt.Errorf("cannot draw in a window: %w", err)
	}
	return nil
}

// window is the Ebitengine game. It draws straight to the final screen, which
// saves a full-screen pass, and only when something has changed.
type window struct {
	ctx      context.Context
	quit     context.CancelFunc
	options  Options
	player   *player.Player
	view     *View
	controls *controls.Controls
	held     keyboard
	painter  osd.Painter
	screen   osd.Screen

	frames                             int
	lastPicture, lastPaint, lastLoaded time.Time
	fitted, cursorHidden               bool
	title                              string

	drawn    content
	changed  bool
	textures map[*image.RGBA]*ebiten.Image
	slate    *ebiten.Image

	saving sync.WaitGroup
	saved  atomic.Pointer[string] // what to say of the last screenshot
}

// content is what the window shows.
type content struct {
	picture, slate bool
	layers         []osd.Layer
}

func (w *window) Fullscreen() bool      { return ebiten.IsFullscreen() }
func (w *window) SetFullscreen(on bool) { ebiten.SetFullscreen(on) }
func (w *window) Quit()                 { w.quit() }
func (w *window) Missed() int64         { return w.view.Missed() }

// Layout makes one pixel of the game one pixel of the monitor.
func (w *window) Layout(width, height int) (int, int) {
	x, y := w.LayoutF(float64(width), float64(height))
	return int(x), int(y)
}

func (w *window) LayoutF(width, height float64) (float64, float64) {
	device := 1.0
	if m := ebiten.Monitor(); m != nil { // nil while the monitor is unplugged
		device = m.DeviceScaleFactor()
	}
	size := image.Pt(int(math.Ceil(width*device)), int(math.Ceil(height*device)))
	// The overlay grows with a large window, which is seen from further away.
	screen := osd.Screen{Size: size, Scale: device * min(max(math.Floor(4*min(width/1280, height/720))/4, 1), 3)}
	w.changed = w.changed || screen != w.screen
	w.screen = screen
	return float64(size.X), float64(size.Y)
}

func (w *window) Update() error {
	if w.frames++; w.frames == readyFrame && w.options.Ready != nil {
		w.options.Ready()
	}
	in := w.held.read(w.screen)
	var scene *osd.Scene
	if w.options.Kiosk {
		scene = &osd.Scene{Status: w.player.Status()}
		if slices.Contains(in.Keys, "q") {
			w.quit()
		}
	} else {
		scene = w.controls.Update(in)
		if line := w.saved.Swap(nil); line != nil {
			w.controls.Say(*line)
		}
		if paths := droppedPaths(); len(paths) > 0 && w.options.Drop != nil {
			w.options.Drop(paths)
		}
	}
	w.dress(scene)
	w.compose(scene)
	w.await(scene)
	if w.ctx.Err() != nil {
		return ebiten.Termination
	}
	return nil
}

// await paces the game by the pictures. Left alone, Ebitengine would redraw the
// screen several times after each one.
func (w *window) await(scene *osd.Scene) {
	limit := calmFrame
	if w.frames <= readyFrame || w.controls.Busy() || scene.Bar > 0 && scene.Bar < 1 {
		limit = busyFrame
	}
	select {
	case <-w.view.arrived:
		w.lastPicture, w.changed = time.Now(), true
		w.drawn.picture, w.drawn.slate = true, false
	case <-time.After(limit):
	case <-w.ctx.Done():
	}
}

// compose decides what to draw.
func (w *window) compose(scene *osd.Scene) {
	st := &scene.Status
	next := content{picture: st.Picture != "" || w.options.Kiosk}
	// The last item's picture stays while the next opens, unless that takes long.
	if st.State != player.Loading {
		w.lastLoaded = time.Now()
	} else if !next.picture && w.drawn.picture && time.Since(w.lastLoaded) < loadingTime {
		next.picture, st.Picture = true, player.Clean
	}
	// A picture that is meant to stay long is no reason for the slate.
	if st.Paused || st.State == player.Playing && (st.Picture == player.Clean || st.Picture == player.Concealed) {
		w.lastPicture = time.Now()
	}
	if w.options.Slate != nil && time.Since(w.lastPicture) >= w.options.SlateAfter {
		next.picture, next.slate = false, true
	}
	if !w.options.Kiosk {
		next.layers = w.painter.Layers(scene)
	}
	if next.picture != w.drawn.picture || next.slate != w.drawn.slate || !slices.Equal(next.layers, w.drawn.layers) {
		w.drawn, w.changed = next, true
	}
}

// dress keeps the title, the cursor and the window's size up to date.
func (w *window) dress(scene *osd.Scene) {
	st := &scene.Status
	title := "pmffplay"
	if st.State != player.Idle {
		title = text.Safe(st.Name) + " - pmffplay"
		if st.Paused {
			title = "(paused) " + title
		}
	}
	if title != w.title {
		w.title = title
		ebiten.SetWindowTitle(title)
	}
	if hide := w.options.Kiosk || scene.Bar == 0 && st.State != player.Idle; hide != w.cursorHidden {
		w.cursorHidden = hide
		ebiten.SetCursorMode(map[bool]ebiten.CursorModeType{true: ebiten.CursorModeHidden, false: ebiten.CursorModeVisible}[hide])
	}
	w.fitWindow()
}

// fitWindow gives the window the size of the first picture: enlarged until the
// overlay has room, and reduced until the monitor has.
func (w *window) fitWindow() {
	size := image.Pt(w.view.Size())
	if w.fitted || size.X == 0 {
		return
	}
	w.fitted = true
	m := ebiten.Monitor()
	if m == nil || ebiten.IsFullscreen() || ebiten.IsWindowMaximized() {
		return
	}
	size = size.Mul((640 + max(size.X, size.Y) - 1) / max(size.X, size.Y))
	if room := image.Pt(m.Size()).Mul(9).Div(10); size.X > room.X || size.Y > room.Y {
		size = fit(size, image.Rectangle{Max: room}).Size()
	}
	ebiten.SetWindowSize(size.X, size.Y)
}

// Draw only marks the unused offscreen as changed, which is what makes
// Ebitengine present a frame.
func (w *window) Draw(offscreen *ebiten.Image) {
	if w.changed || time.Since(w.lastPaint) > repaintInterval {
		w.changed, w.lastPaint = false, time.Now()
		offscreen.SubImage(image.Rect(0, 0, 1, 1)).(*ebiten.Image).Fill(color.Black)
	}
}

func (w *window) DrawFinalScreen(screen ebiten.FinalScreen, _ *ebiten.Image, _ ebiten.GeoM) {
	switch {
	case w.drawn.slate:
		w.drawSlate(screen)
	case w.drawn.picture:
		w.view.draw(screen, screen.Bounds())
	}
	w.drawLayers(screen)
}

func (w *window) drawSlate(screen ebiten.FinalScreen) {
	if w.slate == nil {
		w.slate = ebiten.NewImageFromImage(w.options.Slate)
	}
	size := w.slate.Bounds().Size()
	place := fit(size, screen.Bounds())
	op := &ebiten.DrawImageOptions{Filter: ebiten.FilterLinear}
	op.GeoM.Scale(float64(place.Dx())/float64(size.X), float64(place.Dy())/float64(size.Y))
	op.GeoM.Translate(float64(place.Min.X), float64(place.Min.Y))
	screen.DrawImage(w.slate, op)
}

func (w *window) drawLayers(screen ebiten.FinalScreen) {
	// The texture of a part that was repainted serves for its successor.
	var spare []*ebiten.Image
	for img, texture := range w.textures {
		if !slices.ContainsFunc(w.drawn.layers, func(l osd.Layer) bool { return l.Image == img }) {
			spare = append(spare, texture)
			delete(w.textures, img)
		}
	}
	for _, l := range w.drawn.layers {
		if w.textures[l.Image] == nil {
			var texture *ebiten.Image
			if i := slices.IndexFunc(spare, func(t *ebiten.Image) bool { return t.Bounds() == l.Image.Rect }); i >= 0 {
				texture = spare[i]
				spare = slices.Delete(spare, i, i+1)
			}
			w.textures[l.Image] = upload(texture, texels{l.Image.Rect.Size(), l.Image.Pix})
		}
		op := &ebiten.DrawImageOptions{}
		op.GeoM.Translate(float64(l.At.X), float64(l.At.Y))
		op.ColorScale.ScaleAlpha(float32(l.Opacity))
		screen.DrawImage(w.textures[l.Image], op)
	}
	for _, texture := range spare {
		texture.Deallocate()
	}
}
