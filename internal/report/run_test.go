package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func demuxer(t *testing.T, data []byte, policy demux.Policy) (*pmff.File, *demux.Demuxer) {
	t.Helper()
	f, err := pmff.New(bytes.NewReader(data), pmff.Options{})
	if err != nil {
		t.Fatal(err)
	}
	d, err := demux.New(t.Context(), f, demux.Options{Policy: policy})
	if err != nil {
		t.Fatal(err)
	}
	return f, d
}

func playBytes(t *testing.T, data []byte, j Job) *Report {
	t.Helper()
	j.File, j.Demuxer = demuxer(t, data, j.Policy)
	r, err := Run(t.Context(), j)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func playVector(t *testing.T, name string, j Job, reference string) *Report {
	t.Helper()
	if reference != "" {
		_, j.Reference = demuxer(t, testutil.Read(t, testutil.Vector(reference)), demux.Conceal)
	}
	return playBytes(t, testutil.Read(t, testutil.Vector(name)), j)
}

// The golden file is version 1 of the JSON form: fields may only be added to it.
func TestJSON(t *testing.T) {
	r := playVector(t, "unknown-size-gap.pmff", Job{Input: "unknown-size-gap.pmff"}, "")
	if v := r.Video; v.Expected != 200 || v.Clean != 175 || v.FreezeCount != 1 || v.FreezeLongest != ms(1040) {
		t.Errorf("video = %+v", v)
	}
	g, _ := parseGates("--max-freeze 500ms")
	g.Judge(r)
	got, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		t.Fatal(err)
	}
	const golden = "testdata/report-v1.json"
	if got = append(got, '\n'); *update {
		if err := os.WriteFile(golden, got, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if !bytes.Equal(got, testutil.Read(t, golden)) {
		t.Errorf("got %s", got)
	}
}

func TestIncidentsOfVectors(t *testing.T) {
	type row struct {
		start    int64
		cause    demux.Cause
		boxes    string
		method   resync.Method
		pictures int
	}
	for _, c := range []struct {
		name   string
		policy demux.Policy
		want   []row
	}{
		{"clean.pmff", demux.Conceal, nil},
		{"mdat-holes.pmff", demux.Conceal, []row{{24062, demux.BytesLost, "mdat", "", 20}, {136921, demux.BytesLost, "mdat", "", 1}}},
		{"mdat-holes.pmff", demux.Clean, []row{{24062, demux.BytesLost, "mdat", "", 20}, {136921, demux.BytesLost, "mdat", "", 1}}},
		{"mdat-holes.pmff", demux.Skip, []row{{24062, demux.BytesLost, "mdat", "", 25}, {136921, demux.BytesLost, "mdat", "", 25}}},
		{"moov-from-frpa.paff", demux.Conceal, []row{{0, demux.BytesLost, "ftyp, moov", resync.ByIndex, 0}}},
		{"styp-lost.pmff", demux.Conceal, []row{{28667, demux.BytesLost, "moof", resync.ByEntryPoint, 25}}},
		{"hash-of-track.paff", demux.Conceal, []row{{126477, demux.HashMismatch, "mdat", "", 25}}},
		{"unmapped-bad-nal-length.mp4", demux.Conceal, []row{{24585, demux.Malformed, "mdat", "", 18}}},
		{"unmapped-truncated.mp4", demux.Conceal, []row{{134520, demux.BytesLost, "mdat", "", 17}}},
	} {
		r := playVector(t, c.name, Job{Policy: c.policy}, "")
		var got []row
		for i, in := range r.Incidents {
			if in.Pictures > 0 || len(in.Boxes) > 0 {
				got = append(got, row{in.Bytes.Start, in.Cause, r.cells(i)[5], in.Resync, in.Pictures})
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s, %v: got %v", c.name, c.policy, got)
		}
	}
}

func TestEveryLossIsAccountedFor(t *testing.T) {
	source := testutil.Read(t, testutil.Vector("sources/av.mp4"))
	testutil.Property(t, 15, func(rt *rapid.T) {
		o := damage.Options{
			Loss:   loss.Model{Rate: loss.Rate(rapid.IntRange(1, 20).Draw(rt, "percent")) / 100, Burst: 2, Seed: rapid.Uint64().Draw(rt, "seed")},
			Format: rapid.SampledFrom([]damage.Format{damage.Mixed, damage.Wrapped, damage.Plain}).Draw(rt, "format"),
		}
		data, done, err := damage.Bytes(t.Context(), source, o)
		if err != nil {
			rt.Fatal(err)
		}
		r := playBytes(t, data, Job{Policy: demux.Policy(rapid.IntRange(0, 2).Draw(rt, "policy")), Threads: 1})
		blamed := 0
		for _, in := range r.Incidents {
			if blamed += in.Pictures; in.Pictures > r.Video.Expected-r.Video.Clean {
				rt.Fatalf("%+v costs more than all", in)
			}
		}
		if blamed < r.Video.Expected-r.Video.Clean {
			rt.Fatalf("incidents explain %d pictures of %+v", blamed, r.Video)
		}
		b := r.Bytes
		if b.Received+b.Lost != int64(len(source)) || b.Unusable > b.Received {
			rt.Fatalf("bytes = %+v", b)
		}
		if o.Format != damage.Plain && (b.Lost != done.Dropped.Len() || len(r.Incidents) != len(done.Dropped)) {
			rt.Fatalf("bytes = %+v in %d incidents, of %v", b, len(r.Incidents), done.Dropped)
		}
	})
}

func TestEveryRunGivesTheSameBytes(t *testing.T) {
	var pages []string
	for _, threads := range []int{1, 4} {
		r := playVector(t, "packet-bursts.pmff", Job{Threads: threads, Thumbnails: true}, "sources/av.mp4")
		pages = append(pages, page(t, Result{Report: r}))
	}
	if pages[0] != pages[1] {
		t.Error("the pages differ")
	}
}

func TestLiveInputIsNotChargedForFreedBytes(t *testing.T) {
	data := testutil.Read(t, testutil.Vector("packet-bursts.pmff"))
	pipe := pmff.NewPipe(2 * len(data))
	if _, err := pipe.Write(data); err != nil || pipe.Close() != nil {
		t.Fatal(err)
	}
	f, err := pmff.New(pipe, pmff.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	d, err := demux.New(t.Context(), f, demux.Options{})
	if err != nil {
		t.Fatal(err)
	}
	got, err := Run(t.Context(), Job{File: f, Demuxer: d})
	if err != nil {
		t.Fatal(err)
	}
	want := playBytes(t, data, Job{})
	// Only holes in samples and gaps are seen live, and not those in the boxes between.
	unseen := want.Bytes.Lost - got.Bytes.Lost
	if got.Video.Clean != want.Video.Clean || unseen < 0 || unseen > want.Bytes.Lost/20 || len(got.Incidents) != len(want.Incidents) {
		t.Errorf("got %+v and %+v, want %+v and %+v", got.Video, got.Bytes, want.Video, want.Bytes)
	}
}

func TestAHugeHoleCostsNoTime(t *testing.T) {
	source := testutil.Read(t, testutil.Vector("sources/av.mp4"))
	var file bytes.Buffer
	w, err := pmff.NewWriter(&file, pmff.WriterOptions{})
	if err != nil {
		t.Fatal(err)
	}
	object, err := w.Create(pmff.ObjectInfo{})
	if err != nil {
		t.Fatal(err)
	}
	_, first := object.WriteAt(source[:18548], 0)
	_, second := object.WriteAt(source[37493:59941], 1<<49)
	if err := errors.Join(first, second, object.Close(), w.Close()); err != nil {
		t.Fatal(err)
	}
	r := playBytes(t, file.Bytes(), Job{Thumbnails: true})
	if r.Video.Clean != 50 || r.Video.Missing != 25 || r.Bytes.Lost != 1<<49-18548 || len(page(t, Result{Report: r})) > 100_000 {
		t.Errorf("got %+v and %+v", r.Video, r.Bytes)
	}
}
