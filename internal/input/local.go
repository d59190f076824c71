package input

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"

	"golang.org/x/term"
)

// maxOpenSegments bounds the descriptors that the segments of one input hold.
const maxOpenSegments = 16

var (
	errShrank   = errors.New("it became shorter while it was being read")
	errReplaced = errors.New("it was replaced while it was being read")
)

// localFile is a regular file at the size that it had when opened.
type localFile struct {
	file  *os.File
	start int64 // where the input starts in file
	size  int64
	lent  bool // another closes file
}

func (op *opener) openLocal(path string) (Storage, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, openError(path, err)
	case info.IsDir():
		return nil, fmt.Errorf("%s is a folder: name one file", path)
	case info.Mode().Type() == fs.ModeNamedPipe:
		return newSpool(path, &fifo{path: path}, spoolCapacity())
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is a device or a socket: give a file, or pipe it to -", path)
	case op.Follow:
		return op.openFollower(path)
	}
	return openFile(path)
}

func openFile(path string) (Storage, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, openError(path, err)
	}
	return adopt(file)
}

// adopt takes over an open file.
func adopt(file *os.File) (Storage, error) {
	info, err := file.Stat()
	if err != nil {
		_ = file.Close()
		return nil, openError(file.Name(), err)
	}
	return &localFile{file: file, size: info.Size()}, nil
}

func (op *opener) openStdin() (Storage, error) {
	if op.Stdin == nil {
		return nil, errors.New("standard input cannot be read here")
	}
	if file, ok := op.Stdin.(*os.File); ok {
		info, err := file.Stat()
		switch {
		case err != nil:
			return nil, openError(stdinName, err)
		case info.Mode().IsRegular() && op.Follow:
			return nil, errors.New("--follow needs the name of the file, not standard input")
		case info.Mode().IsRegular():
			start, _ := file.Seek(0, io.SeekCurrent)
			return &localFile{file: file, start: start, size: max(info.Size()-start, 0), lent: true}, nil
		case info.Mode()&fs.ModeCharDevice != 0 && term.IsTerminal(int(file.Fd())):
			return nil, errors.New("standard input is a terminal: pipe a file into it, or name the file")
		}
	}
	return newSpool(stdinName, io.NopCloser(op.Stdin), spoolCapacity())
}

func (f *localFile) Size() int64 { return f.size }

func (f *localFile) ReadAt(p []byte, off int64) (int, error) {
	return readKnown(f.file, p, f.start+off, f.start+f.size)
}

func (f *localFile) Close() error {
	if f.lent {
		return nil
	}
	return f.file.Close()
}

// readKnown reads from a file that is known to have size bytes.
func readKnown(file *os.File, p []byte, off, size int64) (int, error) {
	n, err := file.ReadAt(p[:max(min(int64(len(p)), size-off), 0)], off)
	switch {
	case errors.Is(err, io.EOF):
		return n, readError(file.Name(), errShrank)
	case err != nil:
		return n, readError(file.Name(), err)
	case n < len(p):
		return n, io.EOF
	}
	return n, nil
}

func openError(name string, err error) error {
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot open %s: %w", name, err)
}

// fifo opens a named pipe on the first read, as opening waits for a writer.
type fifo struct {
	path string

	mu     sync.Mutex
	file   *os.File
	closed bool
}

func (f *fifo) Read(p []byte) (int, error) {
	f.mu.Lock()
	file, closed := f.file, f.closed
	f.mu.Unlock()
	if closed {
		return 0, os.ErrClosed
	}
	if file == nil {
		var err error
		if file, err = os.Open(f.path); err != nil {
			return 0, err
		}
		f.mu.Lock()
		if f.file = file; f.closed {
			_ = file.Close()
		}
		f.mu.Unlock()
	}
	return file.Read(p)
}

func (f *fifo) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed = true; f.file == nil {
		wakeFIFO(f.path)
		return nil
	}
	return f.file.Close()
}

// filePool keeps the most recently read of many files open.
type filePool struct {
	mu   sync.Mutex
	open []*pooledFile // least recently read first
}

// pooledFile is a regular file that is open only while its pool has room.
type pooledFile struct {
	pool *filePool
	path string
	info fs.FileInfo
	file *os.File
}

func (p *filePool) add(path string) (Storage, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, openError(path, err)
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file, so it cannot be a segment", path)
	}
	return &pooledFile{pool: p, path: path, info: info}, nil
}

func (f *pooledFile) Size() int64 { return f.info.Size() }

func (f *pooledFile) ReadAt(p []byte, off int64) (int, error) {
	pool := f.pool
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if f.file == nil {
		if len(pool.open) == maxOpenSegments {
			pool.open[0].release()
		}
		if err := f.reopen(); err != nil {
			return 0, readError(f.path, err)
		}
	}
	pool.open = append(pool.without(f), f)
	return readKnown(f.file, p, off, f.Size())
}

func (f *pooledFile) reopen() error {
	file, err := os.Open(f.path)
	if err != nil {
		return err
	}
	if info, err := file.Stat(); err != nil || !os.SameFile(info, f.info) {
		_ = file.Close()
		return errReplaced
	}
	f.file = file
	return nil
}

func (p *filePool) without(f *pooledFile) []*pooledFile {
	return slices.DeleteFunc(p.open, func(other *pooledFile) bool { return other == f })
}

// release gives up the descriptor. The caller holds the pool's lock.
func (f *pooledFile) release() {
	if f.file != nil {
		_ = f.file.Close()
		f.file, f.pool.open = nil, f.pool.without(f)
	}
}

func (f *pooledFile) Close() error {
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	f.release()
	return nil
}
