package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/receive"
	"github.com/pmffplay/pmffplay/internal/receive/send"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

// sending is the send verb.
type sending struct {
	cmd         *cobra.Command
	in          *inputFlags
	out         resultFlags
	options     send.Options
	harm        damage.Options
	flute       send.FLUTEOptions
	sdp, device string
	result      send.Result
}

func sendCommand() *cobra.Command {
	s := new(sending)
	s.cmd = &cobra.Command{
		Use:   "send FILE DESTINATION",
		Short: "Send a file over FLUTE or RTP, with repeatable loss",
		Long: `Send a file in real time to flute://ADDRESS:PORT or rtp://ADDRESS:PORT[,PORT],
losing the packets that the loss flags pick.

RTP carries the main video track to PORT and the main audio track to PORT+2, and
prints the SDP that a receiver needs. FLUTE carries a fragmented MP4 as segments,
and any other file as one object.`,
		Example: `  pmff send clip.mp4 flute://127.0.0.1:6000 --rate 1% --burst 2 --seed 7
  pmff send clip.mp4 rtp://127.0.0.1:5004 --sdp clip.sdp --repeat 0
  pmff send clip.mp4 rtp://127.0.0.1:5004 --sdp clip.sdp --rate 5% -o clip.pcap`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return errors.New("give a file and a destination: flute://ADDRESS:PORT or rtp://ADDRESS:PORT")
			}
			return nil
		},
		RunE: func(_ *cobra.Command, args []string) error { return s.run(args[0], args[1]) },
	}
	flags := s.cmd.Flags()
	flags.SortFlags = false
	// Those flags of 'damage' that describe a link, not places in a file.
	harm := pflag.NewFlagSet("damage", pflag.ContinueOnError)
	s.harm.AddFlags(harm)
	for _, name := range []string{"rate", "burst", "seed", "outage", "packet"} {
		flags.AddFlag(harm.Lookup(name))
	}
	flags.IntVar(&s.options.Repeat, "repeat", 1, "send the file this many `times`; 0 is for ever")
	flags.Float64Var(&s.options.Speed, "speed", 1, "send this many `times` faster than real time")
	flags.DurationVar(&s.options.Delay, "delay", 0, "wait this long before the first packet, for a receiver to start")
	flags.StringVar(&s.sdp, "sdp", "-", "RTP: write the session description to `FILE`")
	flags.BoolVar(&s.flute.Whole, "whole", false, "FLUTE: send the file as one object")
	flags.StringVar(&s.flute.Base, "location", "", "FLUTE: start each object's location with this `URL`")
	flags.StringVar(&s.device, "interface", "", "send multicast from the network interface of this `name`")
	flags.IntVar(&s.options.Hops, "ttl", 1, "how many `hops` multicast may travel")
	s.out.add(s.cmd, "send nothing: write the packets to a pcap `FILE` at once")
	s.in = addInputFlags(s.cmd)
	return s.cmd
}

func (s *sending) run(file, destination string) error {
	address, isFLUTE, err := receive.ParseAddress(destination, "flute")
	isRTP := false
	if !isFLUTE {
		address, isRTP, err = receive.ParseAddress(destination, "rtp")
	}
	switch {
	case err != nil:
		return err
	case !isFLUTE && !isRTP || address.Host == "" || address.Sender != "":
		return fmt.Errorf("%q is no destination: give flute://ADDRESS:PORT or rtp://ADDRESS:PORT", destination)
	case s.out.path != "" && s.options.Repeat == 0:
		return errors.New("--repeat 0 would make a capture without end")
	case isRTP && s.sdp == "-" && (s.out.path == "-" || s.out.json):
		return errors.New("the session description cannot share stdout: give --sdp FILE")
	}
	s.options.Loss, s.options.Outages, s.options.Packet = s.harm.Loss, s.harm.Outages, s.harm.Packet
	if err := s.options.Validate(); err != nil {
		return err
	}
	s.options.Ports = address.Ports
	if s.options.Host, err = udp.Resolve(s.cmd.Context(), address.Host); err != nil {
		return err
	}
	if isFLUTE {
		err = s.sendFLUTE(file)
	} else {
		err = s.sendRTP(file)
	}
	if err != nil {
		return err
	}
	r := s.result
	summary := fmt.Sprintf("sent %d packets, %.1f MB; dropped %d (%.2f%%)",
		r.Packets, float64(r.Bytes)/1e6, r.Dropped, 100*float64(r.Dropped)/float64(max(r.Packets+r.Dropped, 1)))
	if isRTP && s.sdp == "-" {
		notef(s.cmd, "%s", summary)
		return nil
	}
	return s.out.print(s.cmd, r, summary+"\n")
}

func (s *sending) sendFLUTE(file string) error {
	stored, _, err := s.in.openRaw(file)
	if err != nil {
		return err
	}
	defer stored.Close()
	return s.transmit(file, func(sink udp.Sink) (send.Result, error) {
		return send.FLUTE(s.cmd.Context(), sink, file, io.NewSectionReader(stored, 0, stored.Size()), s.options, s.flute)
	})
}

func (s *sending) sendRTP(file string) error {
	d, f, err := s.in.demuxer([]string{file}, false)
	if err != nil {
		return err
	}
	defer f.Close()
	r, err := send.NewRTP(d, s.options, func(message string) { notef(s.cmd, "%s", message) })
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	err = writeOutput(s.cmd, s.sdp, s.in.inputs([]string{file}), func(w io.Writer) error {
		_, err := w.Write(r.Description())
		return err
	})
	if err != nil {
		return err
	}
	return s.transmit(file, func(sink udp.Sink) (send.Result, error) { return r.Send(s.cmd.Context(), sink) })
}

// transmit runs a transmission into the network, or into the capture file.
func (s *sending) transmit(file string, run func(udp.Sink) (send.Result, error)) error {
	if s.out.path == "" {
		sink, err := udp.Dial(udp.System{}, s.options.Host, s.device, s.options.Hops)
		if err != nil {
			return err
		}
		s.result, err = run(sink)
		return cmp.Or(err, sink.Close())
	}
	return writeOutput(s.cmd, s.out.path, s.in.inputs([]string{file}), func(w io.Writer) error {
		buffered := bufio.NewWriter(w)
		sink, err := udp.NewCaptureWriter(buffered, time.Now())
		if err == nil {
			s.result, err = run(sink)
		}
		return cmp.Or(err, s.cmd.Context().Err(), buffered.Flush())
	})
}
