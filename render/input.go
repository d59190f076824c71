package render

import (
	"image"
	"io/fs"
	"time"

	"github.com/hajimehoshi/ebiten/v2"

	"github.com/pmffplay/pmffplay/internal/controls"
	"github.com/pmffplay/pmffplay/internal/osd"
)

// namedKeys are the keys that type no character. The others come as characters,
// which follow the user's layout and repeat by themselves.
var namedKeys = []struct {
	key     ebiten.Key
	name    string
	repeats bool
}{
	{ebiten.KeyArrowLeft, "Left", true},
	{ebiten.KeyArrowRight, "Right", true},
	{ebiten.KeyArrowUp, "Up", true},
	{ebiten.KeyArrowDown, "Down", true},
	{ebiten.KeyPageUp, "PgUp", false},
	{ebiten.KeyPageDown, "PgDn", false},
	{ebiten.KeyHome, "Home", false},
	{ebiten.KeyBackspace, "Backspace", false},
	{ebiten.KeyEnter, "Enter", false},
	{ebiten.KeyEscape, "Esc", false},
}

const (
	repeatDelay    = 400 * time.Millisecond
	repeatInterval = 100 * time.Millisecond
)

// keyboard holds when each key that is down repeats next.
type keyboard map[ebiten.Key]time.Time

func (held keyboard) read(screen osd.Screen) controls.Input {
	in := controls.Input{
		Now: time.Now(), Screen: screen, Pointer: image.Pt(ebiten.CursorPosition()),
		Left:  ebiten.IsMouseButtonPressed(ebiten.MouseButtonLeft),
		Right: ebiten.IsMouseButtonPressed(ebiten.MouseButtonRight),
	}
	_, in.Wheel = ebiten.Wheel()
	for _, r := range ebiten.AppendInputChars(nil) {
		if r == ' ' {
			in.Keys = append(in.Keys, "Space")
		} else {
			in.Keys = append(in.Keys, string(r))
		}
	}
	for _, k := range namedKeys {
		next, down := held[k.key]
		switch {
		case !ebiten.IsKeyPressed(k.key):
			delete(held, k.key)
			continue
		case !down:
			held[k.key] = in.Now.Add(repeatDelay)
		case k.repeats && in.Now.After(next):
			held[k.key] = in.Now.Add(repeatInterval)
		default:
			continue
		}
		if ebiten.IsKeyPressed(ebiten.KeyShift) {
			k.name = "Shift+" + k.name
		}
		in.Keys = append(in.Keys, k.name)
	}
	return in
}

// droppedPaths returns the files and folders just dropped on the window.
// Ebitengine hides their paths behind an fs.FS, but opens them as *os.File.
func droppedPaths() []string {
	dropped := ebiten.DroppedFiles()
	if dropped == nil {
		return nil
	}
	entries, _ := fs.ReadDir(dropped, ".") // an error leaves the entries that could be read
	var paths []string
	for _, e := range entries {
		f, err := dropped.Open(e.Name())
		if err != nil {
			continue
		}
		if named, ok := f.(interface{ Name() string }); ok {
			paths = append(paths, named.Name())
		}
		_ = f.Close()
	}
	return paths
}
