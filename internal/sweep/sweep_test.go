package sweep

import (
	"context"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/spf13/pflag"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func options(t *testing.T, source, args string) Options {
	t.Helper()
	f, err := pmff.Open(testutil.Vector(source))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	o := Options{Name: "<b>it's</b>.mp4", Source: f, Jobs: 2}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	o.AddFlags(flags)
	if err := errors.Join(flags.Parse(strings.Fields(args)), o.Validate()); err != nil {
		t.Fatal(err)
	}
	return o
}

func written(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var out strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestSweep(t *testing.T) {
	o := options(t, "sources/av.mp4", "--rate 100%,0 --rate 15%,0% --seeds 2 --loss skip,conceal")
	var done atomic.Int32
	o.Progress = func() { done.Add(1) }
	r, err := Sweep(t.Context(), o)
	if err != nil || len(r.Runs) != 24 || done.Load() != 24 || len(r.Cells) != 12 || len(r.Gains) != 6 {
		t.Fatalf("%v after %d runs: %+v", err, done.Load(), r)
	}
	cell := func(c Case) Cell { return r.Cells[slices.IndexFunc(r.Cells, func(x Cell) bool { return x.Case == c })] }
	if c := cell(Case{0, 2, damage.NoIndex, demux.Skip}); c.CleanShare != (Spread{1, 1, 1}) || *c.SSIM != (Spread{1, 1, 1}) {
		t.Errorf("with no loss: %+v", c)
	}
	skip, conceal := cell(Case{0.15, 2, damage.NoIndex, demux.Skip}), cell(Case{0.15, 2, damage.NoIndex, demux.Conceal})
	if s := conceal.SSIM; s.Mean <= skip.SSIM.Mean || conceal.CleanShare.Mean <= skip.CleanShare.Mean || s.Min >= s.Mean || s.Mean >= s.Max {
		t.Errorf("skip %+v, conceal %+v", skip, conceal)
	}
	if g := r.Gains[3]; g.Rate != 0.15 || g.Policy != demux.Conceal || g.AudioConcealed >= 0 || g.Overhead <= 0 {
		t.Errorf("a full index costs bytes and saves sound, but gains %+v", g)
	}
	if r.Worst.Rate != 1 || r.Worst.CleanShare != 0 {
		t.Errorf("worst = %+v", r.Worst)
	}

	rows, err := csv.NewReader(strings.NewReader(written(t, r.WriteCSV))).ReadAll()
	if err != nil || len(rows) != 25 || strings.Join(rows[2][:12], " ") != "0 2 none skip 2 200 200 0 0 1 1 1" {
		t.Errorf("%v: %q", err, rows)
	}
	if got := written(t, r.WriteText); !strings.Contains(got, `pmff damage '<b>it'\''s</b>.mp4' --rate 100%`) || !strings.Contains(got, "A full index adds") {
		t.Errorf("got %s", got)
	}
	// Four measures, each with two policies and two indexes.
	page := written(t, r.WritePage)
	if strings.Count(page, `class="band"`) != 16 || strings.Contains(page, "<b>") || strings.Contains(page, "NaN") || strings.Contains(page, "ZgotmplZ") {
		t.Errorf("got %s", page)
	}
}

func TestSweepOfSoundAlone(t *testing.T) {
	r, err := Sweep(t.Context(), options(t, "sources/dash-audio.mp4", "--rate 20% --burst 1,4 --seeds 1 --loss conceal --index none"))
	if err != nil || r.Worst.SSIM != nil || r.Worst.Audio.ConcealedTotal == 0 {
		t.Fatalf("%v: %+v", err, r)
	}
	if page := written(t, r.WritePage); strings.Count(page, "<figure>") != 2 || strings.Contains(page, "NaN") {
		t.Errorf("got %s", page)
	}
}

func TestCancelledSweepGivesNoResult(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	o := options(t, "sources/av.mp4", "--seeds 1000")
	o.Progress = cancel
	if r, err := Sweep(ctx, o); r != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
