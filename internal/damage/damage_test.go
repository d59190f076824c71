package damage_test

import (
	"bytes"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func source(t *testing.T, name string) []byte {
	return testutil.Read(t, testutil.Vector("sources/"+name))
}

func mustDamage(t *testing.T, data []byte, o damage.Options) ([]byte, damage.Result) {
	t.Helper()
	file, result, err := damage.Bytes(t.Context(), data, o)
	if err != nil {
		t.Fatal(err)
	}
	return file, result
}

func open(t rapid.TB, file []byte) (s *pmff.Source, content []byte) {
	t.Helper()
	f, err := pmff.New(bytes.NewReader(file), pmff.Options{})
	if err != nil || len(f.Sources()) != 1 {
		t.Fatalf("no single source: %v", err)
	}
	s = f.Sources()[0]
	if content, err = io.ReadAll(io.NewSectionReader(s, 0, s.Size())); err != nil {
		t.Fatal(err)
	}
	return s, content
}

func boxesOf(data []byte, typ string) (list []pmff.Range) {
	for b := range box.Each(data) {
		if b.Type.String() == typ {
			list = append(list, pmff.Range{Start: int64(b.Offset), End: int64(b.Offset + len(b.Raw))})
		}
	}
	return list
}

func TestOutputLacksJustWhatIsReported(t *testing.T) {
	sources := [][]byte{source(t, "av.mp4"), source(t, "dash-video.mp4"), source(t, "unfragmented.mp4"), source(t, "notes.txt")}
	testutil.Property(t, 50, func(rt *rapid.T) {
		which := rapid.IntRange(0, len(sources)-1).Draw(rt, "source")
		data := sources[which]
		o := damage.Options{
			Format:        rapid.SampledFrom([]damage.Format{damage.Mixed, damage.Wrapped, damage.Plain}).Draw(rt, "format"),
			Loss:          loss.Model{Rate: loss.Rate(rapid.Float64Range(0, 0.3).Draw(rt, "rate")), Burst: 2, Seed: rapid.Uint64().Draw(rt, "seed")},
			CorruptRate:   rapid.SampledFrom([]loss.Rate{0, 0.02}).Draw(rt, "corrupt"),
			Silent:        rapid.Bool().Draw(rt, "silent"),
			HitHeader:     rapid.Bool().Draw(rt, "header"),
			NoEntryPoints: rapid.Bool().Draw(rt, "no entries"),
		}
		if o.Format != damage.Plain && which < 3 {
			o.Index = rapid.SampledFrom([]damage.Index{damage.NoIndex, damage.BoxIndex, damage.FullIndex}).Draw(rt, "index")
		}
		file, result, err := damage.Bytes(t.Context(), data, o)
		if err != nil || result.OutputBytes != int64(len(file)) {
			rt.Fatal(err, result)
		}
		s, got := open(rt, file)
		want, holes := slices.Clone(data), result.Dropped
		if o.Silent || o.Format == damage.Plain {
			for _, r := range result.Corrupted {
				for i := r.Start; i < r.End; i++ {
					if got[i] == want[i] {
						rt.Fatalf("byte %d is not corrupt", i)
					}
					want[i] = got[i]
				}
			}
		} else {
			holes = ranges.Of(slices.Concat(holes, result.Corrupted)...)
		}
		for _, r := range holes {
			clear(want[r.Start:r.End])
		}
		if !bytes.Equal(got, want) {
			rt.Fatal("the content is not the source less what was hit")
		}
		if mapped := ranges.Holes(s, pmff.Range{End: s.Size()}); o.Format != damage.Plain && !slices.Equal(mapped, holes) {
			rt.Fatalf("holes %v, want %v", mapped, holes)
		}
		for _, moov := range boxesOf(data, "moov") {
			if !o.HitHeader && len(holes.Within(moov)) > 0 {
				rt.Fatal("the header was hit")
			}
		}
	})
}

func TestTargetsABox(t *testing.T) {
	data := source(t, "av.mp4")
	moof := boxesOf(data, "moof")[2]
	if _, r := mustDamage(t, data, damage.Options{DropBoxes: []string{"moof:3"}}); !slices.Equal(r.Dropped, ranges.Set{moof}) {
		t.Errorf("dropped %v, want %v", r.Dropped, moof)
	}
	_, r := mustDamage(t, data, damage.Options{CorruptBoxes: []string{"moof:3/traf:2/trun"}})
	if hit := r.Corrupted[0]; hit.End != moof.End || string(data[hit.Start+4:][:4]) != "trun" {
		t.Errorf("corrupted %v, want the last box of %v", hit, moof)
	}
}

func TestRefusesWhatCannotBeDone(t *testing.T) {
	for want, o := range map[string]damage.Options{
		"no box moof:99":   {DropBoxes: []string{"moof:99"}},
		"no path to a box": {DropBoxes: []string{"moof:0"}},
		"past the end":     {Drop: []pmff.Range{{Start: 1 << 40, End: 1<<40 + 1}}},
		"unknown hash":     {Hash: "crc"},
		"no place for":     {Format: damage.Plain, Index: damage.FullIndex},
		"--otyp needs":     {OriginalType: true, DropBoxes: []string{"ftyp"}},
	} {
		if _, _, err := damage.Bytes(t.Context(), source(t, "av.mp4"), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRefusesMoreBoxesThanCouldBeReadBack(t *testing.T) {
	_, _, err := damage.Bytes(t.Context(), bytes.Repeat(box.Make("free"), 1<<20+1), damage.Options{})
	if err == nil || !strings.Contains(err.Error(), "top-level boxes") {
		t.Errorf("got %v", err)
	}
}

func TestArgsGiveTheSameOptions(t *testing.T) {
	want := damage.Options{
		Format: damage.Wrapped, Drop: []pmff.Range{{Start: 1, End: 2}, {Start: 9, End: math.MaxInt64}}, DropBoxes: []string{"moof:3"},
		Outages: []damage.Outage{{Start: time.Second, End: 90 * time.Second}}, Loss: loss.Model{Rate: 0.015, Burst: 2.5, Seed: 7},
		Packet: 188, HitHeader: true, Corrupt: []pmff.Range{{Start: 5, End: 7}}, CorruptBoxes: []string{"mdat"}, CorruptRate: 0.001,
		Silent: true, URLs: []string{"http://a.invalid/x,y"}, MIME: "video/mp4", ETag: `"1"`, Index: damage.FullIndex, Hash: "md5",
		NoEntryPoints: true, Priorities: true, OriginalType: true,
	}
	var got damage.Options
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	got.AddFlags(flags)
	if err := flags.Parse(want.Args()); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, bad := range []string{"--drop=5", "--drop=9-3", "--drop=", "--outage=", "--outage=3s", "--outage=3-2", "--outage=-1-2"} {
		if flags.Parse([]string{bad}) == nil {
			t.Errorf("%s is accepted", bad)
		}
	}
}

func TestFFmpegPlaysTheIntactFragments(t *testing.T) {
	for _, name := range []string{"av.mp4", "dash-video.mp4", "sidx.mp4"} {
		data := source(t, name)
		hit := boxesOf(data, "mdat")[2]
		file, result := mustDamage(t, data, damage.Options{Drop: []pmff.Range{{Start: hit.Start + 99, End: hit.Start + 199}}, Index: damage.FullIndex})
		path := filepath.Join(t.TempDir(), "a.pmff")
		if err := os.WriteFile(path, file, 0o644); err != nil || !result.Compatible {
			t.Fatal(name, err, result)
		}
		listing := string(testutil.FFmpeg(t, "-i", path, "-map", "0:v", "-fps_mode", "passthrough", "-f", "framemd5", "-"))
		found := 0
		for _, row := range testutil.Rows(t, "sources/"+name) {
			if row.Kind == "video" && strings.Contains(listing, row.PictureMD5) {
				found++
			}
		}
		if shown := strings.Count(listing, "\n0,"); found != shown || found < 150 {
			t.Errorf("%s: FFmpeg shows %d pictures, %d of them the source's", name, shown, found)
		}
	}
}
