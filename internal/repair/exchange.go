package repair

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/version"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxSize is the largest source that the reader takes. As the end of a range
	// it means the end of the resource.
	maxSize = 1<<50 - 1
	// smallBody is a whole resource that costs less to read than to ask for again.
	smallBody = 64 << 10
	// maxFraming is the allowance for the delimiters and headers of a multipart reply.
	maxFraming = 256 << 10
)

// errEnough ends an exchange early and well.
var errEnough = errors.New("no more of the reply is needed")

// consumer takes the bytes at an offset of the origin's copy.
type consumer func(p []byte, off int64) error

// exchange is one request for ranges and its reply (RFC 9110, section 14).
type exchange struct {
	*session
	target *target
	mirror *mirror
	asked  ranges.Set
	// end is where the reply stops being of use.
	end  int64
	take consumer
}

func rangeHeader(set ranges.Set) string {
	specs := make([]string, len(set))
	for i, r := range set {
		if specs[i] = fmt.Sprintf("%d-", r.Start); r.End < maxSize {
			specs[i] += strconv.FormatInt(r.End-1, 10)
		}
	}
	return "bytes=" + strings.Join(specs, ",")
}

// watchdog fails a body from which nothing comes for too long.
type watchdog struct {
	body    io.Reader
	timer   *time.Timer
	silence time.Duration
}

func (w watchdog) Read(p []byte) (int, error) {
	w.timer.Reset(w.silence)
	defer w.timer.Stop()
	return w.body.Read(p)
}

func (x *exchange) run(ctx context.Context) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := x.options.patience.silence
	timer := time.AfterFunc(silence, func() { cancel(fmt.Errorf("the server was silent for %v", silence)) })
	defer timer.Stop()
	defer func() {
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err
		}
		if errors.Is(err, errEnough) {
			err = nil
		} else if err != nil && ctx.Err() != nil && verdictOf(err) == transient {
			err = context.Cause(ctx)
		}
	}()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, x.mirror.url.String(), nil)
	if err != nil {
		return failure{refused, err}
	}
	req.Header.Set("User-Agent", "pmffplay/"+version.String())
	req.Header.Set("Accept-Encoding", "identity")
	req.Header.Set("Range", rangeHeader(x.asked))
	if tag := x.mirror.etag; strong(tag) {
		req.Header.Set("If-Range", tag)
	}
	x.requests++
	resp, err := x.client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body := watchdog{resp.Body, timer, silence}
	switch resp.StatusCode {
	case http.StatusOK:
		return x.whole(resp, body)
	case http.StatusPartialContent:
		return x.partial(resp, body)
	case http.StatusRequestedRangeNotSatisfiable:
		return x.unsatisfiable(resp)
	}
	return x.refusal(resp)
}

// errSingle asks for the same again, a range at a time.
var errSingle = errors.New("the server takes one range at a time")

func (x *exchange) refusal(resp *http.Response) error {
	code := resp.StatusCode
	err := fmt.Errorf("the server answered %d %s", code, http.StatusText(code))
	switch {
	case code == http.StatusNotFound || code == http.StatusGone:
		return failure{gone, err}
	case code == http.StatusPreconditionFailed:
		return changedf("%v", err)
	case len(x.asked) > 1 && (code == http.StatusBadRequest || code == http.StatusRequestHeaderFieldsTooLarge || code == http.StatusNotImplemented):
		return errSingle
	case code < 500 && code != http.StatusRequestTimeout && code != http.StatusTooManyRequests:
		return failure{refused, err}
	}
	wait := retryAfter(resp.Header, time.Now())
	if x.mirror.host.notBefore = time.Now().Add(wait); wait > x.options.patience.longest {
		return failure{refused, fmt.Errorf("%w and asks to be left alone for %v", err, wait.Round(time.Second))}
	}
	return err
}

// retryAfter returns how long a server asks us to wait. A date is read by the
// server's own clock, where it gives that.
func retryAfter(h http.Header, now time.Time) time.Duration {
	value := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		now = date
	}
	if then, err := http.ParseTime(value); err == nil {
		return max(then.Sub(now), 0)
	}
	return 0
}

