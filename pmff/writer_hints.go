package pmff

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
)

// ObjectInfo says what an object is and where it can be fetched for repair.
type ObjectInfo struct {
	// URLs are equally good locations of the same bytes.
	URLs []string
	MIME string
	// Headers are HTTP headers to keep. "ETag" lets a repair tell whether the
	// origin has changed. Content-Type stands in for an empty MIME, and
	// Content-Length is left out, as the standard demands.
	Headers map[string]string
}

// Hints help a reader over the holes of an object. Offsets count in the object.
type Hints struct {
	// EntryPoints are offsets at which parsing may resume, such as those of
	// top-level boxes.
	EntryPoints []int64
	// Priorities have levels from 0 to 65,535.
	Priorities []Priority
	// Index describes consecutive top-level boxes, the first at IndexStart.
	// IndexComplete says that the last of them ends the object.
	Index         []IndexEntry
	IndexStart    int64
	IndexComplete bool
}

// IndexEntry describes a box of an ISO base media file.
type IndexEntry struct {
	// Header is the box's header as the source has it: size and type, and any
	// largesize and usertype.
	Header []byte
	// Front is the start, or all, of what follows the header.
	Front  []byte
	Hashes []Hash
	// Children is empty or lists every child box.
	Children []IndexEntry
}

// HashScope says which bytes a Hash is of.
type HashScope int

// The scopes of a hash. The last three are for 'stbl' and 'traf' boxes only.
const (
	// HashBox is the whole box, header included (mode 0).
	HashBox HashScope = iota
	// HashChildren is the child boxes of Hash.Type, or all if that is empty (mode 1).
	HashChildren
	// HashSampleSizes is the samples' sizes, as 32 bits each (mode 2, 'stsz').
	HashSampleSizes
	// HashSamples is the samples' bytes (mode 2, 'trak').
	HashSamples
	// HashSampleGroups is the bytes of the samples that the grouping Hash.Type
	// maps to one of Hash.Groups, or to any group if that is empty (mode 2, 'sgpd').
	HashSampleGroups
)

// Hash is a hash of an indexed box or of its samples.
type Hash struct {
	Scope  HashScope
	Type   string
	Groups []uint32
	// Sum is an MD5 sum of 16 bytes or a SHA-1 sum of 20.
	Sum []byte
}

func checkStrings(list ...string) error {
	for _, s := range list {
		if strings.Contains(s, "\x00") || !utf8.ValidString(s) {
			return fmt.Errorf("%q cannot be stored: it is not UTF-8 without NUL", s)
		}
	}
	return nil
}

// boxes returns the 'surl' and 'htte' boxes for an object.
func (info ObjectInfo) boxes() (out []byte, err error) {
	var entities []pbox.Entity
	for _, name := range slices.Sorted(maps.Keys(info.Headers)) {
		value := info.Headers[name]
		err = cmp.Or(err, checkStrings(name, value))
		if strings.EqualFold(name, "Content-Type") {
			info.MIME = cmp.Or(info.MIME, value)
		} else if !strings.EqualFold(name, "Content-Length") {
			entities = append(entities, pbox.Entity{Name: name, Body: value})
		}
	}
	if slices.Contains(info.URLs, "") {
		return nil, errors.New("an object's URL is empty")
	}
	for _, url := range info.URLs {
		out = pbox.SourceURL{URL: url, MIME: info.MIME}.Append(out)
	}
	if len(info.URLs) == 0 && info.MIME != "" {
		out = pbox.SourceURL{MIME: info.MIME}.Append(out)
	}
	if len(entities) > 0 {
		out = pbox.AppendEntities(out, entities)
	}
	return out, cmp.Or(err, checkStrings(info.MIME), checkStrings(info.URLs...))
}

func (h Hash) toBox(of string) (pbox.Hash, error) {
	value := pbox.HashValue{Groups: h.Groups, Sum: h.Sum}
	copy(value.Type[:], h.Type)
	out := pbox.Hash{
		Mode:      uint16(min(h.Scope, pbox.HashSamples)),
		Algorithm: map[int]string{16: "md5 ", 20: "sha1"}[len(h.Sum)],
		SubMode:   map[HashScope]string{HashSampleSizes: "stsz", HashSamples: "trak", HashSampleGroups: "sgpd"}[h.Scope],
		Values:    []pbox.HashValue{value},
	}
	switch {
	case out.Algorithm == "":
		return out, fmt.Errorf("a hash of %d bytes is neither MD5 nor SHA-1", len(h.Sum))
	case h.Scope < HashBox || h.Scope > HashSampleGroups:
		return out, fmt.Errorf("unknown hash scope %d", h.Scope)
	case len(h.Type) != 4 && (h.Type != "" || h.Scope == HashSampleGroups):
		return out, fmt.Errorf("%q is no four-character code", h.Type)
	case out.SubMode != "" && of != "stbl" && of != "traf":
		return out, fmt.Errorf("a %q box has no samples to hash", of)
	}
	return out, nil
}

