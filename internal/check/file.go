package check

import (
	"fmt"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// These match the reader's limits.
const (
	maxBoxes   = 1 << 22
	maxMetaBox = 128 << 20
	maxReuse   = 4
)

// topBox is a box at file level, cut to the end of the file.
type topBox struct {
	pmff.Range
	typ  string
	body int64
}

// own reports whether the box belongs to the partial file, and so cannot be the source's.
func (b topBox) own() bool {
	switch b.typ {
	case "ftyp", "otyp", "pfil", "pseg", "pdat":
		return true
	}
	return false
}

// region is a part of the file in which a chunk may lie.
type region struct {
	pmff.Range
	// bare is set for a run of boxes at file level, and clear for the body of a box.
	bare bool
}

// walk lists the boxes at file level.
func (c *checker) walk() {
	size := c.storage.Size()
	for at := int64(0); at < size && !c.stopped(); {
		if len(c.boxes) == maxBoxes {
			c.err = fmt.Errorf("the file has more than %d boxes", maxBoxes)
			return
		}
		h, err := box.ParseHeader(c.read(c.storage, pmff.Range{Start: at, End: min(size, at+box.MaxHeader)}))
		if err != nil || !h.Type.Printable() {
			c.find(boxStructure, "4.1", at, "no box starts here, so the last %d bytes are not checked", size-at)
			return
		}
		b := topBox{pmff.Range{Start: at, End: at + h.Size}, h.Type.String(), at + int64(h.Len)}
		if b.End > size {
			c.find(boxStructure, "4.1", at, "'%s' has %d bytes, but the file ends after %d of them", b.typ, h.Size, size-at)
		}
		if b.End > size || h.Size == 0 {
			b.End = size
		}
		switch n := len(c.regions) - 1; {
		case b.typ == "pdat" || b.typ == "otyp":
			c.regions = append(c.regions, region{Range: pmff.Range{Start: b.body, End: b.End}})
		case b.own():
		case n >= 0 && c.regions[n].bare && c.regions[n].End == at:
			c.regions[n].End = b.End
		default:
			c.regions = append(c.regions, region{b.Range, true})
		}
		c.boxes, at = append(c.boxes, b), b.End
	}
}

// regionOf returns the region that holds all of r.
func (c *checker) regionOf(r pmff.Range) (region, bool) {
	i := sort.Search(len(c.regions), func(i int) bool { return c.regions[i].End > r.Start })
	if i == len(c.regions) || c.regions[i].Start > r.Start || c.regions[i].End < r.End {
		return region{}, false
	}
	return c.regions[i], true
}

// load returns a box at file level, unless it is too large.
func (c *checker) load(b topBox) (node, bool) {
	if b.Len() > maxMetaBox {
		c.find(notChecked, "4.1", b.Start, "'%s' has more than %d bytes", b.typ, maxMetaBox)
		return node{}, false
	}
	return node{b.typ, b.Start, b.body, c.read(c.storage, pmff.Range{Start: b.body, End: b.End})}, c.err == nil
}

// file checks the boxes at file level, and all that they contain.
func (c *checker) file() {
	if len(c.boxes) > 0 && c.boxes[0].typ != "ftyp" {
		c.find(fileTypeFirst, "4.2.3", 0, "the file starts with '%s', not 'ftyp'", c.boxes[0].typ)
	}
	seen := map[string]int{}
	prefix := true // only file types have been seen
	for i, b := range c.boxes {
		if c.stopped() {
			return
		}
		c.placed(node{typ: b.typ, at: b.Start}, "", seen)
		switch b.typ {
		case "ftyp":
			if seen["ftyp"]++; seen["ftyp"] > 1 {
				c.find(singleFileType, "4.2.4", b.Start, "a second 'ftyp' stands at file level; the source's belongs in 'pdat' or 'otyp'")
			} else if n, ok := c.load(b); ok {
				c.fileType(n)
			}
		case "otyp":
			n, ok := c.load(b)
			if first, _ := box.Parse(n.body); i != 1 || (ok && first.Type.String() != "ftyp") {
				c.find(originalType, "4.2.4", b.Start, "'otyp' must follow the file's 'ftyp' at once, and start with the source's")
			}
		case "pfil":
			if !prefix && seen["pfil"] == 1 {
				c.find(fileBoxSecond, "4.2.3", b.Start, "'pfil' does not follow 'ftyp' at once")
			}
			if n, ok := c.load(b); ok && seen["pfil"] == 1 {
				c.fileBox(n)
			}
		}
		prefix = prefix && (b.typ == "ftyp" || b.typ == "otyp" || b.typ == "etyp")
	}
	if seen["pseg"] == 0 {
		c.find(boxMissing, "5.1.3", 0, "the file has no 'pseg'")
	}
	for _, b := range c.boxes {
		if b.typ == "pseg" && !c.stopped() {
			if n, ok := c.load(b); ok {
				c.segment(n)
			}
		}
	}
	c.bareBoxes()
}

func (c *checker) fileType(n node) {
	t, err := pbox.ParseFileType(n.body)
	if err != nil || !slices.ContainsFunc(t.Compatible, func(b box.Type) bool { return b.String() == "paff" || b.String() == "pmff" }) {
		c.find(brand, "4.1", n.at, "neither 'paff' nor 'pmff' is among the compatible brands")
	}
}

// bareBoxes checks the source's boxes that stand at file level.
func (c *checker) bareBoxes() {
	used, first, count := ranges.Of(c.bare...), int64(0), 0
	for _, b := range c.boxes {
		if b.own() {
			continue
		}
		n := used.Within(b.Range).Len()
		switch media := b.typ == "moov" || b.typ == "moof" || b.typ == "mdat"; {
		case c.report.Brand == "paff" && (media || n > 0):
			c.find(mixedBrand, "4.2.4", b.Start, "the source's '%s' stands at file level, which needs the brand 'pmff'", b.typ)
		case n > 0 && n < b.Len():
			c.find(wholeBoxes, "5.1.6.1", b.Start, "only %d of the %d bytes of '%s' are good chunks, so it belongs in 'pdat'", n, b.Len(), b.typ)
		case n == 0 && media:
			if count++; count == 1 {
				first = b.Start
			}
		}
	}
	if count > 0 {
		c.find(undescribed, "5.1.3.1", first, "no 'pseg' describes this box and %d more of the source's at file level", count-1)
	}
}
