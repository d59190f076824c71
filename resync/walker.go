// Package resync walks the top-level boxes of an ISO base media file that may
// have holes, whether or not a loss map says where they are. Where the chain of
// boxes breaks it finds the next one that can be trusted, and says how.
package resync

import (
	"errors"
	"io"
	"strings"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
)

// ErrMore is returned while the next box of a growing source has not arrived.
// Call pmff.File.More, then try again.
var ErrMore = errors.New("resync: the next box has not arrived yet")

// Box is a top-level box, or a stretch in which no box can be made out.
type Box struct {
	pmff.Range
	// Type is empty for a stretch with no structure.
	Type string
	// HeaderLen is the length of the box's header, which may be lost.
	HeaderLen int
	// Size is what the header claims. It is more than Len when the source ends
	// early or bytes were cut out of the box.
	Size int64
	// Method says how the box was found. A stretch with no structure has the
	// Method of the box after it, or NotFound.
	Method Method
}

// Walker yields a source's boxes in order. They and the stretches between them
// cover the source without overlap. A Walker is not safe for concurrent use.
type Walker struct {
	source *pmff.Source
	reader reader
	pos    int64
	// size and complete are the source's at the start of this step.
	size     int64
	complete bool

	ahead    Box    // already found, and next to be returned
	method   Method // how pos was found, if not by following a box
	expected int64  // where the data of the last 'moof' ends
	search   search

	fragmented bool
	// led is set once a fragment has had boxes that lead up to it.
	led      bool
	lastMoof int64
	// sparse is set once the entry points have been seen to leave out a fragment.
	sparse       bool
	index        mp4.Index
	random       mp4.Points
	randomLoaded bool
}

// NewWalker returns a Walker at the start of s.
func NewWalker(s *pmff.Source) *Walker {
	w := new(Walker)
	w.Reset(s, 0)
	return w
}

// Reset makes w go on at off in s, which must be where a box starts.
func (w *Walker) Reset(s *pmff.Source, off int64) {
	if s != w.source {
		*w = Walker{source: s, reader: w.reader}
	}
	w.reader.reset(s)
	w.pos, w.ahead, w.method, w.expected, w.search, w.lastMoof = off, Box{}, "", 0, search{}, -1
}

// Expect tells w where the samples of the 'moof' just returned end. That is where
// it looks first if the 'mdat' has lost its header.
func (w *Walker) Expect(end int64) { w.expected = end }

// Next returns the next box, io.EOF at the end, or ErrMore. Any other error is a
// failure to read, after which Next may be tried again.
func (w *Walker) Next() (Box, error) {
	w.complete = w.source.Complete()
	w.size = w.source.Size()
	w.reader.begin(w.size)
	b, err := w.step()
	if err == nil && b.Type == "sidx" {
		w.addIndex(b)
	}
	if w.reader.err != nil {
		return Box{}, w.reader.err
	}
	if err != nil {
		return Box{}, err
	}
	w.led = w.led || (leads(b.Type) && (w.fragmented || b.Type != "sidx"))
	if b.Type == "moof" {
		w.noteFragment(b)
	}
	if b.Type != "free" && b.Type != "skip" {
		w.expected = 0
	}
	if b.Type != "" {
		w.ahead = Box{}
	}
	w.pos, w.method, w.search = b.End, "", search{}
	if b.Len() < b.Size && b.Type != "" {
		w.method = ByScan
	}
	return b, nil
}

func (w *Walker) step() (Box, error) {
	if w.ahead.Type != "" && w.ahead.Start == w.pos {
		return w.settle(w.ahead)
	}
	if w.pos >= w.size {
		return Box{}, w.end(io.EOF)
	}
	if !w.complete && w.size-w.pos < 8 {
		return Box{}, ErrMore
	}
	if b, ok := w.indexed(w.pos); ok {
		return w.settle(b)
	}
	if b, ok := w.boxAt(w.pos); ok {
		b.Method = w.method
		return w.settle(b)
	}
	if !w.complete && w.size-w.pos < box.MaxHeader && w.reader.whole(w.pos, w.size) {
		return Box{}, ErrMore
	}
	if w.expected > w.pos+8 && !w.reader.slips(w.pos, w.expected) {
		if w.expected > w.size && !w.complete {
			return Box{}, ErrMore
		}
		if w.expected >= w.size || w.followed(w.expected) || w.reader.zeros(w.expected) {
			return Box{pmff.Range{Start: w.pos, End: min(w.expected, w.size)}, "mdat", 8, w.expected - w.pos, ByTable}, nil
		}
	}
	found, err := w.resume()
	if err != nil {
		return Box{}, err
	}
	if found.Start == w.pos {
		return w.settle(found)
	}
	w.ahead = found
	return Box{Range: pmff.Range{Start: w.pos, End: found.Start}, Size: found.Start - w.pos, Method: found.Method}, nil
}

// end returns err if the source is complete, and else ErrMore.
func (w *Walker) end(err error) error {
	if w.complete {
		return err
	}
	return ErrMore
}

