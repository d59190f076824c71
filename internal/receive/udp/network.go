package udp

import (
	"fmt"
	"net"
	"net/netip"
	"strings"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Network opens sockets. Tests put their own in place of System.
type Network interface {
	// Listen binds addr. Several sockets may bind one multicast address.
	Listen(addr netip.AddrPort) (Conn, error)
	// Interface finds a network interface by name.
	Interface(name string) (*net.Interface, error)
}

// Conn is a bound socket.
type Conn interface {
	// Join subscribes to a group on ifi, or where the routes say if that is nil.
	// A valid sender makes the subscription source-specific.
	Join(ifi *net.Interface, group, sender netip.Addr) error
	// Route sets the interface, unless nil, and the hop limit of multicast packets sent.
	Route(ifi *net.Interface, hops int) error
	// Read waits for a datagram. to is invalid where the system does not tell.
	Read(buf []byte) (n int, from, to netip.Addr, err error)
	Write(data []byte, to netip.AddrPort) error
	Close() error
}

// System is the operating system's network.
type System struct{}

// socketBuffer rides out a third of a second at 200 Mbit/s, if the system grants it.
const socketBuffer = 8 << 20

// Listen implements Network.
func (System) Listen(addr netip.AddrPort) (Conn, error) {
	network := "udp6"
	if addr.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(socketBuffer) // a smaller one still works
	if addr.Addr().Is4() {
		return &socket{conn: conn, group: ipv4.NewPacketConn(conn)}, nil
	}
	return &socket{conn: conn, group: ipv6.NewPacketConn(conn)}, nil
}

// Interface implements Network.
func (System) Interface(name string) (*net.Interface, error) {
	if ifi, err := net.InterfaceByName(name); err == nil {
		return ifi, nil
	}
	all, _ := net.Interfaces() // only to make the message helpful
	var names []string
	for _, ifi := range all {
		names = append(names, ifi.Name)
	}
	return nil, fmt.Errorf("no network interface is called %q: this machine has %s", name, strings.Join(names, ", "))
}

// multicaster is what the IPv4 and IPv6 sockets of x/net have in common.
type multicaster interface {
	JoinGroup(ifi *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
	SetMulticastInterface(ifi *net.Interface) error
}

type socket struct {
	conn   *net.UDPConn
	group  multicaster
	joined bool
}

func (s *socket) Join(ifi *net.Interface, group, sender netip.Addr) error {
	// A multicast socket is bound to the port alone, so it also hears groups that
	// others joined. Ask for each packet's destination; Windows cannot give it.
	switch c := s.group.(type) {
	case *ipv4.PacketConn:
		_ = c.SetControlMessage(ipv4.FlagDst, true)
	case *ipv6.PacketConn:
		_ = c.SetControlMessage(ipv6.FlagDst, true)
	}
	s.joined = true
	if sender.IsValid() {
		return s.group.JoinSourceSpecificGroup(ifi, &net.UDPAddr{IP: group.AsSlice()}, &net.UDPAddr{IP: sender.AsSlice()})
	}
	return s.group.JoinGroup(ifi, &net.UDPAddr{IP: group.AsSlice()})
}

func (s *socket) Route(ifi *net.Interface, hops int) error {
	if ifi != nil {
		if err := s.group.SetMulticastInterface(ifi); err != nil {
			return err
		}
	}
	if c, ok := s.group.(*ipv4.PacketConn); ok {
		return c.SetMulticastTTL(hops)
	}
	return s.group.(*ipv6.PacketConn).SetMulticastHopLimit(hops)
}

func (s *socket) Read(buf []byte) (n int, from, to netip.Addr, err error) {
	if !s.joined {
		n, peer, err := s.conn.ReadFromUDPAddrPort(buf)
		return n, peer.Addr(), to, err
	}
	var peer net.Addr
	switch c := s.group.(type) {
	case *ipv4.PacketConn:
		var control *ipv4.ControlMessage
		if n, control, peer, err = c.ReadFrom(buf); control != nil {
			to, _ = netip.AddrFromSlice(control.Dst)
		}
	case *ipv6.PacketConn:
		var control *ipv6.ControlMessage
		if n, control, peer, err = c.ReadFrom(buf); control != nil {
			to, _ = netip.AddrFromSlice(control.Dst)
		}
	}
	if peer, ok := peer.(*net.UDPAddr); ok {
		from = peer.AddrPort().Addr()
	}
	return n, from, to, err
}

func (s *socket) Write(data []byte, to netip.AddrPort) error {
	_, err := s.conn.WriteToUDPAddrPort(data, to)
	return err
}

func (s *socket) Close() error { return s.conn.Close() }

// findInterface returns the named interface, or nil for no name.
func findInterface(network Network, name string) (*net.Interface, error) {
	if name == "" {
		return nil, nil
	}
	return network.Interface(name)
}

// unspecified returns the wildcard address of a's family.
func unspecified(a netip.Addr) netip.Addr {
	if a.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}
