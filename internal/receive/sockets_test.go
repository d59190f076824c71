package receive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/receive/send"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// bindPorts binds consecutive ports of the loopback address, the first of them even.
func bindPorts(t *testing.T, n int) (conns []*net.UDPConn) {
	for next := 0; len(conns) < n; {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: next})
		if next == 0 {
			must(t, err)
		}
		if err == nil {
			conns, next = append(conns, conn), int(port(conn))+1
		}
		if err != nil || port(conns[0])%2 == 1 {
			closeAll(conns)
			conns, next = nil, 0
		}
	}
	return conns
}

func port(conn *net.UDPConn) uint16     { return uint16(conn.LocalAddr().(*net.UDPAddr).Port) }
func portText(conn *net.UDPConn) string { return fmt.Sprint(port(conn)) }

func closeAll(conns []*net.UDPConn) {
	for _, conn := range conns {
		_ = conn.Close()
	}
}

func frameSums(listing []byte) (sums []string) {
	for line := range strings.Lines(string(listing)) {
		if fields := strings.Fields(line); strings.HasPrefix(line, "0,") {
			sums = append(sums, fields[5])
		}
	}
	return sums
}

// ffmpegSums returns the hashes of the pictures that FFmpeg decodes of a file.
func ffmpegSums(t *testing.T, path string) []string {
	return frameSums(testutil.FFmpeg(t, "-ignore_editlist", "1", "-i", path, "-map", "0:v:0", "-fps_mode", "passthrough", "-f", "framemd5", "-"))
}

// eventually waits for a condition, however slow the machine.
func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func TestFFmpegReceivesWhatIsSent(t *testing.T) {
	opus := filepath.Join(t.TempDir(), "opus.mp4")
	testutil.FFmpeg(t, "-i", testutil.Vector("sources/hevc-open-gop.mp4"), "-f", "lavfi", "-i", "sine=d=8", "-c:v", "copy", "-c:a", "libopus", "-compression_level", "0", opus)
	for _, clip := range []string{testutil.Vector("sources/av.mp4"), opus} {
		conns := bindPorts(t, 4)
		o := sendOptions(port(conns[0]), 1400)
		o.Speed, o.Repeat = 8, 0
		r := newRTP(t, clip, o)
		closeAll(conns)
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		defer stop()
		receiver := exec.CommandContext(ctx, "ffmpeg", "-nostdin", "-v", "debug", "-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1",
			"-analyzeduration", "200k", "-i", saveFile(t, "sent.sdp", r.Description()), "-map", "0", "-frames:v", "100", "-fps_mode", "passthrough", "-f", "framemd5", "-")
		var out strings.Builder
		listening := &watcher{word: "setting jitter buffer size", count: 2, seen: make(chan struct{})}
		receiver.Stdout, receiver.Stderr = &out, listening
		must(t, receiver.Start())
		var sending sync.WaitGroup
		sending.Go(func() {
			select {
			case <-listening.seen:
			case <-ctx.Done():
			}
			if sink, err := udp.Dial(udp.System{}, o.Host, "", 1); err == nil {
				_, _ = r.Send(ctx, sink) // FFmpeg's output is the verdict
				_ = sink.Close()
			}
		})
		err := receiver.Wait()
		stop()
		sending.Wait()
		must(t, err)
		got, want := frameSums([]byte(out.String())), ffmpegSums(t, clip)
		// On a busy machine FFmpeg loses packets of its own, so one right run is enough.
		const run = 30
		right := false
		for i := run; i <= len(got); i++ {
			right = right || strings.Contains(strings.Join(want, ""), strings.Join(got[i-run:i], ""))
		}
		if sound := strings.Count(out.String(), "\n1,"); !right || sound < run {
			t.Errorf("%s: FFmpeg got %d frames of sound, and of %d pictures no %d right in a row", clip, sound, len(got), run)
		}
	}
}

// watcher closes seen once a word has been written often enough.
type watcher struct {
	word  string
	count int
	text  string
	seen  chan struct{}
}

func (w *watcher) Write(p []byte) (int, error) {
	if w.count > 0 {
		if w.text += string(p); strings.Count(w.text, w.word) >= w.count {
			w.count = 0
			close(w.seen)
		}
	}
	return len(p), nil
}

// What is on disk while reception goes on is what a kill would leave.
func TestRecordingAndPlaybackKeepUpWithTheSender(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	clip, want := testutil.Read(t, testutil.Vector("sources/av.mp4")), sums(t, "sources/av.mp4", demux.Video)
	for _, host := range []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()} {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 0)))
		if err != nil && host.Is6() {
			t.Log("this machine has no IPv6 loopback address")
			continue
		}
		must(t, errors.Join(err, conn.Close()))
		path := filepath.Join(t.TempDir(), "live.paff")
		f, err := Open(t.Context(), "flute://"+conn.LocalAddr().String(), Options{Record: path})
		must(t, err)
		o := sendOptions(port(conn), 1400)
		o.Host, o.Speed = host, 20
		sink, err := udp.Dial(udp.System{}, host, "", 1)
		must(t, err)
		_, err = send.FLUTE(t.Context(), sink, "av.mp4", io.NewSectionReader(strings.NewReader(string(clip)), 0, int64(len(clip))), o, send.FLUTEOptions{})
		must(t, errors.Join(err, sink.Close()))

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		d, err := demux.New(ctx, f, demux.Options{})
		must(t, err)
		for pictures := 0; pictures < len(want); {
			event, err := d.Next(ctx)
			must(t, err)
			if s, ok := event.(*demux.Sample); ok && s.Track.Kind == demux.Video && s.Exact {
				pictures++
			}
		}
		eventually(t, "the recording", func() bool { return slices.Equal(openMedia(t, path).exact(demux.Video), want) })
		must(t, f.Close())
	}
}