// indexed returns the box that the partial file's index puts at off.
func (w *Walker) indexed(off int64) (Box, bool) {
	x, ok := w.indexFrom(off)
	h, err := box.ParseHeader(x.Entry)
	if !ok || x.Start != off || err != nil || x.Len() < int64(h.Len) {
		return Box{}, false
	}
	b := Box{Range: x.Range, Type: x.Type, HeaderLen: h.Len, Size: x.Len()}
	if h.Size == 0 && !w.complete {
		b.End = w.size + 1
	}
	if !w.reader.whole(off, off+int64(h.Len)) || string(w.reader.at(off, h.Len)) != string(x.Entry[:h.Len]) {
		b.Method = ByIndex
	}
	return b, true
}

func (w *Walker) indexFrom(off int64) (pmff.IndexedBox, bool) {
	x, ok, err := w.source.Index(off)
	w.reader.fail(err)
	return x, ok
}

// header parses the box header at off, if it arrived and could be real.
func (w *Walker) header(off int64) (box.Header, bool) {
	h, err := box.ParseHeader(w.reader.at(off, box.MaxHeader))
	return h, err == nil && h.Type.Printable() && w.reader.whole(off, off+int64(h.Len))
}

// boxAt returns the box whose header is at off. A type that is not known at the
// top level must prove itself by ending where another box starts.
func (w *Walker) boxAt(off int64) (Box, bool) {
	h, ok := w.header(off)
	name, known := topLevel(h.Type)
	if !ok || misplaced(h.Type) || (h.Size == 0 && name != "mdat") {
		return Box{}, false
	}
	b := Box{Range: pmff.Range{Start: off, End: off + h.Size}, Type: name, HeaderLen: h.Len, Size: h.Size}
	if h.Size == 0 {
		b.End, b.Size = w.size, w.size-off
		if !w.complete {
			b.End++
		}
	}
	if known {
		return b, true
	}
	const longestAwaited = 1 << 20
	if b.Type = h.Type.String(); b.End > w.size {
		return b, !w.complete && h.Size <= longestAwaited
	}
	_, ok = w.header(b.End)
	return b, ok || b.End == w.size || (h.Size <= longestAwaited && !w.reader.whole(b.End, b.End+8))
}

// followed reports whether nothing speaks against a box that ends at off: another
// starts there, or the place is lost, or it is the end.
func (w *Walker) followed(off int64) bool {
	if off > w.size {
		return false
	}
	if !w.reader.whole(off, min(off+8, w.size)) || w.size-off < 8 {
		return true
	}
	_, ok := w.boxAt(off)
	return ok
}

// settle decides where b really ends. A header that arrived can still be wrong
// about that: bytes may have been cut out of the box, or the source cut short.
func (w *Walker) settle(b Box) (Box, error) {
	if b.End > w.size && !w.complete {
		return Box{}, ErrMore
	}
	from := b.Start + int64(b.HeaderLen)
	slip, slipped := w.reader.slip(from, min(b.End, w.size))
	openEnded := b.Type == "mdat" && b.End == w.size && w.fragmented && b.End != w.expected && w.expected > 0
	// A false size can land on a real box, so a 'moof' that is large enough to hide
	// fragments is searched in any case.
	const usualMoof = 16 << 10
	suspect := slipped || openEnded || (b.Type == "moof" && b.Size > usualMoof)
	if !suspect && (b.Method == ByIndex || w.followed(b.End)) {
		if b.Type == "mdat" && w.fragmented && !w.reader.mapped {
			b.End = w.endBeforeSwallowed(from, b.End)
		}
		return b, nil
	}
	b.End = min(b.End, w.size)
	if slipped {
		from = slip
	}
	// The data of an unfragmented recording has no boxes in it but perhaps its
	// header, which a search of the end finds without reading gigabytes.
	const headerReach = 64 << 20
	if b.Type == "mdat" && !w.fragmented {
		from = max(from, b.End-headerReach)
	}
	// The children of this very box are no new box.
	if found, _ := w.scan(from, b.End, from, b.Type != "moof" && b.Type != "moov"); found.Type != "" {
		b.End = found.Start
	} else if at := w.trailer(); at >= from && at < b.End {
		b.End = at
	}
	return b, nil
}

// topLevel returns the name of a box type that belongs at the top level, without
// allocating.
func topLevel(t box.Type) (string, bool) {
	i := strings.Index(topLevelTypes, string(t[:]))
	if i < 0 || i%5 != 0 {
		return "", false
	}
	return topLevelTypes[i : i+4], true
}

const topLevelTypes = "moof mdat styp sidx emsg prft free skip ftyp moov mfra ssix meta uuid wide pdin udta"

// misplaced reports whether t is a child of 'moof' or 'moov'.
func misplaced(t box.Type) bool {
	switch string(t[:]) {
	case "mfhd", "traf", "tfhd", "tfdt", "trun", "mvhd", "trak", "mvex":
		return true
	}
	return false
}
