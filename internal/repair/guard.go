package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

const maxRedirects = 10

// network is how names are resolved and addresses reached.
type network struct {
	lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)
	dial   func(ctx context.Context, network, address string) (net.Conn, error)
}

// guard keeps a URL from a file or a redirect away from this machine and its
// private networks. It judges the very address that it then dials, so a name
// cannot resolve one way for the check and another for the connection.
type guard struct {
	network
	allowed []string
}

// newClient returns a client that dials through a guard. It uses no proxy, which
// would resolve names out of the guard's sight.
func newClient(o Options) *http.Client {
	g := &guard{network: o.network, allowed: slices.Clone(o.AllowHosts)}
	if g.dial == nil {
		g.network = network{net.DefaultResolver.LookupNetIP, new(net.Dialer).DialContext}
	}
	for _, location := range o.URLs {
		if u, err := parseURL(location); err == nil {
			g.allowed = append(g.allowed, endpoint(u))
		}
	}
	return &http.Client{
		Transport: &http.Transport{
			DialContext: g.connect, DisableCompression: true, ForceAttemptHTTP2: true,
			MaxResponseHeaderBytes: 1 << 20, MaxIdleConns: 8, IdleConnTimeout: time.Minute, TLSHandshakeTimeout: o.patience.silence,
		},
		CheckRedirect: checkRedirect,
	}
}

// endpoint returns the host and port of an http or https URL.
func endpoint(u *url.URL) string {
	return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]))
}

func checkRedirect(req *http.Request, via []*http.Request) error {
	req.Header.Del("Referer")
	switch scheme := req.URL.Scheme; {
	case len(via) > maxRedirects:
		return failure{refused, fmt.Errorf("it redirects more than %d times", maxRedirects)}
	case scheme != "https" && (scheme != "http" || via[len(via)-1].URL.Scheme == "https"):
		return failure{refused, fmt.Errorf("it redirects from %s to %s", via[len(via)-1].URL.Scheme, scheme)}
	}
	return nil
}

func (g *guard) connect(ctx context.Context, network, address string) (net.Conn, error) {
	// The time that one address gets while there are others to try.
	const turn = 3 * time.Second
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	addresses, err := g.resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	first := addresses[0]
	if addresses = slices.DeleteFunc(addresses, func(a netip.Addr) bool { return !g.permits(host, port, a) }); len(addresses) == 0 {
		return nil, failure{refused, fmt.Errorf("%s is not a public address: give --allow-host %s if you trust it", first, host)}
	}
	for _, a := range addresses[:len(addresses)-1] {
		ctx, cancel := context.WithTimeout(ctx, turn)
		conn, err := g.dial(ctx, network, net.JoinHostPort(a.String(), port))
		if cancel(); err == nil {
			return conn, nil
		}
	}
	return g.dial(ctx, network, net.JoinHostPort(addresses[len(addresses)-1].String(), port))
}

func (g *guard) resolve(ctx context.Context, host string) (list []netip.Addr, err error) {
	if a, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{a.Unmap()}, nil
	}
	found, err := g.lookup(ctx, "ip", host)
	if dns, ok := errors.AsType[*net.DNSError](err); (ok && dns.IsNotFound) || (err == nil && len(found) == 0) {
		return nil, failure{refused, fmt.Errorf("there is no host %s", host)}
	}
	for _, a := range found {
		list = append(list, a.Unmap())
	}
	return list, err
}

// permits reports whether a may be dialled for host.
func (g *guard) permits(host, port string, a netip.Addr) bool {
	a = a.WithZone("")
	return public(a) || slices.ContainsFunc(g.allowed, func(entry string) bool {
		if name, only, err := net.SplitHostPort(entry); err == nil {
			if entry = name; only != port {
				return false
			}
		}
		if prefix, err := netip.ParsePrefix(entry); err == nil {
			return prefix.Contains(a)
		}
		if address, err := netip.ParseAddr(strings.Trim(entry, "[]")); err == nil {
			return address.Unmap().WithZone("") == a
		}
		return strings.EqualFold(strings.TrimSuffix(entry, "."), strings.TrimSuffix(host, "."))
	})
}

// public reports whether a, which has no zone, belongs to the open Internet.
func public(a netip.Addr) bool {
	in := func(prefixes ...string) bool {
		return slices.ContainsFunc(prefixes, func(p string) bool { return netip.MustParsePrefix(p).Contains(a) })
	}
	switch b := a.As16(); {
	case in("64:ff9b::/96"): // NAT64 leads to the IPv4 address at the end,
		return public(netip.AddrFrom4([4]byte(b[12:])))
	case in("2002::/16"): // and 6to4 to the one after the prefix.
		return public(netip.AddrFrom4([4]byte(b[2:6])))
	}
	return a.IsGlobalUnicast() && !a.IsPrivate() && !in(
		"0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4",
		"::/8", "2001::/32", "fec0::/10")
}
