package demux_test

import (
	"errors"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

func openVector(t *testing.T, name string, o demux.Options) (*demux.Demuxer, error) {
	t.Helper()
	f := must(pmff.Open(testutil.Vector(name)))(t)
	t.Cleanup(func() { _ = f.Close() })
	return demux.New(t.Context(), f, o)
}

func TestVectors(t *testing.T) {
	for name, want := range testutil.Vectors(t) {
		t.Run(name, func(t *testing.T) {
			var o demux.Options
			if want.Init != "" || len(want.Tracks) == 0 {
				if _, err := openVector(t, name, o); !errors.Is(err, demux.ErrNoHeader) && !errors.Is(err, demux.ErrNotMedia) {
					t.Fatalf("New: %v", err)
				}
				if want.Init == "" {
					return
				}
				o.Init = testutil.Read(t, testutil.Vector(want.Init))
			}
			for _, o.Policy = range []demux.Policy{demux.Conceal, demux.Clean, demux.Skip} {
				got := drain(t, must(openVector(t, name, o))(t))
				for _, source := range want.Tracks {
					checkFloors(t, got, source, o.Policy)
				}
			}
		})
	}
}

func checkFloors(t *testing.T, got outcome, want testutil.VectorSource, policy demux.Policy) {
	t.Helper()
	type key struct {
		kind string
		dts  int64
	}
	rows, kinds := testutil.Rows(t, want.Source), map[string]bool{}
	truth, found := map[key]testutil.Row{}, map[key]sample{}
	for _, r := range rows {
		truth[key{r.Kind, r.DTS}], kinds[r.Kind] = r, true
	}
	for _, s := range got.samples {
		k := key{string(s.Track.Kind), s.DTS}
		if found[k] = s; kinds[k.kind] && intact(s) && (truth[k].MD5 != s.md5 || truth[k].PTS != s.PTS) {
			t.Errorf("%v: wrongly intact: %v", policy, s)
		}
		if policy != demux.Conceal && !intact(s) || policy == demux.Clean && s.Track.Kind == demux.Video && !s.Exact {
			t.Errorf("%v delivered %v", policy, s)
		}
	}
	require := func(floor [][2]int, is func(sample) bool) {
		for _, span := range floor {
			for _, r := range rows[span[0] : span[1]+1] {
				if s := found[key{r.Kind, r.DTS}]; !is(s) {
					t.Errorf("%v: %+v is missing, or is only %s", policy, r, s.State)
				}
			}
		}
	}
	switch exact := func(s sample) bool { return s.Exact }; policy {
	case demux.Conceal:
		require(want.Intact, intact)
		require(want.Clean, exact)
	case demux.Clean:
		require(want.Clean, exact)
	case demux.Skip:
		require(want.WholeFragment, intact)
	}
}

// Whatever the policy, samples and gaps together account for every picture.
func TestPicturesAreAccountedFor(t *testing.T) {
	for _, name := range []string{
		"mdat-holes.pmff", "moof-lost.pmff", "packet-bursts.pmff", "unknown-size-gap.pmff", "no-tfdt.paff", "hevc-open-gop.pmff",
		"unfragmented.paff", "dash-two-tracks.paff", "unmapped-zeros.mp4", "unmapped-bytes-missing.mp4", "unmapped-ends-in-moof.mp4",
	} {
		for _, policy := range []demux.Policy{demux.Conceal, demux.Clean, demux.Skip} {
			got := drain(t, must(openVector(t, name, demux.Options{Policy: policy}))(t))
			n := len(got.of(demux.Video))
			for _, g := range got.gaps {
				if g.Track.Kind == demux.Video {
					n += g.Samples
				}
			}
			if n != 200 {
				t.Errorf("%s, %v: %d pictures, want 200", name, policy, n)
			}
		}
	}
}

func TestSkipWithholdsTheFragmentOfAMalformedSample(t *testing.T) {
	got := drain(t, must(openVector(t, "unmapped-bad-nal-length.mp4", demux.Options{Policy: demux.Skip}))(t))
	if len(got.samples) != 576-71 {
		t.Errorf("%d samples, want all but the second fragment's 71", len(got.samples))
	}
}

func TestResyncNamesItsMethod(t *testing.T) {
	for name, want := range map[string]resync.Method{
		"moof-from-frpa.paff": resync.ByIndex, "decoy.paff": resync.ByEntryPoint, "no-tfdt.paff": resync.BySegmentIndex,
		"moof-lost.pmff": resync.ByRandomAccess, "moof-header-lost.paff": resync.ByChildren,
		"unmapped-bytes-missing.mp4": resync.ByScan, "unmapped-zero-tail.mp4": resync.NotFound,
	} {
		if got := drain(t, must(openVector(t, name, demux.Options{}))(t)).resyncs; len(got) == 0 || got[0].Method != want {
			t.Errorf("%s: %+v, want %s", name, got, want)
		}
	}
}
