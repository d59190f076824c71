package flute

// layout is the FEC object transmission information of Compact No-Code. It says
// where each symbol of an object lies (RFC 5052 section 9.1).
type layout struct {
	length int64 // of the object as sent, in bytes
	symbol int64 // in bytes
	block  int64 // the most symbols in a source block
}

func (l layout) valid() bool {
	return l.length >= 0 && l.length < 1<<48 && l.symbol > 0 && l.symbol <= 0xffff && l.block > 0 && l.block < 1<<32
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }

func (l layout) symbols() int64 { return ceilDiv(l.length, l.symbol) }

func (l layout) blocks() int64 { return ceilDiv(l.symbols(), l.block) }

// span returns the first symbol of a block and how many it has. The first
// blocks have one more than the rest.
func (l layout) span(block int64) (first, count int64) {
	blocks := l.blocks()
	if block >= blocks {
		return 0, 0
	}
	count, large := l.symbols()/blocks, l.symbols()%blocks
	first = block*count + min(block, large)
	if block < large {
		count++
	}
	return first, count
}

// locate returns the offset of a packet's symbols, and the symbols without any
// padding after the object's end. ok is false if they do not fit.
func (l layout) locate(id symbolID, data []byte) (offset int64, symbols []byte, ok bool) {
	first, count := l.span(id.block())
	if id.symbol()+ceilDiv(int64(len(data)), l.symbol) > count || len(data) == 0 {
		return 0, nil, false
	}
	offset = (first + id.symbol()) * l.symbol
	if rest := l.length - offset; int64(len(data)) >= rest {
		return offset, data[:rest], true
	}
	return offset, data, int64(len(data))%l.symbol == 0
}
