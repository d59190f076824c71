package check

import (
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
)

// node is a box in memory, and where it and its body lie in the file.
type node struct {
	typ        string
	at, bodyAt int64
	body       []byte
}

// clause returns the clause that defines the box.
func (n node) clause() string {
	d, _ := define(n.typ)
	return d.clause
}

// placed checks that a box may stand in parent, where seen counts those before
// it. It reports whether the box is one of the standard's, in its right place.
func (c *checker) placed(n node, parent string, seen map[string]int) bool {
	d, known := define(n.typ)
	if !known {
		return false
	}
	if !slices.Contains(d.parents, parent) {
		where := "in '" + parent + "'"
		if parent == "" {
			where = "at file level"
		}
		c.find(boxPlace, d.clause, n.at, "'%s' may not stand %s", n.typ, where)
		return false
	}
	if seen[n.typ]++; seen[n.typ] > 1 && !d.many {
		c.find(boxCount, d.clause, n.at, "there is more than one '%s' in the same container", n.typ)
		return false
	}
	return true
}

// children returns the boxes of the standard that rightly stand in parent, and
// how many there are of each type.
func (c *checker) children(parent node, required ...string) (list []node, seen map[string]int) {
	seen = map[string]int{}
	for b, err := range box.All(parent.body) {
		at := parent.bodyAt + int64(b.Offset)
		if err != nil {
			c.find(boxStructure, "4.1", at, "what is left of '%s' is no whole box", parent.typ)
			break
		}
		n := node{b.Type.String(), at, at + int64(b.Len), b.Body}
		switch {
		case pbox.IsEntities(b.Type):
			n.typ = "htte"
		case pbox.IsPriorities(b.Type):
			n.typ = "brpi"
		}
		if len(list) == maxBoxes/4 {
			c.find(notChecked, parent.clause(), at, "'%s' has more than %d children", parent.typ, len(list))
			break
		}
		if c.placed(n, parent.typ, seen) {
			list = append(list, n)
		}
	}
	for _, typ := range required {
		if seen[typ] == 0 {
			c.find(boxMissing, node{typ: typ}.clause(), parent.at, "'%s' has no '%s'", parent.typ, typ)
		}
	}
	return list, seen
}

// parsed turns a parser's error into a finding, and reports whether there was none.
func (c *checker) parsed(n node, err error) bool {
	switch {
	case errors.Is(err, pbox.ErrUnsupported), errors.Is(err, pbox.ErrLimit):
		c.find(notChecked, n.clause(), n.at, "'%s' is skipped: %v", n.typ, err)
	case err != nil:
		c.find(boxSyntax, n.clause(), n.at, "'%s' is malformed: %v", n.typ, err)
	}
	return err == nil
}

// noFlags checks a FullBox whose syntax fixes its flags at zero.
func (c *checker) noFlags(n node) {
	cursor := box.NewCursor(n.body)
	if _, flags := cursor.Full(); flags != 0 {
		c.find(reservedBits, n.clause(), n.at, "'%s' has flags %#x, not 0", n.typ, flags)
	}
}

// scope is the bytes of a source that a 'pfil' or 'pseg' speaks of.
type scope struct {
	// source is nil where the reader could not place them.
	source     *source
	start, end int64
	global     bool
}

// fileBox checks 'pfil'.
func (c *checker) fileBox(n node) {
	list, seen := c.children(n, "pfhd")
	c.global = seen
	var urls []string
	for _, child := range list {
		if u, _ := pbox.ParseSourceURL(child.body); child.typ == "surl" {
			urls = append(urls, u.URL)
		}
	}
	in := scope{source: c.mainSource(urls), global: true}
	if in.source != nil {
		in.end = in.source.Size()
	}
	reach := c.hints(list, in)
	for _, child := range list {
		switch child.typ {
		case "pfhd":
			if h, err := pbox.ParseFileHeader(child.body); c.parsed(child, err) && h.Flags&pbox.FileCompleteIndex != 0 {
				c.complete(child, in, reach)
			}
		case "dref":
			c.dataReferences(child)
		}
	}
}

// mainSource returns the source that a 'pfil' with those URLs describes, or nil.
func (c *checker) mainSource(urls []string) *source {
	for _, s := range c.sources {
		if own := s.URLs(); len(own) == 0 || slices.Contains(urls, own[0]) {
			return s
		}
	}
	return nil
}

