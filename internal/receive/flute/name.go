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
	// versions is keyed by the digest of the URL.
	versions map[digest]version
	count    int
}

// version is what a URL was first used for.
type version struct {
	// content is the digest of what identifies it, or zero if nothing can be joined to it.
	content digest
	whole   bool
}

type digest [16]byte

func digestOf(parts ...any) digest {
	sum := sha256.Sum256(fmt.Appendln(nil, parts...))
	return digest(sum[:])
}

// name returns the URL to record c under.
func (r *Receiver) name(c *content) string {
	e := c.entry
	name := repairURL(e.location, r.options.RepairBase)
	if r.options.Live {
		return name // a live reader takes each copy by itself
	}
	n, key := &r.names, digestOf(name)
	n.count++
	var content digest
	if c.size >= 0 && (e.md5 != "" || e.etag != "") {
		content = digestOf(e.location, e.md5, e.etag, c.size)
	}
	known, seen := n.versions[key]
	if seen && (known.content != content || content == digest{}) || !seen && len(n.versions) == maxNames {
		return fmt.Sprintf("%s#%d", name, n.count)
	}
	if n.versions == nil {
		n.versions = map[digest]version{}
	}
	n.versions[key] = version{content, known.whole}
	return name
}

// finished notes that all of a source is written.
func (n *names) finished(name string) {
	if v, ok := n.versions[digestOf(name)]; ok {
		n.versions[digestOf(name)] = version{v.content, true}
	}
}

func (n *names) whole(name string) bool { return n.versions[digestOf(name)].whole }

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
