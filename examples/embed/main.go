// Command embed shows a looping clip as one part of a larger screen.
//
//	go run ./examples/embed demo/dusk.pmff
package main

import (
	"context"
	"fmt"
	"image"
	"image/color"
	"log"
	"os"
	"time"

	"github.com/hajimehoshi/ebiten/v2"
	"github.com/hajimehoshi/ebiten/v2/ebitenutil"

	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/render"
)

// sign is the host's own game.
type sign struct {
	player *player.Player
	view   *render.View
}

func (s *sign) Update() error              { return nil }
func (s *sign) Layout(_, _ int) (int, int) { return 960, 400 }

func (s *sign) Draw(screen *ebiten.Image) {
	screen.Fill(color.RGBA{0x12, 0x2b, 0x45, 0xff})
	s.view.Draw(screen, image.Rect(20, 20, 660, 380))

	st := s.player.Status()
	ebitenutil.DebugPrintAt(screen, fmt.Sprintf("%s\n\n%s\n%.1f s, picture %s\n%d of %d pictures concealed\n\n%s",
		time.Now().Format(time.TimeOnly), st.Name, st.Position.Seconds(), st.Picture,
		st.Stats.Concealed, st.Stats.Shown, st.Notice.Text), 680, 20)
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: embed FILE")
	}
	view := render.NewView()
	options := player.Options{Sink: view, Loop: true}
	if speaker, err := render.OpenSpeaker(); err == nil {
		options.Speaker = speaker
	}
	p := player.New(options, player.FileItem(os.Args[1]))
	go func() { log.Print(p.Run(context.Background())) }()

	ebiten.SetWindowSize(960, 400)
	if err := ebiten.RunGame(&sign{p, view}); err != nil {
		log.Fatal(err)
	}
}
