package check

import (
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxOffset keeps sums of claimed sizes and offsets from overflowing.
const maxOffset = 1 << 50

// location checks the 'ploc' of the 'pseg' at segmentAt.
func (c *checker) location(n node, segmentAt int64, p placement) {
	l, err := pbox.ParseLocation(n.body)
	if !c.parsed(n, err) {
		return
	}
	c.noFlags(n)
	if int(l.DataReference) > c.references {
		c.find(referenceIndex, "5.1.6.3", n.at, "it uses data reference %d, and the file has %d", l.DataReference, c.references)
		return
	}
	at := p.Start
	for i, k := range l.Chunks {
		size := int64(min(k.Size, maxOffset))
		inSource := pmff.Range{Start: at, End: min(at+size, maxOffset)}
		at = inSource.End
		if k.Reserved != 0 {
			c.find(reservedBits, "5.1.6.2", n.at, "chunk %d has reserved bits set", i+1)
		}
		bare := false
		switch {
		case size == 0:
		case k.Present && l.DataReference == 0:
			start := segmentAt + min(k.Offset, maxOffset)
			bare = c.stored(n, i+1, k, pmff.Range{Start: start, End: start + size})
		case k.Present:
			if _, unread := p.Store.(absent); p.Store != nil && !unread && (k.Offset < 0 || k.Offset > p.Store.Size()-size) {
				c.find(chunkBounds, "5.1.6.3", n.at, "chunk %d lies outside the file that it refers to", i+1)
			}
		case !k.Corrupted:
			c.find(chunkWithoutData, "5.1.6.3", n.at, "chunk %d is called valid but has no data; it counts as lost", i+1)
		case inSource.End == maxOffset:
			c.find(notChecked, "5.1.6.3", n.at, "chunk %d takes the source past 2^50 bytes; it counts as a gap of unknown size", i+1)
		}
		if p.source != nil && !bare {
			p.source.wrapped = append(p.source.wrapped, inSource)
			p.source.lossy = p.source.lossy || k.Corrupted
		}
	}
}

// stored checks the place of a chunk in the file itself, and reports whether that
// is at file level.
func (c *checker) stored(n node, number int, k pbox.Chunk, r pmff.Range) (bare bool) {
	region, ok := c.regionOf(r)
	switch {
	case r.Start < 0 || r.End > c.storage.Size():
		c.find(chunkBounds, "5.1.6.3", n.at, "chunk %d lies at bytes %d-%d, and the file has %d", number, r.Start, r.End-1, c.storage.Size())
	case !ok:
		c.find(chunkPlace, "5.1.6.1", n.at, "chunk %d, at bytes %d-%d, lies neither in a 'pdat' nor in boxes of the source", number, r.Start, r.End-1)
	case region.bare && k.Corrupted:
		c.find(wholeBoxes, "5.1.6.1", n.at, "chunk %d is corrupted, so it belongs in 'pdat'", number)
	case region.bare:
		c.bare = append(c.bare, r)
	}
	if limit := maxReuse * c.storage.Size(); ok && c.used <= limit {
		if c.used += r.Len(); c.used > limit {
			c.find(notChecked, "5.1.6.3", n.at, "chunks use the same bytes over and over; from chunk %d on they count as lost", number)
		}
	}
	return region.bare
}
