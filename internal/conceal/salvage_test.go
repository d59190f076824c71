package conceal

import (
	"bytes"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/nal"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func TestSalvage(t *testing.T) {
	// One picture in three slices, as a sample with its parameter sets.
	raw := testutil.FFmpeg(t, "-f", "lavfi", "-i", "testsrc2=size=96x96", "-frames", "1", "-slices", "3", "-bsf", "filter_units=remove_types=6", "-f", "h264", "-")
	var sample []byte
	var at []int64 // where each unit's length stands: SPS, PPS and the slices
	for _, unit := range bytes.Split(raw, []byte{0, 0, 1})[1:] {
		at, sample = append(at, int64(len(sample))), nal.AppendUnit(sample, bytes.TrimRight(unit, "\x00"), 4)
	}
	type found struct {
		address int
		cut     bool
	}
	for name, c := range map[string]struct {
		hole     pmff.Range
		unmapped bool
		want     []found
	}{
		"inside a slice":         {pmff.Range{Start: at[3] + 30, End: at[3] + 40}, false, []found{{0, false}, {12, true}, {24, false}}},
		"zeros without a map":    {pmff.Range{Start: at[3] + 30, End: at[3] + 40}, true, []found{{0, false}, {12, true}, {24, false}}},
		"over a length":          {pmff.Range{Start: at[3] - 10, End: at[3] + 10}, false, []found{{0, true}, {24, false}}},
		"over an unmapped one":   {pmff.Range{Start: at[3], End: at[3] + 10}, true, []found{{0, false}, {24, false}}},
		"over the first header":  {pmff.Range{Start: at[2], End: at[2] + 9}, false, []found{{12, false}, {24, false}}},
		"over the sequence set":  {pmff.Range{Start: 6, End: 9}, false, nil},
		"from a slice to an end": {pmff.Range{Start: at[2] + 30, End: int64(len(sample))}, false, []found{{0, true}}},
	} {
		s := &demux.Sample{Format: &demux.Format{NALLengthSize: 4}, Data: bytes.Clone(sample), State: demux.Damaged}
		if clear(s.Data[c.hole.Start:c.hole.End]); !c.unmapped {
			s.Holes = []pmff.Range{c.hole}
		}
		_, pieces := salvage(s, nal.NewStream("h264", nil))
		var got []found
		for _, p := range pieces {
			if got = append(got, found{p.Address, p.cut}); !bytes.Contains(sample, p.data) {
				t.Errorf("%s: the slice at %d has bytes that are not the source's", name, p.Address)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}
