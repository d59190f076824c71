// Package pwrite lays out the segments of a partial file. It is the part of
// writing that recording a source and rewriting a file have in common.
package pwrite

import (
	"errors"
	"io"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/box"
)

// Place says where the bytes of a Piece are.
type Place int

// The places. A positive Place is the number of a 'dref' entry.
const (
	// InData means in the Piece's Data, from where they are copied.
	InData Place = 0
	// Lost means nowhere.
	Lost Place = -1
	// InFile means in the part of the partial file that is already written.
	InFile Place = -2
)

// Piece is the bytes of a source from Start up to End.
type Piece struct {
	Start, End int64
	Corrupt    bool
	Place      Place
	// Data must be comparable, as a pointer is.
	Data io.ReaderAt
	// At is the offset, in that place, of the byte at Start.
	At int64
}

func (p Piece) clip(start, end int64) Piece {
	start, end = max(start, p.Start), min(end, p.End)
	p.At += start - p.Start
	p.Start, p.End = start, end
	return p
}

// Pieces is what is held of a source: in order, and without overlap.
type Pieces []Piece

// after returns the index of the first piece that ends after off.
func (ps Pieces) after(off int64) int {
	return sort.Search(len(ps), func(i int) bool { return ps[i].End > off })
}

// push appends p, joined to the last piece where it simply continues it.
func (ps Pieces) push(p Piece) Pieces {
	if p.Start >= p.End {
		return ps
	}
	if n := len(ps); n > 0 {
		last := &ps[n-1]
		if last.End == p.Start && last.Corrupt == p.Corrupt && last.Place == p.Place &&
			last.Data == p.Data && last.At-last.Start == p.At-p.Start {
			last.End = p.End
			return ps
		}
	}
	return append(ps, p)
}

// Add adds the parts of p that are new, or better than the corrupt bytes held,
// and calls accept, unless it is nil, for each. An error from accept adds nothing.
func (ps *Pieces) Add(p Piece, accept func(start, end int64) error) error {
	var room [8]Piece
	out, at := Pieces(room[:0]), p.Start
	var err error
	take := func(end int64) {
		if end = min(end, p.End); at < end && err == nil {
			if out = out.push(p.clip(at, end)); accept != nil {
				err = accept(at, end)
			}
			at = end
		}
	}
	first := ps.after(p.Start - 1)
	next := first
	for ; next < len(*ps) && (*ps)[next].Start <= p.End; next++ {
		old := (*ps)[next]
		take(old.Start)
		if old.Corrupt && !p.Corrupt {
			out = out.push(old.clip(old.Start, p.Start))
			take(old.End)
			out = out.push(old.clip(p.End, old.End))
		} else {
			out, at = out.push(old), max(at, old.End)
		}
	}
	if take(p.End); err != nil {
		return err
	}
	*ps = slices.Replace(*ps, first, next, out...)
	return nil
}

// Forget removes all before off.
func (ps *Pieces) Forget(off int64) {
	if *ps = (*ps)[ps.after(off):]; len(*ps) > 0 {
		(*ps)[0] = (*ps)[0].clip(off, (*ps)[0].End)
	}
}

// Without returns the pieces less the bytes from start to end.
func (ps Pieces) Without(start, end int64) (out Pieces) {
	for _, p := range ps {
		out = out.push(p.clip(p.Start, start)).push(p.clip(end, p.End))
	}
	return out
}

// Cover returns pieces for every byte from start to end, lost ones included.
func (ps Pieces) Cover(start, end int64) Pieces {
	var out Pieces
	lost := func(to int64) {
		out = out.push(Piece{Start: start, End: to, Corrupt: true, Place: Lost, At: start})
	}
	for _, p := range ps[ps.after(start):] {
		if p.Start >= end {
			break
		}
		lost(p.Start)
		p = p.clip(start, end)
		out, start = out.push(p), p.End
	}
	lost(end)
	return out
}

// WholeTo returns the first offset, from start on, with no good byte.
func (ps Pieces) WholeTo(start int64) int64 {
	for _, p := range ps[ps.after(start):] {
		if p.Start > start || p.Corrupt {
			break
		}
		start = p.End
	}
	return start
}

var errNotHeld = errors.New("bytes are not held")

// ReadAt reads good bytes up to the first that is not at hand.
func (ps Pieces) ReadAt(buf []byte, off int64) (n int, err error) {
	for _, p := range ps[ps.after(off):] {
		if n == len(buf) || p.Start > off || p.Corrupt || p.Data == nil {
			break
		}
		p = p.clip(off, off+int64(len(buf)-n))
		want := int(p.End - p.Start)
		got, err := p.Data.ReadAt(buf[n:n+want], p.At)
		if n, off = n+got, p.End; got < want {
			return n, err
		}
	}
	if n < len(buf) {
		return n, errNotHeld
	}
	return n, nil
}

// HeaderAt returns the header of the box at off, if one is there. A box of size
// 0 is left so. An error from r counts as no box: it comes up again when the
// bytes are copied.
func HeaderAt(r io.ReaderAt, off int64) (box.Header, bool) {
	var buf [box.MaxHeader]byte
	n, _ := r.ReadAt(buf[:], off)
	h, err := box.ParseHeader(buf[:n])
	return h, err == nil && h.Type.Printable()
}
