// Package outline reads the structure of a source from the bytes that arrived and
// its entry points alone. It guesses nothing, as those who write and check files
// must not; package resync does that for playback.
package outline

import (
	"context"
	"iter"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	maxMovieBox = 64 << 20
	maxMovies   = 8
)

// Box is a top-level box and where it lies. It may overrun the source.
type Box struct {
	pmff.Range
	Type      box.Type
	HeaderLen int32
}

// At returns the box with header h at an offset.
func At(off int64, h box.Header) Box {
	return Box{pmff.Range{Start: off, End: off + h.Size}, h.Type, int32(h.Len)}
}

// Is reports whether the box has one of the types.
func (b Box) Is(types ...string) bool { return slices.Contains(types, b.Type.String()) }

// Boxes yields the top-level boxes whose headers arrived, resuming after a lost
// one at the next of the sorted entry points. A source of another format has none.
func Boxes(held pwrite.Pieces, size int64, entries []int64) iter.Seq[Box] {
	return func(yield func(Box) bool) {
		for at := int64(0); at < size; {
			h, ok := pwrite.HeaderAt(held, at)
			// Text can pass for a header, but only with a size of half a gigabyte or more.
			if !ok || (at == 0 && h.Size > size && h.Size >= '\t'<<24) {
				i, _ := slices.BinarySearch(entries, at+1)
				if i == len(entries) || (at == 0 && held.WholeTo(0) >= box.MaxHeader) {
					return
				}
				at = entries[i]
				continue
			}
			b := At(at, h)
			if h.Size == 0 {
				b.End = size
			}
			if !yield(b) {
				return
			}
			at = b.End
		}
	}
}

// Movies are the headers that the fragments of a file may belong to.
type Movies []*mp4.Movie

// Add adds the headers of a source that arrived whole, up to a handful in all.
func (m *Movies) Add(held pwrite.Pieces, size int64, entries []int64) error {
	for b := range Boxes(held, size, entries) {
		if !b.Is("moov") || b.Len() > maxMovieBox || held.WholeTo(b.Start) < b.End || len(*m) == maxMovies {
			continue
		}
		data := make([]byte, b.Len())
		if _, err := held.ReadAt(data, b.Start); err != nil {
			return err
		}
		if movie, err := mp4.ParseMovie(data, nil); err == nil {
			*m = append(*m, movie)
		}
	}
	return nil
}

// Verifier checks the hashes of an index against the bytes that are held.
type Verifier struct {
	Held *pwrite.Pieces
	// Movies is called only if a hash of samples needs it.
	Movies func() (Movies, error)

	inner integrity.Verifier
}

func (v *Verifier) prepare(movie *mp4.Movie) *integrity.Verifier {
	v.inner.Data, v.inner.Movie = v.Held, movie
	v.inner.Whole = func(r pmff.Range) bool { return v.Held.WholeTo(r.Start) >= r.End }
	return &v.inner
}

// Group verifies the hashes of all that b's 'fidx' covers.
func (v *Verifier) Group(ctx context.Context, b pmff.IndexedBox) ([]integrity.Result, error) {
	return v.prepare(nil).Group(ctx, b)
}

// Box verifies the hashes of an indexed box. Nothing says which header a fragment
// belongs to, so it is given the one under which the fewest hashes fail.
func (v *Verifier) Box(ctx context.Context, b pmff.IndexedBox) ([]integrity.Result, error) {
	best, err := v.prepare(nil).Box(ctx, b)
	if err != nil || b.Type != "moof" || !slices.ContainsFunc(best, func(r integrity.Result) bool { return r.SubMode != "" }) {
		return best, err
	}
	movies, err := v.Movies()
	for _, movie := range movies {
		results, err := v.prepare(movie).Box(ctx, b)
		if err != nil {
			return nil, err
		}
		matched, before := count(results, integrity.Match), count(best, integrity.Match)
		if matched > before || (matched == before && count(results, integrity.Unchecked) < count(best, integrity.Unchecked)) {
			best = results
		}
		if matched == len(results) {
			break
		}
	}
	return best, err
}

func count(results []integrity.Result, outcome integrity.Outcome) (n int) {
	for _, r := range results {
		if r.Outcome == outcome {
			n++
		}
	}
	return n
}
