package text

import (
	"math"
	"testing"
)

func TestAmounts(t *testing.T) {
	for _, c := range [][2]string{
		{Number(-123), "-123"},
		{Number(-1234567), "-1,234,567"},
		{Count(1, "byte"), "1 byte"},
		{Count(1400, "byte"), "1,400 bytes"},
		{Size(999), "999 B"},
		{Size(1400), "1.40 kB"},
		{Size(99_960), "100 kB"},
		{Size(999_600), "1.00 MB"},
		{Size(math.MaxInt64), "9.22 EB"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