func (c *checker) dataReferences(n node) {
	refs, err := pbox.ParseDataReferences(n.body)
	c.parsed(n, err)
	c.references = len(refs)
	for i, ref := range refs {
		if ref.Flags&pbox.SelfContained != 0 {
			c.find(selfReference, "5.1.1.1", n.at, "entry %d of 'dref' is flagged as the file itself", i+1)
		} else if err := c.unreachable[ref.Location]; err != nil {
			c.find(notChecked, "5.1.1.1", n.at, "the data in %q cannot be read: %v", ref.Location, err)
		}
	}
}

// segment checks 'pseg'.
func (c *checker) segment(n node) {
	list, _ := c.children(n, "pshd", "ploc")
	p := c.segments[n.at]
	in := scope{source: p.source, start: p.Start, end: p.End}
	reach := c.hints(list, in)
	for _, child := range list {
		switch child.typ {
		case "pshd":
			if child.at != n.bodyAt {
				c.find(headerFirst, "5.1.4.1", child.at, "'pshd' is not the first box in 'pseg'")
			}
			if h, err := pbox.ParseSegmentHeader(child.body); c.parsed(child, err) && h.Flags&pbox.SegmentCompleteIndex != 0 {
				c.complete(child, in, reach)
			}
		case "ploc":
			c.location(child, n.at, p)
		case "ptle", "brpi", "fidx":
			if c.global[child.typ] > 0 {
				c.find(repeatsFileBox, child.clause(), child.at, "no 'pseg' may have '%s' when 'pfil' has", child.typ)
			}
		}
	}
}

// hints checks the boxes that 'pfil' and 'pseg' have in common. It returns where
// their index ends in the source, or -1 if there is none.
func (c *checker) hints(list []node, in scope) (reach int64) {
	reach = -1
	for _, n := range list {
		switch n.typ {
		case "surl":
			if u, err := pbox.ParseSourceURL(n.body); c.parsed(n, err) {
				c.noFlags(n)
				c.strings(n, u.URL, u.MIME)
			}
		case "htte":
			c.entities(n)
		case "ptle":
			if e, err := pbox.ParseEntryPoints(n.body); c.parsed(n, err) {
				c.offsets(n, in, e.Flags, e.Offsets)
			}
		case "brpi":
			c.priorities(n, in)
		case "fidx":
			reach = c.fileIndex(n, in)
		}
	}
	return reach
}

func (c *checker) strings(n node, list ...string) {
	if slices.ContainsFunc(list, func(s string) bool { return !utf8.ValidString(s) }) {
		c.find(utf8Strings, n.clause(), n.at, "a string in '%s' is not UTF-8", n.typ)
	}
}

func (c *checker) entities(n node) {
	entities, err := pbox.ParseEntities(n.body)
	if !c.parsed(n, err) {
		return
	}
	c.noFlags(n)
	for _, e := range entities {
		c.strings(n, e.Name, e.Body)
		if strings.EqualFold(e.Name, "Content-Type") || strings.EqualFold(e.Name, "Content-Length") {
			c.find(forbiddenEntity, "5.1.9.1", n.at, "%s may not be stored as an HTTP entity", e.Name)
		}
	}
}

func (c *checker) priorities(n node, in scope) {
	p, err := pbox.ParsePriorities(n.body)
	if !c.parsed(n, err) {
		return
	}
	if p.Flags&pbox.DependenciesPresent != 0 {
		c.find(notChecked, n.clause(), n.at, "priorities with dependencies are not read")
	}
	starts := make([]uint64, len(p.Ranges))
	for i, r := range p.Ranges {
		starts[i] = r.Start
	}
	c.offsets(n, in, p.Flags, starts)
}

// offsets checks those of entry points or priorities.
func (c *checker) offsets(n node, in scope, flags uint32, list []uint64) {
	var base int64
	if flags&pbox.RelativeOffset != 0 {
		if base = in.start; in.global {
			c.find(absoluteOffsets, n.clause(), n.at, "'%s' in 'pfil' has the flag relative_offset", n.typ)
		}
	}
	if s := in.source; s != nil && s.exact && len(list) > 0 {
		if last := slices.Max(list); last > uint64(max(s.Size()-base, 0)) {
			c.find(hintOutsideSource, n.clause(), n.at, "offset %d in '%s' lies past the end of the source", last, n.typ)
		}
	}
}
