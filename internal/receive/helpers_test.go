package receive

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/check"
	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

const gpacSource = "flute://127.0.0.1:6000,6001"

func capturePath(name string) string {
	return filepath.Join(testutil.Root(), "testdata", "captures", name)
}

func ffmpegSource() string { return capturePath("rtp-h264-aac.sdp") }

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// trace is a source and the packets that came from it.
type trace struct {
	source
	packets []udp.Packet
}

func newTrace(t failer, arg string) trace {
	t.Helper()
	s, err := parseSource(context.Background(), arg, Options{})
	must(t, err)
	return trace{source: s}
}

func readTrace(t failer, arg, capture string) trace {
	t.Helper()
	tr := newTrace(t, arg)
	f, err := os.Open(capture)
	must(t, err)
	c := udp.NewCapture(f, capture, tr.endpoints, func(string) {})
	defer c.Close()
	for {
		p, err := c.Next(context.Background())
		if errors.Is(err, io.EOF) {
			return tr
		}
		must(t, err)
		tr.packets = append(tr.packets, p)
	}
}

func gpacTrace(t failer) trace { return readTrace(t, gpacSource, capturePath("flute-dash.pcap")) }
func ffmpegTrace(t failer) trace {
	return readTrace(t, ffmpegSource(), capturePath("rtp-h264-aac.pcap"))
}

// without returns the trace less some packets.
func (tr trace) without(drop func(i int, p udp.Packet) bool) trace {
	all := tr.packets
	tr.packets = nil
	for i, p := range all {
		if !drop(i, p) {
			tr.packets = append(tr.packets, p)
		}
	}
	return tr
}

// edited returns the trace with a copy of each packet changed.
func (tr trace) edited(edit func(p *udp.Packet)) trace {
	tr.packets = slices.Clone(tr.packets)
	for i := range tr.packets {
		tr.packets[i].Data = bytes.Clone(tr.packets[i].Data)
		edit(&tr.packets[i])
	}
	return tr
}

// then returns the trace followed, after a pause, by another.
func (tr trace) then(pause time.Duration, next trace) trace {
	shift := tr.packets[len(tr.packets)-1].Time.Add(pause).Sub(next.packets[0].Time)
	tr.packets = slices.Concat(tr.packets, next.edited(func(p *udp.Packet) { p.Time = p.Time.Add(shift) }).packets)
	return tr
}

// save writes the trace as a capture.
func (tr trace) save(t *testing.T) string {
	var buf bytes.Buffer
	sink, err := udp.NewCaptureWriter(&buf, time.Unix(1e9, 0))
	must(t, err)
	for _, p := range tr.packets {
		must(t, sink.Send(t.Context(), p.Time.Sub(tr.packets[0].Time), tr.endpoints[p.Endpoint].Addr, p.Data))
	}
	return saveFile(t, "trace.pcap", buf.Bytes())
}

func saveFile(t testing.TB, name string, data []byte) string {
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, data, 0o666))
	return path
}

// mode is one of the ways in which a receiver is run.
type mode string

const (
	fromCapture mode = "capture"
	fromSocket  mode = "socket"
	played      mode = "live"
)

func modes() []mode { return []mode{fromCapture, fromSocket, played} }

func eachMode(t *testing.T, test func(*testing.T, mode)) {
	for _, m := range modes() {
		t.Run(string(m), func(t *testing.T) { test(t, m) })
	}
}

// outcome is what a receiver made of a trace.
type outcome struct {
	*consumer
	mode  mode
	data  []byte
	notes []string
	err   error
}

// receive runs a receiver on the trace's own clock, with the ticks that a socket would give.
func (tr trace) receive(t failer, m mode) *outcome {
	t.Helper()
	var buf bytes.Buffer
	r := reception{source: tr.source, stored: m == fromCapture}
	c, err := r.newConsumer(store.Options{Stream: &buf}, m == played)
	must(t, err)
	o := &outcome{consumer: c, mode: m}
	c.tally.Notify = func(note string) { o.notes = append(o.notes, note) }
	var now time.Time
	for _, p := range tr.packets {
		for i, tick := 0, 20*time.Millisecond; m != fromCapture && !now.IsZero() && p.Time.Sub(now) > tick; i++ {
			now, tick = now.Add(tick), tick+time.Duration(i)*time.Millisecond
			must(t, c.receiver.Packet(udp.Packet{Time: now}))
		}
		if p.Time.After(now) {
			now = p.Time
		}
		p.Time, p.From = now, netip.AddrFrom4([4]byte{127, 0, 0, 1})
		must(t, c.receiver.Packet(p))
	}
	o.err = c.close()
	o.data = buf.Bytes()
	return o
}

// open opens the output as its reader would.
func (o *outcome) open(t failer) *pmff.File {
	t.Helper()
	must(t, o.err)
	var storage pmff.Storage = bytes.NewReader(o.data)
	if o.mode == played {
		pipe := pmff.NewPipe(2*len(o.data) + 1)
		_, err := pipe.Write(o.data)
		must(t, errors.Join(err, pipe.Close()))
		storage = pipe
	}
	f, err := pmff.New(storage, pmff.Options{})
	must(t, err)
	return f
}

// conforms fails unless data is a partial file as the standard has it.
func conforms(t failer, data []byte) {
	t.Helper()
	report, err := check.Run(context.Background(), bytes.NewReader(data), pmff.Options{})
	if must(t, err); report.Violations > 0 {
		t.Fatalf("the output breaks the standard: %+v", report.Findings)
	}
}

// sample is what a test needs of a demux.Sample.
type sample struct {
	time  time.Duration
	state demux.State
	exact bool
	sync  bool
	md5   string
}

// media holds the samples of a file by kind, in decoding order.
type media map[demux.Kind][]sample

func readMedia(t failer, f *pmff.File) media {
	t.Helper()
	defer f.Close()
	d, err := demux.New(context.Background(), f, demux.Options{})
	must(t, err)
	m := media{}
	for {
		event, err := d.Next(context.Background())
		if errors.Is(err, io.EOF) {
			return m
		}
		must(t, err)
		if s, ok := event.(*demux.Sample); ok {
			m[s.Track.Kind] = append(m[s.Track.Kind], sample{s.Time, s.State, s.Exact, s.Sync, fmt.Sprintf("%x", md5.Sum(s.Data))})
		}
	}
}

func (o *outcome) media(t failer) media {
	t.Helper()
	return readMedia(t, o.open(t))
}

func openMedia(t failer, path string) media {
	t.Helper()
	f, err := pmff.Open(path)
	must(t, err)
	return readMedia(t, f)
}

// exact returns the hashes of the exact samples of a kind.
func (m media) exact(kind demux.Kind) (sums []string) {
	for _, s := range m[kind] {
		if s.exact {
			sums = append(sums, s.md5)
		}
	}
	return sums
}

// sums returns the hashes of a vector's samples of a kind.
func sums(t testing.TB, source string, kind demux.Kind) (sums []string) {
	for _, row := range testutil.Rows(t, source) {
		if row.Kind == string(kind) {
			sums = append(sums, row.MD5)
		}
	}
	return sums
}

func same(t failer, what string, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		at := 0
		for at < min(len(got), len(want)) && got[at] == want[at] {
			at++
		}
		t.Fatalf("%s: got %d, want %d; they differ from number %d", what, len(got), len(want), at)
	}
}
