// Package cli is the pmff command: one file for each verb, and what they share.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/internal/version"
)

// Exit statuses.
const (
	statusDone   = 0
	statusFailed = 1 // a check or threshold failed, or a repair is incomplete
	statusUsage  = 2 // wrong usage, or nothing usable in the input
)

// failure is the error of a verb that did its work and found the result wanting.
type failure struct{ error }

// failf returns an error that ends the command with status 1. Any other error
// ends it with status 2.
func failf(format string, args ...any) error { return failure{fmt.Errorf(format, args...)} }

// Command returns the pmff command with all its verbs.
func Command() *cobra.Command {
	root := &cobra.Command{
		Use:                "pmff",
		Short:              "Inspect, decode, damage, repair and record partial files and MP4 files",
		Version:            version.String(),
		SilenceUsage:       true,
		SilenceErrors:      true,
		DisableSuggestions: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(
		infoCommand(), boxesCommand(), samplesCommand(), framesCommand(), renderCommand(), extractCommand(),
		frugal(damageCommand()), frugal(unwrapCommand()), frugal(checkCommand()), frugal(repairCommand()),
		receiveCommand(), sendCommand(), reportCommand(), sweepCommand(),
	)
	return root
}

// frugal makes a verb collect garbage early. The heap of these verbs is a few long
// tables that are cheap to scan, and by default garbage would double it.
func frugal(cmd *cobra.Command) *cobra.Command {
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		defer debug.SetGCPercent(debug.SetGCPercent(20))
		return run(cmd, args)
	}
	return cmd
}

// Run runs pmff and returns its exit status.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := Command()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return statusDone
	}
	_, _ = fmt.Fprintln(stderr, "pmff:", text.Safe(err.Error()))
	if errors.As(err, new(failure)) {
		return statusFailed
	}
	return statusUsage
}

// notef prints a message for the user on stderr, where a failure to print has
// nowhere to be reported.
func notef(cmd *cobra.Command, format string, args ...any) {
	_, _ = fmt.Fprintln(cmd.ErrOrStderr(), "pmff:", text.Safe(fmt.Sprintf(format, args...)))
}
