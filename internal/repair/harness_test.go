package repair

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/check"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func media(t testing.TB, name string) []byte {
	return testutil.Read(t, testutil.Vector("sources/"+name))
}

// origin is a server on loopback that notes the requests it gets.
type origin struct {
	*httptest.Server
	mu   sync.Mutex
	seen []http.Header
}

// serve starts an origin. n counts its requests from 1.
func serve(t testing.TB, handle func(w http.ResponseWriter, r *http.Request, n int)) *origin {
	o := new(origin)
	o.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		o.seen = append(o.seen, r.Header.Clone())
		n := len(o.seen)
		o.mu.Unlock()
		handle(w, r, n)
	}))
	t.Cleanup(o.Close)
	return o
}

func (o *origin) headers(name string) (values []string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, h := range o.seen {
		values = append(values, h.Get(name))
	}
	return values
}

// send answers as the standard library does.
func send(w http.ResponseWriter, r *http.Request, data []byte) {
	w.Header().Set("Content-Type", "video/mp4")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
}

func serveFile(t testing.TB, data []byte, etag string) *origin {
	return serve(t, func(w http.ResponseWriter, r *http.Request, _ int) {
		if etag != "" {
			w.Header().Set("ETag", etag)
		}
		send(w, r, data)
	})
}

// from returns options that repair from the origins, without long pauses.
func from(origins ...*origin) Options {
	o := Options{patience: patience{silence: time.Minute, pause: time.Millisecond, tries: 4, longest: time.Minute}}
	for _, origin := range origins {
		o.URLs = append(o.URLs, origin.URL+"/clip.mp4")
	}
	return o
}

func harm(t rapid.TB, data []byte, o damage.Options) []byte {
	t.Helper()
	file, _, err := damage.Bytes(context.Background(), data, o)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

// drop returns ranges, each given as its start and length.
func drop(pairs ...int64) (list []pmff.Range) {
	for pair := range slices.Chunk(pairs, 2) {
		list = append(list, pmff.Range{Start: pair[0], End: pair[0] + pair[1]})
	}
	return list
}

func mend(t rapid.TB, file []byte, o Options) ([]byte, Result) {
	t.Helper()
	var out bytes.Buffer
	result, err := Run(context.Background(), &out, bytes.NewReader(file), pmff.Options{External: pmff.Within(testutil.Vector(""))}, o)
	if err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), result
}

func open(t rapid.TB, file []byte) *pmff.File {
	t.Helper()
	f, err := pmff.New(bytes.NewReader(file), pmff.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func holes(s *pmff.Source) ranges.Set { return ranges.Holes(s, pmff.Range{End: s.Size()}) }

// faithful checks that every byte that s has is the source's, and returns its holes.
func faithful(t rapid.TB, s *pmff.Source, source []byte) ranges.Set {
	t.Helper()
	got, err := io.ReadAll(io.NewSectionReader(s, 0, s.Size()))
	want := slices.Clone(source)
	for _, r := range holes(s).Within(pmff.Range{End: int64(len(want))}) {
		clear(want[r.Start:r.End])
	}
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%d bytes with holes %v are not the source's %d: %v", len(got), holes(s), len(want), err)
	}
	return holes(s)
}

// left is faithful for a file of one source.
func left(t rapid.TB, file, source []byte) ranges.Set {
	t.Helper()
	return faithful(t, open(t, file).Sources()[0], source)
}

// restored checks that a repair gave the whole source, in a file that conforms.
func restored(t rapid.TB, file []byte, result Result, source []byte) {
	t.Helper()
	if lost := left(t, file, source); len(lost) > 0 || !result.Complete || result.MissingBytes != 0 {
		t.Fatalf("%v is still lost: %+v", lost, result)
	}
	if report, err := check.Run(context.Background(), bytes.NewReader(file), pmff.Options{}); err != nil || len(report.Findings) > 0 {
		t.Fatalf("%+v, %v", report.Findings, err)
	}
}

func boxesOf(data []byte, typ string) (list []pmff.Range) {
	for b := range box.Each(data) {
		if b.Type.String() == typ {
			list = append(list, pmff.Range{Start: int64(b.Offset), End: int64(b.Offset + len(b.Raw))})
		}
	}
	return list
}

// altered returns data with the bytes of the ranges changed.
func altered(data []byte, list ...pmff.Range) []byte {
	data = slices.Clone(data)
	for _, r := range list {
		for i := r.Start; i < r.End; i++ {
			data[i] ^= 0x55
		}
	}
	return data
}