func (e IndexEntry) toBox(depth int) (pbox.Index, error) {
	h, err := box.ParseHeader(e.Header)
	x := pbox.Index{Header: h, RawHeader: e.Header, Front: e.Front}
	if err != nil || h.Len != len(e.Header) {
		return x, fmt.Errorf("index entry %q is not a box header", e.Header)
	}
	if depth > pbox.MaxDepth {
		return x, fmt.Errorf("the index is nested more than %d deep", pbox.MaxDepth)
	}
	var seen [HashSampleGroups + 1]int
	for _, hash := range e.Hashes {
		b, err := hash.toBox(h.Type.String())
		if err != nil {
			return x, err
		}
		x.Hashes = append(x.Hashes, b)
		seen[hash.Scope]++
	}
	if seen[HashBox] > 1 || seen[HashSampleSizes] > 1 || seen[HashSamples] > 1 {
		return x, fmt.Errorf("the index entry of %q has the same kind of hash twice", h.Type.String())
	}
	room := h.Size - int64(h.Len) - int64(len(e.Front))
	fits := room >= 0
	room += int64(len(e.Front)) // the front part may reach into the children
	for _, c := range e.Children {
		child, err := c.toBox(depth + 1)
		if err != nil {
			return x, err
		}
		room -= child.Size
		x.Children, fits = append(x.Children, child), fits && room >= 0
	}
	if !fits && h.Size != 0 {
		return x, fmt.Errorf("the index entry of %q holds more than the box does", h.Type.String())
	}
	return x, nil
}

// queuedEntry is a top-level 'bidx', ready to write.
type queuedEntry struct {
	Range
	bidx []byte
	last bool
}

// hintQueue holds hints until the bytes that they concern are written.
type hintQueue struct {
	entries    []int64 // sorted
	priorities []Priority
	index      []queuedEntry // sorted
}

func (q *hintQueue) add(h Hints) error {
	bad := func(off int64) bool { return off < 0 || off > maxWriteOffset }
	if bad(h.IndexStart) || slices.ContainsFunc(h.EntryPoints, bad) {
		return errors.New("a hint has an impossible offset")
	}
	for _, p := range h.Priorities {
		if bad(p.Start) || bad(p.Len()) || p.Level < 0 || p.Level > math.MaxUint16 {
			return fmt.Errorf("impossible priority %d for bytes %d to %d", p.Level, p.Start, p.End)
		}
	}
	var index []queuedEntry
	at := h.IndexStart
	for i, e := range h.Index {
		x, err := e.toBox(1)
		if err != nil {
			return err
		}
		if at >= maxWriteOffset {
			return errors.New("the index goes on after a box that runs to the end")
		}
		r := Range{at, at + cmp.Or(x.Size, maxWriteOffset)}
		index, at = append(index, queuedEntry{r, x.Append(nil), h.IndexComplete && i == len(h.Index)-1}), r.End
	}
	q.entries = append(q.entries, h.EntryPoints...)
	slices.Sort(q.entries)
	q.entries = slices.Compact(q.entries)
	q.priorities = append(q.priorities, h.Priorities...)
	q.index = append(q.index, index...)
	slices.SortStableFunc(q.index, func(a, b queuedEntry) int { return cmp.Compare(a.Start, b.Start) })
	q.index = slices.CompactFunc(q.index, func(a, b queuedEntry) bool { return a.Start == b.Start })
	return nil
}

// nextIndex returns where, after start, an entry begins that a dense index from
// start would not reach, or else end.
func (q *hintQueue) nextIndex(start, end int64) int64 {
	reach := start
	for _, e := range q.index {
		switch {
		case e.Start >= end:
			return end
		case e.Start > reach:
			return e.Start
		case e.Start == reach:
			reach = e.End
		}
	}
	return end
}

// take removes the hints before end, and returns the boxes for those from start
// on. complete reports that the index among them reaches the end of the object.
func (q *hintQueue) take(start, end int64, relative bool) (boxes []byte, complete bool) {
	var full pbox.Full
	if relative {
		full.Flags = pbox.RelativeOffset
	}
	entries := pbox.EntryPoints{Full: full}
	for ; len(q.entries) > 0 && q.entries[0] < end; q.entries = q.entries[1:] {
		if off := q.entries[0]; off >= start {
			entries.Offsets = append(entries.Offsets, uint64(off-start))
		}
	}
	if len(entries.Offsets) > 0 {
		boxes = entries.Append(boxes)
	}

	priorities := pbox.Priorities{Full: full}
	q.priorities = slices.DeleteFunc(q.priorities, func(p Priority) bool {
		for at, to := max(p.Start, start), min(p.End, end); at < to; at += math.MaxUint32 {
			priorities.Ranges = append(priorities.Ranges,
				pbox.Priority{Start: uint64(at - start), Length: uint32(min(to-at, math.MaxUint32)), Level: uint16(p.Level)})
		}
		return p.End <= end
	})
	if len(priorities.Ranges) > 0 {
		boxes = priorities.Append(boxes)
	}

	var index [][]byte
	for ; len(q.index) > 0 && q.index[0].Start < end; q.index = q.index[1:] {
		if e := q.index[0]; e.Start == start {
			index, start, complete = append(index, e.bidx), e.End, e.last
		}
	}
	if len(index) > 0 {
		boxes = append(boxes, box.Make("fidx", index...)...)
	}
	return boxes, complete
}
