package pmff

import (
	"cmp"
	"errors"
	"fmt"
	"os"
)

const (
	pageSize         = 16 << 10
	defaultMaxBuffer = 32 << 20
)

// page holds pageSize bytes of an object: in data or, if that is nil, at offset
// slot of the store's file.
type page struct {
	data []byte
	slot int64
}

// pageStore hands out pages, from memory up to a limit and then from a temporary
// file. Both are reused, so neither grows beyond the most that was held at once.
type pageStore struct {
	limit, made int // pages in memory
	free        [][]byte

	file      *os.File
	unlinked  bool
	fileSize  int64
	freeSlots []int64
}

func newPageStore(maxBuffer int) pageStore {
	return pageStore{limit: max(1, cmp.Or(maxBuffer, defaultMaxBuffer)/pageSize)}
}

func (s *pageStore) full() bool { return s.made == s.limit && len(s.free) == 0 }

func (s *pageStore) get() (p page, err error) {
	switch {
	case len(s.free) > 0:
		p.data, s.free = s.free[len(s.free)-1], s.free[:len(s.free)-1]
	case s.made < s.limit:
		p.data = make([]byte, pageSize)
		s.made++
	case len(s.freeSlots) > 0:
		p.slot, s.freeSlots = s.freeSlots[len(s.freeSlots)-1], s.freeSlots[:len(s.freeSlots)-1]
	default:
		if s.file == nil {
			if s.file, err = os.CreateTemp("", "pmff-buffer-"); err != nil {
				return p, err
			}
			// Where an open file can be removed, not even a crash leaves it behind.
			s.unlinked = os.Remove(s.file.Name()) == nil
		}
		p.slot = s.fileSize
		s.fileSize += pageSize
	}
	return p, nil
}

func (s *pageStore) put(p page) {
	if p.data != nil {
		s.free = append(s.free, p.data)
	} else {
		s.freeSlots = append(s.freeSlots, p.slot)
	}
}

func (s *pageStore) close() (err error) {
	if s.file != nil {
		if err = s.file.Close(); !s.unlinked {
			err = errors.Join(err, os.Remove(s.file.Name()))
		}
	}
	*s = pageStore{}
	return err
}

// pageBuffer holds scattered bytes of an object at their own offsets. It does not
// know which were written: read only those.
type pageBuffer struct {
	store *pageStore
	pages map[int64]page
}

func (b *pageBuffer) writeAt(data []byte, off int64) (err error) {
	if b.pages == nil {
		b.pages = map[int64]page{}
	}
	for len(data) > 0 && err == nil {
		p, ok := b.pages[off/pageSize]
		if !ok {
			if p, err = b.store.get(); err != nil {
				break
			}
			b.pages[off/pageSize] = p
		}
		at := int(off % pageSize)
		n := min(len(data), pageSize-at)
		if p.data != nil {
			copy(p.data[at:], data[:n])
		} else {
			_, err = b.store.file.WriteAt(data[:n], p.slot+int64(at))
		}
		data, off = data[n:], off+int64(n)
	}
	if err != nil {
		return fmt.Errorf("buffer data that does not fit in memory: %w", err)
	}
	return nil
}

func (b *pageBuffer) ReadAt(data []byte, off int64) (done int, err error) {
	for done < len(data) && err == nil {
		p, at := b.pages[off/pageSize], int(off%pageSize)
		n := min(len(data)-done, pageSize-at)
		if p.data != nil {
			copy(data[done:], p.data[at:at+n])
		} else {
			n, err = b.store.file.ReadAt(data[done:done+n], p.slot+int64(at))
		}
		done, off = done+n, off+int64(n)
	}
	return done, err
}

// release gives back the pages that lie wholly before off.
func (b *pageBuffer) release(off int64) {
	for i, p := range b.pages {
		if i < off/pageSize {
			b.store.put(p)
			delete(b.pages, i)
		}
	}
}
