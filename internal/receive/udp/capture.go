package udp

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// maxFrame is the largest frame that capture tools store.
	maxFrame = 1 << 18
	// maxFragments bounds the IPv4 fragments that wait for the rest of their datagram.
	maxFragments = 1024
)

// Capture is a Source that reads a pcap or pcapng file as fast as it is asked to.
type Capture struct {
	in        io.ReadCloser
	name      string
	frames    gopacket.PacketDataSource
	link      layers.LinkType
	endpoints []Endpoint
	notify    func(string)

	defrag    *ip4defrag.IPv4Defragmenter
	fragments int

	last, now time.Time
	matched   int
	cut       int
	others    []string // a few of the ports that did not match
}

// NewCapture returns a Source that owns in, and calls it name in errors. Packets
// are matched to endpoints by port; the address only decides between endpoints
// that share one. notify hears of flaws in the file that do not stop it being read.
func NewCapture(in io.ReadCloser, name string, endpoints []Endpoint, notify func(string)) *Capture {
	return &Capture{in: in, name: name, endpoints: endpoints, notify: notify, defrag: ip4defrag.NewIPv4Defragmenter(), now: time.Unix(0, 0)}
}

// start reads the capture's header.
func (c *Capture) start() error {
	buffered := bufio.NewReaderSize(c.in, 1<<16)
	magic, _ := buffered.Peek(4) // the readers below meet the same error
	err := contain(func() (err error) {
		if bytes.Equal(magic, []byte("\n\r\r\n")) {
			c.frames, err = pcapgo.NewNgReader(buffered, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
			return err
		}
		classic, err := pcapgo.NewReader(buffered)
		if err == nil {
			classic.SetSnaplen(maxFrame)
			c.frames, c.link = classic, classic.LinkType()
		}
		return err
	})
	if err != nil && !errors.As(err, new(*fs.PathError)) {
		err = fmt.Errorf("%s is not a pcap or pcapng capture (%w)", c.name, err)
	}
	return err
}

// contain turns a panic into an error: pcapgo trusts the lengths of some options.
func contain(read func() error) (err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("malformed block")
		}
	}()
	return read()
}

// Next implements Source.
func (c *Capture) Next(ctx context.Context) (Packet, error) {
	if c.frames == nil {
		if err := c.start(); err != nil {
			return Packet{}, err
		}
	}
	for ctx.Err() == nil {
		var frame []byte
		var info gopacket.CaptureInfo
		err := contain(func() (err error) {
			frame, info, err = c.frames.ReadPacketData()
			return err
		})
		if err != nil {
			return Packet{}, c.end(err)
		}
		if len(info.AncillaryData) > 0 {
			c.link, _ = info.AncillaryData[0].(layers.LinkType)
		}
		if p, ok := c.decode(frame); ok {
			// Add up the steps forward, so that a clock set back does not stop ours.
			if step := info.Timestamp.Sub(c.last); c.matched > 0 && step > 0 {
				c.now = c.now.Add(min(step, 24*time.Hour))
			}
			if info.Timestamp.After(c.last) || c.last.Sub(info.Timestamp) > time.Second {
				c.last = info.Timestamp
			}
			c.matched++
			p.Time = c.now
			return p, nil
		}
	}
	return Packet{}, ctx.Err()
}

// end explains why the capture gives no more.
func (c *Capture) end(err error) error {
	if errors.As(err, new(*fs.PathError)) {
		return err
	}
	if !errors.Is(err, io.EOF) {
		c.notify(fmt.Sprintf("the capture is cut short or damaged after %d packets: %v", c.matched, err))
	}
	if c.cut > 0 {
		c.notify(fmt.Sprintf("%d packets were captured only in part and count as lost: capture with a larger snapshot length", c.cut))
	}
	switch {
	case c.matched > 0:
		return io.EOF
	case len(c.others) > 0:
		return fmt.Errorf("the capture has no UDP packets for the source's ports; it has some for %s", strings.Join(c.others, ", "))
	}
	return errors.New("the capture has no whole UDP packets")
}

func (c *Capture) decode(frame []byte) (Packet, bool) {
	packet := gopacket.NewPacket(frame, c.link, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	network := packet.NetworkLayer()
	if network == nil {
		return Packet{}, false
	}
	if ip, ok := network.(*layers.IPv4); ok && (ip.Flags&layers.IPv4MoreFragments != 0 || ip.FragOffset != 0) {
		if ip.Protocol != layers.IPProtocolUDP || packet.Metadata().Truncated {
			return Packet{}, false
		}
		if c.fragments++; c.fragments > maxFragments {
			c.defrag, c.fragments = ip4defrag.NewIPv4Defragmenter(), 0
		}
		whole, err := c.defrag.DefragIPv4(ip)
		if err != nil || whole == nil {
			return Packet{}, false
		}
		// Forget the incomplete ones now, before their numbers come round again.
		if c.fragments > maxFragments/2 {
			c.defrag, c.fragments = ip4defrag.NewIPv4Defragmenter(), 0
		}
		packet = gopacket.NewPacket(whole.Payload, layers.LayerTypeUDP, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	}
	datagram, ok := packet.TransportLayer().(*layers.UDP)
	if !ok || len(datagram.Contents) == 0 {
		return Packet{}, false
	}
	from, _ := netip.AddrFromSlice(network.NetworkFlow().Src().Raw())
	to, _ := netip.AddrFromSlice(network.NetworkFlow().Dst().Raw())
	index := c.match(from, to, uint16(datagram.DstPort))
	if index < 0 {
		return Packet{}, false
	}
	if len(datagram.Payload)+8 < int(datagram.Length) {
		c.cut++
		return Packet{}, false
	}
	return Packet{Endpoint: index, From: plain(from), Data: datagram.Payload}, len(datagram.Payload) > 0
}

// match returns the index of the endpoint that takes a packet, or -1.
func (c *Capture) match(from, to netip.Addr, port uint16) int {
	index := -1
	for i, e := range c.endpoints {
		if e.Addr.Port() == port && e.admits(from) && (index < 0 || plain(e.Addr.Addr()) == plain(to)) {
			index = i
		}
	}
	if index < 0 && c.matched == 0 && len(c.others) < 8 {
		if name := fmt.Sprintf("port %d from %v", port, from); !slices.Contains(c.others, name) {
			c.others = append(c.others, name)
		}
	}
	return index
}

// Close implements Source.
func (c *Capture) Close() error { return c.in.Close() }
