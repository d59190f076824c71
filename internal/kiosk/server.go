package kiosk

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/player"
)

const (
	maxConnections = 64
	maxRequestBody = 1 << 20
	// requestTime bounds the reading of a request, and the trial of a new input.
	requestTime = 10 * time.Second
	// maxSeekSeconds keeps a time within time.Duration.
	maxSeekSeconds = 1e9
)

// server is the kiosk's HTTP interface.
type server struct {
	player     Player
	programme  *programme
	supervisor *supervisor
	log        *journal
	token      string
}

func (s *server) serve(ctx context.Context, listener net.Listener) {
	h := &http.Server{
		Handler:        s.guard(s.routes()),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ReadTimeout:    requestTime,
		WriteTimeout:   2 * requestTime,
		MaxHeaderBytes: 64 << 10,
		ErrorLog:       log.New(io.Discard, "", 0),
	}
	defer context.AfterFunc(ctx, func() { _ = h.Close() })()
	if err := h.Serve(netutil.LimitListener(listener, maxConnections)); ctx.Err() == nil {
		s.log.warn("no longer listening", "error", err.Error())
	}
}

func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", s.health)
	mux.HandleFunc("GET /metrics", s.metrics)
	mux.HandleFunc("GET /status", s.status)
	mux.Handle("POST /pause", s.control(func(*http.Request) error { s.player.SetPaused(true); return nil }))
	mux.Handle("POST /resume", s.control(func(*http.Request) error { s.player.SetPaused(false); return nil }))
	mux.Handle("POST /next", s.control(func(*http.Request) error { s.player.Next(); return nil }))
	mux.Handle("POST /seek", s.control(s.seek))
	mux.Handle("POST /load", s.control(s.load))
	return mux
}

// guard keeps out other machines that lack the token, and web pages that a
// browser on any machine has open.
func (s *server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		switch {
		case fromOtherOrigin(r):
			http.Error(w, "requests from other origins are refused", http.StatusForbidden)
		case s.token == "" && !isLoopback((&url.URL{Host: r.Host}).Hostname()):
			// A page whose name has been pointed at loopback is of the same origin.
			http.Error(w, "without a token, the host must be localhost or a loopback address", http.StatusForbidden)
		case s.token != "" && !s.hasToken(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "send the header 'Authorization: Bearer TOKEN'", http.StatusUnauthorized)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func fromOtherOrigin(r *http.Request) bool {
	origin, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
	return origin != "" && origin != "http://"+r.Host || site != "" && site != "same-origin" && site != "none"
}

func (s *server) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Sums, so that the time taken does not tell the length either.
	got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(s.token))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// control runs a command, and answers with the status after it.
func (s *server) control(command func(*http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, maxRequestBody)
		err := r.ParseForm()
		if err == nil {
			err = command(r)
		}
		if err != nil {
			s.log.warn("command refused", "path", r.URL.Path, "error", err.Error())
			http.Error(w, text.Safe(err.Error()), http.StatusBadRequest)
			return
		}
		s.log.event(slog.LevelInfo, "command", "path", r.URL.Path, "from", r.RemoteAddr)
		s.status(w, r)
	}
}

func (s *server) seek(r *http.Request) error {
	seconds, err := strconv.ParseFloat(r.Form.Get("to"), 64)
	if inRange := seconds >= 0 && seconds <= maxSeekSeconds; err != nil || !inRange {
		return errors.New("give the time in seconds, as in /seek?to=12.5")
	}
	if status := s.player.Status(); status.Live || status.State == player.Idle {
		return errors.New("nothing is playing in which to seek")
	}
	s.player.Seek(time.Duration(seconds * float64(time.Second)))
	return nil
}

func (s *server) load(r *http.Request) error {
	args := r.Form["input"]
	if len(args) == 0 || slices.Contains(args, "") {
		return errors.New("give a file, folder, playlist or URL, as in /load?input=/srv/clip.pmff")
	}
	ctx, cancel := context.WithTimeout(r.Context(), requestTime)
	defer cancel()
	if err := s.programme.load(ctx, args); err != nil {
		return err
	}
	s.player.SetPaused(false)
	return nil
}

func (s *server) health(w http.ResponseWriter, _ *http.Request) {
	if !s.supervisor.healthy.Load() {
		http.Error(w, "playback is not advancing", http.StatusServiceUnavailable)
		return
	}
	_, _ = fmt.Fprintln(w, "ok") // the client has gone
}

// statusBody is the answer of /status. Times are in seconds.
type statusBody struct {
	State    player.State   `json:"state"`
	Paused   bool           `json:"paused"`
	Healthy  bool           `json:"healthy"`
	Item     string         `json:"item"`
	Index    int            `json:"index"`
	Items    int            `json:"items"`
	Live     bool           `json:"live"`
	Position float64        `json:"position"`
	Duration float64        `json:"duration"`
	Picture  player.Quality `json:"picture"`
	Loops    int64          `json:"loops"`
	Restarts int64          `json:"restarts"`
}

func (s *server) status(w http.ResponseWriter, _ *http.Request) {
	st := s.player.Status()
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(statusBody{ // fails only if the client has gone
		State: st.State, Paused: st.Paused, Healthy: s.supervisor.healthy.Load(),
		Item: text.Safe(st.Name), Index: st.Index, Items: st.Items, Live: st.Live,
		Position: st.Position.Seconds(), Duration: st.Duration.Seconds(), Picture: st.Picture,
		Loops: st.Stats.Loops, Restarts: s.supervisor.restarts.Load(),
	})
}
