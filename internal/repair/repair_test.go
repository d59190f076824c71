package repair

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func TestDamageThenRepairGivesTheSource(t *testing.T) {
	names := []string{"av.mp4", "dash-video.mp4", "unfragmented.mp4", "sidx.mp4", "notes.txt"}
	sources, origins := map[string][]byte{}, map[string]*origin{}
	for _, name := range names {
		sources[name] = media(t, name)
		origins[name] = serveFile(t, sources[name], `"v1"`)
	}
	testutil.Property(t, 50, func(t *rapid.T) {
		name := rapid.SampledFrom(names).Draw(t, "source")
		data := sources[name]
		o := damage.Options{
			Format:        rapid.SampledFrom([]damage.Format{damage.Mixed, damage.Wrapped}).Draw(t, "format"),
			Loss:          loss.Model{Rate: loss.Rate(rapid.Float64Range(0, 0.5).Draw(t, "rate")), Burst: 2, Seed: rapid.Uint64().Draw(t, "seed")},
			CorruptRate:   rapid.SampledFrom([]loss.Rate{0, 0.03}).Draw(t, "corrupt"),
			HitHeader:     rapid.Bool().Draw(t, "header"),
			NoEntryPoints: rapid.Bool().Draw(t, "no entries"),
			ETag:          rapid.SampledFrom([]string{"", "v1"}).Draw(t, "etag"),
			URLs:          []string{origins[name].URL},
		}
		if name != "notes.txt" {
			o.Index = rapid.SampledFrom([]damage.Index{"", damage.BoxIndex, damage.FullIndex}).Draw(t, "index")
			o.Hash = rapid.SampledFrom([]string{"", "md5"}).Draw(t, "hash")
			o.Priorities = rapid.Bool().Draw(t, "priorities")
			o.Silent = o.Hash != "" && rapid.Bool().Draw(t, "silent")
		}
		file, options := harm(t, data, o), from()
		options.AllowHosts = []string{"127.0.0.1"}
		if !o.Silent && rapid.Bool().Draw(t, "in two goes") {
			tight := options
			tight.Budget = rapid.Int64Range(1, 20000).Draw(t, "budget")
			var result Result
			file, result = mend(t, file, tight)
			if lost := left(t, file, data); result.FetchedBytes > tight.Budget || lost.Len() != result.MissingBytes || (!result.Complete && result.Stop != BudgetSpent) {
				t.Fatalf("%+v with %d bytes lost", result, lost.Len())
			}
		}
		file, result := mend(t, file, options)
		restored(t, file, result, data)
		// Other players find as much in it as if nothing had ever been lost.
		o.Loss, o.CorruptRate = loss.Model{}, 0
		if got, want := len(boxesOf(file, "moof")), len(boxesOf(harm(t, data, o), "moof")); got != want {
			t.Fatalf("%d fragments stand at file level, want %d", got, want)
		}
	})
}

// The vectors come from an independent writer. Their own URLs are never used.
func TestRepairsTheVectors(t *testing.T) {
	for name, v := range testutil.Vectors(t) {
		if strings.HasSuffix(name, ".mp4") || len(v.Tracks) > 1 {
			continue
		}
		t.Run(name, func(t *testing.T) {
			file, data := testutil.Read(t, testutil.Vector(name)), testutil.Read(t, testutil.Vector(append(v.Tracks, v.VectorSource)[0].Source))
			etag := ""
			if name != "external-data.paff" {
				etag = open(t, file).Sources()[0].Header("ETag")
			}
			file, result := mend(t, file, from(serveFile(t, data, etag)))
			restored(t, file, result, data)
		})
	}
}

func TestRoundTripOfOtherMuxersFiles(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testutil.Shared(t, "corpus"), "*-*"))
	for _, path := range paths {
		if data := testutil.Read(t, path); len(data) < 400<<10 || os.Getenv("PMFF_EXPLORE") != "" {
			t.Run(filepath.Base(path), func(t *testing.T) {
				o := damage.Options{Loss: loss.Model{Rate: 0.03, Burst: 2}, HitHeader: true, Index: damage.FullIndex, Hash: "md5"}
				file, result := mend(t, harm(t, data, o), from(serveFile(t, data, "")))
				restored(t, file, result, data)
			})
		}
	}
}

