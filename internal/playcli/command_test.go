package playcli_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/pmffplay/pmffplay/internal/playcli"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/player"
)

var update = flag.Bool("update", false, "rewrite internal/headless/help.txt")

type result struct {
	status         int
	stdout, stderr string
	windows        int
	clean, shown   atomic.Int64
}

func (r *result) Show(p *player.Picture) {
	if r.shown.Add(1); p.Quality == player.Clean {
		r.clean.Add(1)
	}
}

// run runs the command with a window that shows nothing, and no sound device.
func run(t *testing.T, stdin []byte, args ...string) *result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	r := new(result)
	r.status = playcli.Run(t.Context(), args, bytes.NewReader(stdin), &stdout, &stderr, playcli.Desktop{
		Sink:        r,
		OpenSpeaker: func() (player.Speaker, error) { return nil, errors.New("none") },
		Window: func(ctx context.Context, _ *player.Player, o playcli.WindowOptions) error {
			r.windows++
			o.Ready()
			<-ctx.Done()
			return nil
		},
	})
	r.stdout, r.stderr = stdout.String(), stderr.String()
	return r
}

func TestHelpWithoutADisplayIsCurrent(t *testing.T) {
	path := filepath.Join(testutil.Root(), "internal", "headless", "help.txt")
	help := run(t, nil, "--help").stdout
	if *update {
		if err := os.WriteFile(path, []byte(help), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if help != string(testutil.Read(t, path)) {
		t.Error("the help has changed: run 'go test ./internal/playcli -run Help -update'")
	}
}
