package repair

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
)

type handler = func(w http.ResponseWriter, r *http.Request, n int)

// shortened passes on so many bytes of a body, calls then, and drops the connection.
type shortened struct {
	http.ResponseWriter
	room int
	then func()
}

func (s *shortened) Write(p []byte) (int, error) {
	n, err := s.ResponseWriter.Write(p[:min(len(p), s.room)])
	if s.room -= n; s.room == 0 {
		s.ResponseWriter.(http.Flusher).Flush()
		s.then()
		panic(http.ErrAbortHandler)
	}
	return n, err
}

func TestCopesWithAwkwardServers(t *testing.T) {
	data := media(t, "av.mp4")
	file := harm(t, data, damage.Options{Loss: loss.Model{Rate: 0.1, Burst: 2}, Drop: drop(0, 10), Priorities: true})
	specs := func(r *http.Request) []string { return strings.Split(r.Header.Get("Range")[len("bytes="):], ",") }
	rewriting := func(change func([]string) []string) handler {
		return func(w http.ResponseWriter, r *http.Request, _ int) {
			r.Header.Set("Range", "bytes="+strings.Join(change(specs(r)), ","))
			send(w, r, data)
		}
	}
	onMany := func(answer func(http.ResponseWriter)) handler {
		return func(w http.ResponseWriter, r *http.Request, _ int) {
			if len(specs(r)) > 1 {
				answer(w)
			} else {
				send(w, r, data)
			}
		}
	}
	for name, handle := range map[string]handler{
		"200, chunked": func(w http.ResponseWriter, _ *http.Request, _ int) { _, _ = w.Write(data) },
		"200 with a length": func(w http.ResponseWriter, r *http.Request, _ int) {
			r.Header.Del("Range")
			send(w, r, data)
		},
		"200 for several ranges": onMany(func(w http.ResponseWriter) { _, _ = w.Write(data) }),
		"416 for several ranges": onMany(func(w http.ResponseWriter) { w.WriteHeader(http.StatusRequestedRangeNotSatisfiable) }),
		"first range only":       rewriting(func(s []string) []string { return s[:1] }),
		"last range only":        rewriting(func(s []string) []string { return s[len(s)-1:] }),
		"ranges reversed":        rewriting(func(s []string) []string { slices.Reverse(s); return s }),
		"one range to the end":   rewriting(func(s []string) []string { return []string{strings.Split(s[0], "-")[0] + "-"} }),
		"length not told": func(w http.ResponseWriter, r *http.Request, _ int) {
			var first, last int
			_, _ = fmt.Sscanf(specs(r)[0], "%d-%d", &first, &last)
			w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/*", first, last))
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(data[first : last+1])
		},
		"short bodies": func(w http.ResponseWriter, r *http.Request, _ int) { send(&shortened{w, 900, func() {}}, r, data) },
		"errors, then answers": func(w http.ResponseWriter, r *http.Request, n int) {
			if n%3 > 0 {
				w.WriteHeader([]int{0, 500, 429}[n%3])
			} else {
				send(w, r, data)
			}
		},
		"redirects": func(w http.ResponseWriter, r *http.Request, _ int) {
			if r.URL.Path != "/moved" {
				http.Redirect(w, r, "/moved", http.StatusFound)
			} else {
				send(w, r, data)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			out, result := mend(t, file, from(serve(t, handle)))
			if restored(t, out, result, data); result.FetchedBytes > 2*int64(len(data)) && name != "one range to the end" {
				t.Errorf("%+v", result)
			}
		})
	}
}

func TestAStallIsRetried(t *testing.T) {
	data := media(t, "av.mp4")
	o := from(serve(t, func(w http.ResponseWriter, r *http.Request, n int) {
		switch n {
		case 1:
			<-r.Context().Done()
		case 2:
			send(&shortened{w, 500, func() { <-r.Context().Done() }}, r, data)
		default:
			send(w, r, data)
		}
	}))
	o.patience.silence, o.patience.tries = 150*time.Millisecond, 12
	out, result := mend(t, harm(t, data, damage.Options{Drop: drop(9000, 1400)}), o)
	restored(t, out, result, data)
}

func TestGivesUpOnUselessServersAndFailsOver(t *testing.T) {
	data := media(t, "av.mp4")
	file := harm(t, data, damage.Options{Drop: drop(9000, 1400)})
	reply := func(status int, header ...string) handler {
		return func(w http.ResponseWriter, _ *http.Request, _ int) {
			for pair := range slices.Chunk(header, 2) {
				w.Header().Set(pair[0], pair[1])
			}
			w.WriteHeader(status)
			_, _ = w.Write(data[:100])
		}
	}
	for want, handle := range map[string]handler{
		"404 Not Found":            reply(404),
		"403 Forbidden":            reply(403),
		"tried 4 times":            reply(502),
		"left alone for 1h0m0s":    reply(503, "Retry-After", "3600"),
		"(416)":                    reply(416),
		"it has 5 bytes":           reply(416, "Content-Range", "bytes */5"),
		"it has 100 bytes":         reply(200),
		"impossible Content-Range": reply(206, "Content-Range", "bytes 9-1/20"),
		"none of the bytes":        reply(206, "Content-Range", "bytes 0-99/*"),
		"byte 8936 differs":        reply(206, "Content-Range", "bytes 8936-9035/*"),
		"content coding":           reply(206, "Content-Encoding", "gzip"),
		"more than 10 times":       reply(307, "Location", "/again"),
	} {
		bad := serve(t, handle)
		o, said := from(bad), ""
		o.Notify = func(message string) { said += message }
		if out, result := mend(t, file, o); result.Complete || left(t, out, data).Len() != 1400 || !strings.Contains(said, want) {
			t.Errorf("want %q, got %q and %+v", want, said, result)
		}
		out, result := mend(t, file, from(bad, serveFile(t, data, "")))
		restored(t, out, result, data)
	}
}

func TestWaitsAsLongAsTheServerAsks(t *testing.T) {
	t.Parallel()
	data, times := media(t, "notes.txt"), make(chan time.Time, 9)
	out, result := mend(t, harm(t, data, damage.Options{Drop: drop(900, 9)}), from(serve(t, func(w http.ResponseWriter, r *http.Request, n int) {
		if times <- time.Now(); n == 1 {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			send(w, r, data)
		}
	})))
	restored(t, out, result, data)
	if first, second := <-times, <-times; second.Sub(first) < time.Second {
		t.Errorf("asked again after %v", second.Sub(first))
	}
	dated := http.Header{"Date": {"Mon, 02 Jan 2006 15:04:05 GMT"}, "Retry-After": {"Mon, 02 Jan 2006 15:04:35 GMT"}}
	if got := retryAfter(dated, time.Now()); got != 30*time.Second {
		t.Errorf("a date gives %v", got)
	}
}
