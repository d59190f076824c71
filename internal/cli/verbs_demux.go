package cli

import "github.com/spf13/cobra"

func demuxVerbs() []*cobra.Command { return []*cobra.Command{samplesCommand(), extractCommand()} }
