package cli

import "github.com/spf13/cobra"

func receiveVerbs() []*cobra.Command { return []*cobra.Command{receiveCommand(), sendCommand()} }