// fakeNetwork notes what is asked of it, and delivers what a test puts in inbox.
type fakeNetwork struct {
	calls []string
	inbox chan datagram
}

type datagram struct {
	from, to string
	data     []byte
}

type fakeConn struct {
	*fakeNetwork
	closed chan struct{}
}

func (n *fakeNetwork) Listen(addr netip.AddrPort) (udp.Conn, error) {
	n.calls = append(n.calls, fmt.Sprint("listen ", addr))
	return fakeConn{n, make(chan struct{})}, nil
}

func (n *fakeNetwork) Interface(name string) (*net.Interface, error) {
	return &net.Interface{Name: name}, nil
}

func (c fakeConn) Join(ifi *net.Interface, group, sender netip.Addr) error {
	call := fmt.Sprint("join ", group)
	if sender.IsValid() {
		call += fmt.Sprint(" from ", sender)
	}
	if ifi != nil {
		call += " on " + ifi.Name
	}
	c.calls = append(c.calls, call)
	return nil
}

func (c fakeConn) Route(ifi *net.Interface, hops int) error {
	c.calls = append(c.calls, fmt.Sprint("route ", ifi.Name, " ", hops))
	return nil
}

func (c fakeConn) Read(buf []byte) (int, netip.Addr, netip.Addr, error) {
	select {
	case d := <-c.inbox:
		return copy(buf, d.data), netip.MustParseAddr(d.from), netip.MustParseAddr(d.to), nil
	case <-c.closed:
		return 0, netip.Addr{}, netip.Addr{}, os.ErrClosed
	}
}

func (fakeConn) Write([]byte, netip.AddrPort) error { return nil }

func (c fakeConn) Close() error {
	close(c.closed)
	return nil
}

func TestMulticastJoins(t *testing.T) {
	description := saveFile(t, "m.sdp", []byte("v=0\nc=IN IP4 232.0.0.9/16\na=source-filter: incl IN IP4 232.0.0.9 192.0.2.1 192.0.2.2\n"+
		"m=audio 5004 RTP/AVP 97\na=rtpmap:97 opus/48000/2\na=rtcp-mux\n"))
	for _, c := range []struct{ source, device, want string }{
		{"flute://239.0.0.1:6000,6001", "", "listen 239.0.0.1:6000; join 239.0.0.1; listen 239.0.0.1:6001; join 239.0.0.1"},
		{"flute://192.0.2.1@232.0.0.1:6000", "eth1", "listen 232.0.0.1:6000; join 232.0.0.1 from 192.0.2.1 on eth1"},
		{"flute://[2001:db8::1]@[ff3e::8000:1]:6000", "eth1", "listen [ff3e::8000:1]:6000; join ff3e::8000:1 from 2001:db8::1 on eth1"},
		{"flute://127.0.0.1:6000", "", "listen 127.0.0.1:6000"},
		{description, "", "listen 232.0.0.9:5004; join 232.0.0.9 from 192.0.2.1; join 232.0.0.9 from 192.0.2.2"},
	} {
		network := new(fakeNetwork)
		f, err := Open(t.Context(), c.source, Options{Network: network, Interface: c.device})
		must(t, err)
		if must(t, f.Close()); strings.Join(network.calls, "; ") != c.want {
			t.Errorf("%s: got %q", c.source, network.calls)
		}
	}
	network := new(fakeNetwork)
	_, err := udp.Dial(network, netip.MustParseAddr("239.0.0.1"), "eth1", 4)
	if must(t, err); strings.Join(network.calls, "; ") != "listen 0.0.0.0:0; route eth1 4" {
		t.Errorf("sending: got %q", network.calls)
	}
}

func TestOtherSendersAndGroupsAreIgnored(t *testing.T) {
	network := &fakeNetwork{inbox: make(chan datagram, 3)}
	a := alc{tsi: 1, toi: 1, symbol: 100, block: 1, fti: true}
	network.inbox <- datagram{"192.0.2.7", "232.0.0.1", a.packets([]byte("another sender"))[0]}
	network.inbox <- datagram{"192.0.2.1", "232.0.0.2", a.packets([]byte("another group"))[0]}
	network.inbox <- datagram{"192.0.2.1", "232.0.0.1", a.packets([]byte("wanted"))[0]}
	path := filepath.Join(t.TempDir(), "out.paff")
	stats, err := Record(t.Context(), "flute://192.0.2.1@232.0.0.1:6000", Options{Network: network, Record: path, Idle: 50 * time.Millisecond})
	must(t, err)
	f, err := pmff.Open(path)
	must(t, err)
	defer f.Close()
	if s := f.Sources(); stats.Packets != 1 || len(s) != 1 || string(contentOf(t, s[0])) != "wanted" {
		t.Errorf("%d packets gave %d sources", stats.Packets, len(s))
	}
}
