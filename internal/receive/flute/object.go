package flute

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"hash/crc32"
	"maps"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// symbolCost is the memory that a symbol takes beyond its bytes, and
	// objectCost what an object takes beyond its symbols and its entry.
	symbolCost = 160
	objectCost = 512
	// maxPrints bounds the checksums that an object keeps of its packets.
	maxPrints = 64
	// maxRanges bounds what an object remembers of the parts that are written.
	maxRanges = 256
	// newRound is the pause after which an object's packets may be of another
	// round of a carousel, or of another object with the same number.
	newRound = 250 * time.Millisecond
)

// piece is some bytes of an object.
type piece struct {
	offset int64
	data   []byte
}

// symbol is a piece, and the packet that brought it.
type symbol struct {
	piece
	id      symbolID
	arrival time.Time
}

// object collects the symbols of one file or FDT instance.
type object struct {
	session *session
	toi     toi
	entry   *entry // nil until an FDT describes it
	layout  layout // zero until an FDT or a packet gives it

	// symbols holds whole packets while the layout is unknown.
	symbols map[symbolID]symbol
	bytes   int64 // in symbols
	// condemned is a whole copy that did not match its MD5, until it is written.
	// From then on only a whole copy that matches counts.
	condemned []piece
	distrust  bool
	// prints tell a repeat from another object with the same number, even after
	// the symbols are gone.
	prints map[symbolID]uint32

	born, resumed, last time.Time
	pace                time.Duration // the longest wait between packets of this round
	ending              bool          // this round's last packet has come
	closedAt            symbolID      // the packet with the close flag, plus one

	record
	cost int // as counted in Receiver.held
}

// record is what has been done with an object.
type record struct {
	// pending is set while there is something to write.
	pending bool
	// url is set once it has been written, and written holds the bytes that were.
	url     string
	written ranges.Set
	lost    int64 // packets counted as lost
	media   bool
	// unsized says that it was written with no known end, so that nothing can be joined to it.
	unsized bool
	// file and round are the Receiver's at the time.
	file, round int
	// out is set while an object too large for memory is written in parts.
	out     *pmff.Object
	flushed int64
}

// whole reports whether all of the object is in memory.
func (o *object) whole() bool { return o.layout.valid() && o.bytes == o.layout.length }

// done reports whether all of the object is written.
func (o *object) done() bool {
	return o.url != "" && o.layout.valid() && o.written.Len() >= o.layout.length
}

func (o *object) memory() int {
	n := objectCost + o.entry.cost() + len(o.url) + 16*(len(o.prints)+len(o.written)) + int(o.bytes) + symbolCost*len(o.symbols)
	if o.condemned != nil {
		n += int(o.layout.length) + symbolCost*len(o.condemned)
	}
	return n
}

// contradicts reports whether a packet cannot be of this object.
func (o *object) contradicts(p *packet) bool {
	if o.layout.valid() && p.layout.valid() && o.layout != p.layout {
		return true
	}
	if s, ok := o.symbols[p.id]; ok {
		n := min(len(s.data), len(p.data))
		return !bytes.Equal(s.data[:n], p.data[:n])
	}
	sum, ok := o.prints[p.id]
	return ok && sum != fingerprint(p.data)
}

// fingerprint covers only the start of a packet, so that it stays the same if a
// later round puts more symbols into each.
func fingerprint(data []byte) uint32 { return crc32.ChecksumIEEE(data[:min(len(data), 256)]) }

// touch notes the arrival of a packet.
func (o *object) touch(now time.Time) {
	wait := now.Sub(o.last)
	switch {
	case o.last.IsZero():
	case wait > newRound && (o.ending || o.url != "" || wait > 8*max(o.pace, newRound)):
		o.resumed, o.pace, o.ending = now, 0, false
	default:
		o.pace = max(o.pace, wait)
	}
	o.last = now
}

