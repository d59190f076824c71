// Package sweep plays one source under a grid of simulated losses, and sums up
// how playback degrades. The same source and grid give the same results.
package sweep

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/report"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxRuns bounds a grid, whose results are all held in memory.
const maxRuns = 1_000_000

// Grid is the cases to try: every combination of its lists.
type Grid struct {
	Rates  []loss.Rate
	Bursts []float64
	// Seeds is the number of seeds, which count up from FirstSeed.
	Seeds     int
	FirstSeed uint64
	Indexes   []damage.Index
	Policies  []demux.Policy
	Packet    int
}

// Runs returns the number of playbacks in a valid grid.
func (g Grid) Runs() int { return int(g.size()) }

func (g Grid) size() float64 {
	return float64(len(g.Rates)) * float64(len(g.Bursts)) * float64(len(g.Indexes)) * float64(len(g.Policies)) * float64(g.Seeds)
}

// Validate reports a grid that cannot be run.
func (g Grid) Validate() error {
	switch {
	case g.Seeds < 1:
		return errors.New("--seeds is a number of seeds, from 1 up")
	case g.Packet < 1:
		return errors.New("--packet is a number of bytes, from 1 up")
	case g.size() == 0 || g.size() > maxRuns:
		return fmt.Errorf("the grid has %.0f cases: it must have from 1 to %d", g.size(), maxRuns)
	}
	for _, c := range g.cases() {
		if err := c.damage(g.FirstSeed, g.Packet).Validate(); err != nil {
			return err
		}
	}
	return nil
}

// Case is one point of the grid, which each seed tries once.
type Case struct {
	Rate   loss.Rate    `json:"rate"`
	Burst  float64      `json:"burst"`
	Index  damage.Index `json:"index"`
	Policy demux.Policy `json:"policy"`
}

// cases returns the grid in the order of the results: the policy varies fastest.
func (g Grid) cases() (all []Case) {
	for _, burst := range g.Bursts {
		for _, rate := range slices.Sorted(slices.Values(g.Rates)) {
			for _, index := range g.Indexes {
				for _, policy := range g.Policies {
					all = append(all, Case{rate, burst, index, policy})
				}
			}
		}
	}
	return all
}

func (c Case) damage(seed uint64, packet int) damage.Options {
	return damage.Options{Loss: loss.Model{Rate: c.Rate, Burst: c.Burst, Seed: seed}, Index: c.Index, Packet: packet}
}

// Options say what to sweep, and how.
type Options struct {
	Grid
	// Name is the source as the user gave it.
	Name   string
	Source *pmff.File
	NoSSIM bool
	// Jobs is the number of playbacks at a time, from 1 up.
	Jobs int
	// Progress, if not nil, is called after each playback, from any goroutine.
	Progress func()
}

// Sweep runs a valid grid.
func Sweep(ctx context.Context, o Options) (*Result, error) {
	undamaged, err := o.play(ctx, o.Source, demux.Conceal, false)
	if err != nil {
		return nil, input.Named(o.Name, err)
	}
	o.NoSSIM = o.NoSSIM || undamaged.Video.Track == 0
	cases := o.cases()
	r := &Result{
		Version: report.Version, Source: o.Name, Pictures: undamaged.Video.Expected, Packet: o.Packet, Seeds: o.Seeds,
		Runs: make([]Run, o.Runs()), sound: undamaged.Audio.Track != 0,
	}
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(o.Jobs)
	for first := 0; first < len(cases) && running.Err() == nil; first += len(o.Policies) {
		for seed := range o.Seeds {
			runs := make([]*Run, len(o.Policies))
			for i := range runs {
				runs[i] = &r.Runs[(first+i)*o.Seeds+seed]
				*runs[i] = Run{Case: cases[first+i], Seed: o.FirstSeed + uint64(seed)}
			}
			group.Go(func() error { return o.try(running, runs, r.Pictures) })
		}
	}
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return nil, err
	}
	r.sum()
	return r, nil
}

// try damages the source once, and plays that for runs that differ only in policy.
func (o Options) try(ctx context.Context, runs []*Run, pictures int) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// A source may be larger than memory, and several copies are in use at once.
	temp, err := os.CreateTemp("", "pmff-sweep-*.pmff")
	if err != nil {
		return fmt.Errorf("%w; set TMPDIR to a folder with room for a copy of the source for each job", err)
	}
	defer os.Remove(temp.Name())
	w := bufio.NewWriter(temp)
	done, err := damage.Write(ctx, w, o.Source, runs[0].damage(runs[0].Seed, o.Packet))
	if err := cmp.Or(err, w.Flush(), temp.Close()); err != nil {
		return err
	}
	f, err := pmff.Open(temp.Name())
	if err != nil {
		return err
	}
	defer f.Close()
	for _, run := range runs {
		r, err := o.play(ctx, f, run.Policy, !o.NoSSIM)
		if err != nil {
			return fmt.Errorf("%w, after: %s", err, run.damage(run.Seed, o.Packet).Command(o.Name, worstName))
		}
		run.fill(r, done, pictures)
		if o.Progress != nil {
			o.Progress()
		}
	}
	return nil
}

func (o Options) play(ctx context.Context, f *pmff.File, policy demux.Policy, compare bool) (r *report.Report, err error) {
	job := report.Job{Input: o.Name, File: f, Policy: policy}
	if o.Jobs > 1 {
		job.Threads = 1
	}
	if job.Demuxer, err = demux.New(ctx, f, demux.Options{Policy: policy}); err != nil {
		return nil, err
	}
	if compare {
		if job.Reference, err = demux.New(ctx, o.Source, demux.Options{}); err != nil {
			return nil, err
		}
	}
	return report.Run(ctx, job)
}
