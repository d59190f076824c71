package zeros

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func TestAppendFindsEveryLongRun(t *testing.T) {
	testutil.Property(t, 500, func(t *rapid.T) {
		shortest := rapid.IntRange(16, 50).Draw(t, "shortest")
		var data []byte
		var want []pmff.Range
		for i, n := range rapid.SliceOf(rapid.IntRange(0, 80)).Draw(t, "runs") {
			if i > 0 {
				data = append(data, 1)
			}
			if data = append(data, make([]byte, n)...); n >= shortest {
				want = append(want, pmff.Range{Start: int64(100 + len(data) - n), End: int64(100 + len(data))})
			}
		}
		if got := Append(nil, data, 100, shortest); !slices.Equal(got, want) {
			t.Fatalf("%v, want %v", got, want)
		}
	})
}
