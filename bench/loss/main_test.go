//go:build cgo

package main

import (
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/testutil"
)

// Without loss every row must be perfect, or the benchmark wrongs a reader.
func TestEveryReaderIsPerfectWithoutLoss(t *testing.T) {
	testutil.FFmpeg(t, "-version")
	var out strings.Builder
	if err := run(t.Context(), []string{"--rates", "0%", "--seeds", "1", testutil.Vector("sources/hevc-open-gop.mp4")}, &out); err != nil {
		t.Fatal(err)
	}
	if got := strings.Count(out.String(), "100.0% / 100.0% / 1.0000"); got != len(readers()) {
		t.Errorf("%d perfect rows:\n%s", got, &out)
	}
}
