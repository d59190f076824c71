package damage_test

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// av.mp4 has 25 pictures in each fragment of one second.
func TestOutageTakesItsSpanOfMedia(t *testing.T) {
	data := source(t, "av.mp4")
	_, result := mustDamage(t, data, damage.Options{Outages: []damage.Outage{{Start: 2 * time.Second, End: 4 * time.Second}}})
	lost := 0
	for _, row := range testutil.Rows(t, "sources/av.mp4") {
		if row.Kind == "video" && len(result.Dropped.Within(pmff.Range{Start: row.Offset, End: row.Offset + row.Size})) > 0 {
			lost++
		}
	}
	if lost != 50 {
		t.Errorf("%d pictures are lost", lost)
	}
	for i, moof := range boxesOf(data, "moof") {
		if hit := len(result.Dropped.Within(moof)) > 0; hit != (i == 2 || i == 3) {
			t.Errorf("'moof' %d: hit is %v", i+1, hit)
		}
	}
	_, _, err := damage.Bytes(t.Context(), data, damage.Options{Outages: []damage.Outage{{Start: time.Hour, End: 2 * time.Hour}}})
	if err == nil || !strings.Contains(err.Error(), "past the end") {
		t.Errorf("an outage after the end gives %v", err)
	}
}

func TestPrioritiesRankStructureThenPictures(t *testing.T) {
	data := source(t, "av.mp4")
	file, _ := mustDamage(t, data, damage.Options{Priorities: true, Loss: loss.Model{Rate: 0.1}})
	s, _ := open(t, file)
	level := func(off int64) int {
		for _, p := range s.Priorities() {
			if p.Start <= off && off < p.End {
				return p.Level
			}
		}
		return 0
	}
	if moov, moof := level(boxesOf(data, "moov")[0].Start), level(boxesOf(data, "moof")[3].End-1); moov != 4 || moof != 3 {
		t.Errorf("'moov' has level %d and 'moof' %d", moov, moof)
	}
	for _, row := range testutil.Rows(t, "sources/av.mp4") {
		want := 0
		if row.Kind == "video" && row.Sync == 1 {
			want = 2
		} else if header := data[row.Offset+4]; row.Kind == "video" && header&0x60 != 0 { // nal_ref_idc
			want = 1
		}
		if got := level(row.Offset); got != want {
			t.Errorf("%+v has level %d, want %d", row, got, want)
		}
	}
}

// A bug report quotes a command, so what it writes may never change.
func TestTheSameFlagsGiveTheSameBytes(t *testing.T) {
	o := damage.Options{Loss: loss.Model{Rate: 0.05, Burst: 2, Seed: 7}, CorruptRate: 0.01, Index: damage.FullIndex, Hash: "sha1", Priorities: true}
	file, _ := mustDamage(t, source(t, "av.mp4"), o)
	if got, want := fmt.Sprintf("%x", sha256.Sum256(file)), "360a0c1c594058ed3d9d49690c775144f4dd17f4930475efcefc115d5c02a011"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
