package udp

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// pacedSocket sends each packet when its time has come.
type pacedSocket struct {
	conn  Conn
	start time.Time
}

// Dial returns a Sink that sends to the ports of host in real time. The
// interface and hops apply when host is a multicast group.
func Dial(network Network, host netip.Addr, interfaceName string, hops int) (Sink, error) {
	ifi, err := findInterface(network, cmp.Or(interfaceName, host.Zone()))
	if err != nil {
		return nil, err
	}
	local := unspecified(host)
	if host.IsLoopback() {
		local = netip.IPv6Loopback()
		if host.Is4() {
			local = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		}
	}
	conn, err := network.Listen(netip.AddrPortFrom(local, 0))
	if err != nil {
		return nil, err
	}
	if host.IsMulticast() {
		if err := conn.Route(ifi, hops); err != nil {
			_ = conn.Close()
			return nil, fmt.Errorf("send to %v: %w", host, err)
		}
	}
	return &pacedSocket{conn: conn}, nil
}

func (s *pacedSocket) Send(ctx context.Context, at time.Duration, to netip.AddrPort, data []byte) error {
	if s.start.IsZero() {
		s.start = time.Now()
	}
	if wait := at - time.Since(s.start); wait > time.Millisecond {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return s.conn.Write(data, to)
}

func (s *pacedSocket) Close() error { return s.conn.Close() }

type captureWriter struct {
	w     *pcapgo.Writer
	start time.Time
	buf   gopacket.SerializeBuffer
}

// NewCaptureWriter returns a Sink that writes a pcap file at once, with the
// times at which the packets would have been sent from the loopback address.
func NewCaptureWriter(w io.Writer, start time.Time) (Sink, error) {
	c := &captureWriter{w: pcapgo.NewWriter(w), start: start, buf: gopacket.NewSerializeBuffer()}
	return c, c.w.WriteFileHeader(maxFrame, layers.LinkTypeRaw)
}

func (c *captureWriter) Send(ctx context.Context, at time.Duration, to netip.AddrPort, data []byte) error {
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	}
	if host := to.Addr().AsSlice(); to.Addr().Is4() {
		ip = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: []byte{127, 0, 0, 1}, DstIP: host}
	} else {
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: netip.IPv6Loopback().AsSlice(), DstIP: host}
	}
	datagram := &layers.UDP{SrcPort: layers.UDPPort(to.Port()), DstPort: layers.UDPPort(to.Port())}
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	err := cmp.Or(ctx.Err(), datagram.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(c.buf, options, ip, datagram, gopacket.Payload(data)))
	if err != nil {
		return err
	}
	frame := c.buf.Bytes()
	return c.w.WritePacket(gopacket.CaptureInfo{Timestamp: c.start.Add(at), CaptureLength: len(frame), Length: len(frame)}, frame)
}

func (*captureWriter) Close() error { return nil }
