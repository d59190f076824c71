package playcli

import (
	"fmt"
	"io"
	"os"
	"sync"

	"golang.org/x/term"

	"github.com/pmffplay/pmffplay/internal/text"
)

// console is standard error: messages and, on a terminal, a status line below
// them. A failure to print has nowhere to be reported.
type console struct {
	mu       sync.Mutex
	w        io.Writer
	terminal bool
	// open says that the cursor stands at the end of the status line.
	open bool
}

func newConsole(w io.Writer) *console {
	file, ok := w.(*os.File)
	return &console{w: w, terminal: ok && term.IsTerminal(int(file.Fd()))}
}

const eraseLine = "\r\x1b[K"

func (c *console) note(message string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open {
		_, _ = io.WriteString(c.w, eraseLine)
	}
	c.open = false
	_, _ = fmt.Fprintln(c.w, "pmffplay:", text.Safe(message))
}

func (c *console) status(line string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open = c.terminal; c.open {
		_, _ = io.WriteString(c.w, eraseLine+text.Safe(line))
	}
}

// close leaves the last status standing.
func (c *console) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open {
		_, _ = fmt.Fprintln(c.w)
	}
	c.open, c.terminal = false, false
}
