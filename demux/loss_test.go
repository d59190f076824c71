package demux_test

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

type clip struct {
	name  string
	data  []byte
	truth outcome
	// media is where the bytes after the header start.
	media int64
}

func (c clip) GoString() string { return c.name }

func clips(t *testing.T, names ...string) (list []clip) {
	t.Helper()
	for _, name := range names {
		data := testutil.Read(t, testutil.Vector("sources/"+name+".mp4"))
		moov, _ := box.Find(data, "moov")
		list = append(list, clip{name, data, readAll(t, data), int64(moov.Offset + len(moov.Raw))})
	}
	return list
}

func hit(lost ranges.Set, start int64, size int) bool {
	return len(lost.Within(pmff.Range{Start: start, End: start + int64(size)})) > 0
}

// checkSurvivors fails unless each sample whose bytes and table arrived is
// delivered: intact, unless nothing says what its time is.
func checkSurvivors(t failer, source []byte, lost ranges.Set, got, truth outcome) {
	t.Helper()
	var moofs []box.Box
	for b := range box.Each(source) {
		if b.Type.String() == "moof" {
			moofs = append(moofs, b)
		}
	}
	delivered := map[int64]sample{}
	for _, s := range got.samples {
		if s.State != demux.Lost && s.Size > 0 {
			delivered[s.Offset] = s
		}
	}
	for _, want := range truth.samples {
		i, _ := slices.BinarySearchFunc(moofs, want.Offset, func(b box.Box, off int64) int { return b.Offset - int(off) })
		if want.Size == 0 || !intact(want) || hit(lost, want.Offset, want.Size) || (i > 0 && hit(lost, int64(moofs[i-1].Offset), len(moofs[i-1].Raw))) {
			continue
		}
		s, ok := delivered[want.Offset]
		timed := i == 0 || bytes.Contains(moofs[i-1].Raw, []byte("tfdt"))
		if !ok || s.md5 != want.md5 || (!intact(s) && (timed || s.Cause != demux.TimeEstimated)) {
			t.Fatalf("%v survived, but delivered=%t state=%s cause=%s", want, ok, s.State, s.Cause)
		}
	}
}

// drawHoles draws holes that often fall in and around a 'moof', where they are
// hardest to deal with.
func drawHoles(t *rapid.T, c clip, shortest int64) ranges.Set {
	starts := []int64{c.media}
	for b := range box.Each(c.data) {
		if int64(b.Offset) >= c.media && b.Type.String() != "mdat" {
			starts = append(starts, int64(b.Offset))
		}
	}
	size := int64(len(c.data))
	return ranges.Of(rapid.SliceOfN(rapid.Custom(func(t *rapid.T) pmff.Range {
		start := rapid.Int64Range(c.media, size-1).Draw(t, "start")
		if rapid.Bool().Draw(t, "near a box") {
			start = min(max(rapid.SampledFrom(starts).Draw(t, "box")+rapid.Int64Range(-200, 700).Draw(t, "distance"), c.media), size-1)
		}
		longest := rapid.SampledFrom([]int64{100, 2000, 40000}).Draw(t, "scale")
		length := rapid.Int64Range(shortest, longest).Draw(t, "length")
		if rapid.Bool().Draw(t, "ends there") && start-length >= c.media {
			start -= length
		}
		return pmff.Range{Start: start, End: min(start+length, size)}
	}), 1, 6).Draw(t, "holes")...)
}

func TestRandomLoss(t *testing.T) {
	list := clips(t, "av", "absolute-offsets", "dash-video", "dash-audio", "hevc-open-gop", "no-tfdt", "unfragmented")
	testutil.Property(t, 400, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		o := damage.Options{Drop: drawHoles(t, c, 1), Format: rapid.SampledFrom([]damage.Format{damage.Mixed, damage.Wrapped}).Draw(t, "format")}
		o.NoEntryPoints = rapid.Bool().Draw(t, "no entry points")
		data, lost := damaged(t, c.data, o)
		got := readAll(t, data)
		checkPromise(t, got, c.truth)
		checkSurvivors(t, c.data, lost, got, c.truth)
		checkNoPause(t, got)
	})
}

