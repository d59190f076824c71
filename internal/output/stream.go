package output

import (
	"bytes"
	"errors"
	"io"
	"os"

	"golang.org/x/term"
)

var errTerminal = errors.New("the output is binary and would go to the terminal: redirect it, or give -o FILE")

// stream is an output that can only be appended to. It hides the *os.File
// behind it, which would invite seeking.
type stream struct {
	w        io.Writer
	terminal bool
}

func newStream(w io.Writer) stream {
	file, ok := w.(*os.File)
	return stream{w: w, terminal: ok && term.IsTerminal(int(file.Fd()))}
}

func (s stream) Write(p []byte) (int, error) {
	if s.terminal && bytes.IndexByte(p, 0) >= 0 {
		return 0, errTerminal
	}
	return s.w.Write(p)
}
