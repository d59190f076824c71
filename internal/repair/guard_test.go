package repair

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pmffplay/pmffplay/internal/damage"
)

// fakeNetwork resolves from a table and connects to a handler in memory. The
// tests in this file open no socket.
type fakeNetwork struct {
	mu      sync.Mutex
	names   map[string]string // addresses joined by ",", and successive answers by ";"
	dialled []string
	handle  http.HandlerFunc
}

func (f *fakeNetwork) lookup(_ context.Context, _, host string) (list []netip.Addr, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	answer, later, changes := strings.Cut(f.names[host], ";")
	if changes {
		f.names[host] = later
	}
	if answer == "" {
		return nil, &net.DNSError{IsNotFound: true}
	}
	for a := range strings.SplitSeq(answer, ",") {
		list = append(list, netip.MustParseAddr(a))
	}
	return list, nil
}

func (f *fakeNetwork) dial(_ context.Context, _, address string) (net.Conn, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dialled = append(f.dialled, address)
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		if r, err := http.ReadRequest(bufio.NewReader(far)); err == nil {
			w := httptest.NewRecorder()
			w.Header().Set("Connection", "close")
			f.handle(w, r)
			resp := w.Result()
			defer resp.Body.Close()
			_ = resp.Write(far)
		}
	}()
	return near, nil
}

func TestGuard(t *testing.T) {
	data := media(t, "notes.txt")
	const open, inner = "203.0.113.7:80", "10.1.2.3:80"
	for _, c := range []struct {
		stored, given, allow string
		dialled              []string
		complete             bool
	}{
		{stored: "http://cdn.test/a", dialled: []string{open}, complete: true},
		{stored: "http://inner.test/a"},
		{stored: "http://127.0.0.1/a"},
		{stored: "http://[::ffff:127.0.0.1]/a"},
		{stored: "http://[fe80::1%25eth0]/a"},
		{stored: "http://unknown.test/a"},
		{stored: "http://both.test/a", dialled: []string{open}, complete: true},
		{stored: "http://rebinds.test/to/http://rebinds.test/a", dialled: []string{open}},
		{stored: "http://cdn.test/to/http://inner.test/a", dialled: []string{open}},
		{stored: "http://cdn.test/to/file:///a", dialled: []string{open}},
		{stored: "http://cdn.test/to/http://inner.test/a", allow: "INNER.test", dialled: []string{open, inner}, complete: true},
		{stored: "http://inner.test/a", allow: "10.0.0.0/8", dialled: []string{inner}, complete: true},
		{stored: "http://inner.test/a", allow: "10.1.2.3:80", dialled: []string{inner}, complete: true},
		{stored: "http://inner.test/a", allow: "inner.test:8080"},
		{stored: "http://inner.test/a", allow: "other.test"},
		{stored: "http://cdn.test/a", given: "http://inner.test/to/http://inner.test/a", dialled: []string{inner, inner}, complete: true},
		{given: "http://inner.test/to/http://inner.test:22/a", dialled: []string{inner}},
		{given: "http://cdn.test/to/http://inner.test/a", dialled: []string{open}},
	} {
		fake := &fakeNetwork{
			names: map[string]string{"cdn.test": "203.0.113.7", "inner.test": "10.1.2.3", "both.test": "10.1.2.3,203.0.113.7", "rebinds.test": "203.0.113.7;10.1.2.3"},
			handle: func(w http.ResponseWriter, r *http.Request) {
				if location, ok := strings.CutPrefix(r.URL.Path, "/to/"); ok {
					http.Redirect(w, r, location, http.StatusFound)
				} else {
					send(w, r, data)
				}
			},
		}
		o := from()
		o.URLs, o.AllowHosts, o.network = strings.Fields(c.given), strings.Fields(c.allow), network{fake.lookup, fake.dial}
		_, result := mend(t, harm(t, data, damage.Options{Drop: drop(900, 9), URLs: strings.Fields(c.stored)}), o)
		if !slices.Equal(fake.dialled, c.dialled) || result.Complete != c.complete || result.Requests != 1 {
			t.Errorf("%s: dialled %v: %+v", fmt.Sprint(c), fake.dialled, result)
		}
	}
}

func TestPublic(t *testing.T) {
	for want, list := range map[bool]string{
		true: "203.0.113.7 172.32.0.1 2001:db8::1 64:ff9b::cb00:7107 2002:cb00:7107::1",
		false: "0.0.0.0 0.1.2.3 127.9.9.9 10.0.0.1 172.16.0.1 192.168.0.1 169.254.1.1 100.64.0.1 198.18.0.1 224.0.0.1 255.255.255.255 " +
			":: ::1 ::10.0.0.1 fc00::1 fe80::1 fec0::1 ff02::1 64:ff9b::a00:1 64:ff9b:1::1 2002:7f00:1::1 2001::1",
	} {
		for _, a := range strings.Fields(list) {
			if public(netip.MustParseAddr(a)) != want {
				t.Errorf("%s: want %v", a, want)
			}
		}
	}
}
