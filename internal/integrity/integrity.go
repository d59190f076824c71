// Package integrity verifies the hashes of a partial file's index
// (ISO/IEC 23001-14, 5.2.5) and decides what a failed one condemns.
package integrity

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"crypto/sha1"
	"hash"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxPasses bounds how often the hashes of one box may read the same bytes.
	maxPasses = 64
	// maxChildren bounds the boxes that a mode 1 hash is looked for among.
	maxChildren = 1 << 16
)

// Outcome is what a hash says.
type Outcome int

// The outcomes.
const (
	// Unchecked means that some of the hashed bytes are not at hand.
	Unchecked Outcome = iota
	Match
	Mismatch
)

// Result is the outcome of one hash value.
type Result struct {
	Mode    uint16
	SubMode string
	// Type and Box are the box whose index entry has the hash. Type is empty for
	// the hash of a whole 'fidx'.
	Type string
	Box  pmff.Range
	// Covers is the bytes that the outcome speaks for.
	Covers  ranges.Set
	Outcome Outcome
}

// Verifier checks hashes against the bytes of one source.
type Verifier struct {
	Data io.ReaderAt
	// Whole reports whether Data has all of a range.
	Whole func(pmff.Range) bool
	// Movie is the header for hashes of a fragment's samples. Without it they are
	// Unchecked.
	Movie *mp4.Movie

	buffer []byte
	budget int64
}

// Box verifies the hashes of an indexed box and of its descendants. An entry
// that cannot be parsed has none. An error is a failure to read.
func (v *Verifier) Box(ctx context.Context, b pmff.IndexedBox) ([]Result, error) {
	x, err := pbox.ParseIndex(b.Entry)
	if err != nil {
		return nil, nil
	}
	v.budget = maxPasses * b.Len()
	var results []Result
	var tables *sampleTables
	for p := range (pbox.Placed{Index: &x, Start: b.Start, End: b.End}).All() {
		for _, h := range p.Hashes {
			if h.Mode == pbox.HashSamples && tables == nil {
				if tables, err = v.tables(b); err != nil {
					return nil, err
				}
			}
			if results, err = v.verify(ctx, results, p, h, tables); err != nil {
				return nil, err
			}
		}
	}
	return results, nil
}

