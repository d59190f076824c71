package pmff

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
)

// Limits on what a partial file may describe. docs/limits.md lists them.
const (
	maxSourceSize  = 1 << 50
	maxChunks      = 1 << 22 // also bounds boxes, entry points and index entries
	maxSources     = 1 << 19
	maxLiveSources = 256
	maxMetaBox     = 128 << 20 // 'pfil' and 'pseg'
	maxFileType    = 4096
)

// batchSize is how many items are gathered before they are placed early.
const batchSize = 256

// item is one top-level box of the partial file that bears on a source.
type item struct {
	Range // in the partial file
	kind  itemKind
	seg   *segment
}

type itemKind int

const (
	looseBytes itemKind = iota // source bytes, unless a segment points at them
	fileInfo
	partialSegment
	unplaced // data that nothing describes, such as a 'pdat' whose 'pseg' was cut off
)

// segment is a parsed 'pseg', or 'pfil', which has no header or location.
type segment struct {
	header     pbox.SegmentHeader
	location   pbox.Location
	urls       []string
	mime       string
	entities   []pbox.Entity
	entries    pbox.EntryPoints
	priorities pbox.Priorities
	index      []indexed
	references []pbox.DataReference
}

// scanner walks the top-level boxes of the stored file, once.
type scanner struct {
	file     *File
	size     int64 // of the storage at the last scan
	pos      int64
	detected bool
	batches  bool  // items may be placed before the scan ends
	lastData Range // the latest 'pdat', until a segment points into it
	reach    int64 // the furthest stored byte that a segment points at
	count    int   // against maxChunks

	cache   []byte
	cacheAt int64
}

// read returns stored bytes, fewer at the end. They are valid until the next read.
func (sc *scanner) read(off, n int64) ([]byte, error) {
	n = min(n, sc.size-off)
	if off < sc.cacheAt || off+n > sc.cacheAt+int64(len(sc.cache)) {
		// One read usually brings a 'pseg' and the header of the box after it.
		want := min(max(n, 512), sc.size-off)
		if int64(cap(sc.cache)) < want {
			sc.cache = make([]byte, want)
		}
		sc.cache, sc.cacheAt = sc.cache[:want], off
		if err := readFull(sc.file.storage, sc.cache, off); err != nil {
			sc.cache = nil
			return nil, err
		}
	}
	return sc.cache[off-sc.cacheAt:][:n], nil
}

// scan returns the items that have arrived whole since the last call. With
// final set it also returns those that are cut short.
func (sc *scanner) scan(final bool) (items []item, err error) {
	sc.size = sc.file.storage.Size()
	before := *sc
	defer func() {
		if err != nil {
			*sc = before // so that a later call can try again
		}
		sc.cache = nil
	}()
	if p := sc.file.pipe; p != nil {
		sc.pos, sc.count = max(sc.pos, p.start()), 0
	}
	if err := sc.detect(final); err != nil || !sc.detected {
		return nil, err
	}
	if sc.file.brand == "" {
		items, sc.pos = []item{{Range: Range{sc.pos, sc.size}}}, sc.size
		return items, nil
	}
	for sc.pos < sc.size {
		at := sc.pos
		if items, err = sc.step(items, final); err != nil {
			return nil, err
		}
		if sc.count++; sc.count > maxChunks {
			return nil, fmt.Errorf("the partial file has more than %d boxes, chunks and index entries", maxChunks)
		}
		if sc.pos == at {
			break
		}
		if n := len(items); sc.batches && n >= batchSize && items[n-1].kind == partialSegment {
			if sc.batches, err = sc.file.layout.placeEarly(items); err != nil {
				return nil, err
			} else if sc.batches {
				items = items[:0]
			}
		}
	}
	if final && sc.lastData.Len() > 0 && sc.reach <= sc.lastData.Start {
		items = append(items, item{Range: sc.lastData, kind: unplaced})
	}
	return items, nil
}

// detect decides by brand whether the storage is a partial file.
func (sc *scanner) detect(final bool) error {
	if sc.detected {
		return nil
	}
	data, err := sc.read(0, maxFileType)
	if err != nil {
		return err
	}
	h, err := box.ParseHeader(data)
	typed := err == nil && h.Type.String() == "ftyp" && h.Size <= maxFileType
	if !final && (errors.Is(err, box.ErrShort) || (typed && h.Size > int64(len(data)))) {
		return nil
	}
	sc.detected = true
	if b, err := box.Parse(data); err == nil && typed {
		t, _ := pbox.ParseFileType(b.Body)
		if sc.file.brand = t.PartialBrand(); sc.file.brand != "" {
			sc.pos = b.Size
		}
	}
	return nil
}

