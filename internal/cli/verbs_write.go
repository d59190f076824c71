package cli

import "github.com/spf13/cobra"

func writeVerbs() []*cobra.Command {
	return []*cobra.Command{damageCommand(), unwrapCommand(), checkCommand(), repairCommand()}
}
