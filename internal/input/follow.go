package input

import (
	"context"
	"encoding/binary"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pmffplay/pmffplay/pmff"
)

const followPoll = 25 * time.Millisecond

// follower is a pmff.Growing for a file that another program is writing.
//
// A partial file of one source ends with its last segment, which pmff sees by
// itself. The follower finds the end of the others: an MP4 ends with its 'mfra'
// or, if it is not fragmented, when its last box is whole. Nothing marks the end
// of a file of several sources, so that one ends when all are complete and it
// has stopped growing.
type follower struct {
	file   *os.File
	size   atomic.Int64
	settle time.Duration // without growth, before a file counts as left alone
	idle   func()        // says, once, that it is being waited for

	// parsed is what has been made of the bytes. It is set before Wait is called
	// from more than one goroutine.
	parsed *pmff.File
}

func (op *opener) openFollower(path string) (Storage, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, openError(path, err)
	}
	f := &follower{file: file, settle: op.patience.settle, idle: sync.OnceFunc(func() {
		op.notify("waiting for " + path + " to grow; press Ctrl-C to stop")
	})}
	if _, err := f.refresh(); err != nil {
		_ = file.Close()
		return nil, err
	}
	return f, nil
}

// refresh takes in the file's present size.
func (f *follower) refresh() (int64, error) {
	for {
		known := f.size.Load()
		info, err := f.file.Stat()
		switch {
		case err != nil:
			return 0, readError(f.file.Name(), err)
		case info.Size() < known:
			return 0, readError(f.file.Name(), errShrank)
		case f.size.CompareAndSwap(known, info.Size()):
			return info.Size(), nil
		}
	}
}

func (f *follower) Size() int64 { return f.size.Load() }

func (f *follower) ReadAt(p []byte, off int64) (int, error) {
	return readKnown(f.file, p, off, f.Size())
}

func (f *follower) Close() error { return f.file.Close() }

func (f *follower) Wait(ctx context.Context, size int64) error {
	for waited := time.Duration(0); ; waited += followPoll {
		now, err := f.refresh()
		switch {
		case err != nil || now > size:
			return err
		case waited == 0 && f.finishedMP4(), waited >= f.settle && f.allComplete():
			return io.EOF
		case waited >= f.settle:
			f.idle()
		}
		select {
		case <-time.After(followPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *follower) allComplete() bool {
	if f.parsed == nil || f.parsed.Brand() == "" {
		return false
	}
	sources := f.parsed.Sources()
	return len(sources) > 0 && !slices.ContainsFunc(sources, func(s *pmff.Source) bool { return !s.Complete() })
}

func (f *follower) finishedMP4() bool {
	return f.parsed != nil && f.parsed.Brand() == "" && (endsWithIndex(f) || isWholeMovie(f))
}

// endsWithIndex reports whether the last box is an 'mfra', which its 'mfro'
// points back to (ISO/IEC 14496-12 clause 8.8.11).
func endsWithIndex(s pmff.Storage) bool {
	var mfro [16]byte
	if s.Size() < int64(len(mfro)) {
		return false
	}
	if n, _ := s.ReadAt(mfro[:], s.Size()-int64(len(mfro))); n < len(mfro) || string(mfro[4:8]) != "mfro" {
		return false
	}
	var mfra [8]byte
	at := s.Size() - int64(binary.BigEndian.Uint32(mfro[12:]))
	n, _ := s.ReadAt(mfra[:], max(at, 0))
	return n == len(mfra) && string(mfra[4:]) == "mfra"
}

// isWholeMovie reports whether s has all of an 'mdat', and of a 'moov' that
// announces no fragments.
func isWholeMovie(s pmff.Storage) bool {
	var moov, mdat bool
	for at, h := range leadingBoxes(s) {
		if h.Size == 0 || h.Size > s.Size()-at {
			return false
		}
		switch h.Type.String() {
		case "moov":
			body := io.NewSectionReader(s, at+int64(h.Len), h.Size-int64(h.Len))
			for _, child := range leadingBoxes(body) {
				if child.Type.String() == "mvex" {
					return false
				}
			}
			moov = true
		case "mdat":
			mdat = true
		}
	}
	return moov && mdat
}
