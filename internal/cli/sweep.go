package cli

import (
	"errors"
	"io"
	"runtime"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/sweep"
)

type sweepVerb struct {
	cmd     *cobra.Command
	in      *inputFlags
	options sweep.Options
	out     resultFlags
	csv     bool
}

func sweepCommand() *cobra.Command {
	v := &sweepVerb{}
	v.cmd = &cobra.Command{
		Use:   "sweep SOURCE",
		Short: "Measure playback over a grid of loss rates, bursts, seeds and policies",
		Long: `Damage the source at every combination of loss rate, burst length, seed and index,
play each under every policy, and show the means with their spread, what a full index
buys, and the commands that reproduce the worst case. Lists take commas.`,
		Example: `  pmff sweep clip.mp4 -o sweep.html
  pmff sweep clip.mp4 --rate 0.1%,1%,5% --burst 1,8 --seeds 10 --loss conceal --csv`,
		Args: oneInput,
		RunE: func(_ *cobra.Command, args []string) error { return v.run(args) },
	}
	flags := v.cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&v.out.path, "output", "o", "", "also write `FILE`: .html, .csv or .json")
	flags.BoolVar(&v.out.json, "json", false, "print one JSON object")
	flags.BoolVar(&v.csv, "csv", false, "print a row of CSV for each run")
	v.options.AddFlags(flags)
	flags.BoolVar(&v.options.NoSSIM, "no-ssim", false, "do not compare with the source, which saves over half the time")
	flags.IntVarP(&v.options.Jobs, "jobs", "j", 0, "`number` of runs at a time (default one for each processor)")
	v.in = addSourceFlags(v.cmd)
	return v.cmd
}

func (v *sweepVerb) run(args []string) (err error) {
	o := v.options
	switch {
	case v.csv && v.out.json:
		return errors.New("give --csv or --json, and -o FILE for the other")
	case o.Jobs < 0:
		return errors.New("--jobs is a number of runs, from 1 up")
	case o.Jobs == 0:
		o.Jobs = runtime.GOMAXPROCS(0)
	}
	if err := o.Validate(); err != nil {
		return err
	}
	if v.out.path == "-" {
		v.out.path, v.csv = "", !v.out.json
	}
	var write func(*sweep.Result, io.Writer) error
	if v.out.path != "" {
		if write, err = sweep.Writer(v.out.path); err != nil {
			return err
		}
		if err := v.out.check(v.cmd, args); err != nil {
			return err
		}
	}
	if o.Source, err = v.in.openWhole(args); err != nil {
		return err
	}
	defer o.Source.Close()
	bar := newProgress(v.cmd, int64(o.Runs()), "runs", progressbar.OptionShowCount())
	o.Name, o.Progress = args[0], func() { _ = bar.Add(1) }
	result, err := sweep.Sweep(v.cmd.Context(), o)
	if _ = bar.Clear(); err != nil {
		return err
	}
	if write != nil {
		if err := writeBuffered(v.cmd, v.out.path, v.in.inputs(args), func(w io.Writer) error { return write(result, w) }); err != nil {
			return err
		}
	}
	return v.print(result)
}

func (v *sweepVerb) print(result *sweep.Result) error {
	switch w := v.cmd.OutOrStdout(); {
	case v.out.json:
		return result.WriteJSON(w)
	case v.csv:
		return errors.Join(result.WriteCSV(w), result.WriteWorst(v.cmd.ErrOrStderr()))
	default:
		return result.WriteText(w)
	}
}
