package report

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"strconv"
)

// Decibels is a PSNR. That of identical pictures is infinite: null in JSON.
type Decibels float64

// MarshalJSON returns a number, or null.
func (d Decibels) MarshalJSON() ([]byte, error) {
	if math.IsInf(float64(d), 0) {
		return []byte("null"), nil
	}
	return strconv.AppendFloat(nil, float64(d), 'f', 6, 64), nil
}

// String returns d to two places, with its unit.
func (d Decibels) String() string {
	if math.IsInf(float64(d), 0) {
		return "∞ dB"
	}
	return strconv.FormatFloat(float64(d), 'f', 2, 64) + " dB"
}

// slack is how far apart two spans may be and still adjoin: times are rounded
// from the units of their track.
const slack = Seconds(100_000)

// joinSpans sorts spans in place and joins those that adjoin.
func joinSpans(spans []Span) []Span {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Start, b.Start) })
	out := spans[:0]
	for _, s := range spans {
		out = appendSpan(out, s)
	}
	return out
}

// appendSpan appends s, or extends the last span when s starts within it.
func appendSpan(spans []Span, s Span) []Span {
	if s.Len() <= 0 {
		return spans
	}
	if n := len(spans) - 1; n >= 0 && s.Start >= spans[n].Start && s.Start <= spans[n].End+slack {
		spans[n].End = max(spans[n].End, s.End)
		return spans
	}
	return append(spans, s)
}

// measure returns the number of spans, their total length and the longest.
func measure(spans []Span) (count int, total, longest Seconds) {
	for _, s := range spans {
		total, longest = total+s.Len(), max(longest, s.Len())
	}
	return len(spans), total, longest
}

// firstAfter returns the first of the joined spans that ends after t.
func firstAfter(spans []Span, t Seconds) (Span, bool) {
	i := sort.Search(len(spans), func(i int) bool { return spans[i].End > t+slack })
	if i == len(spans) {
		return Span{}, false
	}
	return spans[i], true
}

func (s Span) union(other Span) Span { return Span{min(s.Start, other.Start), max(s.End, other.End)} }

func (s Span) clip(to Span) Span { return Span{max(s.Start, to.Start), min(s.End, to.End)} }

// saturatingSum adds amounts that are not negative: every source may claim 2^62
// bytes, and every gap as many pictures.
func saturatingSum[N int | int64](a, b N) N {
	if sum := a + b; sum >= a {
		return sum
	}
	return a
}
