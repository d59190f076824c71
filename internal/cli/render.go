package cli

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/rawmedia"
)

func renderCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "render INPUT... -o OUT.y4m|OUT.wav",
		Short: "Write what a viewer sees as Y4M, or what they hear as WAV",
		Long: `Write what a viewer sees as Y4M, or what they hear as WAV, over the whole timeline.

Pictures are turned upright and come at the track's nominal rate, in the size and the
sampling of the first. One that is held repeats, and a lost start is black. Sound is
16-bit PCM with the track's own rate and channels; what is lost becomes silence of the
same length. Both apply edit lists and start at time zero, so they play in step.`,
		Example: "  pmff render damaged.pmff -o seen.y4m\n  pmff render damaged.pmff -o heard.wav\n" +
			"  pmff render --loss clean damaged.pmff -o - | ffplay -",
	}
	in := addInputFlags(cmd).withLoss()
	path := cmd.Flags().StringP("output", "o", "", "write to `FILE`, or - for standard output")
	format := cmd.Flags().String("format", "", "`KIND` of output, y4m or wav (default: by the file's extension, and y4m without one)")
	maxGap := cmd.Flags().Duration("max-gap", rawmedia.DefaultMaxGap, "refuse to fill a gap longer than this")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *path == "" {
			return errors.New("no output is named: give -o FILE.y4m, -o FILE.wav, or -o - for standard output")
		}
		kind, err := renderKind(*path, *format)
		if err != nil {
			return err
		}
		d, track, f, err := in.track(args, kind)
		if err != nil {
			return err
		}
		defer f.Close()

		length, _ := d.Duration()
		bar := newProgress(cmd, max(length.Milliseconds(), 1), "rendering")
		defer bar.Clear() //nolint:errcheck // stderr's errors have nowhere to be reported
		var fault error
		o := rawmedia.Options{
			Track: track, MaxGap: *maxGap,
			Progress: func(t time.Duration) { _ = bar.Set64(min(t, length).Milliseconds()) },
			OnFault:  func(err error) { fault = err },
		}
		write := rawmedia.WriteY4M
		if kind == demux.Audio {
			write = rawmedia.WriteWAV
		}
		err = writeOutput(cmd, *path, in.inputs(args), func(w io.Writer) error { return write(cmd.Context(), w, d, o) })
		switch {
		case errors.Is(err, rawmedia.ErrLongGap):
			return fmt.Errorf("%w; --max-gap raises it", err)
		case errors.Is(err, rawmedia.ErrEmpty) && fault != nil:
			return fault
		case err == nil && fault != nil:
			notef(cmd, "in part, %v", fault)
		}
		return err
	}
	return cmd
}

// renderKind returns the kind of track that the output's format holds.
func renderKind(path, format string) (demux.Kind, error) {
	if format == "" {
		format = strings.TrimPrefix(filepath.Ext(path), ".")
	}
	switch strings.ToLower(format) {
	case "y4m", "":
		return demux.Video, nil
	case "wav":
		return demux.Audio, nil
	}
	return "", fmt.Errorf("cannot render as %q: use y4m or wav; 'pmff extract' writes MP4", format)
}
