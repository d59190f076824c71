package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/output"
	"github.com/pmffplay/pmffplay/internal/report"
	"github.com/pmffplay/pmffplay/pmff"
)

type reportVerb struct {
	cmd                    *cobra.Command
	in                     *inputFlags
	gates                  report.Gates
	path, junit, reference string
	json                   bool

	header []byte
	source *pmff.File // the reference
}

func reportCommand() *cobra.Command {
	v := &reportVerb{}
	v.cmd = &cobra.Command{
		Use:   "report INPUT...",
		Short: "Say what a viewer gets, why, and whether that is worse than allowed",
		Long: `Play each input without a window, as fast as it decodes, and say what a viewer
gets: clean, concealed and missing pictures, freezes, concealed sound, and each
incident from the bytes to the pictures. Several inputs give a table.

A missed gate gives status 1, and an input that cannot be played status 2.`,
		Example: `  pmff report lossy.pmff
  pmff report lossy.pmff --reference clip.mp4 -o report.html
  pmff report *.pmff --max-freeze 500ms --min-clean 95% --junit results.xml`,
		RunE: func(_ *cobra.Command, args []string) error { return v.run(args) },
	}
	flags := v.cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&v.path, "output", "o", "", "also write `FILE`: an .html page, or .json, .xml (JUnit) or .txt")
	flags.BoolVar(&v.json, "json", false, "print a line of JSON for each input")
	flags.StringVar(&v.junit, "junit", "", "also write the verdicts to `FILE` as JUnit XML")
	flags.StringVar(&v.reference, "reference", "", "measure PSNR and SSIM against the undamaged `SOURCE`")
	v.gates.AddFlags(flags)
	v.in = addInputFlags(v.cmd).withLoss()
	return v.cmd
}

// form returns the name that decides what -o writes. On stdout that is the page,
// for which no other flag asks.
func (v *reportVerb) form() string {
	if v.path == "-" {
		return ".html"
	}
	return v.path
}

// check refuses what cannot work before anything is decoded.
func (v *reportVerb) check(inputs []string) error {
	switch {
	case v.gates.MinSSIM != nil && v.reference == "":
		return errors.New("--min-ssim needs the undamaged source: add --reference SOURCE")
	case v.reference == "-" && slices.Contains(inputs[:len(inputs)-1], "-"):
		return errors.New("standard input cannot be both an input and the reference")
	case v.path != "" && filepath.Clean(v.path) == filepath.Clean(v.junit):
		return errors.New("-o and --junit name the same file")
	}
	for _, path := range []string{v.path, v.junit} {
		if path != "" {
			if err := output.Check(path, outputOptions(v.cmd, inputs)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (v *reportVerb) run(args []string) (err error) {
	ctx, inputs := v.cmd.Context(), slices.Clone(args)
	if v.reference != "" {
		inputs = append(inputs, v.reference)
	}
	if err := v.check(inputs); err != nil {
		return err
	}
	if v.header, err = v.in.header(); err != nil {
		return err
	}
	if v.reference != "" {
		if v.source, err = v.in.openWhole([]string{v.reference}); err != nil {
			return fmt.Errorf("reference: %w", err)
		}
		defer v.source.Close()
	}
	var results []report.Result
	for _, item := range input.Items(ctx, args, v.in.inputOptions()) {
		r, err := v.play(item)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err == nil {
			v.gates.Judge(r)
		}
		results = append(results, report.Result{Input: item.Name, Report: r, Err: err})
	}
	if len(results) == 0 {
		return fmt.Errorf("%s lists nothing to play", args[0])
	}
	return cmp.Or(v.write(results, v.in.inputs(inputs)), verdict(results))
}

func (v *reportVerb) play(item input.Item) (*report.Report, error) {
	ctx := v.cmd.Context()
	job := report.Job{Input: item.Name, Policy: v.in.policy, ReferenceName: v.reference, Thumbnails: report.IsPage(v.form())}
	f, err := item.Open(ctx, v.in.inputOptions())
	if err != nil {
		return nil, err
	}
	if job.Demuxer, job.File, err = input.Demux(ctx, f, v.in.inputOptions(), demux.Options{Policy: job.Policy, Init: v.header}); err != nil {
		return nil, err
	}
	defer job.File.Close()
	if v.source != nil {
		if job.Reference, err = demux.New(ctx, v.source, demux.Options{Init: v.header}); err != nil {
			return nil, fmt.Errorf("reference: %w", err)
		}
	}
	total := int64(-1)
	if d, final := job.Demuxer.Duration(); final && d >= time.Second {
		total = int64(d/time.Second) + 1
	}
	bar := newProgress(v.cmd, total, "seconds played", progressbar.OptionShowCount())
	defer bar.Clear() //nolint:errcheck // a failure of stderr has nowhere to go
	shown := time.Duration(0)
	job.Progress = func(t time.Duration) {
		if t >= shown+time.Second {
			shown = t
			_ = bar.Set64(int64(t / time.Second))
		}
	}
	job.Notify = func(message string) { notef(v.cmd, "%s: %s", item.Name, message) }
	r, err := report.Run(ctx, job)
	if err == nil && r.Duration == 0 && r.Video.Expected == 0 {
		return nil, errors.New("no media: the input has a header but no samples; add its media segments")
	}
	return r, err
}

func (v *reportVerb) write(results []report.Result, inputs []string) error {
	if v.junit != "" {
		if err := writeOutput(v.cmd, v.junit, inputs, func(w io.Writer) error { return report.WriteJUnit(w, results) }); err != nil {
			return err
		}
	}
	if len(results) == 1 && results[0].Err != nil {
		return nil
	}
	if v.path != "" {
		if err := writeBuffered(v.cmd, v.path, inputs, func(w io.Writer) error { return report.Write(w, v.form(), results) }); err != nil {
			return err
		}
	}
	w := summaryStream(v.cmd, v.path, v.junit)
	if v.json {
		return report.WriteJSON(w, results)
	}
	return report.WriteText(w, results)
}

// writeBuffered is writeOutput for content that comes in small pieces.
func writeBuffered(cmd *cobra.Command, path string, inputs []string, write func(io.Writer) error) error {
	return writeOutput(cmd, path, inputs, func(w io.Writer) error {
		buffered := bufio.NewWriter(w)
		return cmp.Or(write(buffered), buffered.Flush())
	})
}

// summaryStream returns stdout, or stderr if one of the outputs has taken that.
func summaryStream(cmd *cobra.Command, outputs ...string) io.Writer {
	for _, path := range outputs {
		if path == "-" || namesStream(path, cmd.OutOrStdout()) {
			return cmd.ErrOrStderr()
		}
	}
	return cmd.OutOrStdout()
}

// verdict returns the error that ends the command, in one line.
func verdict(results []report.Result) error {
	var failed int
	var gates, reasons []string
	for _, result := range results {
		if err := result.Err; err != nil {
			if !strings.Contains(err.Error(), result.Input) {
				err = fmt.Errorf("%s: %w", result.Input, err)
			}
			return err
		}
		if !result.Report.Passed {
			failed, gates = failed+1, append(gates, result.Report.Missed()...)
		}
	}
	switch {
	case failed == 0:
		return nil
	case len(results) > 1:
		slices.Sort(gates)
		return failf("%d of %d inputs missed a gate: %s", failed, len(results), strings.Join(slices.Compact(gates), ", "))
	}
	for _, g := range results[0].Report.Gates {
		if !g.Passed {
			reasons = append(reasons, fmt.Sprintf("--%s (%s)", g.Name, g.Message))
		}
	}
	return failf("missed %s", strings.Join(reasons, " and "))
}
