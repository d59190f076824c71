package nal

// bitReader reads the fields of a NAL unit, leaving out its emulation prevention
// bytes. Past the end it reads zeros and sets failed.
type bitReader struct {
	data   []byte
	zeros  int // zero bytes just before data
	cache  uint64
	held   int // bits in the low end of cache
	failed bool
}

// bits reads up to 32 bits.
func (r *bitReader) bits(n int) int {
	for r.held < n {
		if r.zeros >= 2 && len(r.data) > 0 && r.data[0] == 3 {
			r.data, r.zeros = r.data[1:], 0
		}
		if len(r.data) == 0 || (r.zeros >= 2 && r.data[0] == 0) {
			r.failed = true
			return 0
		}
		if r.zeros++; r.data[0] != 0 {
			r.zeros = 0
		}
		r.cache, r.held, r.data = r.cache<<8|uint64(r.data[0]), r.held+8, r.data[1:]
	}
	r.held -= n
	return int(r.cache >> r.held & (1<<n - 1))
}

func (r *bitReader) flag() bool { return r.bits(1) == 1 }

func (r *bitReader) skip(n int) {
	for ; n > 0; n -= 16 {
		r.bits(min(n, 16))
	}
}

// golomb reads ue(v), and fails if it exceeds limit.
func (r *bitReader) golomb(limit int) int {
	n := 0
	for n < 30 && !r.failed && !r.flag() {
		n++
	}
	v := 1<<n - 1 + r.bits(n)
	if r.failed = r.failed || v > limit; r.failed {
		return 0
	}
	return v
}

// anyValue is the limit for a field that has none of interest.
const anyValue = 1 << 29

// signed reads se(v).
func (r *bitReader) signed() int {
	v := r.golomb(anyValue)
	if v%2 == 0 {
		return -v / 2
	}
	return (v + 1) / 2
}
