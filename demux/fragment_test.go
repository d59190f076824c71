package demux_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// Sound that has lost its 'tfhd' and 'tfdt' follows on from the fragment before, even
// if that one lost its pictures' table.
func TestSoundWithNoTimeAfterABrokenFragment(t *testing.T) {
	c := clips(t, "av")[0]
	data, lost := damaged(t, c.data, damage.Options{Drop: []pmff.Range{{Start: 105332, End: 105413}, {Start: 126196, End: 126242}}})
	got := readAll(t, data)
	checkSurvivors(t, c.data, lost, got, c.truth)
	for _, s := range got.samples {
		if i := slices.IndexFunc(c.truth.samples, func(w sample) bool { return w.Offset == s.Offset }); i >= 0 && c.truth.samples[i].DTS != s.DTS {
			t.Fatalf("%v is at %d in the source", s, c.truth.samples[i].DTS)
		}
	}
}

// A fragment whose start or durations are guessed can run into the next.
func TestTrueTimeOverrulesAGuess(t *testing.T) {
	for name, drop := range map[string][]pmff.Range{
		"hevc-open-gop":    {{Start: 3195, End: 3228}, {Start: 13850, End: 13851}},
		"absolute-offsets": {{Start: 1697, End: 1755}, {Start: 2020, End: 2030}},
	} {
		c := clips(t, name)[0]
		c.checkLoss(t, damage.Options{Drop: drop})
	}
}

// A hole that ends inside a 'moof' may hide any number of boxes before it.
func TestHoleThatEndsInATable(t *testing.T) {
	for _, c := range clips(t, "av", "dash-video") {
		var starts []int64
		for b := range box.Each(c.data) {
			if int64(b.Offset) >= c.media {
				starts = append(starts, int64(b.Offset))
			}
		}
		moof := starts[3] + int64(bytes.Index(c.data[starts[3]:], []byte("moof"))) - 4
		for _, from := range []int64{starts[0], starts[1] + 20, starts[3] - 1} {
			for _, into := range []int64{3, 8, 9, 24, 32} {
				for _, o := range []damage.Options{{}, {NoEntryPoints: true}} {
					o.Drop = []pmff.Range{{Start: from, End: moof + into}}
					c.checkLoss(t, o)
				}
			}
		}
	}
}

func TestCarvedPictureTakesNoKnownTime(t *testing.T) {
	for name, drop := range map[string][]pmff.Range{
		"hevc-open-gop": {{Start: 104336, End: 104407}},
		"av":            {{Start: 1446, End: 1455}, {Start: 60237, End: 60238}},
	} {
		c := clips(t, name)[0]
		data, _ := damaged(t, c.data, damage.Options{Drop: drop})
		checkPromise(t, readAll(t, data), c.truth)
	}
}

// Time that is merely likely is no ground for the label intact.
func TestLostTimeOrFirstRunIsNotMadeUp(t *testing.T) {
	source := testutil.Read(t, testutil.Vector("sources/dash-audio.mp4"))
	moov, _ := box.Find(source, "moov")
	fragment := func(number, time uint32) []byte {
		run := func(offset uint32) []byte { return box.Make("trun", box.Words(1, 1, offset)) }
		const dataOffset = 8 + 16 + 8 + 20 + 16 + 2*20 + 8
		return slices.Concat(box.Make("moof", box.Make("mfhd", box.Words(0, number)), box.Make("traf",
			box.Make("tfhd", box.Words(0x020010, 1, 50)), box.Make("tfdt", box.Words(0, time)), run(dataOffset), run(dataOffset+50),
		)), box.Make("mdat", noise(100 + int(number))[:100]))
	}
	header := source[:moov.Offset+len(moov.Raw)]
	trex := int64(bytes.Index(header, []byte("trex")))
	binary.BigEndian.PutUint32(header[trex+16:], 1024) // the default duration
	source = slices.Concat(header, fragment(1, 90000), fragment(2, 92049), fragment(3, 94097))
	truth := readAll(t, source)
	if truth.count(intact) != 6 {
		t.Fatalf("the source has %v", truth.samples)
	}
	for at := trex - 12; at < int64(len(source)); at++ {
		data, _ := damaged(t, source, damage.Options{Drop: []pmff.Range{{Start: at, End: at + 1}}})
		checkPromise(t, readAll(t, data), truth)
	}
}

// Tables can vanish in ways that leave the rest looking whole.
func TestHiddenLossIsNeitherAPauseNorCarriedOver(t *testing.T) {
	for _, c := range []struct {
		clip string
		drop [][2]int64
	}{
		{"av", [][2]int64{{59996, 60302}}},                                             // the second 'traf', behind lost rows
		{"av", [][2]int64{{59996, 60302}, {84482, 84483}}},                             // and the next time, which 'mfra' states otherwise
		{"av", [][2]int64{{125904, 125926}, {126197, 126247}}},                         // the second 'traf' of a 'moof' with no size
		{"absolute-offsets", [][2]int64{{1606, 1607}, {18686, 18689}, {19036, 19037}}}, // the second fragment passes for the first
		{"dash-audio", [][2]int64{{13261, 26497}}},                                     // whole fragments, up to a 'tfhd'
	} {
		o := damage.Options{NoEntryPoints: c.clip == "dash-audio"}
		for _, r := range c.drop {
			o.Drop = append(o.Drop, pmff.Range{Start: r[0], End: r[1]})
		}
		source := clips(t, c.clip)[0]
		data, _ := damaged(t, source.data, o)
		got := readAll(t, data)
		checkPromise(t, got, source.truth)
		checkNoPause(t, got)
	}
}

// Other muxers lay their tables out in other ways, so small holes are aimed at those.
func TestHolesInTheTablesOfTheCorpus(t *testing.T) {
	var list []clip
	for _, path := range must(filepath.Glob(filepath.Join(testutil.Shared(t, "corpus"), "*")))(t) {
		if must(os.Stat(path))(t).Size() > 200<<10 {
			continue
		}
		data := testutil.Read(t, path)
		_, headed := box.Find(data, "moov")
		if _, fragmented := box.Find(data, "moof"); headed && fragmented {
			list = append(list, clip{name: filepath.Base(path), data: data, truth: readAll(t, data)})
		}
	}
	testutil.Property(t, 100, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		boxes := slices.Collect(box.Each(c.data))
		first := rapid.IntRange(0, len(boxes)-1).Draw(t, "first box")
		o := damage.Options{NoEntryPoints: rapid.Bool().Draw(t, "no entry points")}
		for range rapid.IntRange(1, 6).Draw(t, "holes") {
			b := rapid.SampledFrom(boxes[first:min(first+6, len(boxes))]).Draw(t, "box")
			if b.Type.String() == "moov" {
				continue
			}
			at := int64(b.Offset + rapid.IntRange(0, min(len(b.Raw), 400)-1).Draw(t, "at"))
			o.Drop = append(o.Drop, pmff.Range{Start: at, End: min(at+rapid.Int64Range(1, 400).Draw(t, "length"), int64(b.Offset+len(b.Raw)))})
		}
		data, _ := damaged(t, c.data, o)
		for _, s := range readAll(t, data).samples {
			if intact(s) && !slices.ContainsFunc(c.truth.samples, func(w sample) bool {
				return w.Offset == s.Offset && w.md5 == s.md5 && w.DTS == s.DTS && w.PTS == s.PTS && w.Sync == s.Sync
			}) {
				t.Fatalf("wrongly intact: %v", s)
			}
		}
	})
}
