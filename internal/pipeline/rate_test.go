package pipeline

import (
	"math"
	"testing"
)

func TestNominalRate(t *testing.T) {
	rounded := func(perSecond float64, timescale int64) (durations []int64) {
		at := func(i int) int64 { return int64(math.Round(float64(i) * float64(timescale) / perSecond)) }
		for i := range 120 {
			durations = append(durations, at(i+1)-at(i))
		}
		return durations
	}
	for _, c := range []struct {
		durations []int64
		timescale int64
		want      Rate
	}{
		{[]int64{512, 512, 512}, 12800, Rate{25, 1}},
		{[]int64{9000, 1001, 1001, 0, 1001}, 30000, Rate{30000, 1001}},
		{rounded(30, 1000), 1000, Rate{30, 1}},
		{rounded(30/1.001, 1000), 1000, Rate{30000, 1001}},
		{rounded(24/1.001, 90000), 90000, Rate{24000, 1001}},
		{rounded(60, 1e6), 1e6, Rate{60, 1}},
		{[]int64{2000}, 1000, Rate{1, 2}},
		{[]int64{1}, math.MaxUint32, Rate{1000, 1}},
		{[]int64{0, math.MaxInt64}, 1000, Rate{25, 1}},
		{nil, 1000, Rate{25, 1}},
	} {
		if got := nominalRate(c.durations, c.timescale); got != c.want {
			t.Errorf("%v in %d: %v, want %v", c.durations[:min(len(c.durations), 5)], c.timescale, got, c.want)
		}
	}
}
