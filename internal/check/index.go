package check

import (
	"bytes"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// indexScope is the part of a source that an index can be held against.
type indexScope struct {
	source *source // nil for none
	// until is the next loss of unknown size, past which offsets are in doubt.
	until int64
}

// fileIndex checks 'fidx', and returns where it ends in the source.
func (c *checker) fileIndex(n node, in scope) int64 {
	var against indexScope
	switch s := in.source; {
	case s == nil:
	case s.unboxed:
		c.find(boxedSource, "5.2.1", n.at, "the source is not made of boxes, so it can have no index")
	case in.global:
		against = indexScope{s, s.sureUntil(-1)}
	case in.end > in.start:
		against = indexScope{s, s.sureUntil(in.start)}
	}
	list, _ := c.children(n)
	at, hashes := in.start, c.verifier(against)
	var group node
	for _, child := range list {
		if child.typ == "dint" {
			group = child
			c.integrity(child, "")
		} else if h, err := box.ParseHeader(child.body); c.parsed(child, err) && !c.stopped() {
			size := min(h.Size, maxOffset)
			if s := against.source; size == 0 && s != nil && s.exact {
				size = max(s.Size()-at, 0)
			} else if size == 0 {
				size = -1
			}
			c.boxIndex(child, against, at, size, 1)
			end := min(at+size, maxOffset)
			if size < 0 {
				end = maxOffset
			}
			c.verify(child, hashes.Box, pmff.IndexedBox{Range: pmff.Range{Start: at, End: end}, Type: h.Type.String(), Entry: child.body})
			at = end
		}
	}
	c.verify(group, hashes.Group, pmff.IndexedBox{Group: pmff.Range{Start: in.start, End: at}, Integrity: group.body})
	return at
}

// complete checks the flag complete_index, for an index that ends at reach. In a
// segment it may mean the end of the segment or of the source.
func (c *checker) complete(n node, in scope, reach int64) {
	switch {
	case in.source != nil && in.source.unboxed:
		c.find(boxedSource, "5.1.2.1", n.at, "complete_index is set, and the source is not made of boxes")
	case reach < 0 && (in.global || c.global["fidx"] == 0):
		c.find(completeIndex, n.clause(), n.at, "complete_index is set, and there is no index")
	case reach >= 0 && reach < in.end:
		c.find(completeIndex, n.clause(), n.at, "complete_index is set, and the index ends at byte %d of %d", reach, in.end)
	}
}

// differs reports whether the bytes that arrived at off contradict want.
func (c *checker) differs(in indexScope, off int64, want []byte) bool {
	if in.source == nil || off < 0 {
		return false
	}
	r := pmff.Range{Start: off, End: min(off+int64(len(want)), in.until, in.source.Size())}
	for _, part := range ranges.Of(r).Minus(in.source.holes) {
		if !bytes.Equal(c.read(in.source, part), want[part.Start-off:part.End-off]) {
			return true
		}
	}
	return false
}

// boxIndex checks a 'bidx' whose header parses, for the box of that size at
// offset at of the source. Either is negative where it cannot be known.
func (c *checker) boxIndex(n node, in indexScope, at, size int64, depth int) {
	if depth > pbox.MaxDepth {
		c.find(notChecked, "5.2.3", n.at, "'bidx' is nested more than %d deep", pbox.MaxDepth)
		return
	}
	h, _ := box.ParseHeader(n.body)
	typ, headerSize := h.Type.String(), int64(h.Len)
	switch {
	case at < 0:
		in.source = nil
	case c.differs(in, at, n.body[:h.Len]):
		c.find(indexMatches, "5.2.2.1", n.at, "the index has '%s' of %d bytes at byte %d of the source, which has something else there", typ, h.Size, at)
		in.source = nil
	case depth == 1 && in.source != nil && in.source.exact && at >= in.source.Size():
		c.find(indexMatches, "5.2.2.1", n.at, "the index has '%s' at byte %d, past the end of the source", typ, at)
	}
	list, _ := c.children(node{n.typ, n.at, n.bodyAt + headerSize, n.body[h.Len:]})
	for _, child := range list {
		switch {
		case child.typ == "dint":
			c.integrity(child, typ)
		case child.typ != "frpa":
		case pbox.HoldsOnlyBoxes(h.Type):
			c.find(containerFront, "5.2.3.1", child.at, "'%s' holds only boxes, so it may have no front part", typ)
		case size >= 0 && int64(len(child.body)) > size-headerSize:
			c.find(frontMatches, "5.2.6.1", child.at, "the front part is longer than the content of '%s'", typ)
		case c.differs(in, at+headerSize, child.body):
			c.find(frontMatches, "5.2.6.1", child.at, "the front part differs from the '%s' at byte %d of the source", typ, at)
		}
	}
	if list = slices.DeleteFunc(list, func(n node) bool { return n.typ != "bidx" }); len(list) == 0 {
		return
	}
	if holdsNoBoxes(typ) {
		c.find(leafChildren, "5.2.3.1", n.at, "'%s' has no child boxes, and its index lists some", typ)
		return
	}
	c.childIndexes(n, list, in, at, size, depth)
}

// childIndexes checks the entries under n, which end where n's box does.
func (c *checker) childIndexes(n node, list []node, in indexScope, at, size int64, depth int) {
	parent, _ := box.ParseHeader(n.body)
	sizes, total, open := make([]int64, len(list)), int64(0), false
	for i, child := range list {
		h, err := box.ParseHeader(child.body)
		if !c.parsed(child, err) {
			return
		}
		sizes[i], total, open = min(h.Size, maxOffset), min(total+h.Size, maxOffset), open || h.Size == 0
	}
	room, pure := size-int64(parent.Len), pbox.HoldsOnlyBoxes(parent.Type)
	switch {
	case size >= 0 && (total > room || (pure && !open && total < room)):
		c.find(childrenComplete, "5.2.3.1", n.at, "the children of '%s' have %d bytes, and its content %d", parent.Type.String(), total, room)
		in.source = nil
	case pure:
		at += int64(parent.Len)
	case size >= 0 && !open:
		at += size - total
	default:
		in.source = nil
	}
	for i, child := range list {
		if sizes[i] == 0 {
			c.boxIndex(child, in, at, -1, depth+1)
			in.source = nil
		} else {
			c.boxIndex(child, in, at, sizes[i], depth+1)
		}
		at = min(at+sizes[i], maxOffset)
	}
}

// holdsNoBoxes reports whether ISO/IEC 14496-12 gives a box of that type no children.
func holdsNoBoxes(typ string) bool {
	switch typ {
	case "ftyp", "styp", "mdat", "free", "skip", "sidx", "ssix", "prft", "emsg", "pssh",
		"mvhd", "tkhd", "elst", "mdhd", "hdlr", "vmhd", "smhd", "nmhd", "mehd", "trex",
		"stts", "ctts", "cslg", "stsc", "stsz", "stz2", "stco", "co64", "stss", "sdtp", "sbgp", "sgpd", "subs", "saiz", "saio",
		"mfhd", "tfhd", "tfdt", "trun", "tfra", "mfro":
		return true
	}
	return false
}
