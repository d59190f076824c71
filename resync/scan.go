package resync

import (
	"bytes"
	"encoding/binary"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// scanOverlap is how far before the end of a growing source a scan takes up
	// again: room for a header and for the fields that validate it.
	scanOverlap = 96
	maxBlock    = 256 << 10
	// maxHeadless bounds what a 'moof' can have lost before its first surviving child.
	maxHeadless = 64 << 10
	// maxLeadIn bounds the small boxes before a fragment that are found with it.
	maxLeadIn = 1024
)

// scan returns the first box from from up to limit that passes as real, and where
// to scan on if the caller turns it down. It returns a Box with no type when
// there is none. No box starts before floor, which is where one may start.
//
// Every type that it looks for has a 'd' in it, so one pass of IndexByte finds
// them all. 'moof' and 'moov' are found by their first child, which also finds
// them when their header is lost, if headless is set.
func (w *Walker) scan(from, limit, floor int64, headless bool) (Box, int64) {
	// What gives a box away may lie some way into it, or in the box after it.
	end := min(limit+maxLeadIn+16, w.size)
	for at, n := from, 256; at < end && w.reader.err == nil; n = min(4*n, maxBlock) {
		if w.reader.mapped {
			if at = w.source.NextData(at).Start; at >= end {
				break
			}
		}
		block := w.reader.at(at, int(min(int64(n), end-at)))
		i := signature(block)
		if i < 0 {
			at += int64(max(len(block)-3, 1))
			continue
		}
		if start := at + int64(i) - 4; start >= from {
			// Children from limit on belong to the box that starts there.
			if b, ok := w.candidate(start, floor, headless); ok && b.Start < limit && (b.Method != ByChildren || start < limit) {
				return b, start + 8
			} else if ok {
				break
			}
		}
		at, n = at+int64(i)+1, 64
	}
	return Box{}, limit
}

// signature returns the index of the first type of interest in data, or -1.
func signature(data []byte) int {
	for i := 1; i < len(data); i++ {
		skip := bytes.IndexByte(data[i:], 'd')
		if skip < 0 {
			break
		}
		switch i += skip; data[i-1] {
		case 'h':
			if i >= 3 {
				switch string(data[i-3 : i]) {
				case "mfh", "tfh", "mvh":
					return i - 3
				}
			}
		case 'm':
			if i+3 <= len(data) && data[i+1] == 'a' && data[i+2] == 't' {
				return i - 1
			}
		case 'i':
			if i >= 2 && i+2 <= len(data) && data[i-2] == 's' && data[i+1] == 'x' {
				return i - 2
			}
		}
	}
	return -1
}

// candidate validates the box at off, and returns the top-level box that it is
// or is part of.
func (w *Walker) candidate(off, floor int64, headless bool) (Box, bool) {
	h, ok := w.header(off)
	if !ok {
		return Box{}, false
	}
	var b Box
	switch string(h.Type[:]) {
	case "mfhd":
		if h.Size != 16 || !w.typeOrLost(off+16, "traf", "meta", "pssh", "uuid", "free") {
			return b, false
		}
		b, ok = w.parent(off, floor, "moof", headless)
	case "mvhd":
		if h.Size != 108 && h.Size != 120 {
			return b, false
		}
		b, ok = w.parent(off, floor, "moov", headless)
	case "tfhd":
		if !headless || h.Size < 16 || h.Size > 40 || !w.typeOrLost(off+h.Size, "tfdt", "trun", "uuid", "sdtp", "sbgp", "sgpd", "saiz", "senc") {
			return b, false
		}
		return w.aroundTrackHeader(off, floor)
	case "sidx":
		fields := w.reader.at(off+int64(h.Len), 32)
		if len(fields) < 32 || fields[0] > 1 {
			return b, false
		}
		fixed := 24 + 8*int(fields[0])
		b, ok = w.boxAt(off)
		ok = ok && h.Size == int64(h.Len+fixed+12*int(binary.BigEndian.Uint16(fields[fixed-2:])))
		b.Method = ByScan
	case "mdat":
		b, ok = w.boxAt(off)
		b.Method = ByScan
		return b, ok && h.Size > 0 && (w.followed(b.End) || w.reader.zeros(b.End) || (b.End > w.size && w.fragmented && h.Size < 1<<26))
	}
	if ok && b.Method == ByScan {
		b = w.leadIn(b, floor)
	}
	return b, ok
}

// typeOrLost reports whether the box at off has one of the types, or may have had.
func (w *Walker) typeOrLost(off int64, types ...string) bool {
	if !w.reader.whole(off, off+8) || w.reader.zeros(off) {
		return true
	}
	header := w.reader.at(off, 8)
	for _, t := range types {
		if len(header) == 8 && string(header[4:]) == t {
			return true
		}
	}
	return false
}

// parent returns the box whose first child is at off.
func (w *Walker) parent(off, floor int64, typ string, headless bool) (Box, bool) {
	for _, start := range [...]int64{off - 8, off - 16} {
		if start < floor {
			break
		}
		if b, ok := w.boxAt(start); ok && b.Type == typ && start+int64(b.HeaderLen) == off {
			b.Method = ByScan
			return b, b.End > off+16
		}
	}
	if !headless || off-8 < floor {
		return Box{}, false
	}
	return w.children(typ, off-8, off), true
}

// aroundTrackHeader returns the 'moof' around the 'tfhd' at off, which has lost all before
// that. Unless a box is known to start nearby, its start is a guess.
func (w *Walker) aroundTrackHeader(off, floor int64) (Box, bool) {
	first := off
	if h, ok := w.header(off - 8); ok && h.Type.String() == "traf" {
		first -= 8
	}
	start := max(floor, first-maxHeadless)
	for _, h := range w.reader.holesIn(start, first) {
		start = max(start, min(h.Start, first-8))
	}
	if floor >= start-pageSize {
		start = floor
	}
	if start+8 > first {
		return Box{}, false
	}
	return w.children("moof", start, first), true
}

// children returns a box from start to the end of the chain of children at first.
func (w *Walker) children(typ string, start, first int64) Box {
	const most = 1024
	end := first
	for range most {
		h, ok := w.header(end)
		name, top := topLevel(h.Type)
		if inner := name == "uuid" || name == "meta" || name == "udta"; !ok || h.Size == 0 || (top && !inner) {
			break
		}
		end += h.Size
	}
	return Box{pmff.Range{Start: start, End: end}, typ, 8, end - start, ByChildren}
}

// leadIn returns the first of the small boxes, such as 'styp' and 'emsg', that lead
// up to b without a break, or else b. A scan does not look for those.
func (w *Walker) leadIn(b Box, floor int64) Box {
	from := max(floor, b.Start-maxLeadIn)
	for _, h := range w.reader.holesIn(from, b.Start) {
		from = h.End
	}
	data := w.reader.at(from, int(b.Start-from))
	if int64(len(data)) < b.Start-from {
		return b
	}
	for at := len(data) - 8; at >= 0; at-- {
		size := b.Start - from - int64(at)
		if int64(binary.BigEndian.Uint32(data[at:])) != size {
			continue
		}
		if name, ok := topLevel(box.Type(data[at+4 : at+8])); ok && name != "mdat" && name != "moof" && name != "uuid" {
			b = Box{pmff.Range{Start: b.Start - size, End: b.Start}, name, 8, size, ByScan}
		}
	}
	return b
}
