package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pmffplay/pmffplay/internal/receive"
)

func receiveCommand() *cobra.Command {
	var (
		options receive.Options
		out     resultFlags
	)
	cmd := &cobra.Command{
		Use:   "receive SOURCE -o OUT",
		Short: "Record FLUTE or RTP as a partial file, with every loss marked",
		Long: `Record FLUTE or RTP as a partial file, with every loss marked. SOURCE is
flute://[SENDER@]ADDRESS:PORT[,PORT...], or an SDP file for RTP. The recording can be
read at any moment. It runs until Ctrl-C, through silence and restarts of the sender.`,
		Example: `  pmff receive flute://239.1.2.3:6000,6001 --interface eth0 -o session.paff
  pmff receive camera.sdp --rotate-time 1h -o camera.pmff
  pmff receive camera.sdp --pcap trace.pcapng -o trace.pmff`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("give one source: flute://ADDRESS:PORT, or an SDP file")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := out.check(cmd, args); err != nil {
				return err
			}
			status := newStatusLine(cmd.ErrOrStderr())
			options.Record, options.Stdin, options.Stdout = out.path, cmd.InOrStdin(), cmd.OutOrStdout()
			options.Status = status.show
			options.Notify = func(message string) {
				status.clear()
				notef(cmd, "%s", message)
			}
			stats, err := receive.Record(cmd.Context(), args[0], options)
			if status.clear(); err != nil {
				return err
			}
			return out.print(cmd, stats, "received "+stats.String()+"\n")
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	out.add(cmd, "record to `FILE`: .pmff or .paff")
	options.AddFlags(flags)
	flags.DurationVar(&options.Duration, "duration", 0, "stop after this long, such as 90s")
	flags.DurationVar(&options.Idle, "idle", 0, "stop after this long without a packet, once one has come")
	return cmd
}

// statusLine shows a reception's counts: in place on a terminal, and as an
// occasional line in a log.
type statusLine struct {
	w     io.Writer
	width int // 0 unless w is a terminal
	every time.Duration
	due   time.Time
	shown bool
}

func newStatusLine(w io.Writer) *statusLine {
	s := &statusLine{w: w, every: time.Minute, due: time.Now().Add(2 * time.Second)}
	if f, ok := w.(*os.File); ok {
		if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 1 {
			s.width, s.every, s.due = width-1, 200*time.Millisecond, time.Now()
		}
	}
	return s
}

func (s *statusLine) show(stats receive.Stats) {
	if time.Now().Before(s.due) {
		return
	}
	s.due = time.Now().Add(s.every)
	line := stats.String()
	if stats.Packets == 0 {
		line = "waiting for packets"
	}
	if s.shown = s.width > 0; s.shown {
		_, _ = fmt.Fprintf(s.w, "\r%-*.*s\r", s.width, s.width, line)
	} else {
		_, _ = fmt.Fprintln(s.w, "pmff:", line)
	}
}

func (s *statusLine) clear() {
	if s.shown {
		s.shown = false
		_, _ = fmt.Fprintf(s.w, "\r%*s\r", s.width, "")
	}
}
