package cli

import (
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pmffplay/pmffplay/internal/text"
)

// newProgress returns a bar that counts up to total, or a spinner for -1. It shows
// only where stderr is a terminal, so logs stay clean. End it with Finish or Clear.
// Its errors are those of stderr, which have nowhere to be reported.
func newProgress(cmd *cobra.Command, total int64, title string, more ...progressbar.Option) *progressbar.ProgressBar {
	file, ok := cmd.ErrOrStderr().(*os.File)
	return progressbar.NewOptions64(total, append(more,
		progressbar.OptionSetVisibility(ok && term.IsTerminal(int(file.Fd()))),
		progressbar.OptionSetWriter(cmd.ErrOrStderr()),
		progressbar.OptionSetDescription(text.Safe(title)),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionClearOnFinish())...)
}
