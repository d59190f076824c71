// Package send transmits a file over FLUTE or RTP, through a simulated lossy link.
package send

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

// The payload sizes that make sense: the headers must fit beside them in a datagram.
const minPacket, maxPacket = 64, 65000

// Options say where and how to send.
type Options struct {
	Host  netip.Addr
	Ports []uint16
	// Hops is the hop limit that a description gives for a multicast Host.
	Hops int
	// Packet is the most payload in a packet, in bytes.
	Packet int
	Loss   loss.Model
	// Outages count from the start of the transmission, in the media's time.
	Outages []damage.Outage
	// Speed is how many times faster than real time to send.
	Speed float64
	// Delay is the time before the first packet.
	Delay time.Duration
	// Repeat is how many times to send the file; 0 means until ctx ends.
	Repeat int
}

// Validate reports options that cannot be followed.
func (o Options) Validate() error {
	switch {
	case o.Packet < minPacket || o.Packet > maxPacket:
		return fmt.Errorf("a packet of %d bytes is not between %d and %d", o.Packet, minPacket, maxPacket)
	case !(o.Speed >= 0.001):
		return errors.New("the speed must be at least 0.001")
	case o.Repeat < 0 || o.Delay < 0:
		return errors.New("--repeat and --delay cannot be negative")
	case o.Hops < 0 || o.Hops > 255:
		return errors.New("the hop limit must be between 0 and 255")
	}
	return o.Loss.Validate()
}

// Result counts what was sent.
type Result struct {
	// Packets and Bytes count what left. Dropped counts the packets that the link lost.
	Packets int64 `json:"packets"`
	Bytes   int64 `json:"bytes"`
	Dropped int64 `json:"dropped"`
}

// link is the way from a sender to the sink.
type link struct {
	Result
	options Options
	sink    udp.Sink
	loss    *loss.Link
	// now is the media time of the next packet.
	now time.Duration
}

func newLink(sink udp.Sink, o Options) *link {
	return &link{options: o, sink: sink, loss: o.Loss.New()}
}

// to returns the function that sends a packet to a port, unless the link loses it.
func (l *link) to(ctx context.Context, port uint16) func([]byte) error {
	return func(packet []byte) error {
		down := slices.ContainsFunc(l.options.Outages, func(o damage.Outage) bool { return o.Start <= l.now && l.now < o.End })
		if l.loss.Drop() || down {
			l.Dropped++
			return ctx.Err()
		}
		at := l.options.Delay + time.Duration(float64(l.now)/l.options.Speed)
		err := l.sink.Send(ctx, at, netip.AddrPortFrom(l.options.Host, port), packet)
		if err == nil {
			l.Packets, l.Bytes = l.Packets+1, l.Bytes+int64(len(packet))
		}
		return err
	}
}

// rounds runs send as often as the options say. The end of ctx is no error.
func (l *link) rounds(ctx context.Context, send func() error) (err error) {
	for round := 0; err == nil && (round < l.options.Repeat || l.options.Repeat == 0); round++ {
		err = send()
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}
