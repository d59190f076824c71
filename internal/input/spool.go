package input

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
)

// maxSpool bounds the disk that one stream takes: half an hour at 4 Mbit/s.
const maxSpool = 1 << 30

// spool is a pmff.Growing that makes a stream seekable in bounded space. A
// temporary file keeps the stream's head, where the headers are, and a ring of
// its latest bytes. The stream is read only a little beyond what has been
// waited for, so a fast writer cannot push out what is still to be played.
type spool struct {
	name       string
	file       *os.File
	head, ring int64 // the sizes of the file's two parts
	ahead      int64
	stream     io.Closer

	mu      sync.Mutex
	size    int64
	limit   int64         // the stream is not read beyond this
	err     error         // why the stream ended
	changed chan struct{} // closed when size, limit or err changes
}

// spoolCapacity leaves most of a small temporary folder, such as a tmpfs, free.
func spoolCapacity() int64 { return max(min(maxSpool, freeSpace(os.TempDir())/4), 1<<20) }

// newSpool starts to read stream, which it owns from now on.
func newSpool(name string, stream io.ReadCloser, capacity int64) (*spool, error) {
	file, err := os.CreateTemp("", "pmff-spool-")
	if err != nil {
		_ = stream.Close()
		return nil, fmt.Errorf("%s needs a temporary file (set TMPDIR): %w", name, err)
	}
	_ = os.Remove(file.Name()) // where this fails, Close does it
	part := capacity / 16
	s := &spool{
		name: name, file: file, stream: stream,
		head: part, ring: capacity - part, ahead: part, limit: part,
		changed: make(chan struct{}),
	}
	go s.fill(stream)
	return s, nil
}

func (s *spool) fill(stream io.Reader) {
	buf := make([]byte, min(256<<10, s.ahead))
	for s.awaitRoom() {
		n, err := stream.Read(buf)
		s.store(buf[:n], err)
	}
}

// awaitRoom blocks until more is wanted, and reports false if none ever will be.
func (s *spool) awaitRoom() bool {
	for {
		s.mu.Lock()
		room, ended, changed := s.size < s.limit, s.err != nil, s.changed
		s.mu.Unlock()
		if room || ended {
			return !ended
		}
		<-changed
	}
}

func (s *spool) store(p []byte, readErr error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.announce()
	for len(p) > 0 && s.err == nil {
		at, room := s.place(s.size)
		n, err := s.file.WriteAt(p[:min(int64(len(p)), room)], at)
		if err != nil {
			s.err = fmt.Errorf("buffering %s (set TMPDIR to a folder with room): %w", s.name, err)
		}
		p, s.size = p[n:], s.size+int64(n)
	}
	switch {
	case s.err != nil, readErr == nil:
	case errors.Is(readErr, io.EOF):
		s.err = io.EOF
	default:
		s.err = readError(s.name, readErr)
	}
}

func (s *spool) announce() {
	close(s.changed)
	s.changed = make(chan struct{})
}

// place returns where the stream's byte at off is in the file, and how many
// follow it there without a wrap.
func (s *spool) place(off int64) (at, room int64) {
	if off < s.head {
		return off, s.head + s.ring - off
	}
	at = (off - s.head) % s.ring
	return s.head + at, s.ring - at
}

func (s *spool) Size() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.size
}

func (s *spool) ReadAt(p []byte, off int64) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if oldest := s.size - s.ring; oldest > s.head && off < oldest && off+int64(len(p)) > s.head {
		return 0, s.tooLong()
	}
	done := 0
	for done < len(p) {
		if off >= s.size {
			return done, io.EOF
		}
		at, room := s.place(off)
		n, err := s.file.ReadAt(p[done:][:min(int64(len(p)-done), room, s.size-off)], at)
		done, off = done+n, off+int64(n)
		if err != nil {
			return done, readError(s.name, err)
		}
	}
	return done, nil
}

func (s *spool) tooLong() error {
	return fmt.Errorf("%s is a stream, of which only the last %d MiB are kept: save it to a file first", s.name, s.ring>>20)
}

func (s *spool) Wait(ctx context.Context, size int64) error {
	for {
		s.mu.Lock()
		if s.limit < size+s.ahead {
			s.limit = size + s.ahead
			s.announce()
		}
		grown, err, changed := s.size > size, s.err, s.changed
		s.mu.Unlock()
		if grown {
			return nil
		}
		if err != nil {
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// drain waits for the end of the stream, all of which must fit.
func (s *spool) drain(ctx context.Context) error {
	err := s.Wait(ctx, s.head+s.ring)
	if err == nil {
		return s.tooLong()
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (s *spool) Close() error {
	s.mu.Lock()
	s.err = readError(s.name, os.ErrClosed)
	s.announce()
	s.mu.Unlock()
	_ = s.stream.Close()
	defer os.Remove(s.file.Name())
	return s.file.Close()
}

// readError names the input that failed. It does not let the error pass for the
// end of the input, which would be taken for loss.
func readError(name string, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("reading %s: it broke off before its end", name)
	}
	var pathErr *os.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	return fmt.Errorf("reading %s: %w", name, err)
}
