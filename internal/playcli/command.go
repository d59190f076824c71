// Package playcli is the pmffplay command, less its window and sound device. It
// does not import Ebitengine, so it can be documented and tested without a display.
package playcli

import (
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/controls"
	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/internal/version"
	"github.com/pmffplay/pmffplay/player"
)

// Desktop is where the command plays.
type Desktop struct {
	Sink        player.Sink
	OpenSpeaker func() (player.Speaker, error)
	// Window shows the Sink until the user quits or ctx ends. It is called on the
	// goroutine that called Run.
	Window func(ctx context.Context, p *player.Player, o WindowOptions) error
}

// WindowOptions converts to render.Options, which explains it.
type WindowOptions struct {
	Fullscreen bool
	Kiosk      bool
	Slate      image.Image
	SlateAfter time.Duration
	Ready      func()
	Drop       func(paths []string)
}

// errTold ends the command with status 2 for a cause that has been printed.
var errTold = errors.New("nothing could be played")

const description = `Play MP4 files and partial files (.pmff, .paff), straight through their losses.

An INPUT is a file, - for standard input, an http(s) URL, an init segment and its
media segments, a folder, an M3U playlist, flute://ADDRESS:PORT or an SDP file.
With no INPUT, the window waits for a file to be dropped on it.
For all that needs no window, see 'pmff --help'.

Keys:
`

// Command returns the pmffplay command, for its help, manual and completions.
func Command() *cobra.Command { return command(Desktop{}) }

func command(desktop Desktop) *cobra.Command {
	var f flags
	cmd := &cobra.Command{
		Use:   "pmffplay [flags] [INPUT...]",
		Short: "Play MP4 files and partial files, straight through their losses",
		Long:  description + keyTable(),
		Example: `  pmffplay damaged.pmff
  pmffplay --loss clean init.mp4 segments/
  pmffplay --record tonight.pmff stream.sdp
  pmffplay --kiosk --slate logo.png lobby.m3u`,
		Version:           version.String(),
		Args:              cobra.ArbitraryArgs,
		SilenceUsage:      true,
		SilenceErrors:     true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.validate(cmd.Flags()); err != nil {
				return err
			}
			f.input.Stdin = cmd.InOrStdin()
			s := &show{flags: &f, desktop: desktop, args: args, stdout: cmd.OutOrStdout(), console: newConsole(cmd.ErrOrStderr())}
			return s.run(cmd.Context())
		},
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return fmt.Errorf("%w; see 'pmffplay --help'", err) })
	f.add(cmd)
	return cmd
}

func keyTable() string {
	var b strings.Builder
	for _, row := range controls.Help() {
		fmt.Fprintf(&b, "  %-18s %s\n", row.Label, row.Value)
	}
	return b.String()
}

// Run runs pmffplay and returns its exit status.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer, desktop Desktop) int {
	cmd := command(desktop)
	cmd.SetArgs(append([]string{}, args...)) // given nil, Cobra would read os.Args
	cmd.SetIn(stdin)
	cmd.SetOut(stdout)
	cmd.SetErr(stderr)
	err := cmd.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if !errors.Is(err, errTold) {
		_, _ = fmt.Fprintln(stderr, "pmffplay:", text.Safe(err.Error()))
	}
	return 2
}