// Group verifies the hashes of all that b's 'fidx' covers.
func (v *Verifier) Group(ctx context.Context, b pmff.IndexedBox) (results []Result, err error) {
	v.budget = maxPasses * b.Group.Len()
	all := pbox.Placed{Index: new(pbox.Index), Start: b.Group.Start, End: b.Group.End}
	for _, h := range pbox.ParseIntegrity(b.Integrity) {
		if results, err = v.verify(ctx, results, all, h, nil); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func (v *Verifier) verify(ctx context.Context, results []Result, p pbox.Placed, h pbox.Hash, tables *sampleTables) ([]Result, error) {
	for _, value := range h.Values {
		r := Result{Mode: h.Mode, SubMode: h.SubMode, Box: pmff.Range{Start: p.Start, End: p.End}}
		if p.Len > 0 {
			r.Type = p.Type.String()
		}
		sum := md5.New()
		if h.Algorithm == "sha1" {
			sum = sha1.New()
		}
		parts, known, err := []pmff.Range{r.Box}, v.budget > 0, error(nil)
		switch {
		case !known:
		case h.Mode == pbox.HashChildren:
			parts, known, err = v.children(p, value.Type)
		case h.Mode == pbox.HashSamples:
			parts, known = tables.selectSamples(p, h.SubMode, value, sum)
		}
		if r.Covers = ranges.Of(parts...); known && err == nil {
			known, err = v.add(ctx, sum, parts)
		}
		if err != nil {
			return nil, err
		}
		if known {
			r.Outcome = Mismatch
			if bytes.Equal(sum.Sum(nil), value.Sum) {
				r.Outcome = Match
			}
		}
		// Right sizes vouch for nothing else in a table, but wrong ones discredit it.
		if h.SubMode == "stsz" && r.Outcome == Mismatch {
			r.Covers = ranges.Of(r.Box)
		}
		results = append(results, r)
	}
	return results, nil
}

// add hashes the parts in order, if they are all at hand.
func (v *Verifier) add(ctx context.Context, sum hash.Hash, parts []pmff.Range) (bool, error) {
	if slices.ContainsFunc(parts, func(r pmff.Range) bool { return !v.Whole(r) }) {
		return false, nil
	}
	if v.buffer == nil {
		v.buffer = make([]byte, 128<<10)
	}
	for _, r := range parts {
		if v.budget -= r.Len(); v.budget < 0 {
			return false, nil
		}
		for at := r.Start; at < r.End; {
			block := v.buffer[:min(int64(len(v.buffer)), r.End-at)]
			if err := cmp.Or(v.read(block, at), ctx.Err()); err != nil {
				return false, err
			}
			sum.Write(block)
			at += int64(len(block))
		}
	}
	return true, nil
}

func (v *Verifier) read(p []byte, off int64) error {
	if n, err := v.Data.ReadAt(p, off); n < len(p) {
		return cmp.Or(err, io.ErrUnexpectedEOF)
	}
	return nil
}

// children returns where the child boxes of a type lie, or all for the zero type.
// The index lists them, or else the source's own bytes do.
func (v *Verifier) children(p pbox.Placed, typ box.Type) (parts []pmff.Range, known bool, err error) {
	take := func(t box.Type, r pmff.Range) {
		if v.budget--; typ == t || typ == (box.Type{}) {
			parts = append(parts, r)
		}
	}
	for c := range p.Inner() {
		known = true
		take(c.Type, pmff.Range{Start: c.Start, End: c.End})
	}
	if known {
		return parts, true, nil
	}
	fields := map[string]int64{"meta": 4, "stsd": 8, "dref": 8}[p.Type.String()]
	var raw [box.MaxHeader]byte
	for at, n := p.Start+int64(p.Len)+fields, 0; at < p.End; n++ {
		header := raw[:min(box.MaxHeader, p.End-at)]
		if n == maxChildren || !v.Whole(pmff.Range{Start: at, End: at + 8}) {
			return nil, false, nil
		}
		n, err := v.Data.ReadAt(header, at)
		if n < min(8, len(header)) {
			return nil, false, err
		}
		h, err := box.ParseHeader(header[:n])
		size := cmp.Or(h.Size, p.End-at)
		if err != nil || size > p.End-at {
			// The children are no boxes now, so they are not what was hashed.
			return []pmff.Range{{Start: p.Start, End: p.End}}, true, nil
		}
		take(h.Type, pmff.Range{Start: at, End: at + size})
		at += size
	}
	return parts, true, nil
}

// Condemned returns the bytes for which the narrowest checked hash fails.
// Between two of the same width, failure wins.
func Condemned(results []Result) ranges.Set {
	if !slices.ContainsFunc(results, func(r Result) bool { return r.Outcome == Mismatch }) {
		return nil
	}
	type sized struct {
		*Result
		size int64
	}
	order := make([]sized, len(results))
	for i := range results {
		order[i] = sized{&results[i], results[i].Covers.Len()}
	}
	slices.SortFunc(order, func(a, b sized) int {
		return cmp.Or(cmp.Compare(b.size, a.size), cmp.Compare(a.Outcome, b.Outcome))
	})
	// Neighbours with the same outcome are applied together, to keep this near linear.
	var condemned ranges.Set
	var batch []pmff.Range
	order = slices.DeleteFunc(order, func(r sized) bool { return r.Outcome == Unchecked })
	for i, r := range order {
		if batch = append(batch, r.Covers...); i+1 < len(order) && order[i+1].Outcome == r.Outcome {
			continue
		}
		if r.Outcome == Mismatch {
			condemned = ranges.Of(append(batch, condemned...)...)
		} else {
			condemned = condemned.Minus(ranges.Of(batch...))
		}
		batch = batch[:0]
	}
	return condemned
}
