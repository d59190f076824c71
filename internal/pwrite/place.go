package pwrite

import (
	"crypto/sha256"

	"github.com/pmffplay/pmffplay/internal/box"
)

const (
	// maxInspected bounds a 'moov', 'moof' or 'sidx' that is read to see whether
	// it may stand at file level. A larger one stays in 'pdat'.
	maxInspected = 8 << 20
	// maxBareBoxes bounds the boxes of a span that stands at file level.
	maxBareBoxes = 1 << 14
)

// run is a range of the source that is stored in one way.
type run struct {
	start, end int64
	// bare is set for whole boxes at file level, and clear for the body of a 'pdat'.
	bare bool
}

// placer decides which boxes of a mixed file stand at file level, where a player
// that does not know the format will use them (5.1.6.1). Every span has a 'pseg'
// in front of it, so only offsets that stay inside a span keep their meaning.
type placer struct {
	header    *[sha256.Size]byte // of the 'moov' at file level
	fragments bool               // a 'moof' stands at file level
	// foreign is set once media belong to a 'moov' that is not at file level.
	foreign bool
}

// place divides a span that lost nothing.
func (p *placer) place(ps Pieces, start, end int64) []run {
	wrapped := []run{{start: start, end: end}}
	var boxes []run
	var indexes []int
	indexesHold, fragment, pending := true, false, false
	for at := start; at < end; {
		h, ok := HeaderAt(ps, at)
		if !ok || h.Size == 0 || h.Size > end-at || len(boxes) == maxBareBoxes {
			return wrapped
		}
		bare := !p.foreign
		switch h.Type.String() {
		case "ftyp", "etyp", "otyp", "pfil", "pseg", "pdat", "mfra", "meta":
			if pending {
				return wrapped
			}
			bare = false
		case "moov":
			bare = p.adopt(load(ps, at, h))
		case "moof":
			if !selfContained(load(ps, at, h), start-at, end-at) {
				return wrapped
			}
			fragment, pending = true, true
		case "mdat":
			bare, pending = bare && fragment, false
		case "sidx":
			indexesHold = indexesHold && !pending && indexFits(load(ps, at, h), end-at-h.Size)
			fallthrough
		case "ssix":
			if pending {
				return wrapped
			}
			indexes = append(indexes, len(boxes))
		}
		boxes = append(boxes, run{at, at + h.Size, bare})
		at += h.Size
	}
	if pending {
		return wrapped
	}
	p.fragments = p.fragments || (fragment && !p.foreign)
	for _, i := range indexes {
		boxes[i].bare = boxes[i].bare && indexesHold
	}
	runs := boxes[:1]
	for _, b := range boxes[1:] {
		if last := &runs[len(runs)-1]; last.bare == b.bare {
			last.end = b.end
		} else {
			runs = append(runs, b)
		}
	}
	return runs
}

// load returns the body of a box, or nil.
func load(ps Pieces, at int64, h box.Header) []byte {
	if h.Size > maxInspected {
		return nil
	}
	body := make([]byte, int(h.Size)-h.Len)
	if _, err := ps.ReadAt(body, at+int64(h.Len)); err != nil {
		return nil
	}
	return body
}

// adopt reports whether a 'moov' may stand at file level: a file has only one,
// and chunk offsets would point at the wrong bytes.
func (p *placer) adopt(moov []byte) bool {
	sum := sha256.Sum256(moov)
	if p.header != nil {
		p.foreign = p.foreign || sum != *p.header
		return false
	}
	p.foreign = p.foreign || moov == nil
	for trak := range box.Each(moov) {
		for _, table := range []string{"stco", "co64"} {
			if b, ok := box.Find(trak.Body, "mdia", "minf", "stbl", table); ok {
				c := box.NewCursor(b.Body)
				c.Full()
				p.foreign = p.foreign || c.U32() > 0
			}
		}
	}
	if !p.foreign {
		p.header = &sum
	}
	return !p.foreign
}

// selfContained reports whether a 'moof' finds its samples relative to itself,
// at distances between from and to.
func selfContained(moof []byte, from, to int64) bool {
	const baseDataOffsetPresent, dataOffsetPresent = 1, 1
	for traf := range box.Each(moof) {
		if traf.Type.String() != "traf" {
			continue
		}
		for b := range box.Each(traf.Body) {
			c := box.NewCursor(b.Body)
			_, flags := c.Full()
			switch b.Type.String() {
			case "tfhd":
				if flags&baseDataOffsetPresent != 0 {
					return false
				}
			case "trun":
				count, off := c.U32(), int64(int32(c.U32()))
				if flags&dataOffsetPresent != 0 && count > 0 && (off < from || off > to) {
					return false
				}
			}
		}
	}
	return moof != nil
}

// indexFits reports whether all that a 'sidx' refers to lies in the room after it.
func indexFits(sidx []byte, room int64) bool {
	c := box.NewCursor(sidx)
	version, _ := c.Full()
	c.Skip(8)
	c.Versioned(version)
	reach := min(c.Versioned(version), 1<<62)
	c.Skip(2)
	for range c.Count(uint32(c.U16()), 12) {
		reach += uint64(c.U32() & 0x7fffffff)
		c.Skip(8)
	}
	return c.Err() == nil && reach <= uint64(room)
}
