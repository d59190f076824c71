package receive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/pmffplay/pmffplay/internal/receive/rtp"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

// maxPorts bounds the ports of a FLUTE source.
const maxPorts = 64

// IsLive reports whether an argument names a live source: a flute:// address, or
// a file that holds a session description.
func IsLive(arg string) bool {
	if _, ok := cutScheme(arg, "flute"); ok {
		return true
	}
	// Looking into a pipe would use up its start.
	if info, err := os.Stat(arg); err != nil || !info.Mode().IsRegular() || info.Size() > rtp.MaxDescription {
		return false
	}
	data, _ := os.ReadFile(arg) // whoever opens it next reports the error
	return strings.HasSuffix(strings.ToLower(arg), ".sdp") || rtp.IsDescription(data[:min(len(data), 4096)])
}

func cutScheme(arg, scheme string) (rest string, ok bool) {
	name, rest, ok := strings.Cut(arg, "://")
	return rest, ok && strings.EqualFold(name, scheme)
}

// Address is the part of "flute://[SENDER@]HOST:PORT[,PORT...]" after the scheme.
type Address struct {
	Sender, Host string
	Ports        []uint16
}

// ParseAddress parses an address with the given scheme. ok is false if arg has another.
func ParseAddress(arg, scheme string) (a Address, ok bool, err error) {
	rest, ok := cutScheme(arg, scheme)
	if !ok {
		return a, false, nil
	}
	bad := fmt.Errorf("%q is not of the form %s://ADDRESS:PORT[,PORT...], with an IPv6 address in [brackets]", arg, scheme)
	if sender, after, found := strings.Cut(rest, "@"); found {
		a.Sender, rest = strings.Trim(sender, "[]"), after
	}
	host, ports, err := net.SplitHostPort(strings.TrimSuffix(rest, "/"))
	if err != nil || strings.Count(ports, ",") >= maxPorts {
		return a, true, bad
	}
	a.Host = strings.Replace(host, "%25", "%", 1)
	for field := range strings.SplitSeq(ports, ",") {
		port, err := strconv.ParseUint(field, 10, 16)
		if err != nil || port == 0 {
			return a, true, bad
		}
		if !slices.Contains(a.Ports, uint16(port)) {
			a.Ports = append(a.Ports, uint16(port))
		}
	}
	return a, true, nil
}

// source is what a SOURCE argument describes.
type source struct {
	endpoints []udp.Endpoint
	// media and routes are nil for FLUTE.
	media  []rtp.Media
	routes []rtp.Route
	base   *url.URL
}

func parseSource(ctx context.Context, arg string, o Options) (s source, err error) {
	a, isFLUTE, err := ParseAddress(arg, "flute")
	if err != nil {
		return s, err
	}
	if !isFLUTE {
		if o.RepairBase != "" {
			return s, errors.New("--repair-base is for FLUTE: what RTP loses cannot be fetched")
		}
		return parseDescription(ctx, arg, o)
	}
	if o.RepairBase != "" {
		if s.base, err = url.Parse(o.RepairBase); err != nil || s.base.Host == "" || (s.base.Scheme != "http" && s.base.Scheme != "https") {
			return s, fmt.Errorf("--repair-base %q is not an http:// or https:// URL", o.RepairBase)
		}
	}
	for _, port := range a.Ports {
		e, err := endpoint(ctx, o, a.Host, port, strings.Fields(a.Sender))
		if err != nil {
			return s, err
		}
		s.endpoints = append(s.endpoints, e)
	}
	return s, nil
}

func endpoint(ctx context.Context, o Options, host string, port uint16, senders []string) (e udp.Endpoint, err error) {
	addr := netip.IPv4Unspecified()
	// A capture is matched by port, and needs no name looked up.
	if _, err := netip.ParseAddr(host); err == nil || host != "" && o.Capture == "" {
		if addr, err = udp.Resolve(ctx, host); err != nil {
			return e, err
		}
	}
	e.Addr = netip.AddrPortFrom(addr, port)
	for _, name := range senders {
		sender, err := udp.Resolve(ctx, name)
		if err != nil {
			return e, err
		}
		e.Senders = append(e.Senders, sender)
	}
	return e, nil
}

func readDescription(arg string, stdin io.Reader) ([]byte, error) {
	if arg == "-" && stdin != nil {
		return io.ReadAll(io.LimitReader(stdin, rtp.MaxDescription+1))
	}
	if strings.Contains(arg, "://") {
		return nil, fmt.Errorf("%s cannot be received: give flute://ADDRESS:PORT, or an SDP file for RTP", arg)
	}
	f, err := os.Open(arg)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, rtp.MaxDescription+1))
}

func parseDescription(ctx context.Context, arg string, o Options) (s source, err error) {
	data, err := readDescription(arg, o.Stdin)
	if err != nil {
		return s, err
	}
	media, refused, err := rtp.ParseSDP(data)
	if err != nil && !rtp.IsDescription(data) {
		return s, fmt.Errorf("%s is not a session description: give an SDP file, or flute://ADDRESS:PORT; a capture goes after --pcap", arg)
	} else if err != nil {
		return s, fmt.Errorf("%s: %w", arg, err)
	}
	for _, err := range refused {
		o.notify(fmt.Sprintf("leaving out %v", err))
	}
	for _, m := range media {
		if m.Port == 0 {
			continue // turned off, or to be agreed by RTSP
		}
		for _, control := range []bool{false, true} {
			port := m.Port
			if control {
				port = m.ControlPort
			}
			e, err := endpoint(ctx, o, m.Host, port, m.Senders)
			if err != nil {
				return s, fmt.Errorf("%s: %w", arg, err)
			}
			if route := s.route(e); control {
				route.Control = append(route.Control, len(s.media))
			} else {
				route.Data = append(route.Data, len(s.media))
			}
		}
		s.media = append(s.media, m)
	}
	if len(s.media) == 0 {
		return s, fmt.Errorf("%s gives port 0 for its streams: put in the ports that they are sent to", arg)
	}
	return s, nil
}

// route returns the route of an endpoint, adding both if they are new.
func (s *source) route(e udp.Endpoint) *rtp.Route {
	i := slices.IndexFunc(s.endpoints, func(other udp.Endpoint) bool { return other.Addr == e.Addr })
	if i < 0 {
		e.Loose = true
		i, s.endpoints, s.routes = len(s.routes), append(s.endpoints, e), append(s.routes, rtp.Route{})
	}
	return &s.routes[i]
}
