package cli

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/inspect"
	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/pmff"
)

type boxesVerb struct {
	cmd          *cobra.Command
	in           *inputFlags
	tree         inspect.Tree
	source, json bool

	out *bufio.Writer
	// early waits for the first box, so that a refusal is all that is printed.
	early bytes.Buffer
	found bool
}

func boxesCommand() *cobra.Command {
	v := &boxesVerb{}
	v.cmd = &cobra.Command{
		Use:   "boxes INPUT...",
		Short: "List the tree of boxes, with their fields",
		Long: `List the tree of boxes: offset, size, type and fields. A partial file is listed as
it is stored, with every field of ISO/IEC 23001-14. With --source, and for any other
input, the boxes are those of the source, found again after each hole.`,
		Example: `  pmff boxes lossy.pmff
  pmff boxes lossy.pmff --source --depth 1`,
		RunE: func(_ *cobra.Command, args []string) error { return v.run(args) },
	}
	flags := v.cmd.Flags()
	flags.BoolVar(&v.source, "source", false, "list the boxes of the sources that a partial file holds")
	flags.IntVar(&v.tree.Depth, "depth", 0, "list only this many `levels` (default all)")
	flags.BoolVar(&v.json, "json", false, "print a line of JSON for each box")
	v.in = addSourceFlags(v.cmd)
	return v.cmd
}

func (v *boxesVerb) run(args []string) error {
	if v.tree.Depth < 0 {
		return errors.New("--depth is a number of levels, from 1 up")
	}
	v.out, v.tree.Visit = bufio.NewWriter(v.cmd.OutOrStdout()), v.print
	err := v.list(args)
	if err == nil && !v.found {
		err = fmt.Errorf("no box is found in %s: it is not an MP4 file, or nothing of one is left", args[0])
	}
	return errors.Join(err, v.out.Flush())
}

func (v *boxesVerb) list(args []string) error {
	if info, err := os.Stat(args[0]); v.source || len(args) > 1 || (err == nil && info.IsDir()) {
		return v.listSources(v.in.openWhole(args))
	}
	s, options, err := v.in.openRaw(args[0])
	if err != nil {
		return err
	}
	partial, err := inspect.IsPartial(s)
	if err == nil && !partial {
		return v.listSources(pmff.New(s, options))
	}
	defer s.Close()
	if err != nil {
		return err
	}
	return v.tree.Stored(v.cmd.Context(), s)
}

// listSources takes the result of opening a file.
func (v *boxesVerb) listSources(f *pmff.File, err error) error {
	if err != nil {
		return err
	}
	defer f.Close()
	sources := f.Sources()
	for i, s := range sources {
		if len(sources) > 1 && !v.json {
			_, _ = fmt.Fprintf(v.writer(), "source %d: %s\n", i, text.Safe(s.Name())) // Flush reports a failure
		}
		if err := v.tree.Source(v.cmd.Context(), i, s); err != nil {
			return err
		}
	}
	return nil
}

func (v *boxesVerb) writer() io.Writer {
	if v.found {
		return v.out
	}
	return &v.early
}

func (v *boxesVerb) print(n inspect.Node) (err error) {
	if !v.found && n.Type != "" {
		v.found = true
		_, _ = v.early.WriteTo(v.out) // the next write reports a failure
	}
	if v.json {
		return json.NewEncoder(v.writer()).Encode(n)
	}
	_, err = fmt.Fprintln(v.writer(), n)
	return err
}