func checkNoPause(t failer, got outcome) {
	t.Helper()
	for _, g := range got.gaps {
		if g.Cause == demux.Pause {
			t.Fatalf("loss is taken for a pause: %+v", g)
		}
	}
}

// With the whole of each 'moof' in the index, loss costs only the samples it hits.
func TestFullIndexKeepsEveryTable(t *testing.T) {
	list := clips(t, "av", "dash-video", "no-tfdt", "unfragmented")
	testutil.Property(t, 40, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		data, lost := damaged(t, c.data, damage.Options{
			Loss: loss.Model{Rate: 0.1, Burst: 2, Seed: rapid.Uint64().Draw(t, "seed")}, Index: damage.FullIndex, Hash: "sha1", HitHeader: true,
		})
		got := readAll(t, data)
		checkPromise(t, got, c.truth)
		want := c.truth.count(func(s sample) bool { return !hit(lost, s.Offset, s.Size) })
		if len(got.samples) != len(c.truth.samples) || got.count(intact) != want {
			t.Fatalf("%d samples, %d intact; want %d and %d", len(got.samples), got.count(intact), len(c.truth.samples), want)
		}
	})
}

func TestHashesExposeSilentCorruption(t *testing.T) {
	list := clips(t, "av", "dash-video", "unfragmented")
	testutil.Property(t, 60, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		data, _ := damaged(t, c.data, damage.Options{
			Loss: loss.Model{Seed: rapid.Uint64().Draw(t, "seed")}, CorruptRate: 0.02, Silent: true, Hash: "md5",
			Index: rapid.SampledFrom([]damage.Index{damage.BoxIndex, damage.FullIndex}).Draw(t, "index"),
		})
		checkPromise(t, readAll(t, data), c.truth)
	})
}

// With no map, zeros of the length of a packet are still found.
func TestZeroedPackets(t *testing.T) {
	list := clips(t, "av", "absolute-offsets", "dash-video", "hevc-open-gop", "unfragmented")
	testutil.Property(t, 200, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		data, _ := damaged(t, c.data, damage.Options{Format: damage.Plain, Loss: loss.Model{Rate: 0.03, Burst: 2, Seed: rapid.Uint64().Draw(t, "seed")}})
		checkPromise(t, readAll(t, data), c.truth)
	})
}

// Bytes cut out of, or put into, one fragment cost no more than that fragment.
func TestBytesMissingOrExtra(t *testing.T) {
	list := clips(t, "av", "absolute-offsets", "dash-video", "dash-audio", "hevc-open-gop")
	testutil.Property(t, 300, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		var boxes []box.Box
		for b := range box.Each(c.data) {
			if b.Type.String() == "mdat" {
				boxes = append(boxes, b)
			}
		}
		b := boxes[rapid.IntRange(0, len(boxes)-2).Draw(t, "mdat")]
		at := b.Offset + rapid.IntRange(8, len(b.Raw)-1).Draw(t, "at")
		n := rapid.IntRange(1, min(3000, b.Offset+len(b.Raw)-at)).Draw(t, "length")
		data := slices.Concat(c.data[:at], c.data[at+n:])
		if rapid.Bool().Draw(t, "extra") {
			data = slices.Concat(c.data[:at], noise(n), c.data[at:])
		}
		got := readAll(t, data)
		checkPromise(t, got, c.truth)
		elsewhere := c.truth.count(func(s sample) bool { return s.Offset < int64(b.Offset) || s.Offset >= int64(b.Offset+len(b.Raw)) })
		if got.count(intact) < elsewhere {
			t.Fatalf("%d samples are intact, but %d lie in other fragments", got.count(intact), elsewhere)
		}
	})
}

