package mp4_test

import (
	"bytes"
	"slices"
	"testing"

	gomp4 "github.com/abema/go-mp4"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

func load(t testing.TB, name string) (data []byte, movie *mp4.Movie, moof box.Box) {
	t.Helper()
	data = testutil.Read(t, testutil.Vector("sources/"+name+".mp4"))
	moov, _ := box.Find(data, "moov")
	movie, err := mp4.ParseMovie(moov.Raw, nil)
	if err != nil {
		t.Fatal(err)
	}
	moof, _ = box.Find(data, "moof")
	return data, movie, moof
}

func TestTableAgreesWithAnotherParser(t *testing.T) {
	data, movie, _ := load(t, "unfragmented")
	info, err := gomp4.Probe(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range info.Tracks {
		got := slices.Collect(movie.Tracks[i].Table.All())
		if len(got) == 0 || !slices.EqualFunc(got, want.Samples, func(a mp4.Sample, b *gomp4.Sample) bool {
			return a.Size == b.Size && a.Duration == b.TimeDelta && int64(a.CompositionOffset) == b.CompositionTimeOffset
		}) {
			t.Errorf("track %d differs", want.TrackID)
		}
	}
}

// movieWith returns a movie of one track whose 'stbl' has these boxes.
func movieWith(t *testing.T, boxes ...[]byte) (*mp4.Movie, error) {
	t.Helper()
	_, movie, _ := load(t, "av")
	find := func(path ...string) []byte { b, _ := box.Find(movie.Tracks[0].Box.Body, path...); return b.Raw }
	stbl := box.Make("stbl", append(boxes, find("mdia", "minf", "stbl", "stsd"))...)
	return mp4.ParseMovie(box.Make("moov", box.Make("trak", find("tkhd"),
		box.Make("mdia", find("mdia", "mdhd"), find("mdia", "hdlr"), box.Make("minf", stbl)))), nil)
}

func TestTableForms(t *testing.T) {
	const minus10 = 1<<32 - 10
	movie, err := movieWith(t,
		box.Make("stz2", box.Words(0, 4, 3), []byte{0x12, 0x30}),
		box.Make("co64", box.Words(0, 2, 1, 0, 0, 100)),
		box.Make("stsc", box.Words(0, 2, 1, 2, 1, 2, 1, 1)),
		box.Make("stts", box.Words(0, 1, 3, 10)),
		box.Make("ctts", box.Words(1<<24, 2, 2, 10, 1, minus10)),
		box.Make("stss", box.Words(0, 1, 1)),
		box.Make("sdtp", box.Words(0), []byte{0x20, 0x10, 0x58}),
		box.Make("sbgp", box.Words(1<<24), []byte("rap "), box.Words(77, 2, 1, 0, 1, 1)),
		box.Make("sbgp", box.Words(0), []byte("roll"), box.Words(2, 2, 0, 1, 1)),
		box.Make("sgpd", box.Words(1<<24), []byte("roll"), box.Words(2, 1), []byte{0, 5}),
	)
	if err != nil {
		t.Fatal(err)
	}
	want := []mp4.Sample{
		{Offset: 1 << 32, Size: 1, Duration: 10, CompositionOffset: 10, Flags: mp4.Independent, Description: 1},
		{Offset: 1<<32 + 1, DTS: 10, Size: 2, Duration: 10, CompositionOffset: 10, Flags: mp4.NonSync | mp4.Dependent, Description: 1, Access: true},
		{Offset: 100, DTS: 20, Size: 3, Duration: 10, CompositionOffset: -10, Flags: mp4.NonSync | 0x58<<20, Description: 1, Roll: 5},
	}
	got := slices.Collect(movie.Tracks[0].Table.All())
	if !slices.Equal(got, want) || !got[2].Flags.Disposable() || got[2].Flags.Leading() != 1 {
		t.Errorf("%+v", got)
	}
}

func TestTableClaimsAreChecked(t *testing.T) {
	for name, b := range map[string][]byte{
		"more sizes than bytes":  box.Make("stsz", box.Words(0, 0, 1000, 1)),
		"2^32-1 of one size":     box.Make("stsz", box.Words(0, 1, 1<<32-1)),
		"more chunks than bytes": box.Make("stco", box.Words(0, 1<<31)),
	} {
		if _, err := movieWith(t, b); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func TestOneLostTrackLeavesTheOther(t *testing.T) {
	_, whole, _ := load(t, "av")
	at := whole.Tracks[0].Box.Offset
	raw := slices.Clone(whole.Raw)
	clear(raw[at : at+50])
	movie, err := mp4.ParseMovie(raw, func(from, to int) bool { return from < at+50 && to > at })
	if err != nil || len(movie.Tracks) != 1 || movie.Tracks[0].Entries[0].Codec != "aac" || movie.Tracks[0].Defaults == nil {
		t.Errorf("%+v: %v", movie, err)
	}
}

// Wherever a hole falls in a 'moof', the rows that are not in doubt are right, and
// a small one in a run costs only the rows that it touches.
func TestHoleAnywhereInAFragment(t *testing.T) {
	data, movie, moof := load(t, "av")
	mdat, _ := box.Find(data, "mdat")
	var whole, f mp4.Fragment
	whole.Parse(movie, mp4.Input{Data: moof.Raw, Offset: int64(moof.Offset)})
	for _, size := range []int{1, 20, 150} {
		for at := range len(moof.Raw) - size {
			raw := slices.Clone(moof.Raw)
			clear(raw[at : at+size])
			f.Parse(movie, mp4.Input{Data: raw, Offset: int64(moof.Offset), Lost: func(from, to int) bool { return from < at+size && to > at }})
			f.Anchor(int64(mdat.Offset + len(mdat.Raw)))
			placed := 0
			for _, track := range f.Tracks {
				for _, s := range track.Samples {
					if s.Doubt&(mp4.RowLost|mp4.Inferred) != 0 {
						continue
					}
					if s.Doubt, placed = 0, placed+1; !slices.Contains(whole.Samples, s) {
						t.Fatalf("with %d bytes lost at %d: %+v is not in the fragment", size, at, s)
					}
				}
			}
			if at == 200 && size == 20 && placed < len(whole.Samples)-4 {
				t.Errorf("only %d of %d rows were placed", placed, len(whole.Samples))
			}
		}
	}
}

func TestTailIsReadByTheLayoutOfEarlierFragments(t *testing.T) {
	data, movie, moof := load(t, "av")
	mdat, _ := box.Find(data, "mdat")
	var f mp4.Fragment
	f.Parse(movie, mp4.Input{Data: moof.Raw, Offset: int64(moof.Offset)})
	track, rows := f.Tail(nil, moof.Raw[len(moof.Raw)-42:], nil, int64(mdat.Offset+len(mdat.Raw)))
	if track != movie.Tracks[1] || len(rows) == 0 || !slices.EqualFunc(rows, f.Samples[len(f.Samples)-len(rows):], func(a, b mp4.Sample) bool {
		return a.Offset == b.Offset && a.Size == b.Size
	}) {
		t.Errorf("%+v", rows)
	}
}

func FuzzBoxes(f *testing.F) {
	for _, name := range []string{"av", "absolute-offsets", "hevc-open-gop", "unfragmented"} {
		_, movie, moof := load(f, name)
		f.Add(movie.Raw, moof.Raw, uint16(100), uint16(20))
	}
	f.Fuzz(func(t *testing.T, moov, moof []byte, at, size uint16) {
		lost := func(from, to int) bool { return from < int(at)+int(size) && to > int(at) }
		new(mp4.Index).Add(moof, 0)
		_, _ = mp4.ReadRandomAccess(bytes.NewReader(moof), int64(len(moof)), func(int64, int64) bool { return true })
		_, _ = mp4.ParseMovie(moov, lost)
		movie, err := mp4.ParseMovie(moov, nil)
		if err != nil {
			return
		}
		for _, track := range movie.Tracks {
			table, last := track.Table, int64(0)
			for range 5000 {
				s, ok := table.Next()
				if ok && s.DTS < last {
					t.Fatalf("%+v goes back in time", s)
				}
				last = s.DTS
			}
		}
		var fragment mp4.Fragment
		for _, lost := range []mp4.Lost{nil, lost} {
			fragment.Parse(movie, mp4.Input{Data: moof, Size: len(moof) + int(size), Lost: lost, MaxSamples: 5000})
			fragment.Anchor(1 << 20)
			if fragment.Tail(nil, moof, nil, 1<<20); len(fragment.Samples) > 5000 {
				t.Fatalf("%d samples", len(fragment.Samples))
			}
		}
	})
}
