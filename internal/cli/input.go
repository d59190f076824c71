package cli

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/pmff"
)

// inputFlags opens the inputs of one verb as its flags say.
type inputFlags struct {
	cmd     *cobra.Command
	options input.Options
	// policy is the value of --loss.
	policy demux.Policy

	mu      sync.Mutex
	reached []string // the files that data references and playlists led to
}

// addSourceFlags adds --follow and --allow-external, for a verb that reads bytes
// and not tracks. Unless cmd says otherwise, it takes one or more arguments.
func addSourceFlags(cmd *cobra.Command) *inputFlags {
	in := &inputFlags{cmd: cmd}
	in.options.AddSourceFlags(cmd.Flags())
	if cmd.Args == nil {
		cmd.Args = someInputs
	}
	return in
}

// addInputFlags is addSourceFlags with --init, for a verb that reads tracks.
func addInputFlags(cmd *cobra.Command) *inputFlags {
	in := addSourceFlags(cmd)
	in.options.AddInitFlag(cmd.Flags())
	return in
}

// withLoss adds --loss.
func (in *inputFlags) withLoss() *inputFlags {
	input.AddLossFlag(in.cmd.Flags(), &in.policy)
	_ = in.cmd.RegisterFlagCompletionFunc("loss", // fails only for an unknown flag
		cobra.FixedCompletions([]string{"conceal", "clean", "skip"}, cobra.ShellCompDirectiveNoFileComp))
	return in
}

// someInputs is the cobra.PositionalArgs of a verb that takes segments too.
func someInputs(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return fmt.Errorf("no input is named: give a file, a URL, or - for standard input; see '%s --help'", cmd.CommandPath())
	}
	return nil
}

// oneInput is the cobra.PositionalArgs of a verb that takes a single file.
func oneInput(cmd *cobra.Command, args []string) error {
	if len(args) > 1 {
		return fmt.Errorf("%s takes one input, not %d; see '%s --help'", cmd.Name(), len(args), cmd.CommandPath())
	}
	return someInputs(cmd, args)
}

// inputOptions returns the flags' values, joined to the command's streams.
func (in *inputFlags) inputOptions() input.Options {
	o := in.options
	o.Stdin = in.cmd.InOrStdin()
	o.Notify = func(message string) { notef(in.cmd, "%s", message) }
	o.Opened = func(path string) {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.reached = append(in.reached, path)
	}
	return o
}

// open opens args as one presentation. A pipe or a followed file still grows.
func (in *inputFlags) open(args []string) (*pmff.File, error) {
	return input.Open(in.cmd.Context(), args, in.inputOptions())
}

// openWhole is open for a verb that needs the end of the input before it starts.
func (in *inputFlags) openWhole(args []string) (*pmff.File, error) {
	f, err := in.open(args)
	if err != nil {
		return nil, err
	}
	if err := input.AwaitEnd(in.cmd.Context(), f); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// demuxer opens args as tracks, under --init and --loss. The caller closes the File.
func (in *inputFlags) demuxer(args []string, fileOrder bool) (*demux.Demuxer, *pmff.File, error) {
	f, err := in.open(args)
	if err != nil {
		return nil, nil, err
	}
	d, f, err := input.Demux(in.cmd.Context(), f, in.inputOptions(), demux.Options{Policy: in.policy, FileOrder: fileOrder})
	return d, f, input.Named(args[0], err)
}

// track opens the input with its main track of one kind selected.
func (in *inputFlags) track(args []string, kind demux.Kind) (*demux.Demuxer, *demux.Track, *pmff.File, error) {
	d, f, err := in.demuxer(args, false)
	if err != nil {
		return nil, nil, nil, err
	}
	track, err := pipeline.Pick(d.Tracks(), kind)
	if err != nil {
		_ = f.Close()
		return nil, nil, nil, err
	}
	d.Select(track.ID)
	return d, track, f, nil
}

// openRaw returns all the stored bytes of one input, and the options with which
// pmff.New would parse them.
func (in *inputFlags) openRaw(arg string) (input.Storage, pmff.Options, error) {
	return input.OpenRaw(in.cmd.Context(), arg, in.inputOptions())
}

// header returns the boxes that --init names, or nil.
func (in *inputFlags) header() ([]byte, error) { return in.inputOptions().Header(in.cmd.Context()) }

// inputs returns args and the files that they led to, for writeOutput.
func (in *inputFlags) inputs(args []string) []string {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Concat(args, in.reached)
}
