package pipeline

import (
	"math"
	"math/bits"
	"slices"
	"time"
)

// Rate is Num slots in Den seconds, such as pictures or samples of sound. Both are
// positive and below 2^31.
type Rate struct{ Num, Den int64 }

// Slot returns the number of the slot whose start is nearest to t.
func (r Rate) Slot(t time.Duration) int64 { return scale(int64(t), r.Num, r.Den*int64(time.Second)) }

// Time returns when a slot starts.
func (r Rate) Time(slot int64) time.Duration {
	return time.Duration(scale(slot, r.Den*int64(time.Second), r.Num))
}

// scale returns v*num/den, rounded to the nearest and far from overflow.
func scale(v, num, den int64) int64 {
	const limit = math.MaxInt64 / 2
	if v < 0 {
		return -scale(-max(v, -limit), num, den)
	}
	hi, lo := bits.Mul64(uint64(v), uint64(num))
	lo, carry := bits.Add64(lo, uint64(den/2), 0)
	if hi += carry; hi >= uint64(den) {
		return limit
	}
	q, _ := bits.Div64(hi, lo, uint64(den))
	return int64(min(q, limit))
}

// nominalRate returns the picture rate that some durations stand for. It passes
// over odd ones, and sees through those that a coarse timescale has rounded.
func nominalRate(durations []int64, timescale int64) Rate {
	const fastest, slowest = 1000, 3600 // pictures a second, and seconds a picture
	durations = slices.DeleteFunc(slices.Clone(durations), func(d int64) bool { return d <= 0 || d > slowest*timescale })
	if len(durations) == 0 {
		return Rate{25, 1}
	}
	slices.Sort(durations)
	median := durations[len(durations)/2]
	var sum, count int64
	for _, d := range durations {
		if max(d-median, median-d) <= max(median/8, 1) {
			sum, count = sum+d, count+1
		}
	}
	rate := float64(timescale) * float64(count) / float64(sum)
	if rate > fastest {
		return Rate{fastest, 1}
	}
	if sum != median*count {
		whole := int64(math.Round(rate))
		ntsc := float64(whole) / 1.001
		// The sum may be one unit off through rounding alone.
		off := math.Abs(rate-float64(whole)) - rate/float64(sum)
		switch {
		case whole%6 == 0 && math.Abs(rate-ntsc) < min(off, rate/200):
			return Rate{whole * 1000, 1001}
		case off < rate/200 && whole > 0:
			return Rate{whole, 1}
		}
	}
	r := Rate{timescale * count, sum}
	divisor := gcd(r.Num, r.Den)
	r.Num, r.Den = r.Num/divisor, r.Den/divisor
	for r.Num > math.MaxInt32 || r.Den > math.MaxInt32 {
		r.Num, r.Den = r.Num/2, r.Den/2
	}
	return r
}

func gcd(a, b int64) int64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
