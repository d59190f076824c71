package playcli_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/playcli"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

var update = flag.Bool("update", false, "rewrite internal/headless/help.txt")

type result struct {
	status         int
	stdout, stderr string
	windows        int
	clean, shown   atomic.Int64
}

func (r *result) Show(p *player.Picture) {
	if r.shown.Add(1); p.Quality == player.Clean {
		r.clean.Add(1)
	}
}

// run runs the command with a window that shows nothing, and no sound device.
func run(t *testing.T, stdin []byte, args ...string) *result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	r := new(result)
	r.status = playcli.Run(t.Context(), args, bytes.NewReader(stdin), &stdout, &stderr, playcli.Desktop{
		Sink:        r,
		OpenSpeaker: func() (player.Speaker, error) { return nil, errors.New("none") },
		Window: func(ctx context.Context, _ *player.Player, o playcli.WindowOptions) error {
			r.windows++
			o.Ready()
			<-ctx.Done()
			return nil
		},
	})
	r.stdout, r.stderr = stdout.String(), stderr.String()
	return r
}

func TestHelpWithoutADisplayIsCurrent(t *testing.T) {
	path := filepath.Join(testutil.Root(), "internal", "headless", "help.txt")
	help := run(t, nil, "--help").stdout
	if *update {
		if err := os.WriteFile(path, []byte(help), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if help != string(testutil.Read(t, path)) {
		t.Error("the help has changed: run 'go test ./internal/playcli -run Help -update'")
	}
}

func TestRefusalsAreOneLine(t *testing.T) {
	dir := t.TempDir()
	file := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	video, good := testutil.Read(t, testutil.Vector("sources/dash-video.mp4")), testutil.Vector("clean.pmff")
	for want, args := range map[string][]string{
		"empty":        {file("a.mp4", nil)},
		"not an MP4":   {file("b.mp4", []byte("\xff\xd8\xff\xe0\x00\x10JFIF\x00\x01\x01\x00\x00\x01"))},
		"--init":       {file("c.m4s", video[bytes.Index(video, []byte("moof"))-4:])},
		"zzzz":         {file("d.mp4", bytes.ReplaceAll(video, []byte("avc1"), []byte("zzzz")))},
		"encrypted":    {file("e.mp4", bytes.ReplaceAll(video, []byte("avc1"), []byte("encv")))},
		"no such file": {"--loop", filepath.Join(dir, "absent")},
		"jump or hold": {"--gaps", "fill", good},
		"1:30":         {"--start", "1:x", good},
		"--repair":     {"--budget", "100", good},
		"live input":   {"--record", filepath.Join(dir, "out.pmff"), good},
		"--kiosk":      {"--slate", "logo.png", good},
		"input":        {"--report", file("f.mp4", video), filepath.Join(dir, "f.mp4")},
	} {
		r := run(t, nil, args...)
		if r.status != 2 || strings.Count(r.stderr, "\n") != 1 || !strings.Contains(r.stderr, want) || r.stdout != "" {
			t.Errorf("%q: status %d and %q, want a line with %q", args, r.status, r.stderr, want)
		}
	}
}

// videoCounts runs the command at speed with --report, and returns its figures.
func videoCounts(t *testing.T, stdin []byte, args ...string) (video struct{ Expected, Clean int }) {
	t.Helper()
	r := run(t, stdin, append(args, "--speed", "8", "--report", "-")...)
	if err := json.Unmarshal([]byte(r.stdout), &struct{ Video any }{&video}); err != nil || r.status != 0 || r.clean.Load() == 0 {
		t.Fatalf("status %d, %d clean pictures, %v: %s", r.status, r.clean.Load(), err, r.stderr)
	}
	return video
}

func TestReportOfStandardInput(t *testing.T) {
	t.Parallel()
	// On a loaded machine, pictures may be dropped undecoded.
	if v := videoCounts(t, testutil.Read(t, testutil.Vector("unknown-size-gap.pmff")), "-"); v.Expected != 200 || v.Clean == 0 || v.Clean > 175 {
		t.Errorf("%+v", v)
	}
}

func TestRepairAhead(t *testing.T) {
	t.Parallel()
	source := testutil.Vector("sources/av.mp4")
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, source) }))
	defer origin.Close()
	// Without its header, the file plays only if it is repaired.
	data, _, err := damage.Bytes(t.Context(), testutil.Read(t, source), damage.Options{Format: damage.Wrapped, DropBoxes: []string{"moov"}})
	path := filepath.Join(t.TempDir(), "headless.paff")
	if err = errors.Join(err, os.WriteFile(path, data, 0o600)); err != nil {
		t.Fatal(err)
	}
	if r := run(t, nil, path); r.status != 2 {
		t.Errorf("without repair the status is %d", r.status)
	}
	if v := videoCounts(t, nil, path, "--repair", "--url", origin.URL); v.Expected != 200 {
		t.Errorf("%+v", v)
	}
}

func TestLiveSourcesPlayAndRecord(t *testing.T) {
	captures := filepath.Join(testutil.Root(), "testdata", "captures")
	for capture, source := range map[string]string{
		"flute-dash.pcap": "flute://127.0.0.1:6000,6001", "rtp-h264-aac.pcap": filepath.Join(captures, "rtp-h264-aac.sdp"),
	} {
		t.Run(capture, func(t *testing.T) {
			t.Parallel()
			recording := filepath.Join(t.TempDir(), "out.paff")
			r := run(t, nil, source, "--pcap", filepath.Join(captures, capture), "--record", recording)
			if r.status != 0 || r.clean.Load() < 50 || r.clean.Load() != r.shown.Load() {
				t.Errorf("status %d, %d clean pictures of %d: %s", r.status, r.clean.Load(), r.shown.Load(), r.stderr)
			}
			f, err := pmff.Open(recording)
			if err != nil || len(f.Sources()) == 0 {
				t.Fatalf("the recording is empty: %v", err)
			}
			_ = f.Close()
		})
	}
}
