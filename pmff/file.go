package pmff

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
)

// File is an opened input. It is safe for concurrent use.
type File struct {
	// mu guards the File and all its Sources.
	mu      sync.RWMutex
	storage Storage
	pipe    *Pipe // storage, when it is one
	options Options
	closers []io.Closer

	brand   string
	sources []*Source
	ended   bool // no more will be described
	scanner scanner
	layout  layout
}

// New opens s, which may be a partial file, a mixed partial file or anything
// else. It reads the boxes that describe the data, but not the data, and never
// waits: on a Growing storage, call More to take in what arrives later.
//
// If s is an io.Closer the File owns it, and closes it even when New fails.
func New(s Storage, o Options) (*File, error) {
	f := &File{storage: s, options: o}
	f.pipe, _ = s.(*Pipe)
	f.scanner.file, f.layout.file = f, f
	f.own(s)
	if o.OnClose != nil {
		f.closers = append(f.closers, closerFunc(o.OnClose))
	}
	_, growing := s.(Growing)
	f.scanner.batches = !growing
	if err := f.update(!growing); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Join presents the sources of several files, such as an init segment and its
// media segments, as one File that owns them. A nil part stands for a missing
// one. The parts must not be growing.
func Join(parts ...*File) *File {
	f := &File{ended: true}
	for _, part := range parts {
		if part == nil {
			f.sources = append(f.sources, &Source{file: f, unknown: []int64{0}})
			continue
		}
		f.closers = append(f.closers, part)
		f.sources = append(f.sources, part.Sources()...)
	}
	return f
}

type closerFunc func() error

func (c closerFunc) Close() error { return c() }

func (f *File) own(s Storage) {
	if c, ok := s.(io.Closer); ok {
		f.closers = append(f.closers, c)
	}
}

// Close releases the files behind f.
func (f *File) Close() error {
	f.mu.Lock()
	closers := f.closers
	f.closers = nil
	f.mu.Unlock()
	var err error
	for _, c := range closers {
		err = errors.Join(err, c.Close())
	}
	return err
}

// Brand returns "paff" for a partial file, "pmff" for a mixed one, and "" for
// any other input.
func (f *File) Brand() string {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.brand
}

// Live reports whether f reads from a Pipe, where released bytes are gone for good.
func (f *File) Live() bool { return f.pipe != nil }

// Sources returns the sources known so far, in order of first appearance. An
// input that is no partial file has one, without holes.
func (f *File) Sources() []*Source {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return slices.Clone(f.sources)
}

// More waits until a growing input has grown, and takes in what is new. It
// returns io.EOF when the input has ended, which may itself complete sources.
// Except on a Pipe, a file of one source ends with its last segment.
func (f *File) More(ctx context.Context) error {
	f.mu.RLock()
	ended, seen := f.ended, f.scanner.size
	f.mu.RUnlock()
	if ended {
		return io.EOF
	}
	err := f.storage.(Growing).Wait(ctx, seen)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if updateErr := f.update(err != nil); updateErr != nil {
		return updateErr
	}
	return err
}

// update describes what the storage holds now. With final set, it will hold no more.
func (f *File) update(final bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ended {
		return nil
	}
	f.layout.begin()
	items, err := f.scanner.scan(final)
	if err == nil {
		err = f.layout.place(items, final)
	}
	if err != nil {
		if f.options.Name != "" {
			err = fmt.Errorf("%s: %w", f.options.Name, err)
		}
		return err
	}
	main := f.layout.main
	f.ended = final || (f.pipe == nil && main != nil && main.last && len(f.sources) == 1)
	if f.pipe != nil {
		f.trim()
	}
	return nil
}

// trim keeps a live file's memory bounded: it forgets finished sources and what
// the pipe had to drop, and lets the pipe free what nothing refers to.
func (f *File) trim() {
	dropped, needed := f.pipe.start(), min(f.scanner.pos, f.layout.needed())
	f.sources = slices.DeleteFunc(f.sources, func(s *Source) bool {
		s.data = slices.DeleteFunc(s.data, func(e extent) bool { return e.from == io.ReaderAt(f.pipe) && e.at+e.Len() <= dropped })
		for i := range s.data {
			if e := &s.data[i]; e.from == io.ReaderAt(f.pipe) {
				*e = e.after(e.Start + dropped - e.at)
				needed = min(needed, e.at)
			}
		}
		// A sender need not flag the last segment, so old sources that hold
		// nothing are taken as finished.
		s.last = s.last || (len(s.data) == 0 && len(f.sources) > maxLiveSources)
		done := s.last && s.released > 0 && s.released >= s.size
		if done {
			f.layout.forget(s)
		}
		return done
	})
	f.pipe.free(needed)
}
