//go:build cgo

package main

import (
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/player"
)

func TestPlaysThroughItsLosses(t *testing.T) {
	var out strings.Builder
	stats, err := play(t.Context(), testutil.Read(t, testutil.Vector("sources/av.mp4")), &out, player.Unpaced())
	if err != nil {
		t.Fatal(err)
	}
	clean := strings.Repeat("#", 25)
	if !strings.Contains(out.String(), "0s "+clean) || !strings.Contains(out.String(), "7s "+clean) || stats.Concealed == 0 {
		t.Errorf("want a clean start and end with damage between, got %+v%s", stats, &out)
	}
}
