package cli

import "github.com/spf13/cobra"

func inspectVerbs() []*cobra.Command {
	return []*cobra.Command{infoCommand(), boxesCommand(), reportCommand(), sweepCommand()}
}
