package pmff

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
)

// store is the partial file itself, or a file named by 'dref'.
type store struct {
	from    io.ReaderAt // a pointer, so that extents can compare it
	storage Storage
	used    int64
}

// maxReuse bounds how often chunks may use the same stored bytes, on average.
// Without it a small file could describe terabytes of received data.
const maxReuse = 4

func (l *layout) self() *store {
	st, _ := l.store(0)
	return st
}

// store returns the storage for a data reference index. One that is absent has
// lost its bytes; one that may not or cannot be opened is an error.
func (l *layout) store(index uint16) (*store, error) {
	if st := l.stores[index]; st != nil {
		return st, nil
	}
	f, st := l.file, new(store)
	switch {
	case index == 0:
		st.storage = f.storage
	case l.info != nil && int(index) <= len(l.info.references):
		location := l.info.references[index-1].Location
		if f.options.External == nil {
			return nil, fmt.Errorf("its data lies in %q, which cannot be reached from this kind of input", location)
		}
		s, err := f.options.External(location)
		if err == nil {
			f.own(s)
			st.storage = s
		} else if !errors.Is(err, fs.ErrNotExist) || len(l.info.references) == 1 {
			return nil, fmt.Errorf("its data lies in %q: %w", location, err)
		}
	}
	st.from = &struct{ io.ReaderAt }{st.storage}
	if index == 0 && f.pipe != nil {
		st.from = f.pipe
	}
	if l.stores == nil {
		l.stores = map[uint16]*store{}
	}
	l.stores[index] = st
	return st, nil
}
