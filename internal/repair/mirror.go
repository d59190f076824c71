package repair

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// verdict says what follows from an error.
type verdict int

const (
	transient verdict = iota // try again
	refused                  // give up the URL, for this run
	gone                     // the URL has the source no more
	changed                  // nor has it now, and what it sent must go
	local                    // this machine failed: stop
)

type failure struct {
	verdict verdict
	error
}

func (f failure) Unwrap() error { return f.error }

func verdictOf(err error) verdict {
	f, _ := errors.AsType[failure](err)
	return f.verdict
}

func changedf(format string, args ...any) error {
	return failure{changed, fmt.Errorf("the origin has changed: "+format, args...)}
}

// host is what the mirrors on one server share.
type host struct {
	notBefore time.Time
	// exhausted counts the mirrors in a row that ran out of tries.
	exhausted int
}

// mirror is one URL of a source. It reads as the spool, so that a fetched piece
// tells where it came from.
type mirror struct {
	*spool
	url  *url.URL
	host *host

	// etag and modified are the file's or, failing those, the first reply's.
	etag, modified string
	stored         bool  // the file has an ETag
	total          int64 // -1 until the server tells
	// vouched is set once it has shown that it has the same source.
	vouched bool
	// disputed is the boxes in which it contradicts the file, for a hash to decide.
	disputed ranges.Set
	// single is set if it takes only one range in a request.
	single bool

	failures  int // in a row
	notBefore time.Time
	// err is why it was given up.
	err error
}

// strong reports whether tag may be used in If-Range.
func strong(tag string) bool {
	return len(tag) >= 2 && tag[0] == '"' && !strings.ContainsFunc(tag, func(r rune) bool { return r <= ' ' || r == 0x7f })
}

// quoted restores the quotes that some senders leave off an entity tag.
func quoted(tag string) string {
	if tag = strings.TrimSpace(tag); tag == "" || strings.HasSuffix(tag, `"`) {
		return tag
	}
	return `"` + tag + `"`
}

// identify holds a reply's validators against those known.
func (m *mirror) identify(h http.Header) error {
	if coding := h.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return failure{refused, fmt.Errorf("the server insists on the content coding %q", coding)}
	}
	etag, modified := quoted(h.Get("ETag")), h.Get("Last-Modified")
	was, err1 := http.ParseTime(m.modified)
	is, err2 := http.ParseTime(modified)
	switch {
	case m.etag != "" && etag != "":
		if strings.TrimPrefix(etag, "W/") != strings.TrimPrefix(m.etag, "W/") {
			return changedf("its ETag is %s, not %s", etag, m.etag)
		}
		m.vouched = m.vouched || (m.stored && strong(etag) && etag == m.etag)
	case err1 == nil && err2 == nil && !was.Equal(is):
		return changedf("it was modified on %s, not %s", modified, m.modified)
	}
	m.etag, m.modified = cmp.Or(m.etag, etag), cmp.Or(m.modified, modified)
	return nil
}

// mirrorsOf returns the URLs from which s, one of all, may be fetched.
func (s *session) mirrorsOf(source *pmff.Source, shared []string, several bool) (list []*mirror) {
	locations := source.URLs()
	if len(s.options.URLs) > 0 {
		name := relativeName(locations, shared)
		locations = nil
		for _, location := range s.options.URLs {
			if u, err := parseURL(location); err != nil || (several && len(name) == 0) {
				continue
			} else if several || strings.HasSuffix(u.Path, "/") {
				location = u.JoinPath(name...).String()
			}
			locations = append(locations, location)
		}
	}
	for _, location := range locations {
		u, err := parseURL(location)
		if err != nil {
			continue
		}
		if s.hosts[endpoint(u)] == nil {
			s.hosts[endpoint(u)] = new(host)
		}
		etag := quoted(source.Header("ETag"))
		list = append(list, &mirror{
			spool: &s.spool, url: u, host: s.hosts[endpoint(u)], total: -1,
			etag: etag, stored: etag != "", modified: source.Header("Last-Modified"),
		})
	}
	return list
}

// pathOf returns the escaped parts of the path of a source's first URL, without
// any that could lead out of a folder.
func pathOf(urls []string) (parts []string, absolute bool) {
	if len(urls) == 0 {
		return nil, false
	}
	u, err := url.Parse(urls[0])
	if err != nil {
		return nil, false
	}
	for part := range strings.SplitSeq(strings.ReplaceAll(u.Path, `\`, "/"), "/") {
		if strings.Trim(part, ".") != "" {
			parts = append(parts, url.PathEscape(part))
		}
	}
	return parts, strings.HasPrefix(u.Path, "/")
}

// sharedFolder returns the folder that holds all the sources with absolute URLs.
func sharedFolder(sources []*pmff.Source) (shared []string) {
	first := true
	for _, s := range sources {
		parts, absolute := pathOf(s.URLs())
		if !absolute || len(parts) == 0 {
			continue
		}
		if parts = parts[:len(parts)-1]; first {
			shared, first = parts, false
		}
		for len(shared) > len(parts) || !slices.Equal(shared, parts[:len(shared)]) {
			shared = shared[:len(shared)-1]
		}
	}
	return shared
}

// relativeName returns the path of a source below the shared folder.
func relativeName(urls, shared []string) []string {
	parts, absolute := pathOf(urls)
	if absolute && len(parts) > len(shared) {
		return parts[len(shared):]
	}
	return parts
}