// add takes in a packet's symbols. fresh says that some were new, and ok that
// they fit the layout.
func (o *object) add(id symbolID, data []byte, now time.Time) (fresh, ok bool) {
	if !o.layout.valid() {
		// Without a layout there is no telling what has been written.
		return o.url == "" && o.keep(symbol{piece{0, data}, id, now}), true
	}
	offset, data, ok := o.layout.locate(id, data)
	for ; ok && len(data) > 0; id++ {
		n := min(int64(len(data)), o.layout.symbol)
		if rest := o.written.From(offset); len(rest) == 0 || rest[0].Start > offset {
			fresh = o.keep(symbol{piece{offset, data[:n]}, id, now}) || fresh
		}
		offset, data = offset+n, data[n:]
		o.ending = o.ending || offset == o.layout.length
	}
	return fresh, ok
}

func (o *object) keep(s symbol) bool {
	if _, ok := o.symbols[s.id]; ok {
		return false
	}
	if o.symbols == nil {
		o.symbols = map[symbolID]symbol{}
	}
	o.symbols[s.id] = s
	o.bytes += int64(len(s.data))
	return true
}

// sample keeps the checksums of the first packets and of a few later ones.
func (o *object) sample(p *packet) {
	if n := len(o.prints); !o.distrust && (n < 8 || n < maxPrints && p.id%16 == 0) {
		if o.prints == nil {
			o.prints = map[symbolID]uint32{}
		}
		o.prints[p.id] = fingerprint(p.data)
	}
}

// setLayout places the packets that came before the layout did. It returns how
// many did not fit.
func (o *object) setLayout(l layout) (misfits int64) {
	if o.layout.valid() || !l.valid() {
		return 0
	}
	early := o.symbols
	o.layout, o.symbols, o.bytes = l, nil, 0
	for _, s := range early {
		if _, ok := o.add(s.id, s.data, s.arrival); !ok {
			misfits++
		}
	}
	return misfits
}

// takeRound removes and returns the symbols that came since the object resumed.
func (o *object) takeRound() (round []symbol) {
	for id, s := range o.symbols {
		if !o.resumed.IsZero() && !s.arrival.Before(o.resumed) {
			round = append(round, s)
			o.drop(id)
		}
	}
	return round
}

func (o *object) drop(id symbolID) {
	o.bytes -= int64(len(o.symbols[id].data))
	delete(o.symbols, id)
}

// release frees the symbols.
func (o *object) release() { o.symbols, o.bytes, o.condemned = nil, 0, nil }

func (o *object) sorted() []symbol {
	return slices.SortedFunc(maps.Values(o.symbols), func(a, b symbol) int { return cmp.Compare(a.id, b.id) })
}

// pieces returns the symbols in order. The layout must be known.
func (o *object) pieces() []piece {
	out := make([]piece, 0, len(o.symbols))
	for _, s := range o.sorted() {
		out = append(out, s.piece)
	}
	return out
}

// prefix joins the pieces up to the first hole.
func prefix(pieces []piece) (data []byte) {
	for _, p := range pieces {
		if p.offset != int64(len(data)) {
			break
		}
		data = append(data, p.data...)
	}
	return data
}

// verify checks a whole object against its Content-MD5. If that fails, it sets
// the copy aside and starts afresh.
func (o *object) verify() bool {
	if !o.whole() || o.entry == nil || o.entry.md5 == "" {
		return true
	}
	pieces, h := o.pieces(), md5.New()
	for _, p := range pieces {
		h.Write(p.data)
	}
	if string(h.Sum(nil)) == o.entry.md5 {
		return true
	}
	if o.entry.encoding != "" {
		// Senders differ on whether the sum is of the file or of what they send.
		data, _ := decode(o.entry.encoding, prefix(pieces), maxDecoded)
		if sum := md5.Sum(data); string(sum[:]) == o.entry.md5 {
			return true
		}
	}
	o.release()
	if o.url == "" {
		o.condemned = pieces
	}
	o.distrust, o.prints = true, nil
	return false
}
