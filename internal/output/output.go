// Package output writes a command's result so that a regular file appears whole
// or not at all, and never in the place of an input.
package output

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// maxLinks bounds a chain of symbolic links, as the kernel does.
const maxLinks = 40

// Options says what surrounds an output.
type Options struct {
	// Inputs are the arguments that the command reads: files, folders of
	// segments, or "-". What is no local file is passed over.
	Inputs []string
	// Stdin and Stdout stand for "-".
	Stdin  io.Reader
	Stdout io.Writer
}

// File is an output in the making. End it with Commit or Abort.
type File struct {
	name   string
	w      io.Writer
	file   *os.File // nil for stdout, and once ended
	target string   // where Commit moves file; "" if file is written in place
}

// Create starts the output at path, or on stdout for "-". A regular file is
// written under a temporary name beside it. Devices and FIFOs are written in
// place, and a symbolic link is followed.
func Create(path string, o Options) (*File, error) {
	if err := Check(path, o); err != nil {
		return nil, err
	}
	old, err := os.Stat(path)
	switch {
	case path == "-", err == nil && os.SameFile(old, statOf(o.Stdout)):
		return &File{name: "standard output", w: newStream(o.Stdout)}, nil
	case errors.Is(err, fs.ErrNotExist):
		return createBeside(path, nil)
	case err != nil:
		return nil, cannotWrite(path, err)
	case old.IsDir():
		return nil, fmt.Errorf("cannot write %s: it is a folder; name a file", path)
	case old.Mode().IsRegular():
		return createBeside(path, old)
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, cannotWrite(path, err)
	}
	return &File{name: path, w: newStream(file), file: file}, nil
}

// createBeside opens the temporary file that will replace old, if there is one.
func createBeside(path string, old fs.FileInfo) (*File, error) {
	if old != nil && old.Mode().Perm()&0o222 == 0 {
		return nil, fmt.Errorf("cannot write %s: it is read-only", path)
	}
	target := followLinks(path)
	dir, _ := filepath.Split(target)
	file, err := os.OpenFile(dir+".pmff-"+rand.Text()[:12]+".tmp", os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("cannot write %s: its folder does not exist", path)
	}
	if err != nil {
		return nil, cannotWrite(path, err)
	}
	if old != nil {
		_ = file.Chmod(old.Mode().Perm()) // not every file system has modes
	}
	return &File{name: path, w: file, file: file, target: target}, nil
}

// followLinks returns what path points at, whether or not that exists. It does
// not clean the result, as ".." after a linked folder is the kernel's to resolve.
func followLinks(path string) string {
	for range maxLinks {
		next, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(next) {
			dir, _ := filepath.Split(path)
			next = dir + next
		}
		path = next
	}
	return path
}

// Writer returns where the content goes. It is an *os.File, empty and open for
// reading, writing and seeking, if and only if the output is a regular file.
func (f *File) Writer() io.Writer { return f.w }

// Commit makes the output appear. If it fails, what was there before remains.
func (f *File) Commit() error {
	if f.file == nil {
		return nil
	}
	defer f.Abort()
	if f.target != "" {
		if err := f.file.Sync(); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return cannotWrite(f.name, err)
		}
	}
	if err := f.file.Close(); err != nil {
		return cannotWrite(f.name, err)
	}
	if f.target != "" {
		if err := os.Rename(f.file.Name(), f.target); err != nil {
			return cannotWrite(f.name, err)
		}
	}
	f.file = nil
	return nil
}

// Abort discards the output. After Commit it does nothing.
func (f *File) Abort() {
	if f.file == nil {
		return
	}
	_ = f.file.Close()
	if f.target != "" {
		_ = os.Remove(f.file.Name())
	}
	f.file = nil
}

// Explain words an error of the Writer with the name that the user gave, in
// place of the temporary one. It returns other errors as they are.
func (f *File) Explain(err error) error {
	var pathErr *fs.PathError
	if f.file != nil && errors.As(err, &pathErr) && pathErr.Path == f.file.Name() {
		return cannotWrite(f.name, pathErr)
	}
	return err
}

func cannotWrite(name string, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return fmt.Errorf("cannot write %s: %w", name, err)
}
