package cli

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/demux"
)

func extractCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "extract INPUT... -o OUT.mp4",
		Short: "Write what --loss keeps as a standard fragmented MP4",
		Long: `Write what --loss keeps as a standard fragmented MP4, without re-encoding.

Gaps keep their length, so picture and sound stay where they were. Under the default
policy, damaged samples are kept with zeros in their holes; --loss clean keeps only
what decodes exactly. Hint tracks and encrypted tracks are left out.`,
		Example: "  pmff extract damaged.pmff -o rescued.mp4\n  pmff extract --loss clean damaged.pmff -o - | ffplay -",
	}
	in := addInputFlags(cmd).withLoss()
	path := cmd.Flags().StringP("output", "o", "", "write to `FILE`, or - for standard output")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *path == "" {
			return errors.New("no output is named: give -o FILE, or -o - for standard output")
		}
		d, f, err := in.demuxer(args, true)
		if err != nil {
			return err
		}
		defer f.Close()
		if err := writeOutput(cmd, *path, in.inputs(args), func(w io.Writer) error { return d.Extract(cmd.Context(), w) }); err != nil {
			return err
		}
		for _, t := range d.Tracks() {
			if t.Formats[0].Encrypted {
				notef(cmd, "track %d is encrypted and was left out", t.ID)
			} else if t.Kind == demux.Hint {
				notef(cmd, "track %d is a hint track and was left out", t.ID)
			}
		}
		return nil
	}
	return cmd
}
