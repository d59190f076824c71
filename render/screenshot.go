package render

import (
	"errors"
	"fmt"
	"image"
	"image/png"
	"io/fs"
	"os"

	"github.com/hajimehoshi/ebiten/v2"
)

// Screenshot saves the picture at its own size, without the overlay.
func (w *window) Screenshot() {
	area := image.Rectangle{Max: image.Pt(w.view.Size())}
	if area.Empty() || !w.drawn.picture {
		w.controls.Say("There is no picture to save")
		return
	}
	// Larger than this, a stretched picture may not fit in a texture.
	if limit := image.Rect(0, 0, 8192, 8192); !area.In(limit) {
		area = image.Rectangle{Max: fit(area.Max, limit).Size()}
	}
	target := ebiten.NewImageWithOptions(area, &ebiten.NewImageOptions{Unmanaged: true})
	defer target.Deallocate()
	w.view.Draw(target, area)
	img := image.NewRGBA(area)
	target.ReadPixels(img.Pix)

	w.saving.Go(func() {
		name, err := savePNG(img)
		line := "Saved " + name
		if err != nil {
			line = "No screenshot: " + err.Error()
		}
		w.saved.Store(&line)
	})
}

// savePNG writes img to the working folder under the first name that is free.
func savePNG(img image.Image) (string, error) {
	for n := 1; ; n++ {
		name := fmt.Sprintf("pmffplay-shot%04d.png", n)
		f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if errors.Is(err, fs.ErrExist) {
			continue
		}
		if err != nil {
			return "", err
		}
		if err := errors.Join(png.Encode(f, img), f.Close()); err != nil {
			_ = os.Remove(name)
			return "", err
		}
		return name, nil
	}
}
