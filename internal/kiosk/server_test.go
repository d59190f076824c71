package kiosk

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/player"
)

func newProgramme(t *testing.T, p Player, args ...string) *programme {
	named := func(item input.Item) player.Item { return player.Item{Name: item.Name} }
	return &programme{Playlist: Playlist{Args: args, Item: named}, player: p, log: quietJournal(t)}
}

// ask calls the handlers directly: no request leaves the test.
func ask(t *testing.T, p Player, token, request string, headers ...string) *httptest.ResponseRecorder {
	s := &server{player: p, programme: newProgramme(t, p), supervisor: &supervisor{}, log: quietJournal(t), token: token}
	method, target, _ := strings.Cut(request, " ")
	r := httptest.NewRequest(method, "http://127.0.0.1:8080"+target, nil)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if r.Header.Set(name, value); name == "Host" {
			r.Host = value
		}
	}
	w := httptest.NewRecorder()
	s.guard(s.routes()).ServeHTTP(w, r)
	return w
}

func TestControls(t *testing.T) {
	clip := url.QueryEscape(testutil.Vector("clean.pmff"))
	for _, c := range []struct {
		request  string
		code     int
		commands string
	}{
		{"POST /pause", 200, "paused true"},
		{"POST /resume", 200, "paused false"},
		{"POST /next", 200, "next"},
		{"POST /seek?to=12.5", 200, "seek 12.5s"},
		{"POST /load?input=" + clip + "&input=gone.mp4", 200, "load 2, paused false"},
		{"GET /status", 200, ""},
		{"GET /healthz", 503, ""},
		{"GET /pause", 405, ""},
		{"POST /seek", 400, ""},
		{"POST /seek?to=NaN", 400, ""},
		{"POST /seek?to=-1", 400, ""},
		{"POST /seek?to=1e300", 400, ""},
		{"POST /load", 400, ""},
		{"POST /load?input=-", 400, ""},
		{"POST /load?input=gone.mp4", 400, ""},
		{"POST /load?input=server.go", 400, ""},
	} {
		p := &fake{status: player.Status{State: player.Playing}}
		w := ask(t, p, "", c.request)
		if got := p.taken(); w.Code != c.code || got != c.commands {
			t.Errorf("%s: %d %s with commands %q, want %d with %q", c.request, w.Code, w.Body, got, c.code, c.commands)
		}
	}
}

func TestGuard(t *testing.T) {
	const bearer = "Authorization: Bearer sesame"
	for _, c := range []struct {
		token   string
		headers []string
		code    int
	}{
		{"", nil, 200},
		{"", []string{"Host: localhost:8080"}, 200},
		{"", []string{"Host: [::1]:8080"}, 200},
		{"", []string{"Origin: http://127.0.0.1:8080", "Sec-Fetch-Site: same-origin"}, 200},
		{"", []string{"Origin: http://127.0.0.1:3000"}, 403},
		{"", []string{"Origin: null"}, 403},
		{"", []string{"Sec-Fetch-Site: cross-site"}, 403},
		{"", []string{"Host: page.example:8080", "Origin: http://page.example:8080"}, 403},
		{"sesame", nil, 401},
		{"sesame", []string{bearer + "x"}, 401},
		{"sesame", []string{bearer, "Host: screen.example"}, 200},
		{"sesame", []string{bearer, "Origin: http://page.example"}, 403},
	} {
		for _, request := range []string{"POST /next", "GET /metrics"} {
			p := &fake{}
			if w := ask(t, p, c.token, request, c.headers...); w.Code != c.code || c.code != http.StatusOK && p.taken() != "" {
				t.Errorf("%s, token %q, %q: got %d, want %d", request, c.token, c.headers, w.Code, c.code)
			}
		}
	}
}

func TestOnlyLoopbackNeedsNoToken(t *testing.T) {
	for value, want := range map[string]string{
		"8080": "127.0.0.1:8080", "localhost:1": "localhost:1", "[::1]:1": "[::1]:1",
		":8080": "", "0.0.0.0:1": "", "[::]:1": "", "screen.example:1": "",
	} {
		if got, err := listenAddress(value, false); got != want || (err == nil) != (want != "") {
			t.Errorf("%s: got %q and %v, want %q", value, got, err, want)
		}
		if _, err := listenAddress(value, true); err != nil {
			t.Errorf("%s with a token: %v", value, err)
		}
	}
}

func TestStatusAndMetrics(t *testing.T) {
	p := &fake{status: player.Status{
		State: player.Playing, Name: "a.pmff", Items: 2, Position: 1500 * time.Millisecond, Duration: 8 * time.Second,
		Picture: player.Concealed, Stats: player.Stats{Shown: 12345678901, Loops: 3},
	}}
	const status = `{"state":"playing","paused":false,"healthy":false,"item":"a.pmff","index":0,"items":2,"live":false,` +
		`"position":1.5,"duration":8,"picture":"concealed","loops":3,"restarts":0}` + "\n"
	if got := ask(t, p, "", "GET /status").Body.String(); got != status {
		t.Errorf("got %s", got)
	}
	metrics := ask(t, p, "", "GET /metrics").Body.String()
	form := regexp.MustCompile(`^(# HELP \w+ .+\n# TYPE \w+ (counter|gauge)\n\w+ [0-9.]+\n)+$`)
	if !form.MatchString(metrics) || !strings.Contains(metrics, "counter\npmffplay_pictures_shown_total 12345678901\n") {
		t.Errorf("got %s", metrics)
	}
}

func TestThePlaylistIsLoadedOnlyWhenItChanges(t *testing.T) {
	list := filepath.Join(t.TempDir(), "list.m3u")
	p := &fake{}
	programme := newProgramme(t, p, list)
	for i, step := range []struct{ content, commands string }{
		{"", "load 1"}, // missing
		{"", ""},
		{"a.mp4\nb.mp4\n", "load 2"},
		{"a.mp4\r\nb.mp4\r\n", ""},
		{"#EXTM3U\n", ""}, // half written
		{"a.mp4\nc.mp4\n", "load 2"},
	} {
		if step.content != "" {
			if err := os.WriteFile(list, []byte(step.content), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		programme.update(t.Context())
		if got := p.taken(); got != step.commands {
			t.Errorf("step %d: got %q, want %q", i, got, step.commands)
		}
	}
}
