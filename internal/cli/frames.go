package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
)

// framesFlags are those of 'pmff frames'.
type framesFlags struct {
	start float64
	limit int
	json  bool
}

func framesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "frames INPUT...",
		Short: "Decode the main video track and list its pictures, with their state and hash",
		Long: `Decode the main video track and list its pictures in presentation order.

A clean picture is bit for bit what the undamaged source decodes to; any other is
concealed. pts counts in the track's own timescale, before edit lists, and pictures
that an edit list hides are listed too. time is in seconds of playback. The hash is the
one that 'ffmpeg -f framemd5' prints.`,
		Example: "  pmff frames damaged.pmff\n  pmff frames --json --loss clean --start 60 --limit 25 damaged.pmff",
	}
	in := addInputFlags(cmd).withLoss()
	var flags framesFlags
	cmd.Flags().Float64Var(&flags.start, "start", 0, "start at this many `SECONDS` of playback")
	cmd.Flags().IntVar(&flags.limit, "limit", 0, "stop after `N` pictures")
	cmd.Flags().BoolVar(&flags.json, "json", false, "print JSON Lines")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !(flags.start >= 0) {
			return fmt.Errorf("--start %v is not a time: give seconds from 0 on, such as 90.5", flags.start)
		}
		if !cmd.Flags().Changed("limit") {
			flags.limit = math.MaxInt
		} else if flags.limit < 0 {
			return fmt.Errorf("--limit %d is negative: give a number of pictures", flags.limit)
		}
		d, track, f, err := in.track(args, demux.Video)
		if err != nil {
			return err
		}
		defer f.Close()
		return flags.list(cmd, d, track, in.policy)
	}
	return cmd
}

func (flags framesFlags) list(cmd *cobra.Command, d *demux.Demuxer, track *demux.Track, policy demux.Policy) error {
	const century = 100 * 365 * 24 * 3600
	o := pipeline.Options{Video: track, Prompt: flags.limit == 1, Start: time.Duration(math.Round(min(flags.start, century) * 1e9))}
	if o.Start > 0 {
		if err := d.Seek(cmd.Context(), o.Start); err != nil {
			return err
		}
	} else if o.Prompt {
		o.Threads = 1 // more would have nothing to do, and take time to set up
	}
	var faults []error
	withheld := false
	o.OnFault = func(err error) { faults = append(faults[:min(len(faults), 8)], err) }
	o.OnEvent = func(e demux.Event) { withheld = withheld || policy != demux.Conceal && pipeline.Concerns(e, track) }

	// Hashing takes as long as decoding, so it is spread over the cores too.
	rows, count := make(chan chan []byte, min(runtime.GOMAXPROCS(0), 8)), 0
	group, ctx := errgroup.WithContext(cmd.Context())
	group.Go(func() error { return printRows(cmd.OutOrStdout(), rows) })
	group.Go(func() (err error) {
		defer close(rows)
		count, err = flags.decode(ctx, d, o, rows)
		return err
	})
	switch err := group.Wait(); {
	case err != nil:
		return err
	case count > 0 || flags.limit == 0:
		for _, fault := range faults {
			notef(cmd, "in part, %v", fault)
		}
	case len(faults) > 0:
		return faults[0]
	case o.Start > 0:
		notef(cmd, "there is no picture from %v on", o.Start)
	case withheld:
		notef(cmd, "--loss %v keeps no picture of this input", policy)
	default:
		return errors.New("no picture can be decoded: 'pmff info' shows what arrived; an init segment needs its media segments named after it")
	}
	return nil
}

// decode sends a promise of each row, and returns how many there were.
func (flags framesFlags) decode(ctx context.Context, d *demux.Demuxer, o pipeline.Options, rows chan<- chan []byte) (count int, err error) {
	reader := pipeline.NewReader(d, o)
	defer reader.Close()
	for count < flags.limit {
		out, err := reader.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return count, err
		}
		// The table rounds times to milliseconds, and any of them may be given as --start.
		if o.Start > 0 && out.Picture.Time < o.Start-time.Millisecond/2 {
			out.Picture.Release()
			continue
		}
		row, first := make(chan []byte, 1), count == 0
		go func() { row <- flags.row(out.Picture, first) }()
		select {
		case rows <- row:
			count++
		case <-ctx.Done():
			<-row
			return count, ctx.Err()
		}
	}
	return count, nil
}

// row returns the line for p, and releases p.
func (flags framesFlags) row(p *pipeline.Picture, first bool) (line []byte) {
	defer p.Release()
	if flags.json {
		return fmt.Appendf(nil, `{"track":%d,"pts":%d,"state":%q,"md5":"%x"}`+"\n", p.Track.ID, p.PTS, p.State(), p.MD5())
	}
	if first {
		line = fmt.Appendf(nil, "%5s %12s %10s  %-9s  %s\n", "track", "pts", "time", "state", "md5")
	}
	return fmt.Appendf(line, "%5d %12d %10.3f  %-9s  %x\n", p.Track.ID, p.PTS, p.Time.Seconds(), p.State(), p.MD5())
}

// printRows flushes whenever it has to wait, so that a growing input shows at once.
func printRows(w io.Writer, rows <-chan chan []byte) error {
	out := bufio.NewWriter(w)
	for row := range rows {
		_, err := out.Write(<-row)
		if err == nil && len(rows) == 0 {
			err = out.Flush()
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}
