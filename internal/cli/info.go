package cli

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/inspect"
	"github.com/pmffplay/pmffplay/internal/pipeline"
)

func infoCommand() *cobra.Command {
	var (
		in  *inputFlags
		out resultFlags
	)
	cmd := &cobra.Command{
		Use:   "info INPUT...",
		Short: "Show tracks, duration, what was lost and what can be played",
		Long: `Show tracks, duration, what was lost and what each --loss policy would play; also
track groups and references, event messages, and whether each metadata item arrived.
It reads the whole input, but decodes nothing.`,
		Example: "  pmff info lossy.pmff",
		RunE: func(cmd *cobra.Command, args []string) error {
			header, err := in.header()
			if err != nil {
				return err
			}
			f, err := in.openWhole(args)
			if err != nil {
				return err
			}
			defer f.Close()
			info, err := inspect.Describe(cmd.Context(), f, inspect.Options{Input: args[0], Init: header, Playable: playable})
			err = input.Named(args[0], in.options.Explain(err))
			switch {
			case err == nil:
			case info.Usable(err):
				defer notef(cmd, "%v", err)
				err = nil
			case info == nil || info.Brand == "":
				return err
			}
			// What a partial file has lost is worth showing even if nothing plays.
			return errors.Join(out.print(cmd, info, info.String()), err)
		},
	}
	cmd.Flags().BoolVar(&out.json, "json", false, "print one JSON object")
	in = addInputFlags(cmd)
	return cmd
}

// playable says why a track cannot be played. A build without decoders answers for
// one that has them.
func playable(t *demux.Track) error {
	err, f := pipeline.Playable(t), t.Formats[0]
	switch {
	case !errors.Is(err, decode.ErrUnavailable):
		return cmp.Or(errors.Unwrap(err), err)
	case f.Encrypted:
		return errors.New("it is encrypted")
	case f.Codec == "":
		return errors.New("its codec is unknown")
	}
	return nil
}
