// Package inspect describes files without decoding them: their tree of boxes,
// and what they hold and have lost.
package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

const (
	// maxDepth leaves room for the deepest index that the reader accepts.
	maxDepth = pbox.MaxDepth + 8
	// maxParsed bounds a box whose tables are listed.
	maxParsed = 16 << 20
	// leadingSize holds the leading fields of any box, strings included.
	leadingSize = 4096
)

// Node is one box or, with an empty Type, bytes in which no box was found.
type Node struct {
	// Source numbers the source, from 0, in which Offset counts. It is nil for a
	// box of the partial file itself.
	Source *int `json:"source,omitempty"`
	Depth  int  `json:"depth"`
	// Path is the types from the top level down to this one, joined by slashes.
	Path   string `json:"path"`
	Type   string `json:"type"`
	Offset int64  `json:"offset"`
	Size   int64  `json:"size"`
	// Lost counts the bytes that lie in holes or beyond the end.
	Lost int64 `json:"lost"`
	// FoundBy is set where the box does not simply follow the one before it.
	FoundBy resync.Method `json:"found_by,omitempty"`
	Fields  Fields        `json:"fields,omitempty"`
	Problem string        `json:"problem,omitempty"`
}

// String returns the lines that show n under its parent, safe to print.
func (n Node) String() string {
	indent := strings.Repeat("  ", n.Depth)
	line := fmt.Sprintf("%12d %10d  %s%s", n.Offset, n.Size, indent, text.Safe(n.Type))
	if n.Type == "" {
		line += "????"
	}
	if fields := n.Fields.String(); fields != "" {
		line += "  " + fields
	}
	var notes []string
	if n.Lost > 0 {
		notes = append(notes, text.Count(n.Lost, "byte")+" lost")
	}
	if n.FoundBy != "" {
		notes = append(notes, "found by "+string(n.FoundBy))
	}
	if n.Problem != "" {
		notes = append(notes, text.Safe(n.Problem))
	}
	if len(notes) > 0 {
		line += "  ! " + strings.Join(notes, "; ")
	}
	lines := []string{line}
	for _, field := range n.Fields {
		rows, _ := field.Value.([]Fields)
		for _, row := range rows {
			lines = append(lines, fmt.Sprintf("%25s%s  - %v", "", indent, row))
		}
	}
	return strings.Join(lines, "\n")
}

// Tree lists boxes, each before its children.
type Tree struct {
	// Depth is the number of levels to list; 0 means all.
	Depth int
	// Visit is given each box. An error from it ends the listing.
	Visit func(Node) error
}

// IsPartial reports whether s starts with the brand of a partial file.
func IsPartial(s pmff.Storage) (bool, error) {
	start, err := readRange(s, pmff.Range{End: min(s.Size(), leadingSize)})
	h, bad := box.ParseHeader(start)
	if err != nil || bad != nil || h.Type.String() != "ftyp" {
		return false, err
	}
	t, _ := pbox.ParseFileType(start[h.Len:min(int64(len(start)), max(h.Size, int64(h.Len)))])
	return t.PartialBrand() != "", nil
}

// Stored lists the boxes of a file as they are stored. It reads nothing into
// them, so it also shows a file that cannot be opened.
func (t Tree) Stored(ctx context.Context, s pmff.Storage) error {
	w := walk{Tree: t, ctx: ctx, data: s, size: s.Size(), holes: func(pmff.Range) ranges.Set { return nil }}
	return w.children(Node{Depth: -1}, pmff.Range{End: 1 << 62})
}

// walk lists the boxes in one run of bytes.
type walk struct {
	Tree
	ctx     context.Context
	data    io.ReaderAt
	size    int64
	holes   func(pmff.Range) ranges.Set
	handler string // of the latest track
}

// readRange returns r, or less where the data ends.
func readRange(data io.ReaderAt, r pmff.Range) ([]byte, error) {
	p := make([]byte, max(0, r.Len()))
	n, err := data.ReadAt(p, r.Start)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return p[:n], err
}

