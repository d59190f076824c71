package cli

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/repair"
	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/pmff"
)

type repairVerb struct {
	options repair.Options
	in      *inputFlags
	out     resultFlags
	inPlace bool
}

func repairCommand() *cobra.Command {
	var v repairVerb
	cmd := &cobra.Command{
		Use:   "repair FILE -o OUT",
		Short: "Fetch what a partial file lacks over HTTP",
		Long: `Fetch what a partial file lacks from the URLs in it, or from --url, the most
urgent first. Bytes from an origin that has changed are never kept. If the repair
is interrupted or incomplete, OUT holds what was won and can be repaired again;
the status is then 1.`,
		Example: `  pmff repair lossy.pmff -o whole.pmff
  pmff repair lossy.pmff --url https://cdn.example/clip.mp4 --budget 200k --in-place`,
		Args: oneInput,
		RunE: v.run,
	}
	cmd.Flags().SortFlags = false
	v.out.add(cmd, "write the repaired partial file to `FILE`")
	cmd.Flags().BoolVar(&v.inPlace, "in-place", false, "replace the input, in one step, with the repaired file")
	v.options.AddFlags(cmd.Flags())
	cmd.Flags().BoolVar(&v.options.Force, "force", false, "also try segments that are flagged no_further_repair")
	v.in = addSourceFlags(cmd)
	return cmd
}

func (v *repairVerb) run(cmd *cobra.Command, args []string) error {
	inputs := args
	if v.inPlace {
		if info, err := os.Stat(args[0]); v.out.path != "" || args[0] == "-" || (err == nil && !info.Mode().IsRegular()) {
			return errors.New("--in-place needs a regular file, and takes no -o")
		}
		v.out.path, inputs = args[0], nil
	}
	if err := v.out.check(cmd, inputs); err != nil {
		return err
	}
	s, open, err := v.in.openRaw(args[0])
	if err != nil {
		return err
	}
	defer s.Close()
	// The files that hold its data are known only once it is parsed.
	if external := open.External; external != nil {
		open.External = func(location string) (pmff.Storage, error) {
			s, err := external(location)
			if clash := v.out.check(cmd, v.in.inputs(inputs)); err == nil && clash != nil {
				if c, ok := s.(io.Closer); ok {
					_ = c.Close()
				}
				return nil, clash
			}
			return s, err
		}
	}
	bar := newProgress(cmd, -1, "repairing", progressbar.OptionShowBytes(true))
	v.options.Notify = func(message string) {
		_ = bar.Clear()
		notef(cmd, "%s", message)
	}
	v.options.Progress = func(done, total int64) {
		if bar.GetMax64() != total {
			bar.ChangeMax64(total)
		}
		_ = bar.Set64(done)
	}
	var result repair.Result
	err = writeOutput(cmd, v.out.path, inputs, func(w io.Writer) (err error) {
		result, err = repair.Run(cmd.Context(), w, s, open, v.options)
		_ = s.Close() // not every system replaces an open file
		return err
	})
	_ = bar.Clear()
	if errors.Is(err, repair.ErrNoMap) || errors.Is(err, repair.ErrNoURL) {
		return fmt.Errorf("cannot repair %s: %w", open.Name, err)
	} else if err != nil {
		return err
	}
	if err := v.out.print(cmd, result, repairSummary(result)); err != nil || result.Complete {
		return err
	}
	return failf("the repair is incomplete: %s", repairAdvice(result.Stop))
}

func repairSummary(r repair.Result) string {
	missing := text.Count(r.MissingBytes, "byte")
	if r.Gaps > 0 {
		missing += ", and " + text.Count(r.Gaps, "gap") + " of unknown size"
	}
	return fmt.Sprintf("repaired  %s\nmissing   %s\nfetched   %s in %s\n",
		text.Count(r.RepairedBytes, "byte"), missing, text.Count(r.FetchedBytes, "byte"), text.Count(r.Requests, "request"))
}

func repairAdvice(stop repair.Stop) string {
	switch stop {
	case repair.Interrupted:
		return "it was interrupted; repair the output to go on"
	case repair.BudgetSpent:
		return "the budget is spent; repair the output to go on"
	case repair.OriginChanged:
		return "the origin has changed, so nothing of it was kept; give the original with --url"
	case repair.NoFurtherRepair:
		return "the file says that further repair is of no use; --force tries all the same"
	case repair.HashFails:
		return "a hash fails even with the origin's bytes; 'pmff check' shows which"
	case repair.UnknownOffsets:
		return "too little follows a gap of unknown size to find its end"
	}
	return "no URL supplied the rest; try again later or with another --url, and after a 404 with --force"
}
