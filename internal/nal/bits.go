package nal

// Reader reads the fields of a NAL unit, leaving out its emulation prevention
// bytes. Past the end it reads zeros and sets Failed.
type Reader struct {
	data  []byte
	zeros int // zero bytes just before data
	cache uint64
	held  int // bits in the low end of cache
	// Failed is set once a field runs past the end or exceeds its limit.
	Failed bool
}

// NewReader returns a Reader for what follows a NAL unit's header.
func NewReader(payload []byte) Reader { return Reader{data: payload} }

// Bits reads up to 32 bits.
func (r *Reader) Bits(n int) int {
	for r.held < n {
		if r.zeros >= 2 && len(r.data) > 0 && r.data[0] == 3 {
			r.data, r.zeros = r.data[1:], 0
		}
		if len(r.data) == 0 || (r.zeros >= 2 && r.data[0] == 0) {
			r.Failed = true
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

// Flag reads one bit.
func (r *Reader) Flag() bool { return r.Bits(1) == 1 }

// Skip passes over n bits.
func (r *Reader) Skip(n int) {
	for ; n > 0; n -= 16 {
		r.Bits(min(n, 16))
	}
}

// Golomb reads ue(v), and fails if it exceeds limit.
func (r *Reader) Golomb(limit int) int {
	n := 0
	for n < 30 && !r.Failed && !r.Flag() {
		n++
	}
	v := 1<<n - 1 + r.Bits(n)
	if r.Failed = r.Failed || v > limit; r.Failed {
		return 0
	}
	return v
}

// AnyValue is the limit for a field that has none of interest.
const AnyValue = 1 << 29

// Signed reads se(v).
func (r *Reader) Signed() int {
	v := r.Golomb(AnyValue)
	if v%2 == 0 {
		return -v / 2
	}
	return (v + 1) / 2
}
