package receive

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/pmffplay/pmffplay/internal/receive/hint"
	"github.com/pmffplay/pmffplay/pmff"
)

// FromHints returns f itself, unless its media exist only as RTP reception hint
// tracks. Then it closes f and returns a file with those media as ordinary
// tracks, kept in temporary storage. It also closes f when it fails.
func FromHints(ctx context.Context, f *pmff.File) (*pmff.File, error) {
	sources := f.Sources()
	if f.Live() || len(sources) == 0 {
		return f, nil
	}
	only, err := hint.Only(sources[0])
	if err == nil && !only {
		return f, nil
	}
	defer f.Close()
	if err != nil {
		return nil, err
	}
	temp, err := os.CreateTemp("", "pmff-hints-")
	if err != nil {
		return nil, fmt.Errorf("hint tracks need a temporary file: %w", err)
	}
	// Where an open file can be removed, not even a crash leaves it behind.
	unlinked := os.Remove(temp.Name()) == nil
	discard := func() error {
		err := temp.Close()
		if !unlinked {
			err = errors.Join(err, os.Remove(temp.Name()))
		}
		return err
	}
	w := bufio.NewWriter(temp)
	err = cmp.Or(hint.Convert(ctx, f, w), w.Flush())
	size, seekErr := temp.Seek(0, io.SeekCurrent)
	if err = cmp.Or(err, seekErr); err != nil {
		return nil, cmp.Or(fmt.Errorf("%s: %w", sources[0].Name(), err), discard())
	}
	return pmff.New(io.NewSectionReader(temp, 0, size), pmff.Options{Name: sources[0].Name(), OnClose: discard})
}
