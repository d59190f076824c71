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
		checkNoPause(t, c.checkLoss(t, o))
	})
}

// checkLoss damages c, and requires that all that survives is delivered, and nothing wrong.
func (c clip) checkLoss(t failer, o damage.Options) outcome {
	t.Helper()
	data, lost := damaged(t, c.data, o)
	got := readAll(t, data)
	checkPromise(t, got, c.truth)
	checkSurvivors(t, c.data, lost, got, c.truth)
	return got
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
