package cli

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/testutil"
)

func TestReceiveCountsWhatSendDrops(t *testing.T) {
	dir := t.TempDir()
	sdp, capture, out := filepath.Join(dir, "a.sdp"), filepath.Join(dir, "a.pcap"), filepath.Join(dir, "a.paff")
	for destination, source := range map[string]string{"rtp://127.0.0.1:5004": sdp, "flute://127.0.0.1:6000": "flute://127.0.0.1:6000"} {
		var sent, got struct{ Packets, Dropped, Lost int }
		stdout, _ := run(t, statusDone, "send", testutil.Vector("sources/av.mp4"), destination,
			"--outage", "2100ms+300ms", "--sdp", sdp, "-o", capture, "--json")
		if err := json.Unmarshal([]byte(stdout), &sent); err != nil {
			t.Fatal(err)
		}
		stdout, _ = run(t, statusDone, "receive", source, "--pcap", capture, "-o", out, "--json")
		if err := json.Unmarshal([]byte(stdout), &got); err != nil {
			t.Fatal(err)
		}
		if sent.Dropped == 0 || got.Lost != sent.Dropped || got.Packets != sent.Packets {
			t.Errorf("%s: sent %+v, received %+v", destination, sent, got)
		}
		run(t, statusDone, "check", out)
	}
}

func TestReceiveAndSendRefuseInOneLine(t *testing.T) {
	clip, out := testutil.Vector("sources/av.mp4"), filepath.Join(t.TempDir(), "out")
	for want, args := range map[string][]string{
		"give one source":    {"receive", "-o", out},
		"-o":                 {"receive", "flute://127.0.0.1:6000", "--pcap", clip},
		"need a file":        {"receive", "flute://127.0.0.1:6000", "--pcap", clip, "-o", "-", "--rotate-time", "1h"},
		"not an http":        {"receive", "flute://127.0.0.1:6000", "--pcap", clip, "-o", out, "--repair-base", "origin"},
		"is no destination":  {"send", clip, "udp://127.0.0.1:6000", "-o", out},
		"between 64 and":     {"send", clip, "flute://127.0.0.1:6000", "-o", out, "--packet", "10"},
		"without end":        {"send", clip, "flute://127.0.0.1:6000", "-o", out, "--repeat", "0"},
		"the port above its": {"send", clip, "rtp://127.0.0.1:5004,5005", "-o", out},
	} {
		if _, stderr := run(t, statusUsage, args...); !strings.Contains(stderr, want) || strings.Count(stderr, "\n") != 1 {
			t.Errorf("%q: %q", args, stderr)
		}
	}
}