func (x *exchange) unsatisfiable(resp *http.Response) error {
	if total, ok := strings.CutPrefix(resp.Header.Get("Content-Range"), "bytes */"); ok {
		if n, err := strconv.ParseUint(total, 10, 63); err == nil {
			if err := x.target.checkSize(x.mirror, int64(n)); err != nil || n == 0 {
				return err
			}
		}
	}
	if len(x.asked) > 1 {
		return errSingle
	}
	return failure{refused, fmt.Errorf("the server cannot supply %s (416)", rangeHeader(x.asked))}
}

// whole takes a reply that ignores the ranges.
func (x *exchange) whole(resp *http.Response, body io.Reader) error {
	if err := x.mirror.identify(resp.Header); err != nil {
		return err
	}
	if err := x.target.checkSize(x.mirror, resp.ContentLength); err != nil {
		return err
	}
	if len(x.asked) > 1 && (resp.ContentLength < 0 || resp.ContentLength > smallBody || x.options.Budget > 0) {
		return errSingle
	}
	// A server that does ranges sends everything when If-Range does not hold.
	if strong(x.mirror.etag) && resp.Header.Get("ETag") == "" && resp.Header.Get("Accept-Ranges") == "bytes" {
		return failure{refused, errors.New("the server does not confirm the stored ETag")}
	}
	if x.mirror.total >= 0 {
		// All that is missing comes by, so take it rather than start over for each part.
		x.end = max(x.end, x.target.lastMissing()+overlap)
	} else {
		x.end = maxSize
	}
	n, err := x.copy(body, pmff.Range{End: maxSize})
	if !errors.Is(err, io.EOF) {
		return err
	}
	if resp.ContentLength < 0 && len(resp.TransferEncoding) == 0 && resp.ProtoMajor < 2 && n < max(x.target.size, x.mirror.total) {
		return io.ErrUnexpectedEOF // only the closing of the connection ended it
	}
	return x.target.checkSize(x.mirror, n)
}

func (x *exchange) partial(resp *http.Response, body io.Reader) error {
	if err := x.mirror.identify(resp.Header); err != nil {
		return err
	}
	kind, params, _ := mime.ParseMediaType(resp.Header.Get("Content-Type"))
	if kind != "multipart/byteranges" {
		return x.part(resp.Header.Get("Content-Range"), body)
	}
	parts := multipart.NewReader(io.LimitReader(body, x.end+maxFraming), params["boundary"])
	for range 2 * maxRanges {
		part, err := parts.NextRawPart()
		// A body that is cut short also gives an io.EOF, but wrapped.
		if err == io.EOF { //nolint:errorlint // see above
			break
		}
		if err == nil {
			err = x.part(part.Header.Get("Content-Range"), part)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var contentRange = regexp.MustCompile(`^(?i:bytes) +(\d{1,15})-(\d{1,15})/(\d{1,15}|\*)$`)

// part takes the bytes of one range, which need not be one that was asked for.
func (x *exchange) part(header string, body io.Reader) error {
	m := contentRange.FindStringSubmatch(header)
	var first, last, total int64 = 0, -1, -1
	if m != nil {
		first, _ = strconv.ParseInt(m[1], 10, 64)
		last, _ = strconv.ParseInt(m[2], 10, 64)
		if m[3] != "*" {
			total, _ = strconv.ParseInt(m[3], 10, 64)
		}
	}
	if last < first || (total >= 0 && last >= total) {
		return failure{refused, fmt.Errorf("the server sent the impossible Content-Range %q", header)}
	}
	if err := x.target.checkSize(x.mirror, total); err != nil {
		return err
	}
	_, err := x.copy(body, pmff.Range{Start: first, End: last + 1})
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// copy passes on the bytes of r, and returns how many there were.
func (x *exchange) copy(body io.Reader, r pmff.Range) (int64, error) {
	at := r.Start
	for at < r.End {
		room := min(int64(len(x.buffer)), min(r.End, x.end)-at, x.allowance())
		if room <= 0 {
			return at - r.Start, errEnough
		}
		n, err := body.Read(x.buffer[:room])
		x.fetched += int64(n)
		if err := x.take(x.buffer[:n], at); err != nil {
			return 0, err
		}
		if at += int64(n); err != nil && at < r.End {
			return at - r.Start, err
		}
	}
	return r.Len(), nil
}

// allowance returns how many more bytes may be fetched.
func (s *session) allowance() int64 {
	if s.options.Budget == 0 {
		return math.MaxInt64
	}
	return s.options.Budget - s.fetched
}
