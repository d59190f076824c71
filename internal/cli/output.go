package cli

import (
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/output"
)

// writeOutput has write fill the output at path, which is stdout for "-". A
// regular file appears only if write returns nil, and never in the place of one
// of the inputs. The writer is unbuffered; it is an *os.File, which may be read
// and sought, if and only if the output is a regular file.
func writeOutput(cmd *cobra.Command, path string, inputs []string, write func(io.Writer) error) error {
	out, err := output.Create(path, outputOptions(cmd, inputs))
	if err != nil {
		return err
	}
	defer out.Abort()
	if err := write(out.Writer()); err != nil {
		return out.Explain(err)
	}
	return out.Commit()
}

// outputOptions adds the files that flags name to the inputs.
func outputOptions(cmd *cobra.Command, inputs []string) output.Options {
	inputs = slices.Clone(inputs)
	for _, name := range []string{"init", "pcap"} {
		if flag := cmd.Flags().Lookup(name); flag != nil && flag.Changed {
			inputs = append(inputs, flag.Value.String())
		}
	}
	return output.Options{Inputs: inputs, Stdin: cmd.InOrStdin(), Stdout: cmd.OutOrStdout()}
}
