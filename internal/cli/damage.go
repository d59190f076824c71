package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/text"
)

func damageCommand() *cobra.Command {
	var (
		options damage.Options
		out     resultFlags
		in      *inputFlags
	)
	cmd := &cobra.Command{
		Use:   "damage SOURCE... -o OUT",
		Short: "Write the input as a lossy link would deliver it",
		Long: `Write the input as a lossy link would deliver it: a mixed partial file (.pmff),
a partial file (.paff) or, for .mp4, zeros in the holes and no map. The same flags
give the same bytes on every platform. With no loss asked for, it simply wraps.`,
		Example: `  pmff damage clip.mp4 --rate 1% --burst 2 --seed 7 -o lossy.pmff
  pmff damage clip.mp4 --drop-box moof:3 --index full --hash sha1 -o indexed.paff
  pmff damage clip.mp4 --outage 2s+500ms -o zeros.mp4`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if options.Format == "" {
				options.Format = damage.FormatOf(out.path)
			}
			if err := options.Validate(); err != nil {
				return err
			}
			if err := out.check(cmd, args); err != nil {
				return err
			}
			f, err := in.openWhole(args)
			if err != nil {
				return err
			}
			defer f.Close()
			var result damage.Result
			err = writeOutput(cmd, out.path, in.inputs(args), func(w io.Writer) (err error) {
				result, err = damage.Write(cmd.Context(), w, f, options)
				return err
			})
			if err != nil {
				return err
			}
			switch {
			case options.Format == damage.Mixed && result.Format != damage.Mixed:
				notef(cmd, "wrote brand 'paff': a mixed file holds only MP4 with a single header")
			case result.Format == damage.Mixed && !result.Compatible:
				notef(cmd, "other players will find nothing in this file: they need a whole header and whole fragments without absolute offsets")
			}
			return out.print(cmd, result, damageSummary(result))
		},
	}
	cmd.Flags().SortFlags = false
	out.add(cmd, "write to `FILE`: .pmff, .paff or .mp4")
	options.AddFlags(cmd.Flags())
	in = addSourceFlags(cmd)
	return cmd
}

func damageSummary(r damage.Result) string {
	var b strings.Builder
	fmt.Fprintf(&b, "source     %s\n", text.Count(r.SourceBytes, "byte"))
	fmt.Fprintf(&b, "dropped    %s\n", describeRanges(r.Dropped, r.SourceBytes))
	if len(r.Corrupted) > 0 {
		fmt.Fprintf(&b, "corrupted  %s\n", describeRanges(r.Corrupted, r.SourceBytes))
	}
	fmt.Fprintf(&b, "output     %s (%s)\n", text.Count(r.OutputBytes, "byte"), r.Format)
	fmt.Fprintf(&b, "overhead   %s\n", describeShare(r.OverheadBytes, r.SourceBytes))
	return b.String()
}