// read returns the start of r, up to the first byte that did not arrive.
func (w *walk) read(r pmff.Range, limit int64) ([]byte, error) {
	r.End = min(r.End, r.Start+limit, w.size)
	if holes := w.holes(r); len(holes) > 0 {
		r.End = holes[0].Start
	}
	return readRange(w.data, r)
}

func (w *walk) lost(r pmff.Range) int64 {
	return w.holes(r).Len() + max(0, r.End-max(r.Start, w.size))
}

// children lists the boxes that fill r, up to the first whose header is lost or wrong.
func (w *walk) children(parent Node, r pmff.Range) error {
	for end := min(r.End, w.size); r.Start < end; {
		data, err := w.read(r, box.MaxHeader)
		if err != nil {
			return err
		}
		n := Node{Source: parent.Source, Depth: parent.Depth + 1, Path: parent.Path, Offset: r.Start, Size: end - r.Start}
		h, bad := box.ParseHeader(data)
		switch {
		case n.Depth > 0 && n.Size == 4 && string(data) == "\x00\x00\x00\x00":
			return nil // QuickTime ends some lists of boxes so
		case errors.Is(bad, box.ErrShort) && int64(len(data)) < n.Size:
			n.Problem = "a box header is lost"
		case bad != nil:
			n.Problem = "not a box"
		case h.Size > r.Len():
			n.Problem = fmt.Sprintf("not a box: '%s' claims %d bytes", h.Type, h.Size)
		}
		if n.Problem != "" {
			n.Lost = w.lost(pmff.Range{Start: r.Start, End: end})
			return w.Visit(n)
		}
		if h.Size > 0 {
			n.Size = h.Size
		}
		n.Lost = w.lost(pmff.Range{Start: n.Offset, End: n.Offset + n.Size})
		if err := w.box(n, parent.Type, h); err != nil {
			return err
		}
		r.Start += n.Size
	}
	return nil
}

// box lists one box and what it holds. n comes with the parent's Path.
func (w *walk) box(n Node, parent string, h box.Header) error {
	if err := w.ctx.Err(); err != nil {
		return err
	}
	if n.Type = h.Type.String(); n.Depth > 0 {
		n.Path += "/"
	}
	n.Path += n.Type
	body := pmff.Range{Start: n.Offset + int64(h.Len), End: n.Offset + n.Size}
	parse, limit := partialParser(h.Type), int64(leadingSize)
	switch {
	case n.Type == "mdat" || n.Type == "pdat":
		return w.Visit(n)
	case parse != nil && body.Len() > maxParsed:
		n.Problem = fmt.Sprintf("its fields are not listed: it has over %d bytes", maxParsed)
		return w.Visit(n)
	case parse != nil:
		limit = maxParsed
	}
	data, err := w.read(body, limit)
	if err != nil {
		return err
	}
	var children bool
	var bad error
	c := box.NewCursor(data)
	if parse != nil {
		n.Fields, bad = parse(data)
	} else {
		n.Fields, children = leading(h.Type, parent, w.handler, &c)
		bad = c.Err()
	}
	whole := int64(len(data)) == body.Len()
	if bad != nil || (parse != nil && !whole) {
		// Fields past the fault read as zero, which the file does not say.
		n.Fields, children = nil, false
		if whole {
			n.Problem = bad.Error()
		}
	}
	if n.Type == "hdlr" && parent == "mdia" && n.Fields != nil {
		w.handler = string(data[8:12])
	}
	if children && n.Depth+1 >= maxDepth {
		n.Problem, children = fmt.Sprintf("its boxes are not listed: they are nested over %d deep", maxDepth), false
	}
	if err := w.Visit(n); err != nil || !children || n.Depth+1 == w.Depth {
		return err
	}
	body.Start += int64(c.Pos())
	return w.children(n, body)
}
