package cli

import (
	"runtime/debug"

	"github.com/spf13/cobra"
)

func writeVerbs() []*cobra.Command {
	return []*cobra.Command{frugal(damageCommand()), frugal(unwrapCommand()), frugal(checkCommand()), frugal(repairCommand())}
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