func TestFetchesOnlyWhatIsMissingAndMergesNearRanges(t *testing.T) {
	data := media(t, "notes.txt")
	server := serveFile(t, data, "")
	file, result := mend(t, harm(t, data, damage.Options{Drop: drop(1000, 100, 1500, 100, 9000, 10)}), from(server))
	restored(t, file, result, data)
	if got := server.headers("Range"); !slices.Equal(got, []string{"bytes=936-1663,8936-9073"}) || result.RepairedBytes != 210 {
		t.Errorf("asked for %q: %+v", got, result)
	}
	if _, again := mend(t, file, from(server)); again.Requests > 0 || !again.Complete {
		t.Errorf("a whole file gives %+v", again)
	}
}

func TestHighestPriorityFirst(t *testing.T) {
	data := media(t, "av.mp4")
	moof, mdat := boxesOf(data, "moof"), boxesOf(data, "mdat")
	// Sound ends each 'mdat', and a key frame starts it.
	order := drop(moof[6].Start+50, 100, mdat[4].Start+500, 100, mdat[1].End-500, 100)
	file := harm(t, data, damage.Options{Drop: order, Priorities: true})
	for i := range order {
		o := from(serveFile(t, data, ""))
		o.Budget = int64(i+1) * (100 + 2*overlap)
		if out, _ := mend(t, file, o); !slices.Equal(left(t, out, data), ranges.Of(order[i+1:]...)) {
			t.Errorf("a budget for %d holes leaves %v of %v", i+1, left(t, out, data), order)
		}
	}
}

func exactPictures(t *testing.T, file []byte) (n int) {
	d, err := demux.New(t.Context(), open(t, file), demux.Options{})
	for err == nil {
		var e demux.Event
		e, err = d.Next(t.Context())
		if s, ok := e.(*demux.Sample); ok && s.Exact && s.Track.Kind == demux.Video {
			n++
		}
	}
	return n
}

func TestWithoutPrioritiesMostPlaybackFirst(t *testing.T) {
	data := media(t, "av.mp4")
	moov, moof, mdat := boxesOf(data, "moov")[0], boxesOf(data, "moof"), boxesOf(data, "mdat")
	minor := drop(mdat[0].End-500, 100, mdat[1].End-500, 100)
	for name, major := range map[string][]pmff.Range{
		"key frame": drop(mdat[5].Start+500, 100),
		"moof":      drop(moof[5].Start, 150),
		"header":    drop(moov.Start, 100, moov.End-400, 100, mdat[5].Start+500, 100),
	} {
		o := from(serveFile(t, data, ""))
		o.Budget = ranges.Of(major...).Len() + int64(len(major))*2*overlap
		if out, result := mend(t, harm(t, data, damage.Options{Drop: slices.Concat(minor, major)}), o); exactPictures(t, out) != 200 {
			t.Errorf("%s: %v is left: %+v", name, left(t, out, data), result)
		}
	}
}

