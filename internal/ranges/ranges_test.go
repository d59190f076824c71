package ranges

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/testutil"

	"github.com/pmffplay/pmffplay/pmff"
)

func bitsOf(list ...pmff.Range) (mask uint64) {
	for _, r := range list {
		for i := r.Start; i < r.End; i++ {
			mask |= 1 << i
		}
	}
	return mask
}

func TestAgreesWithBitMasks(t *testing.T) {
	span := rapid.Custom(func(t *rapid.T) pmff.Range {
		start := rapid.Int64Range(0, 50).Draw(t, "start")
		return pmff.Range{Start: start, End: start + rapid.Int64Range(0, 12).Draw(t, "length")}
	})
	testutil.Property(t, 100, func(t *rapid.T) {
		a, b, r := rapid.SliceOf(span).Draw(t, "a"), rapid.SliceOf(span).Draw(t, "b"), span.Draw(t, "r")
		check := func(name string, got Set, want uint64) {
			for i, x := range got {
				if x.Len() <= 0 || (i > 0 && x.Start <= got[i-1].End) {
					t.Fatalf("%s is no set: %v", name, got)
				}
			}
			if bitsOf(got...) != want {
				t.Fatalf("%s = %v", name, got)
			}
		}
		check("Of", Of(a...), bitsOf(a...))
		check("Minus", Of(a...).Minus(Of(b...)), bitsOf(a...)&^bitsOf(b...))
		check("Within", Of(a...).Within(r), bitsOf(a...)&bitsOf(r))
		check("Shift", Of(a...).Shift(1), bitsOf(a...)<<1)
	})
}
