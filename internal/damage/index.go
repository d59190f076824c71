package damage

import (
	"crypto/md5"
	"crypto/sha1"
	"hash"
	"io"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxChildren bounds the boxes that are indexed below one top-level box, well
// under what the reader takes.
const maxChildren = 1 << 15

// indexer describes the top-level boxes of a source.
type indexer struct {
	source *original
	reader io.ReaderAt
	full   bool
	hash   hash.Hash // nil for none
	buffer []byte
}

func newIndexer(o Options) *indexer {
	x := &indexer{full: o.Index == FullIndex}
	switch o.Hash {
	case "md5":
		x.hash = md5.New()
	case "sha1":
		x.hash = sha1.New()
	}
	if x.hash != nil {
		x.buffer = make([]byte, 128<<10)
	}
	return x
}

// sum returns the hash of the ranges, joined, or nil if any byte is missing.
func (x *indexer) sum(list ...pmff.Range) ([]byte, error) {
	x.hash.Reset()
	for _, r := range list {
		if !x.source.whole(r) {
			return nil, nil
		}
		if _, err := io.CopyBuffer(x.hash, io.NewSectionReader(x.reader, r.Start, r.Len()), x.buffer); err != nil {
			return nil, err
		}
	}
	return x.hash.Sum(nil), nil
}

func (x *indexer) entry(b outline.Box) (e pmff.IndexEntry, err error) {
	if e.Header, err = x.source.load(pmff.Range{Start: b.Start, End: b.Start + int64(b.HeaderLen)}); err != nil {
		return e, err
	}
	if x.full && b.Is("ftyp", "styp", "moov", "sidx", "moof") {
		data, err := x.source.load(b.Range)
		if err != nil {
			return e, err
		}
		if whole, err := box.Parse(data); err == nil {
			budget := maxChildren
			e = tree(whole, 1, &budget)
		}
	}
	if x.hash != nil {
		sum, err := x.sum(b.Range)
		if err != nil {
			return e, err
		}
		if sum != nil {
			e.Hashes = append(e.Hashes, pmff.Hash{Scope: pmff.HashBox, Sum: sum})
		}
	}
	return e, nil
}

// tree returns an entry from which b can be rebuilt. The content goes with the
// innermost boxes, because one that holds only boxes may have no front part.
func tree(b box.Box, depth int, budget *int) pmff.IndexEntry {
	e := pmff.IndexEntry{Header: b.Raw[:b.Len]}
	if !pbox.HoldsOnlyBoxes(b.Type) {
		e.Front = b.Body
		return e
	}
	for child, err := range box.All(b.Body) {
		if *budget--; err != nil || *budget < 0 || depth == pbox.MaxDepth {
			// Children are listed all or not at all.
			return pmff.IndexEntry{Header: e.Header}
		}
		e.Children = append(e.Children, tree(child, depth+1, budget))
	}
	return e
}