// step takes the box at pos. It leaves pos alone when it must wait for more.
func (sc *scanner) step(items []item, final bool) ([]item, error) {
	data, err := sc.read(sc.pos, box.MaxHeader)
	if err != nil {
		return nil, err
	}
	h, err := box.ParseHeader(data)
	if !final && (errors.Is(err, box.ErrShort) || (err == nil && h.Size == 0 && h.Type.Printable())) {
		return items, nil
	}
	if err != nil || !h.Type.Printable() {
		return sc.skipGarbage(items, final)
	}
	if h.Size == 0 {
		h.Size = sc.size - sc.pos
	}
	whole := Range{sc.pos, min(sc.pos+h.Size, sc.size)}
	body, cut := Range{whole.Start + int64(h.Len), whole.End}, whole.Len() < h.Size
	switch typ := h.Type.String(); {
	case typ == "pdat":
		sc.lastData = body
		sc.pos += h.Size
		return items, nil
	case cut && !final:
		return items, nil
	case typ == "pseg" || typ == "pfil":
		it := item{Range: whole, kind: partialSegment, seg: new(segment)}
		if typ == "pfil" {
			it.kind = fileInfo
		}
		if body.Len() <= maxMetaBox {
			if data, err = sc.read(body.Start, body.Len()); err != nil {
				return nil, err
			}
			it.seg.parse(data, body.Start, sc.file.pipe != nil)
		}
		reach := sc.reach
		for r := range it.stored() {
			reach = max(reach, r.End)
		}
		if reach > sc.size && !final {
			return items, nil
		}
		sc.reach = reach
		sc.count += len(it.seg.location.Chunks) + len(it.seg.index) + len(it.seg.entries.Offsets)
		items = append(items, it)
	case typ == "otyp" && sc.reach == 0:
		items = append(items, item{Range: body})
	case sc.file.brand == "pmff":
		items = append(items, item{Range: whole})
	}
	sc.pos = whole.End
	return items, nil
}

// skipGarbage moves to the next 'pseg' when the partial file is itself damaged.
// Chunk offsets are relative, so later segments still hold.
func (sc *scanner) skipGarbage(items []item, final bool) ([]item, error) {
	const block, overlap = 64 << 10, 16
	next := sc.size
	if !final {
		next = max(sc.pos, sc.size-overlap)
	}
search:
	for at := sc.pos + 1; at < sc.size; at += block - overlap {
		data, err := sc.read(at, block)
		if err != nil {
			return nil, err
		}
		for from := 12; from < len(data); from++ {
			i := bytes.Index(data[from:], []byte("pshd"))
			if i < 0 {
				break
			}
			if from += i; string(data[from-8:from-4]) == "pseg" {
				next = at + int64(from-12)
				break search
			}
		}
	}
	if next > sc.pos {
		items = append(items, item{Range: Range{sc.pos, sc.pos}, kind: unplaced})
		if sc.file.brand == "pmff" {
			items = append(items, item{Range: Range{sc.pos, next}})
		}
	}
	sc.pos = next
	return items, nil
}

// parse reads the children of a 'pseg' or 'pfil' whose body lies at bodyAt. It
// skips what it cannot read: without a usable 'pshd' and 'ploc', the segment is
// a loss of unknown size.
func (g *segment) parse(body []byte, bodyAt int64, hold bool) {
	headed := false
	for b := range box.Each(body) {
		switch typ := b.Type.String(); {
		case typ == "pshd":
			g.header, headed = usable(pbox.ParseSegmentHeader(b.Body))
		case typ == "ploc":
			g.location, _ = usable(pbox.ParseLocation(b.Body))
		case typ == "ptle":
			g.entries, _ = usable(pbox.ParseEntryPoints(b.Body))
		case typ == "dref":
			g.references, _ = pbox.ParseDataReferences(b.Body)
		case typ == "fidx":
			g.index = parseFileIndex(b.Body, bodyAt+int64(b.Offset+b.Len), hold)
		case typ == "surl":
			u, _ := pbox.ParseSourceURL(b.Body)
			if u.URL != "" && len(g.urls) < maxURLs {
				g.urls = append(g.urls, u.URL)
			}
			if g.mime == "" {
				g.mime = u.MIME
			}
		case pbox.IsEntities(b.Type):
			g.entities, _ = usable(pbox.ParseEntities(b.Body))
		case pbox.IsPriorities(b.Type):
			g.priorities, _ = usable(pbox.ParsePriorities(b.Body))
			g.priorities.Opaque = nil
		}
	}
	if !headed {
		g.location, g.header.SourceOffset = pbox.Location{}, maxSourceSize
	}
}

const maxURLs = 64

// usable returns v, or the zero value when it could not be parsed.
func usable[T any](v T, err error) (T, bool) {
	if err != nil {
		return *new(T), false
	}
	return v, true
}

// stored yields the ranges of the partial file that the item's chunks point at.
func (it item) stored() func(yield func(Range) bool) {
	return func(yield func(Range) bool) {
		if it.kind != partialSegment || it.seg.location.DataReference != 0 {
			return
		}
		for _, c := range it.seg.location.Chunks {
			if r, ok := chunkRange(c, it.Start); ok && !yield(r) {
				return
			}
		}
	}
}

// chunkRange returns where a chunk's bytes are stored, when they are.
func chunkRange(c pbox.Chunk, base int64) (Range, bool) {
	if !c.Present || c.Size == 0 || c.Size > maxSourceSize || c.Offset < -base || c.Offset > maxSourceSize {
		return Range{}, false
	}
	return Range{base + c.Offset, base + c.Offset + int64(c.Size)}, true
}
