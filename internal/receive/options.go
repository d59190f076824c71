// Package receive takes FLUTE or RTP from the network or from a capture, and
// records it as a partial file, or presents it as one that grows, or both.
package receive

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

// Options adjust Open and Record. The zero value listens, and records nothing.
type Options struct {
	// Capture names a pcap or pcapng file to take the packets from. With Paced they
	// come at the times at which they were captured, and else at once.
	Capture string
	Paced   bool
	// Interface names the network interface on which to join multicast groups.
	Interface string
	// RepairBase is the URL of the folder that holds the FLUTE files whose location is no URL.
	RepairBase string
	// Window is how long to wait for an RTP packet that is out of order; 0 picks a time.
	Window time.Duration

	// Record names the file to record to. With RotateTime or RotateSize, that gives
	// the pattern for a series of numbered files.
	Record     string
	RotateTime time.Duration
	RotateSize int64
	// Duration ends reception after that long, and Idle after that long without a
	// packet, once one has come. Zero means never.
	Duration, Idle time.Duration

	// Stdin and Stdout stand for "-".
	Stdin  io.Reader
	Stdout io.Writer
	// Notify hears of what is wrong but does not stop reception, and Status gets the
	// counts twice a second. Either may be nil. Under Open they are called from
	// other goroutines, and neither while a call of it is still running.
	Notify func(string)
	Status func(Stats)
	// Network is the system's if nil.
	Network udp.Network
}

// AddFlags adds the flags that every receiving command has. The one that names
// the recording is the command's own.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.Capture, "pcap", "", "take the packets from a pcap or pcapng `file`, matching by port")
	flags.StringVar(&o.Interface, "interface", "", "join multicast groups on the network interface of this `name`")
	flags.StringVar(&o.RepairBase, "repair-base", "", "`URL` of the folder that has the FLUTE files whose location is no URL")
	flags.DurationVar(&o.Window, "reorder-window", 0, "how long to wait for an RTP packet that is out of order")
	flags.DurationVar(&o.RotateTime, "rotate-time", 0, "start another numbered file after this long, such as 1h")
	flags.Var((*byteSize)(&o.RotateSize), "rotate-size", "start another numbered file at this size, such as 500M")
}

func (o Options) validate() error {
	switch {
	case min(o.Window, o.RotateTime, o.Duration, o.Idle) < 0:
		return errors.New("a time cannot be negative")
	case (o.RotateTime > 0 || o.RotateSize > 0) && (o.Record == "" || o.Record == "-"):
		return errors.New("--rotate-time and --rotate-size need a file to record to")
	case o.Record == "-" && o.Stdout == nil, o.Capture == "-" && o.Stdin == nil:
		return errors.New(`"-" cannot be used here: name a file`)
	}
	return nil
}

func (o Options) notify(message string) {
	if o.Notify != nil {
		o.Notify(message)
	}
}

// byteSize is a flag such as "500M", "1.5GB" or "2GiB".
type byteSize int64

func (b *byteSize) Set(s string) error {
	number := strings.TrimSuffix(strings.ToUpper(strings.TrimSpace(s)), "B")
	base, power := 1000.0, 0
	if rest, binary := strings.CutSuffix(number, "I"); binary {
		base, number = 1024, rest
	}
	if n := len(number); n > 0 {
		if power = strings.IndexByte("KMGT", number[n-1]) + 1; power > 0 {
			number = number[:n-1]
		}
	}
	v, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if v *= math.Pow(base, float64(power)); err != nil || !(v >= 0 && v < 1<<62) {
		return errors.New("want a size such as 500M or 2GiB")
	}
	*b = byteSize(math.Ceil(v))
	return nil
}

func (b *byteSize) String() string { return strconv.FormatInt(int64(*b), 10) }
func (*byteSize) Type() string     { return "size" }

// Stats counts what has been received.
type Stats struct {
	// Packets and Bytes count all datagrams.
	Packets int64 `json:"packets"`
	Bytes   int64 `json:"bytes"`
	// Lost counts the packets that were due and did not come in time, and Loss is
	// their share of all that were due, from 0 to 1.
	Lost      int64   `json:"lost"`
	Loss      float64 `json:"loss"`
	Malformed int64   `json:"malformed"`
	// Rate is in bits a second: over the last moments, or over all of a reception that has ended.
	Rate float64 `json:"bits_per_second"`
}

// String returns the status line.
func (s Stats) String() string {
	line := fmt.Sprintf("%d packets, %.1f MB, %.2f Mbit/s, %d lost (%.2f%%)", s.Packets, float64(s.Bytes)/1e6, s.Rate/1e6, s.Lost, 100*s.Loss)
	if s.Malformed > 0 {
		line += fmt.Sprintf(", %d malformed", s.Malformed)
	}
	return line
}
