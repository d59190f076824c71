package cli

import (
	"bufio"
	"crypto/md5"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/demux"
)

// sampleRow is a line of 'pmff samples --json'.
type sampleRow struct {
	Track    int         `json:"track"`
	Kind     demux.Kind  `json:"kind"`
	DTS      int64       `json:"dts"`
	PTS      int64       `json:"pts"`
	Duration int64       `json:"duration"`
	Offset   int64       `json:"offset"`
	Size     int         `json:"size"`
	Sync     bool        `json:"sync"`
	State    demux.State `json:"state"`
	Cause    demux.Cause `json:"cause,omitempty"`
	// MD5 is empty for a lost sample.
	MD5 string `json:"md5"`
}

func samplesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "samples INPUT...",
		Short: "List the samples, with their times, state and hash",
		Long: `List the samples in the order in which they are stored.

Times count in the track's own timescale, before edit lists. The hash is the MD5 of
the sample's bytes, with zeros in any holes. The table also shows gaps, where not even
a list of the samples is left; --json has a line for each sample and nothing else.`,
		Example: "  pmff samples damaged.pmff\n  pmff samples --loss skip --json damaged.pmff",
	}
	in := addInputFlags(cmd).withLoss()
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		d, f, err := in.demuxer(args, true)
		if err != nil {
			return err
		}
		defer f.Close()
		out := bufio.NewWriter(cmd.OutOrStdout())
		return errors.Join(listSamples(cmd, d, out, *asJSON), out.Flush())
	}
	return cmd
}

func listSamples(cmd *cobra.Command, d *demux.Demuxer, out io.Writer, asJSON bool) error {
	const layout = "%5v  %-9v %12v %12v %12v %9v  %-4v  %-7v  %v\n"
	encoder, known := json.NewEncoder(out), false
	line := func(fields ...any) (err error) {
		if !known {
			_, err = fmt.Fprintf(out, layout, "track", "kind", "dts", "pts", "offset", "size", "sync", "state", "md5")
		}
		if err == nil {
			_, err = fmt.Fprintf(out, layout, fields...)
		}
		return err
	}
	for {
		event, err := d.Next(cmd.Context())
		switch e := event.(type) {
		case *demux.Sample:
			if r := newSampleRow(e); asJSON {
				err = encoder.Encode(r)
			} else {
				sync := map[bool]string{true: "yes", false: "-"}[r.Sync]
				err = line(r.Track, r.Kind, r.DTS, r.PTS, r.Offset, r.Size, sync, r.State, r.MD5)
			}
			known = true
		case *demux.Gap:
			if !asJSON {
				span := fmt.Sprintf("%v, %d samples: %s", e.Track.Duration(e.Duration).Round(1e6), e.Samples, e.Cause)
				err = line(e.Track.ID, e.Track.Kind, e.DTS, "-", e.Bytes.Start, e.Bytes.Len(), "-", "gap", span)
			}
			known = true
		}
		if errors.Is(err, io.EOF) && !known {
			return errors.New("the input has a header but no samples; if it is an init segment, name its media segments after it")
		} else if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func newSampleRow(s *demux.Sample) sampleRow {
	r := sampleRow{s.Track.ID, s.Track.Kind, s.DTS, s.PTS, s.Duration, s.Offset, s.Size, s.Sync, s.State, s.Cause, ""}
	if s.State != demux.Lost {
		sum := md5.Sum(s.Data)
		r.MD5 = hex.EncodeToString(sum[:])
	}
	return r
}
