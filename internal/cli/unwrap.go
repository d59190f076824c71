package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/internal/unwrap"
	"github.com/pmffplay/pmffplay/pmff"
)

func unwrapCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unwrap FILE -o OUT",
		Short: "Write the source of a partial file, with zeros for what is lost",
		Long: `Write the source of a partial file, bit for bit where nothing is lost. Lost and
corrupt bytes become zeros, sparse where possible. Several sources go to the
folder OUT, under safe names made from their URLs.`,
		Example: `  pmff unwrap lossy.pmff -o clip.mp4
  pmff unwrap session.paff -o segments/`,
		Args: oneInput,
	}
	var out resultFlags
	out.add(cmd, "write to `PATH`: a file, or a folder for several sources")
	in := addSourceFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := out.check(cmd, args); err != nil {
			return err
		}
		f, err := in.openWhole(args)
		if err != nil {
			return err
		}
		defer f.Close()
		written, err := unwrapTo(cmd, out.path, in.inputs(args), f.Sources())
		if err != nil {
			return err
		}
		if f.Brand() == "" {
			notef(cmd, "the input is no partial file, so the output is a copy of it")
		}
		return out.print(cmd, map[string]any{"sources": written}, unwrapSummary(out.path, written))
	}
	return cmd
}

func unwrapTo(cmd *cobra.Command, path string, inputs []string, sources []*pmff.Source) ([]unwrap.Source, error) {
	info, err := os.Stat(path)
	folder := path != "-" && (os.IsPathSeparator(path[len(path)-1]) || (err == nil && info.IsDir()))
	switch {
	case len(sources) == 0:
		return nil, errors.New("the input holds no source: it ends before its first segment")
	case len(sources) > 1 && path == "-":
		return nil, fmt.Errorf("the input holds %d sources: give -o FOLDER", len(sources))
	case len(sources) > 1 || folder:
		return unwrap.Folder(cmd.Context(), path, sources)
	}
	written := make([]unwrap.Source, 1)
	return written, writeOutput(cmd, path, inputs, func(w io.Writer) (err error) {
		written[0], err = unwrap.Write(cmd.Context(), w, sources[0])
		return err
	})
}

func unwrapSummary(path string, written []unwrap.Source) string {
	var b strings.Builder
	for _, s := range written {
		if s.Path != "" {
			path = s.Path
		}
		fmt.Fprintf(&b, "%s: %s", text.Safe(path), text.Count(s.Size, "byte"))
		if len(s.Lost) > 0 {
			fmt.Fprintf(&b, ", with zeros for %s", describeRanges(s.Lost, s.Size))
		}
		b.WriteByte('\n')
		for _, at := range s.Gaps {
			fmt.Fprintf(&b, "  gap of unknown size at byte %d: what follows lies earlier than in the original\n", at)
		}
	}
	return b.String()
}
