package input

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/pmffplay/pmffplay/internal/version"
)

// patience is how long a server, or the writer of a followed file, is given.
type patience struct {
	silence time.Duration // without a byte, before an attempt fails
	pause   time.Duration // before the second attempt; it doubles
	tries   int           // in a row without progress
	settle  time.Duration // without growth, before a followed file counts as left alone
}

func defaultPatience() patience {
	return patience{silence: 15 * time.Second, pause: 250 * time.Millisecond, tries: 4, settle: 10 * time.Second}
}

// permanent marks an error that another attempt would meet again.
type permanent struct{ error }

func (p permanent) Unwrap() error { return p.error }

var errChanged = permanent{errors.New("it changed on the server while it was being read")}

// retry calls attempt until it succeeds, fails for good or has had its tries.
func (p patience) retry(ctx context.Context, attempt func() error) error {
	for try := 1; ; try++ {
		err := attempt()
		if err == nil || try == p.tries || errors.As(err, new(permanent)) {
			return err
		}
		select {
		case <-time.After(p.pause << (try - 1)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// statusError is a server's refusal.
type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the server answered %d %s", int(s), http.StatusText(int(s)))
}

func (s statusError) Is(target error) bool {
	return target == fs.ErrNotExist && (s == http.StatusNotFound || s == http.StatusGone)
}

// identity tells one version of a resource from another.
type identity struct {
	etag, modified string
	size           int64 // -1 if the server does not say
}

func (a identity) contradicts(b identity) bool {
	if a.size >= 0 && b.size >= 0 && a.size != b.size {
		return true
	}
	if a.etag != "" && b.etag != "" {
		return a.etag != b.etag
	}
	return a.modified != "" && b.modified != "" && a.modified != b.modified
}

// reply is the body of a response. A read that meets silence for too long fails.
type reply struct {
	identity
	url    string // after redirects
	ranged bool
	start  int64 // the offset of the body in the resource

	body    io.ReadCloser
	silence time.Duration
	timer   *time.Timer
	ctx     context.Context
	cancel  context.CancelCauseFunc
}

// get asks for the bytes from start up to end, or for everything if end is 0.
func (p patience) get(ctx context.Context, location string, start, end int64) (*reply, error) {
	r := &reply{silence: p.silence, body: http.NoBody}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	r.timer = time.AfterFunc(p.silence, func() { r.cancel(fmt.Errorf("the server was silent for %v", p.silence)) })
	defer r.timer.Stop()
	if err := r.request(location, start, end); err != nil {
		_ = r.Close()
		return nil, err
	}
	return r, nil
}

func (r *reply) request(location string, start, end int64) error {
	req, err := http.NewRequestWithContext(r.ctx, http.MethodGet, location, nil)
	if err != nil {
		return permanent{r.cause(err)}
	}
	req.Header.Set("User-Agent", "pmffplay/"+version.String())
	req.Header.Set("Accept-Encoding", "identity")
	if end > 0 {
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", start, end-1))
	}
	resp, err := http.DefaultClient.Do(req) //nolint:bodyclose // reply.Close does
	if err != nil {
		return r.cause(err)
	}
	r.body, r.url = resp.Body, resp.Request.URL.String()
	r.identity = identity{resp.Header.Get("ETag"), resp.Header.Get("Last-Modified"), resp.ContentLength}
	switch code := resp.StatusCode; {
	case code == http.StatusRequestedRangeNotSatisfiable:
		// The resource is empty, or has shrunk: either way nothing is at start.
		_ = r.body.Close()
		r.body, r.ranged, r.start, r.size = http.NoBody, true, start, 0
		return nil
	case code >= 500, code == http.StatusRequestTimeout, code == http.StatusTooManyRequests:
		return statusError(code)
	case code != http.StatusOK && code != http.StatusPartialContent:
		return permanent{statusError(code)}
	}
	if coding := resp.Header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return permanent{fmt.Errorf("the server insists on the content coding %q", coding)}
	}
	if resp.StatusCode == http.StatusPartialContent {
		return r.setRange(resp.Header.Get("Content-Range"), start)
	}
	return nil
}

func (r *reply) setRange(header string, asked int64) error {
	var last int64
	r.ranged, r.size = true, -1
	// The size stays -1 where it is "*".
	n, _ := fmt.Sscanf(header, "bytes %d-%d/%d", &r.start, &last, &r.size)
	if n < 2 || r.start < 0 || r.start > asked || last < asked || n == 3 && last >= r.size {
		return permanent{fmt.Errorf("asked for byte %d on, the server sent the range %q", asked, header)}
	}
	return nil
}

// cause strips the URL, which may hold a password, from an error.
func (r *reply) cause(err error) error {
	var (
		urlErr *url.Error
		dnsErr *net.DNSError
	)
	switch {
	case r.ctx.Err() != nil:
		return context.Cause(r.ctx)
	case errors.Is(err, io.EOF): // which must not pass for the end of the resource
		return errors.New("the server closed the connection")
	case errors.As(err, &dnsErr) && dnsErr.IsNotFound:
		return permanent{dnsErr}
	case errors.As(err, &urlErr):
		return urlErr.Err
	}
	return err
}

func (r *reply) Read(p []byte) (int, error) {
	r.timer.Reset(r.silence)
	defer r.timer.Stop()
	n, err := r.body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = r.cause(err)
	}
	return n, err
}

func (r *reply) Close() error {
	defer r.cancel(nil)
	return r.body.Close()
}

// download reads a resource from an offset on, and picks up where it was when
// a connection fails. It is not safe for concurrent use.
type download struct {
	patience
	identity
	ctx      context.Context
	url      string
	pos, end int64 // end is -1 to read until the server ends
	reply    *reply
}

func (d *download) Read(p []byte) (n int, err error) {
	if d.end >= 0 {
		if p = p[:min(int64(len(p)), d.end-d.pos)]; len(p) == 0 {
			return 0, io.EOF
		}
	}
	ended := false
	err = d.retry(d.ctx, func() error {
		n, err = d.attempt(p)
		ended = errors.Is(err, io.EOF) && d.end < 0
		if err == nil || ended {
			return nil
		}
		d.hangUp()
		if n > 0 {
			return nil
		}
		return err
	})
	d.pos += int64(n)
	switch {
	case ended:
		return n, io.EOF
	case errors.Is(err, io.EOF):
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

func (d *download) attempt(p []byte) (int, error) {
	if d.reply == nil {
		if d.identity == (identity{size: -1}) {
			return 0, permanent{errors.New("the connection was lost, and the stream cannot be resumed")}
		}
		var err error
		if d.reply, err = d.get(d.ctx, d.url, d.pos, max(d.end, 0)); err != nil {
			return 0, err
		}
		if d.contradicts(d.reply.identity) {
			return 0, errChanged
		}
		// A server without ranges starts from the beginning.
		if _, err := io.CopyN(io.Discard, d.reply, d.pos-d.reply.start); errors.Is(err, io.EOF) {
			return 0, io.ErrUnexpectedEOF
		} else if err != nil {
			return 0, err
		}
	}
	return d.reply.Read(p)
}

func (d *download) hangUp() {
	if d.reply != nil {
		_ = d.reply.Close()
		d.reply = nil
	}
}
