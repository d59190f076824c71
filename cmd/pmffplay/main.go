// Command pmffplay plays partial files and MP4 files in a window, straight
// through their losses.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/pmffplay/pmffplay/internal/headless" // ends the program if there is no display
	"github.com/pmffplay/pmffplay/internal/playcli"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/render"
)

func main() {
	headless.RestoreStderr()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal kills at once, should the player be slow to wind down.
	context.AfterFunc(ctx, stop)
	view := render.NewView()
	status := playcli.Run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr, playcli.Desktop{
		Sink:        view,
		OpenSpeaker: func() (player.Speaker, error) { return render.OpenSpeaker() },
		Window: func(ctx context.Context, p *player.Player, o playcli.WindowOptions) error {
			return render.Run(ctx, p, view, render.Options(o))
		},
	})
	stop()
	os.Exit(status)
}
