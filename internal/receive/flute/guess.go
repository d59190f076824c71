package flute

import (
	"sort"

	"github.com/pmffplay/pmffplay/internal/box"
)

// guess places the packets of an object whose layout never came, as far as they
// prove it. size is -1 where the end is not known.
func (o *object) guess() (pieces []piece, size int64) {
	packets := o.sorted()
	if len(packets) == 0 {
		return nil, -1
	}
	length := symbolLength(packets, o.session.symbolLength)
	// Suppose that each block ends with the last of its packets that came.
	var start, end, block int64
	firstBlock := 0
	for _, p := range packets {
		if p.id.block() > block+1 || (p.id.block() > block && end == 0) || (length == 0 && p.id != 0) {
			break
		}
		if p.id.block() > block {
			start, block = end, block+1
		}
		offset := start + p.id.symbol()*length
		if offset < end {
			return nil, -1
		}
		pieces, end = append(pieces, piece{offset, p.data}), offset+int64(len(p.data))
		if block == 0 {
			firstBlock++
		}
	}
	last := packets[len(packets)-1]
	ended := len(pieces) == len(packets) && (o.closedAt == last.id+1 || length > 0 && int64(len(last.data))%length != 0)
	if len(pieces) == len(packets) && boxesFill(pieces, end) || ended && block == 0 {
		if !ended {
			end = -1
		}
		return pieces, end
	}
	return pieces[:firstBlock], -1
}

// symbolLength returns the length that two neighbouring packets show, or else
// the session's usual one if the packets bear it out, or else 0.
func symbolLength(packets []symbol, usual int64) int64 {
	fits := false
	for i, p := range packets {
		last := i == len(packets)-1
		if !last && packets[i+1].id == p.id+1 {
			return int64(len(p.data))
		}
		if usual > 0 && int64(len(p.data))%usual == 0 {
			fits = true
		} else if !last {
			usual = 0
		}
	}
	if !fits {
		return 0
	}
	return usual
}

// boxesFill reports whether top-level boxes lead from the start exactly to end.
// Then no packet can be missing unnoticed at the end of a block.
func boxesFill(pieces []piece, end int64) bool {
	at := int64(0)
	for at < end {
		h, ok := headerAt(pieces, at)
		if !ok || h.Size == 0 {
			return false
		}
		at += h.Size
	}
	return at == end
}

// headerAt returns the box header at an offset, if it arrived.
func headerAt(pieces []piece, at int64) (box.Header, bool) {
	var data []byte
	i := sort.Search(len(pieces), func(i int) bool { return pieces[i].offset+int64(len(pieces[i].data)) > at })
	for ; i < len(pieces) && pieces[i].offset <= at && len(data) < box.MaxHeader; i++ {
		rest := pieces[i].data[at-pieces[i].offset:]
		data = append(data, rest[:min(len(rest), box.MaxHeader)]...)
		at += int64(len(rest))
	}
	h, err := box.ParseHeader(data)
	return h, err == nil && h.Type.Printable()
}
