package pmff

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
)

// Storage holds the bytes of a file. *bytes.Reader and *io.SectionReader are
// Storages. ReadAt may be called from several goroutines at once.
type Storage interface {
	io.ReaderAt
	Size() int64
}

// Growing is a Storage that is still being written.
type Growing interface {
	Storage
	// Wait blocks until Size exceeds size. It returns io.EOF once it never will.
	Wait(ctx context.Context, size int64) error
}

// Options adjust New.
type Options struct {
	// Name names the input in errors.
	Name string
	// External opens a location named by a 'dref' box, which is untrusted text.
	// When it is nil, a file that keeps data elsewhere is refused. A Storage that
	// is an io.Closer is closed with the File.
	External func(location string) (Storage, error)
	// OnClose is called once, when the File has closed its storage. Use it to
	// stop whatever feeds a Pipe. Close returns its error.
	OnClose func() error
}

// Open opens the file at path. It follows data references only to files within
// that file's folder.
func Open(path string) (*File, error) {
	s, err := regular(os.Open(path))
	if err != nil {
		return nil, err
	}
	return New(s, Options{Name: path, External: Within(filepath.Dir(path))})
}

// Within returns a function for Options.External that opens regular files in
// and below dir, and refuses every path or link that leads out of it.
func Within(dir string) func(location string) (Storage, error) {
	return func(location string) (Storage, error) {
		name := location
		if u, err := url.Parse(location); err == nil {
			if (u.Scheme != "" && u.Scheme != "file") || u.Host != "" {
				return nil, errors.New("only files in the partial file's folder are followed")
			}
			name = u.Path
		}
		name = filepath.FromSlash(name)
		if abs, err := filepath.Abs(dir); err == nil && filepath.IsAbs(name) {
			if rel, err := filepath.Rel(abs, name); err == nil {
				name = rel
			}
		}
		if !filepath.IsLocal(name) {
			return nil, errors.New("it lies outside the partial file's folder")
		}
		root, err := os.OpenRoot(dir)
		if err != nil {
			return nil, err
		}
		defer root.Close()
		// Opening a FIFO would block, so look first.
		if info, err := root.Stat(name); err == nil && !info.Mode().IsRegular() {
			return nil, errNotRegular
		}
		return regular(root.Open(name))
	}
}

var errNotRegular = errors.New("not a regular file")

type diskFile struct {
	*os.File
	size int64
}

func (f diskFile) Size() int64 { return f.size }

func regular(f *os.File, err error) (Storage, error) {
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: f.Name(), Err: errNotRegular}
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return diskFile{f, info.Size()}, nil
}

// readFull fills p from r. Bytes that were promised and are not there are a
// read error, never io.EOF, so that no caller takes them for the end or for loss.
func readFull(r io.ReaderAt, p []byte, off int64) error {
	n, err := r.ReadAt(p, off)
	if n == len(p) {
		return nil
	}
	if err == nil || errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return fmt.Errorf("read at byte %d: %w", off+int64(n), err)
}
