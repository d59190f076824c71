package input

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func server(t *testing.T, h http.HandlerFunc) *httptest.Server {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s
}

func serve(t *testing.T, dir string) *httptest.Server {
	return server(t, http.FileServer(http.Dir(dir)).ServeHTTP)
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func ranges(w http.ResponseWriter, r *http.Request, etag string, data []byte) {
	w.Header().Set("ETag", strconv.Quote(etag))
	http.ServeContent(w, r, "a.mp4", time.Time{}, bytes.NewReader(data))
}

// cutter breaks the connection after so many bytes of the body.
type cutter struct {
	http.ResponseWriter
	left int
}

func (c *cutter) Write(p []byte) (int, error) {
	n, err := c.ResponseWriter.Write(p[:min(len(p), c.left)])
	if c.left -= n; n < len(p) {
		_ = http.NewResponseController(c.ResponseWriter).Flush()
		panic(http.ErrAbortHandler)
	}
	return n, err
}

func TestAwkwardServersDeliverTheFile(t *testing.T) {
	data := noise(5*blockSize + 123)
	for name, h := range map[string]func(w http.ResponseWriter, r *http.Request, request int64){
		"ranges": func(w http.ResponseWriter, r *http.Request, _ int64) { ranges(w, r, "1", data) },
		"no ranges": func(w http.ResponseWriter, _ *http.Request, _ int64) {
			w.Header().Set("Content-Length", strconv.Itoa(len(data)))
			_, _ = w.Write(data)
		},
		"no length": func(w http.ResponseWriter, _ *http.Request, _ int64) { _, _ = w.Write(data) },
		"cut bodies": func(w http.ResponseWriter, r *http.Request, _ int64) {
			ranges(&cutter{w, 50_000}, r, "1", data)
		},
		"short ranges": func(w http.ResponseWriter, r *http.Request, _ int64) {
			var first int
			_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-", &first)
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", first, first+70_000))
			ranges(w, r, "1", data)
		},
		"busy": func(w http.ResponseWriter, r *http.Request, request int64) {
			if request <= 2 {
				w.WriteHeader(http.StatusServiceUnavailable)
				return
			}
			ranges(w, r, "1", data)
		},
		"redirect": func(w http.ResponseWriter, r *http.Request, _ int64) {
			if r.URL.Path != "/moved" {
				http.Redirect(w, r, "/moved", http.StatusFound)
				return
			}
			ranges(w, r, "1", data)
		},
	} {
		t.Run(name, func(t *testing.T) {
			var requests atomic.Int64
			s := server(t, func(w http.ResponseWriter, r *http.Request) { h(w, r, requests.Add(1)) })
			wantContent(t, mustOpen(t, Options{}, s.URL+"/a.mp4"), data)
		})
	}
}

func TestOnlyWhatIsReadIsFetched(t *testing.T) {
	data := noise(64 * blockSize)
	var asked atomic.Int64
	s := server(t, func(w http.ResponseWriter, r *http.Request) {
		var first, last int64
		if n, _ := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); n != 2 {
			t.Errorf("a request without a range: %q", r.Header.Get("Range"))
		}
		asked.Add(last + 1 - first)
		ranges(w, r, "1", data)
	})
	got := make([]byte, 100)
	_, err := mustOpen(t, Options{}, s.URL).Sources()[0].ReadAt(got, 40*blockSize)
	if err != nil || !bytes.HasPrefix(data[40*blockSize:], got) {
		t.Errorf("wrong bytes, or %v", err)
	}
	if asked.Load() != 2*blockSize {
		t.Errorf("fetched %d bytes, want two blocks", asked.Load())
	}
}

func TestAChangedResourceIsNeverSpliced(t *testing.T) {
	data := noise(4 * blockSize)
	var version atomic.Int64
	s := server(t, func(w http.ResponseWriter, r *http.Request) { ranges(w, r, fmt.Sprint(version.Load()), data) })
	f := mustOpen(t, Options{}, s.URL)
	version.Add(1)
	_, err := content(t.Context(), f)
	wantError(t, err, "changed on the server")
}

func TestAServerThatGoesAwayIsNotTheEnd(t *testing.T) {
	var requests atomic.Int64
	s := server(t, func(w http.ResponseWriter, _ *http.Request) {
		if requests.Add(1) > 1 {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("ETag", `"1"`)
		_, _ = (&cutter{w, 50_000}).Write(noise(blockSize))
	})
	_, err := content(t.Context(), mustOpen(t, Options{}, s.URL))
	wantError(t, err, "closed the connection")
}

func TestServerFailuresAreErrorsWithoutThePassword(t *testing.T) {
	for want, h := range map[string]http.HandlerFunc{
		"404 Not Found": http.NotFound,
		"500 Internal":  func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) },
		"silent":        func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"sent the range": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Range", "bytes 500-600/1000")
			w.WriteHeader(http.StatusPartialContent)
		},
	} {
		op := hasty(t, Options{})
		if want == "silent" {
			op.patience.silence = 10 * time.Millisecond
		}
		_, err := op.open([]string{strings.Replace(server(t, h).URL, "//", "//me:secret@", 1)})
		if wantError(t, err, want); strings.Contains(fmt.Sprint(err), "secret") {
			t.Errorf("%v shows the password", err)
		}
	}
}
