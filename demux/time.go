package demux

import (
	"math"
	"math/bits"
)

// maxTime bounds every time, so that adding a few of them cannot overflow.
const maxTime = math.MaxInt64 / 4

// rescale returns v*num/den rounded to the nearest and held within ±maxTime.
// num and den are positive.
func rescale(v, num, den int64) int64 {
	if v < 0 {
		return -rescale(-max(v, -math.MaxInt64), num, den)
	}
	hi, lo := bits.Mul64(uint64(v), uint64(num))
	lo, carry := bits.Add64(lo, uint64(den/2), 0)
	if hi += carry; hi >= uint64(den) {
		return maxTime
	}
	q, _ := bits.Div64(hi, lo, uint64(den))
	return int64(min(q, maxTime))
}
