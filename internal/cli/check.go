package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/check"
	"github.com/pmffplay/pmffplay/internal/text"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Check a partial file against ISO/IEC 23001-14, and verify its hashes",
		Long: `Check a partial file against ISO/IEC 23001-14 and its Amendment 1, and verify
every hash whose bytes arrived. Each finding gives its clause and the offset of
the box at fault. The status is 1 if there is a violation. Loss is not one.`,
		Example: `  pmff check recording.pmff`,
		Args:    oneInput,
	}
	asJSON := cmd.Flags().Bool("json", false, "print the result as one JSON object")
	in := addSourceFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, options, err := in.openRaw(args[0])
		if err != nil {
			return err
		}
		defer s.Close()
		report, err := check.Run(cmd.Context(), s, options)
		switch {
		case errors.Is(err, check.ErrNotPartial):
			return fmt.Errorf("%s: %w; 'pmff info' shows the damage in a plain MP4", options.Name, err)
		case err != nil:
			return err
		case *asJSON:
			err = json.NewEncoder(cmd.OutOrStdout()).Encode(report)
		default:
			_, err = io.WriteString(cmd.OutOrStdout(), checkSummary(report))
		}
		if err == nil && report.Violations > 0 {
			return failf("%s fails the check", options.Name)
		}
		return err
	}
	return cmd
}

func checkSummary(r check.Report) string {
	var b strings.Builder
	for _, f := range r.Findings {
		fmt.Fprintf(&b, "byte %d: %s, clause %s: %s [%s]\n", f.Offset, f.Level, f.Clause, text.Safe(f.Message), f.Rule)
	}
	if more := r.Violations + r.Warnings - len(r.Findings); more > 0 {
		fmt.Fprintf(&b, "and %d more of the same kinds\n", more)
	}
	fmt.Fprintf(&b, "%s, %s", text.Count(r.Violations, "violation"), text.Count(r.Warnings, "warning"))
	if h := r.Hashes; h != (check.Hashes{}) {
		fmt.Fprintf(&b, "; hashes: %d matched, %d failed, %d could not be checked", h.Matched, h.Failed, h.Unchecked)
	}
	return b.String() + "\n"
}
