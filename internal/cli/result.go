package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/output"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/text"
)

// resultFlags are those of a verb that writes a file and says what it did.
type resultFlags struct {
	path string
	json bool
}

func (r *resultFlags) add(cmd *cobra.Command, usage string) {
	cmd.Flags().StringVarP(&r.path, "output", "o", "", usage)
	cmd.Flags().BoolVar(&r.json, "json", false, "print the result as one JSON object")
}

// check refuses a missing or dangerous output before any work is done.
func (r *resultFlags) check(cmd *cobra.Command, inputs []string) error {
	return output.Check(r.path, outputOptions(cmd, inputs))
}

// print prints the result on stdout, or on stderr if the file went to stdout.
func (r *resultFlags) print(cmd *cobra.Command, result any, summary string) error {
	w := cmd.OutOrStdout()
	if r.path == "-" || namesStream(r.path, w) {
		w = cmd.ErrOrStderr()
	}
	if r.json {
		return json.NewEncoder(w).Encode(result)
	}
	_, err := io.WriteString(w, summary)
	return err
}

// namesStream reports whether path is another name for w, as /dev/stdout may be.
func namesStream(path string, w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	a, _ := file.Stat()
	b, _ := os.Stat(path)
	return os.SameFile(a, b)
}

func describeShare(n, of int64) string {
	if of == 0 {
		return text.Count(n, "byte")
	}
	return fmt.Sprintf("%s (%.2f%%)", text.Count(n, "byte"), 100*float64(n)/float64(of))
}

// describeRanges gives the amount, and the first ranges with their last byte included.
func describeRanges(set ranges.Set, of int64) string {
	const shown = 8
	if len(set) == 0 {
		return "nothing"
	}
	var list []string
	for _, r := range set[:min(len(set), shown)] {
		list = append(list, fmt.Sprintf("%d-%d", r.Start, r.End-1))
	}
	if len(set) > shown {
		list = append(list, fmt.Sprintf("and %d more ranges (--json lists all)", len(set)-shown))
	}
	return describeShare(set.Len(), of) + ": " + strings.Join(list, " ")
}
