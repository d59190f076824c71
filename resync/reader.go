package resync

import (
	"errors"
	"io"

	"github.com/pmffplay/pmffplay/pmff"
)

// pageSize is enough for a usual 'moof' and the header after it.
const pageSize = 4096

// reader reads small parts of a source through a cache. It keeps its first
// error, after which it reads nothing, so that a step checks once at its end.
type reader struct {
	source *pmff.Source
	mapped bool
	size   int64
	pages  [3]page // the most recently used first
	holes  []pmff.Hole
	err    error
}

// page holds no hole, so that a repair cannot make it stale.
type page struct {
	start int64
	data  []byte
}

func (r *reader) reset(s *pmff.Source) {
	r.source = s
	for i := range r.pages {
		r.pages[i].data = r.pages[i].data[:0]
	}
}

func (r *reader) begin(size int64) { r.size, r.mapped, r.err = size, r.source.Mapped(), nil }

func (r *reader) fail(err error) {
	if r.err == nil && !errors.Is(err, io.EOF) {
		r.err = err
	}
}

// at returns up to n bytes at off: fewer where a hole or the end comes first.
// They are valid until two other places have been read.
func (r *reader) at(off int64, n int) []byte {
	if off < 0 || off >= r.size || r.err != nil {
		return nil
	}
	n = int(min(int64(n), r.size-off))
	i := 0
	for ; i < len(r.pages)-1; i++ {
		if r.pages[i].holds(off, n) {
			break
		}
	}
	p := r.pages[i]
	if !p.holds(off, n) {
		p = r.load(p.data, off, max(n, pageSize))
	}
	copy(r.pages[1:], r.pages[:i])
	r.pages[0] = p
	data := p.data[off-p.start:]
	return data[:min(n, len(data))]
}

func (p page) holds(off int64, n int) bool {
	return off >= p.start && off+int64(n) <= p.start+int64(len(p.data))
}

func (r *reader) load(buffer []byte, off int64, n int) page {
	end := min(off+int64(n), r.size)
	// Only the first hole matters, and a block may have thousands.
	for at := off; r.mapped && at < end; {
		if run := r.source.NextData(at); run.Start == at && run.Len() > 0 {
			at = run.End
		} else {
			end = at
		}
	}
	if cap(buffer) < n {
		buffer = make([]byte, n)
	}
	got, err := r.source.ReadAt(buffer[:end-off], off)
	r.fail(err)
	return page{off, buffer[:got]}
}

// holesIn returns the holes of a range, valid until the next call on r.
func (r *reader) holesIn(from, to int64) []pmff.Hole {
	if !r.mapped {
		return nil
	}
	r.holes = r.source.Holes(r.holes[:0], pmff.Range{Start: from, End: to})
	return r.holes
}

// whole reports whether all of a range arrived, in one piece.
func (r *reader) whole(from, to int64) bool {
	for _, h := range r.holesIn(from, to) {
		if h.Len() > 0 || (h.Start > from && h.Start < to) {
			return false
		}
	}
	return from >= 0 && to <= r.size
}

// slip returns the first place from from up to to where an unknown number of
// bytes is missing.
func (r *reader) slip(from, to int64) (int64, bool) {
	for _, h := range r.holesIn(from, to) {
		if h.UnknownSize && h.Start < to {
			return h.Start, true
		}
	}
	return 0, false
}

func (r *reader) slips(from, to int64) bool {
	_, ok := r.slip(from, to)
	return ok
}

// zeros reports whether, in a source with no map, a header at off was overwritten.
func (r *reader) zeros(off int64) bool {
	data := r.at(off, 8)
	return !r.mapped && len(data) == 8 && (string(data[:4]) == "\x00\x00\x00\x00" || string(data[7:]) == "\x00")
}
