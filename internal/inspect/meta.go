package inspect

import (
	"cmp"
	"fmt"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxMetaEntries bounds the items, extents and references of one 'meta'.
// Extents can take no bytes at all, so the size of the box is no bound.
const maxMetaEntries = 1 << 20

// Meta is one 'meta' box (ISO/IEC 14496-12 clause 8.11).
type Meta struct {
	// Level is "file", "movie" or "track".
	Level   string `json:"level"`
	Track   int    `json:"track,omitempty"`
	Handler string `json:"handler"`
	Items   []Item `json:"items"`
	// Problem says why Items may be incomplete.
	Problem string `json:"problem,omitempty"`
}

// Item is one item of a 'meta' box.
type Item struct {
	ID          uint32 `json:"id"`
	Type        string `json:"type,omitempty"`
	Name        string `json:"name,omitempty"`
	ContentType string `json:"content_type,omitempty"`
	Primary     bool   `json:"primary,omitempty"`
	// Construction is "file", "idat" or "item": what the extents count in.
	Construction string      `json:"construction,omitempty"`
	References   []Reference `json:"references,omitempty"`
	Size         int64       `json:"size"`
	Lost         int64       `json:"lost"`
	// State is "intact", "damaged", "lost", or "unknown" with a Problem.
	State   string `json:"state"`
	Problem string `json:"problem,omitempty"`
}

// Reference is a typed link to other tracks or items.
type Reference struct {
	Type string   `json:"type"`
	To   []uint32 `json:"to"`
}

// The construction methods of 'iloc'.
const (
	inFile = iota
	inItemData
	inItem
)

type extent struct{ index, offset, length uint64 }

type location struct {
	method   int
	external bool
	base     uint64
	extents  []extent
}

type metaParser struct {
	meta      Meta
	index     map[uint32]int // of each item in meta.Items
	locations map[uint32]location
	// local says which entries of 'dref' name this same file.
	local  []bool
	idat   *content
	budget int
}

// parseMeta describes the 'meta' box with the given body. lost holds the holes
// of that body, and file is what file offsets count in.
func parseMeta(level string, body []byte, lost []pmff.Range, file content) Meta {
	p := metaParser{
		meta:      Meta{Level: level, Items: []Item{}},
		index:     map[uint32]int{},
		locations: map[uint32]location{},
		budget:    maxMetaEntries,
	}
	// QuickTime's 'meta' is no FullBox: it starts with its handler.
	skip := min(4, len(body))
	if len(body) >= 8 && string(body[4:8]) == "hdlr" {
		skip = 0
	}
	if dref, ok := box.Find(body[skip:], "dinf", "dref"); ok && len(dref.Body) >= 8 {
		for entry := range box.Each(dref.Body[8:]) {
			p.local = append(p.local, len(entry.Body) >= 4 && entry.Body[3]&1 != 0)
		}
	}
	for b, err := range box.All(body[skip:]) {
		start := int64(skip + b.Offset)
		if len(clip(lost, pmff.Range{Start: start, End: start + int64(max(b.Len, 8))})) > 0 {
			p.problem("the header of a box in it is lost")
			break
		}
		if err != nil {
			p.problem(err.Error())
			break
		}
		holes := clip(lost, pmff.Range{Start: start + int64(b.Len), End: start + b.Size})
		if b.Type.String() == "idat" {
			p.idat = &content{size: int64(len(b.Body)), lost: func(r pmff.Range) []pmff.Range { return clip(holes, r) }}
		} else if len(holes) > 0 {
			p.problem(fmt.Sprintf("part of '%s' is lost", b.Type))
		} else {
			p.child(b)
		}
	}
	p.resolveAll(file)
	return p.meta
}

func (p *metaParser) problem(s string) { p.meta.Problem = cmp.Or(p.meta.Problem, s) }

// spend takes n from the budget and reports whether there was that much.
func (p *metaParser) spend(n int) bool {
	if p.budget -= n; p.budget < 0 {
		p.problem(fmt.Sprintf("more than %d items, extents and references", maxMetaEntries))
	}
	return p.budget >= 0
}

// item returns the item with an ID, which stays valid until the next call.
func (p *metaParser) item(id uint32) *Item {
	i, ok := p.index[id]
	if !ok {
		i = len(p.meta.Items)
		p.index[id] = i
		p.meta.Items = append(p.meta.Items, Item{ID: id})
	}
	return &p.meta.Items[i]
}

// itemID reads an ID or a count, which later versions of each box widen.
func itemID(c *box.Cursor, wide bool) uint32 {
	if wide {
		return c.U32()
	}
	return uint32(c.U16())
}

func (p *metaParser) child(b box.Box) {
	c := box.NewCursor(b.Body)
	version, _ := c.Full()
	switch b.Type.String() {
	case "hdlr":
		c.Skip(4)
		p.meta.Handler = c.Type().String()
	case "pitm":
		if id := itemID(&c, version > 0); c.Err() == nil {
			p.item(id).Primary = true
		}
	case "iinf":
		itemID(&c, version > 0)
		for entry := range box.Each(c.Rest()) {
			if entry.Type.String() == "infe" && p.spend(1) {
				p.itemInfo(entry.Body)
			}
		}
	case "iloc":
		p.itemLocations(&c, version)
	case "iref":
		for entry := range box.Each(c.Rest()) {
			p.itemReference(entry, version > 0)
		}
	default:
		return
	}
	if c.Err() != nil {
		p.problem(fmt.Sprintf("'%s': %v", b.Type, c.Err()))
	}
}

func (p *metaParser) itemInfo(body []byte) {
	c := box.NewCursor(body)
	version, _ := c.Full()
	id := itemID(&c, version > 2)
	c.Skip(2) // item_protection_index
	if c.Err() != nil {
		p.problem("'infe': " + c.Err().Error())
		return
	}
	item := p.item(id)
	if version >= 2 {
		item.Type = c.Type().String()
	}
	// Writers often leave out the last string or its NUL, so that is no problem.
	item.Name = c.CString()
	if version < 2 || item.Type == "mime" || item.Type == "uri " {
		item.ContentType = c.CString()
	}
}

func (p *metaParser) itemLocations(c *box.Cursor, version uint8) {
	if version > 2 {
		p.problem(fmt.Sprintf("'iloc' has the unknown version %d", version))
		return
	}
	sizes := int(c.U16())
	offsetSize, lengthSize, baseSize, indexSize := sizes>>12, sizes>>8&15, sizes>>4&15, sizes&15
	if version == 0 {
		indexSize = 0
	}
	if max(offsetSize, lengthSize, baseSize, indexSize) > 8 {
		p.problem("'iloc' has a field wider than 8 bytes")
		return
	}
	for range c.Count(itemID(c, version == 2), 6) {
		id := itemID(c, version == 2)
		var loc location
		if version > 0 {
			loc.method = int(c.U16() & 15)
		}
		ref := int(c.U16())
		loc.external = loc.method == inFile && ref > 0 && (ref > len(p.local) || !p.local[ref-1])
		loc.base = c.Uint(baseSize)
		count := int(c.U16())
		if !p.spend(1 + count) {
			return
		}
		for range count {
			e := extent{index: c.Uint(indexSize), offset: c.Uint(offsetSize), length: c.Uint(lengthSize)}
			if indexSize == 0 {
				e.index = 1
			}
			loc.extents = append(loc.extents, e)
		}
		if c.Err() != nil {
			return
		}
		p.item(id)
		p.locations[id] = loc
	}
}

func (p *metaParser) itemReference(b box.Box, wide bool) {
	c := box.NewCursor(b.Body)
	from := itemID(&c, wide)
	ref := Reference{Type: b.Type.String(), To: []uint32{}}
	for range c.Count(uint32(c.U16()), 2) {
		ref.To = append(ref.To, itemID(&c, wide))
	}
	if c.Err() != nil {
		p.problem("'iref': " + c.Err().Error())
	} else if p.spend(1 + len(ref.To)) {
		item := p.item(from)
		item.References = append(item.References, ref)
	}
}
