// Package unwrap writes the sources of a partial file as files of their own.
package unwrap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxZeros bounds the lost bytes that are written out where they cannot be
// sparse, since a file of a hundred bytes can claim petabytes.
const maxZeros = 1 << 36

// Source says what was written of one source.
type Source struct {
	// Path is the file's place in the folder, with slashes, if there is a folder.
	Path string `json:"path,omitempty"`
	Size int64  `json:"size"`
	// Lost is what stands as zeros.
	Lost ranges.Set `json:"lost"`
	// Gaps are the offsets at which an unknown number of bytes are missing.
	Gaps []int64 `json:"unknown_size_gaps"`
}

// Write writes s to w, with zeros for what is lost. If w is an *os.File it must
// be an empty regular file, and the zeros are left sparse.
func Write(ctx context.Context, w io.Writer, s *pmff.Source) (Source, error) {
	all := pmff.Range{End: s.Size()}
	result := Source{Size: all.End, Lost: ranges.Holes(s, all), Gaps: append([]int64{}, ranges.Gaps(s)...)}
	file, sparse := w.(*os.File)
	parts := ranges.Of(all)
	if sparse {
		if err := file.Truncate(all.End); err != nil {
			return result, err
		}
		parts = parts.Minus(result.Lost)
	} else if lost := result.Lost.Len(); lost > maxZeros {
		return result, fmt.Errorf("the source has lost %d bytes, too many to send as zeros: write to a file", lost)
	}
	buffer := make([]byte, min(all.End, 256<<10))
	for _, r := range parts {
		if sparse {
			w = io.NewOffsetWriter(file, r.Start)
		}
		for at := r.Start; at < r.End; at += int64(len(buffer)) {
			part := buffer[:min(int64(len(buffer)), r.End-at)]
			if err := ctx.Err(); err != nil {
				return result, err
			}
			if _, err := s.ReadAt(part, at); err != nil {
				return result, err
			}
			if _, err := w.Write(part); err != nil {
				return result, err
			}
		}
	}
	return result, nil
}

// Folder writes each source to a file in dir, which it creates if need be. The
// names come from an untrusted file, so nothing that exists is replaced. The
// files appear only once all are written.
func Folder(ctx context.Context, dir string, sources []*pmff.Source) (results []Source, err error) {
	paths := Names(sources)
	tops := map[string]bool{}
	for _, path := range paths {
		top, _, _ := strings.Cut(path, "/")
		if _, err := os.Lstat(filepath.Join(dir, top)); err == nil {
			return nil, fmt.Errorf("%s already exists: unwrap into a new folder", filepath.Join(dir, top))
		}
		tops[top] = true
	}
	if info, statErr := os.Stat(dir); statErr == nil && !info.IsDir() {
		return nil, fmt.Errorf("the input holds %d sources, and %s is no folder: name a folder", len(sources), dir)
	} else if statErr != nil {
		if err := os.Mkdir(dir, 0o777); err != nil {
			return nil, err
		}
		defer func() {
			if err != nil {
				_ = os.Remove(dir)
			}
		}()
	}
	stage, err := os.MkdirTemp(dir, ".pmff-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(stage)
	for i, s := range sources {
		result, err := writeFile(ctx, filepath.Join(stage, filepath.FromSlash(paths[i])), s)
		if err != nil {
			return nil, fmt.Errorf("unwrap %s: %w", paths[i], err)
		}
		result.Path = paths[i]
		results = append(results, result)
	}
	for top := range tops {
		if err := os.Rename(filepath.Join(stage, top), filepath.Join(dir, top)); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func writeFile(ctx context.Context, path string, s *pmff.Source) (Source, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return Source{}, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return Source{}, err
	}
	result, err := Write(ctx, file, s)
	return result, errors.Join(err, file.Close())
}
