// Package store gives a receiver its pmff.Writer: on a stream, on a file, or on
// a series of files.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/pmff"
)

// maxSegments starts another file well before one has more than a reader takes.
const maxSegments = 250_000

// Options says where a Store writes.
type Options struct {
	// Stream takes the output, unless it is nil. Then Path does.
	Stream io.Writer
	Path   string
	// Mixed is that of pmff.WriterOptions.
	Mixed bool
	// With Every or Size, the files are numbered: a.pmff becomes a-000001.pmff
	// and so on, after the highest number that is already there.
	Every time.Duration
	Size  int64
	// Notify, unless nil, hears the name of each numbered file.
	Notify func(string)
}

// Store is the output of one receiver. A file is written in place, so that it
// can be read at any moment.
type Store struct {
	options Options
	writer  *pmff.Writer
	out     counter

	file    *os.File
	created bool // the file did not exist before
	number  int

	start    time.Time // of the file's first content
	segments int
	whole    int64 // the size at the end of the last segment
	used     bool  // some file has content
}

// counter counts bytes, and remembers the first failure.
type counter struct {
	to   io.Writer
	size int64
	err  error
}

func (c *counter) Write(p []byte) (int, error) {
	n, err := c.to.Write(p)
	c.size, c.err = c.size+int64(n), cmp.Or(c.err, err)
	return n, err
}

// New opens the output. A file that is already at Path keeps its content until
// something arrives to replace it.
func New(o Options) (*Store, error) {
	s := &Store{options: o}
	var err error
	switch {
	case o.Stream != nil:
		return s, nil
	case o.Every > 0 || o.Size > 0:
		err = s.openNext()
	default:
		if err = s.create(o.Path); errors.Is(err, fs.ErrExist) {
			s.file, err = os.OpenFile(o.Path, os.O_WRONLY|os.O_CREATE, 0o666)
		}
	}
	if err == nil && s.created {
		if _, err = s.Writer(); err != nil {
			err = cmp.Or(s.Close(), err)
		}
	}
	return s, err
}

func (s *Store) create(path string) (err error) {
	s.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	s.created = err == nil
	return err
}

// openNext creates the next numbered file.
func (s *Store) openNext() error {
	ext := filepath.Ext(s.options.Path)
	stem := strings.TrimSuffix(s.options.Path, ext) + "-"
	if s.number == 0 {
		entries, _ := os.ReadDir(filepath.Dir(stem)) // creating the file reports a bad folder
		for _, e := range entries {
			digits, ok := strings.CutPrefix(strings.TrimSuffix(e.Name(), ext), filepath.Base(stem))
			if n, err := strconv.ParseUint(digits, 10, 30); ok && err == nil && len(digits) >= 6 {
				s.number = max(s.number, int(n))
			}
		}
	}
	for {
		s.number++
		path := fmt.Sprintf("%s%06d%s", stem, s.number, ext)
		err := s.create(path)
		if err == nil && s.options.Notify != nil {
			s.options.Notify("recording to " + path)
		}
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
}

// Writer returns the writer of the current file.
func (s *Store) Writer() (w *pmff.Writer, err error) {
	if s.writer != nil {
		return s.writer, nil
	}
	s.out = counter{to: s.options.Stream}
	if s.file != nil {
		s.out.to = s.file
		if s.regular() {
			if err := s.file.Truncate(0); err != nil {
				return nil, err
			}
		}
	}
	s.writer, err = pmff.NewWriter(&s.out, pmff.WriterOptions{Mixed: s.options.Mixed})
	s.whole = s.out.size
	return s.writer, err
}

func (s *Store) regular() bool {
	info, err := s.file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// Wrote says that a segment, which began to arrive at the given time, has been
// passed to the Writer whole.
func (s *Store) Wrote(arrival time.Time) {
	if s.segments == 0 {
		s.start = arrival
	}
	s.segments++
	s.whole, s.used = s.out.size, true
}

// Used reports whether anything has been written.
func (s *Store) Used() bool { return s.used }

// Due reports whether what arrived at the given time belongs in the next file.
func (s *Store) Due(arrival time.Time) bool {
	o := s.options
	return s.file != nil && s.segments > 0 &&
		(o.Every > 0 && arrival.Sub(s.start) >= o.Every || o.Size > 0 && s.out.size >= o.Size ||
			s.segments >= maxSegments && s.regular())
}

// Rotate finishes the file and starts the next.
func (s *Store) Rotate() error {
	if err := s.Close(); err != nil {
		return err
	}
	return s.openNext()
}

// Close finishes the output. After a failed write it cuts the file back to its
// last whole segment, and returns that failure in the user's terms. A file that
// it created and that got no content is removed.
func (s *Store) Close() (err error) {
	if s.writer != nil {
		err = s.writer.Close()
	}
	if f := s.file; f != nil {
		if s.out.err != nil {
			_ = f.Truncate(s.whole) // a file with a torn end is readable too
			err = explain(f.Name(), s.out.err, s.segments > 0)
		}
		err = cmp.Or(err, f.Close())
		if s.created && s.segments == 0 {
			err = cmp.Or(err, os.Remove(f.Name()))
		}
	}
	s.writer, s.file, s.segments, s.out = nil, nil, 0, counter{}
	return err
}

func explain(path string, err error, readable bool) error {
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	if readable {
		return fmt.Errorf("cannot write %s: %w; what was recorded until now can be played", path, err)
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}