// withGaps writes data less the ranges, as gaps of unknown size.
func withGaps(t *testing.T, data []byte, mixed bool, gaps, lost []pmff.Range) []byte {
	var file bytes.Buffer
	w, err := pmff.NewWriter(&file, pmff.WriterOptions{Mixed: mixed})
	if err != nil {
		t.Fatal(err)
	}
	object, err := w.Create(pmff.ObjectInfo{})
	var at, skipped int64
	for _, gap := range append(gaps, pmff.Range{Start: int64(len(data))}) {
		for _, r := range ranges.Of(pmff.Range{Start: at, End: gap.Start}).Minus(lost) {
			_, failed := object.WriteAt(data[r.Start:r.End], r.Start-skipped)
			err = errors.Join(err, failed)
		}
		if gap.End > 0 {
			err = errors.Join(err, object.Gap(gap.Start-skipped))
		}
		at, skipped = gap.End, skipped+gap.Len()
	}
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestLearnsTheSizeOfGaps(t *testing.T) {
	data := media(t, "av.mp4")
	moof, size := boxesOf(data, "moof"), int64(len(data))
	fragment := func(i int) pmff.Range { return pmff.Range{Start: moof[i].Start, End: moof[i+1].Start} }
	for _, gaps := range [][]pmff.Range{
		{fragment(2)},
		{fragment(1), fragment(3), fragment(5)},
		{{End: moof[0].Start}, {Start: moof[7].Start, End: size}},
		{{End: size}},
	} {
		for _, mixed := range []bool{false, true} {
			file := withGaps(t, data, mixed, gaps, drop(moof[0].End+99, 500, moof[4].Start, 40, moof[6].End+99, 500))
			out, result := mend(t, file, from(serveFile(t, data, "")))
			restored(t, out, result, data)
			if gaps[0].Len() == size {
				continue
			}
			out, result = mend(t, file, from(serveFile(t, altered(data, pmff.Range{Start: moof[6].Start, End: size}), "")))
			if s := open(t, out).Sources()[0]; result.Stop != OriginChanged || result.RepairedBytes > 0 || len(ranges.Gaps(s)) != len(gaps) {
				t.Errorf("%v from a changed origin: %+v", gaps, result)
			}
		}
	}
}

func TestAFileCutAnywhereIsCompleted(t *testing.T) {
	data := media(t, "av.mp4")
	server := serveFile(t, data, "")
	for _, format := range []damage.Format{damage.Mixed, damage.Wrapped} {
		file := harm(t, data, damage.Options{Format: format})
		third := boxesOf(file, "pseg")[3]
		for _, cut := range []int64{third.Start, third.Start + 20, third.End, third.End + 3, third.End + 5000} {
			out, result := mend(t, file[:cut], from(server))
			restored(t, out, result, data)
		}
	}
}

func TestSeveralSourcesFromAFolder(t *testing.T) {
	data := media(t, "dash-video.mp4")
	var parts [][]byte
	var at int64
	for _, styp := range append(boxesOf(data, "styp"), pmff.Range{Start: int64(len(data))}) {
		parts, at = append(parts, data[at:styp.Start]), styp.Start
	}
	var file bytes.Buffer
	w, _ := pmff.NewWriter(&file, pmff.WriterOptions{Mixed: true})
	for i, part := range parts {
		o, _ := w.Create(pmff.ObjectInfo{URLs: []string{"video/" + strconv.Itoa(i)}})
		if i != 2 { // which never arrived
			_, _ = o.WriteAt(part[:len(part)/2], 0)
			_ = o.SetSize(int64(len(part)))
		}
		if err := o.Close(); err != nil {
			t.Fatal(err)
		}
	}
	out, result := mend(t, file.Bytes(), from(serve(t, func(w http.ResponseWriter, r *http.Request, _ int) {
		if i, err := strconv.Atoi(path.Base(r.URL.Path)); err == nil && path.Dir(r.URL.Path) == "/clip.mp4/video" {
			send(w, r, parts[i])
		}
	})))
	sources := open(t, out).Sources()
	if len(sources) != len(parts) || !result.Complete {
		t.Fatalf("%d sources: %+v", len(sources), result)
	}
	for i, s := range sources {
		if lost := faithful(t, s, parts[i]); len(lost) > 0 {
			t.Errorf("source %d lacks %v", i, lost)
		}
	}
}

func TestAnInterruptedRepairKeepsWhatItGot(t *testing.T) {
	data := media(t, "av.mp4")
	file := harm(t, data, damage.Options{Drop: drop(20000, 100000)})
	ctx, cancel := context.WithCancel(t.Context())
	o := from(serve(t, func(w http.ResponseWriter, r *http.Request, _ int) {
		w.Header().Set("ETag", `"v1"`)
		send(&shortened{w, 30000, func() { <-r.Context().Done() }}, r, data)
	}))
	o.Progress = func(done, total int64) {
		if done == 30000-overlap && total == 100000 {
			cancel()
		}
	}
	var out bytes.Buffer
	result, err := Run(ctx, &out, bytes.NewReader(file), pmff.Options{}, o)
	if err != nil || result.Stop != Interrupted || left(t, out.Bytes(), data).Len() != 70000+overlap {
		t.Fatalf("%+v, %v", result, err)
	}
	if _, result := mend(t, out.Bytes(), from(serveFile(t, altered(data, drop(90000, 1)...), `"v2"`))); result.Stop != OriginChanged {
		t.Errorf("the first origin's ETag is forgotten: %+v", result)
	}
	file, result = mend(t, out.Bytes(), from(serveFile(t, data, `"v1"`)))
	if restored(t, file, result, data); result.RepairedBytes != 70000+overlap {
		t.Errorf("%+v", result)
	}
}

func TestRefusesWhatCannotStart(t *testing.T) {
	data := media(t, "av.mp4")
	for want, file := range map[error][]byte{
		ErrNoMap: data,
		ErrNoURL: harm(t, data, damage.Options{Drop: drop(5000, 1), URLs: []string{"file:///clip.mp4", "ftp://a.invalid/b", "clip.mp4"}}),
	} {
		if _, err := Run(t.Context(), new(bytes.Buffer), bytes.NewReader(file), pmff.Options{}, Options{}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestBudgetFlag(t *testing.T) {
	for text, want := range map[string]budget{"1400": 1400, "5k": 5000, "1.5 MB": 1500000, "2MiB": 2 << 20, "1G": 1e9, "0": 0, "-1": 0, "k": 0, "9x": 0} {
		var got budget
		if err := got.Set(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q gives %d, %v", text, got, err)
		}
	}
}
