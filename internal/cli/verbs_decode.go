package cli

import "github.com/spf13/cobra"

func decodeVerbs() []*cobra.Command { return nil }