// A cut as long as the boxes that follow leaves a size that ends at a real box.
func TestCutThatSwallowsWholeBoxes(t *testing.T) {
	for _, c := range clips(t, "av", "dash-video", "dash-audio", "hevc-open-gop") {
		boxes := slices.Collect(box.Each(c.data))
		i := len(boxes)/2 + slices.IndexFunc(boxes[len(boxes)/2:], func(b box.Box) bool { return b.Type.String() == "mdat" })
		start, end := boxes[i].Offset, boxes[i+1].Offset
		elsewhere := c.truth.count(func(s sample) bool { return s.Offset < int64(start) || s.Offset >= int64(end) })
		for k := i + 1; k < i+5; k++ {
			if boxes[k+1].Offset-end > end-start-20 {
				break
			}
			got := readAll(t, slices.Concat(c.data[:start+20], c.data[start+20+boxes[k+1].Offset-end:]))
			if checkPromise(t, got, c.truth); got.count(intact) < elsewhere {
				t.Errorf("%s up to %s: %d samples are intact, but %d lie in other fragments", c.name, boxes[k].Type, got.count(intact), elsewhere)
			}
		}
	}
}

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
		data, lost := damaged(t, c.data, damage.Options{Drop: drop})
		got := readAll(t, data)
		checkPromise(t, got, c.truth)
		checkSurvivors(t, c.data, lost, got, c.truth)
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
					data, lost := damaged(t, c.data, o)
					got := readAll(t, data)
					checkPromise(t, got, c.truth)
					checkSurvivors(t, c.data, lost, got, c.truth)
				}
			}
		}
	}
}

// Time that is merely likely is no ground for the label intact.
func TestLostTimeOrFirstRunIsNotMadeUp(t *testing.T) {
	source := testutil.Read(t, testutil.Vector("sources/dash-audio.mp4"))
	moov, _ := box.Find(source, "moov")
	fragment := func(number, time uint32) []byte {
		run := func(offset uint32) []byte { return box.Make("trun", box.Words(1, 1, offset)) }
		const dataOffset = 8 + 16 + 8 + 24 + 16 + 2*20 + 8
		return slices.Concat(box.Make("moof", box.Make("mfhd", box.Words(0, number)), box.Make("traf",
			box.Make("tfhd", box.Words(0x020018, 1, 1024, 50)), box.Make("tfdt", box.Words(0, time)), run(dataOffset), run(dataOffset+50),
		)), box.Make("mdat", noise(100 + int(number))[:100]))
	}
	header := source[:moov.Offset+len(moov.Raw)]
	source = slices.Concat(header, fragment(1, 90000), fragment(2, 92049), fragment(3, 94097))
	truth := readAll(t, source)
	if truth.count(intact) != 6 {
		t.Fatalf("the source has %v", truth.samples)
	}
	for at := int64(len(header)); at < int64(len(source)); at++ {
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

func noise(n int) []byte {
	data, state := make([]byte, n), uint32(n)
	for i := range data {
		state = state*1664525 + 1013904223
		data[i] = byte(state >> 24)
	}
	return data
}

// A picture that is carved out whole gets the time that it had in the source.
func TestCarvedPicturesKeepTheirTimes(t *testing.T) {
	for _, c := range clips(t, "av", "dash-video", "hevc-open-gop") {
		for b := range box.Each(c.data) {
			if b.Type.String() != "moof" {
				continue
			}
			for _, extra := range []int{0, 1400, 7000} {
				lost := pmff.Range{Start: int64(b.Offset), End: int64(b.Offset + len(b.Raw) + extra)}
				got, found := readAll(t, without(t, c.data, lost)), map[int64]sample{}
				checkPromise(t, got, c.truth)
				for _, s := range got.samples {
					found[s.Offset] = s
				}
				for _, want := range c.truth.of(demux.Video) {
					if s := found[want.Offset]; !hit(ranges.Of(lost), want.Offset, want.Size) && (s.md5 != want.md5 || s.Time != want.Time) {
						t.Errorf("%s without %v: got %d bytes at %v for %v", c.name, lost, s.Size, s.Time, want)
						break
					}
				}
			}
		}
	}
}
