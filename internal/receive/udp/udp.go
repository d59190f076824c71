// Package udp moves datagrams: from sockets or a capture file, and to either.
package udp

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"
)

// maxDatagram is the most that one UDP datagram can carry.
const maxDatagram = 65535

// Endpoint is where packets are expected.
type Endpoint struct {
	// Addr is a local address, an unspecified one, or a multicast group.
	Addr netip.AddrPort
	// Senders, if any, are the only hosts whose packets count.
	Senders []netip.Addr
	// Loose says that Addr may be the sender's own address, as it is in some
	// session descriptions. If it is not local, every local address is used.
	Loose bool
}

// admits reports whether the endpoint takes packets from a host.
func (e Endpoint) admits(from netip.Addr) bool {
	for _, s := range e.Senders {
		if plain(s) == plain(from) {
			return true
		}
	}
	return len(e.Senders) == 0
}

// plain returns a in the form in which addresses are compared.
func plain(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }

// Packet is one datagram, or a tick of the clock.
type Packet struct {
	// Endpoint indexes the endpoints that the Source was opened with.
	Endpoint int
	From     netip.Addr
	// Time is when the packet arrived. It never runs backwards.
	Time time.Time
	// Data belongs to the caller. It is nil for a tick, which only says that
	// Time has come with nothing to read.
	Data []byte
}

// Source yields packets in order of arrival.
type Source interface {
	// Next returns io.EOF at the end of a capture, and ctx's error once ctx is done.
	Next(ctx context.Context) (Packet, error)
	Close() error
}

// Sink takes packets. at counts from the start of the transmission.
type Sink interface {
	Send(ctx context.Context, at time.Duration, to netip.AddrPort, data []byte) error
	Close() error
}

// Resolve returns the address that host names, preferring IPv4.
func Resolve(ctx context.Context, host string) (netip.Addr, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.Unmap(), nil
	}
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil || len(addrs) == 0 {
		return netip.Addr{}, fmt.Errorf("%q is neither an IP address nor a host that can be found", host)
	}
	for _, addr := range addrs {
		if addr.Unmap().Is4() {
			return addr.Unmap(), nil
		}
	}
	return addrs[0], nil
}
