package flute

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"path"
	"strings"
)

// maxNames bounds the locations that are remembered of one partial file.
const maxNames = 1 << 16

// names keeps the sources of a partial file apart. A reader joins all segments
// with one URL, so a location that comes again with other content needs another.
type names struct {
	// content maps the digest of each URL to that of what identifies its content.
	content map[digest]digest
	count   int
}

type digest [16]byte

func digestOf(parts ...any) digest {
	sum := sha256.Sum256(fmt.Appendln(nil, parts...))
	return digest(sum[:])
}

// name returns the URL to record a file under.
func (r *Receiver) name(e *entry) string {
	name := repairURL(e.location, r.options.RepairBase)
	if r.options.Live {
		return name // a live reader takes each copy by itself
	}
	n := &r.names
	n.count++
	key, content := digestOf(name), digestOf(e.location, e.md5, e.etag, e.layout.length)
	known, seen := n.content[key]
	if seen && (known != content || e.md5 == "" && e.etag == "") || !seen && len(n.content) == maxNames {
		return fmt.Sprintf("%s#%d", name, n.count)
	}
	if n.content == nil {
		n.content = map[digest]digest{}
	}
	n.content[key] = content
	return name
}

// unnamedScheme starts the location of an object that no FDT described.
const unnamedScheme = "unnamed:"

// unnamed returns the entry for such an object. It borrows from another of its
// session, which helps a reader to tell which stream it belongs to.
func unnamed(o *object) *entry {
	e := &entry{location: fmt.Sprintf("tsi-%d", o.session.id.tsi), layout: layout{length: -1}}
	if sibling := o.session.sibling; sibling != nil {
		e.location = sibling.location
	}
	e.location = fmt.Sprintf("%s%s#toi=%v", unnamedScheme, e.location, o.toi)
	return e
}

// repairURL puts a location that is no HTTP URL under base. Of a URI such as
// "tag:service/a.m4s" it takes what follows the first slash.
func repairURL(location string, base *url.URL) string {
	u, err := url.Parse(location)
	if base == nil || err != nil || u.Scheme == "http" || u.Scheme == "https" || strings.HasPrefix(location, unnamedScheme) {
		return location
	}
	name := u.EscapedPath()
	if u.Opaque != "" {
		_, name, _ = strings.Cut(u.Opaque, "/")
	}
	name, err = url.PathUnescape(name)
	if name == "" || err != nil {
		return location
	}
	// Cleaning it as an absolute path keeps ".." from leading out of base.
	full := *base
	full.Path, full.RawPath = strings.TrimSuffix(base.Path, "/")+path.Clean("/"+name), ""
	if u.RawQuery != "" {
		full.RawQuery = u.RawQuery
	}
	return full.String()
}
