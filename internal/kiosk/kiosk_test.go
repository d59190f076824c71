//go:build cgo && unix

package kiosk

import (
	"bytes"
	"context"
	"errors"
	"image"
	"image/png"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

// transcript collects lines from any goroutine.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (c *transcript) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.text.Write(p)
}

func (c *transcript) String() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.text.String()
}

func (c *transcript) count(part string) int { return strings.Count(c.String(), part) }

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

// standInForSystemd listens on a socket of the test's own.
func standInForSystemd(t *testing.T) *transcript {
	t.Chdir(t.TempDir()) // a socket's path must be short
	socket, err := net.ListenPacket("unixgram", "notify")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	t.Setenv("NOTIFY_SOCKET", "notify")
	t.Setenv("WATCHDOG_USEC", "200000")
	t.Setenv("WATCHDOG_PID", "")
	told := new(transcript)
	go func() { _, _ = io.Copy(told, socket.(io.Reader)) }()
	return told
}

// rig is a kiosk at work on a real player.
type rig struct {
	player       *player.Player
	log, systemd *transcript
	url          string
	stop         func()
}

func start(t *testing.T, open func(context.Context, input.Item) (*pmff.File, error), args ...string) *rig {
	r := &rig{log: new(transcript), systemd: standInForSystemd(t)}
	t.Setenv(tokenVariable, "")
	k, err := New(Options{Enabled: true, Stall: 500 * time.Millisecond, Listen: "0", LogFormat: "text"}, r.log)
	if err != nil {
		t.Fatal(err)
	}
	r.url, r.player = "http://"+k.listener.Addr().String(), player.New(player.Options{Loop: true, Notify: k.Notice})
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		k.Run(ctx, r.player, Playlist{Args: args, Item: func(item input.Item) player.Item {
			return player.Item{Name: item.Name, Open: func(ctx context.Context) (*pmff.File, error) { return open(ctx, item) }}
		}})
	})
	r.stop = func() { cancel(); running.Wait(); k.Close() }
	t.Cleanup(r.stop)
	return r
}

func plainly(ctx context.Context, item input.Item) (*pmff.File, error) {
	return item.Open(ctx, input.Options{})
}

func (r *rig) request(t *testing.T, method, path string) int {
	req, err := http.NewRequestWithContext(t.Context(), method, r.url+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestAMissingItemIsRetriedAndTheWatchdogFedOnlyOnceItPlays(t *testing.T) {
	r := start(t, plainly, "late.pmff")
	await(t, "a retry", func() bool { return r.player.Status().Stats.Failed >= 2 && r.systemd.count("READY=1") == 1 })
	if code := r.request(t, "GET", "/healthz"); code != 503 || r.systemd.count("WATCHDOG=1") > 0 || r.log.count(`"item failed" item=late.pmff`) != 1 {
		t.Errorf("with nothing to play: /healthz is %d, systemd was told %q, and the log is\n%s", code, r.systemd, r.log)
	}

	if err := os.Symlink(testutil.Vector("moof-lost.pmff"), "late.pmff"); err != nil {
		t.Fatal(err)
	}
	await(t, "health", func() bool { return r.systemd.count("WATCHDOG=1") >= 2 && r.request(t, "GET", "/healthz") == 200 })

	r.request(t, "POST", "/pause")
	fed := r.systemd.count("WATCHDOG=1")
	await(t, "the watchdog in a pause", func() bool { return r.systemd.count("WATCHDOG=1") >= fed+8 })
	if code := r.request(t, "GET", "/healthz"); code != 200 || !r.player.Status().Paused {
		t.Errorf("in a pause, /healthz is %d", code)
	}

	r.stop()
	await(t, "STOPPING", func() bool { return r.systemd.count("STOPPING=1") == 1 })
}

// hanging is storage whose reads beyond the middle never return.
type hanging struct {
	*bytes.Reader
	ctx context.Context
}

func (h hanging) ReadAt(p []byte, off int64) (int, error) {
	if off > h.Size()/2 {
		<-h.ctx.Done()
		return 0, errors.New("the test is over")
	}
	return h.Reader.ReadAt(p, off)
}

func TestAHungPipelineIsRestarted(t *testing.T) {
	clip := testutil.Vector("sources/av.mp4")
	data := testutil.Read(t, clip)
	var opened atomic.Int64
	r := start(t, func(ctx context.Context, item input.Item) (*pmff.File, error) {
		if opened.Add(1) == 1 {
			return pmff.New(hanging{bytes.NewReader(data), t.Context()}, pmff.Options{})
		}
		return plainly(ctx, item)
	}, clip)
	r.player.SetSpeed(8)
	await(t, "a whole round", func() bool { return r.player.Status().Stats.Loops > 0 && r.log.count("stalled pipeline restarted") > 0 })
}

func TestMistakesShowAtTheStart(t *testing.T) {
	t.Chdir(t.TempDir())
	var small, wide bytes.Buffer
	err := errors.Join(png.Encode(&small, image.NewGray(image.Rect(0, 0, 4, 3))), png.Encode(&wide, image.NewGray(image.Rect(0, 0, 9000, 1))))
	for name, data := range map[string][]byte{"small": small.Bytes(), "wide": wide.Bytes(), "empty": nil} {
		err = errors.Join(err, os.WriteFile(name, data, 0o644))
	}
	if err != nil {
		t.Fatal(err)
	}
	for want, o := range map[string]Options{
		"":             {Slate: "small"},
		"scale it":     {Slate: "wide"},
		"not a PNG":    {Slate: "empty"},
		"no such file": {Slate: "gone"},
		"one line":     {Listen: "0", TokenFile: "empty"},
		"give a host":  {Listen: "localhost"},
	} {
		o.Enabled, o.Stall, o.LogFormat = true, time.Second, "json"
		k, err := New(o, io.Discard)
		if err == nil {
			k.Close()
		}
		if want == "" && (err != nil || k.Slate().Bounds().Dx() != 4) || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%+v: got %v, want %q", o, err, want)
		}
	}
}
