package output

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Check returns an error if writing to path would change one of the inputs,
// under whatever name. Create calls it.
func Check(path string, o Options) error {
	if path == "" {
		return errors.New("no output is named: give -o FILE, or -o - for standard output")
	}
	out := stat(path, o.Stdout)
	if out == nil || !out.Mode().IsRegular() {
		return nil
	}
	for _, name := range o.Inputs {
		in := stat(name, o.Stdin)
		switch {
		case in == nil:
		case os.SameFile(in, out):
			return fmt.Errorf("the output %s is also an input: choose another name", path)
		case in.IsDir() && holds(name, out):
			return fmt.Errorf("the output %s is a file of the input folder %s: write it elsewhere", path, name)
		}
	}
	return nil
}

// holds reports whether file is one of dir's entries.
func holds(dir string, file fs.FileInfo) bool {
	entries, _ := os.ReadDir(dir) // a folder that cannot be listed is no input
	for _, e := range entries {
		if info, err := os.Stat(filepath.Join(dir, e.Name())); err == nil && os.SameFile(info, file) {
			return true
		}
	}
	return false
}

// stat describes the file at path, or for "-" the one behind std. It returns
// nil if there is none.
func stat(path string, std any) fs.FileInfo {
	if path == "-" {
		return statOf(std)
	}
	info, _ := os.Stat(path)
	return info
}

func statOf(stream any) fs.FileInfo {
	file, ok := stream.(*os.File)
	if !ok {
		return nil
	}
	info, _ := file.Stat()
	return info
}
