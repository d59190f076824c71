// Package pbox holds the boxes of ISO/IEC 23001-14 and its Amendment 1 as Go
// values. Each parser takes a box's body, and what it returns may alias it.
package pbox

import (
	"errors"
	"fmt"

	"github.com/pmffplay/pmffplay/internal/box"
)

// ErrUnsupported reports a version, mode or algorithm that the standard does not
// define. A reader skips such a box.
var ErrUnsupported = errors.New("not defined by the standard")

// Flags of the full boxes.
const (
	FileCompleteIndex = 0x1 // 'pfhd'

	LastSegment          = 0x1 // 'pshd'
	NoFurtherRepair      = 0x2
	SegmentCompleteIndex = 0x4

	RelativeOffset      = 0x1 // 'ptle' and 'brpi'
	DependenciesPresent = 0x2 // 'brpi'

	SelfContained = 0x1 // an entry of 'dref'
)

// Full is the start of a FullBox.
type Full struct {
	Version uint8
	Flags   uint32
}

func open(body []byte, maxVersion uint8) (box.Cursor, Full, error) {
	c := box.NewCursor(body)
	var f Full
	if f.Version, f.Flags = c.Full(); f.Version > maxVersion {
		return c, f, fmt.Errorf("version %d: %w", f.Version, ErrUnsupported)
	}
	return c, f, c.Err()
}

// FileType is 'ftyp' or 'styp'.
type FileType struct {
	Major      box.Type
	Minor      uint32
	Compatible []box.Type
}

// ParseFileType parses 'ftyp' or 'styp'.
func ParseFileType(body []byte) (FileType, error) {
	c := box.NewCursor(body)
	t := FileType{Major: c.Type(), Minor: c.U32()}
	for c.Len() >= 4 {
		t.Compatible = append(t.Compatible, c.Type())
	}
	return t, c.Err()
}

// PartialBrand returns "pmff" or "paff" if t names that brand, and "" otherwise.
func (t FileType) PartialBrand() string {
	brand := ""
	for _, b := range append([]box.Type{t.Major}, t.Compatible...) {
		if s := b.String(); s == "pmff" || (s == "paff" && brand == "") {
			brand = s
		}
	}
	return brand
}

// ParseFileHeader parses 'pfhd' (5.1.2).
func ParseFileHeader(body []byte) (Full, error) {
	_, f, err := open(body, 0)
	return f, err
}

// SegmentHeader is 'pshd' (5.1.4).
type SegmentHeader struct {
	Full
	SourceOffset uint64
	// LastRepairTime is an NTP timestamp, or 0.
	LastRepairTime uint64
}

// ParseSegmentHeader parses 'pshd'.
func ParseSegmentHeader(body []byte) (SegmentHeader, error) {
	c, f, err := open(body, 1)
	if err != nil {
		return SegmentHeader{Full: f}, err
	}
	h := SegmentHeader{Full: f, SourceOffset: c.Versioned(f.Version), LastRepairTime: c.U64()}
	return h, c.Err()
}

// Location is 'ploc' (5.1.6). No chunks means a gap of unknown size.
type Location struct {
	Full
	LengthSize, OffsetSize int
	DataReference          uint16
	Chunks                 []Chunk
}

// Chunk is one entry of 'ploc'.
type Chunk struct {
	Corrupted, Present bool
	Reserved           uint8
	Size               uint64
	// Offset counts from the start of the 'pseg', or of the file that
	// DataReference names.
	Offset int64
}

// ParseLocation parses 'ploc'.
func ParseLocation(body []byte) (Location, error) {
	c, f, err := open(body, 0)
	l := Location{Full: f}
	if err != nil {
		return l, err
	}
	widths := c.U8()
	l.LengthSize, l.OffsetSize, l.DataReference = int(widths>>4), int(widths&15), c.U16()
	if l.LengthSize > 8 || l.OffsetSize > 8 {
		return l, fmt.Errorf("fields of %d and %d bytes: %w", l.LengthSize, l.OffsetSize, ErrUnsupported)
	}
	l.Chunks = make([]Chunk, c.Count(uint32(c.U16()), 1+l.LengthSize))
	for i := range l.Chunks {
		bits := c.U8()
		k := Chunk{Corrupted: bits&0x80 != 0, Present: bits&0x40 != 0, Reserved: bits & 0x3f, Size: c.Uint(l.LengthSize)}
		if k.Present {
			k.Offset = int64(c.Uint(l.OffsetSize))
			if spare := 64 - 8*l.OffsetSize; l.DataReference == 0 {
				k.Offset = k.Offset << spare >> spare
			}
		}
		l.Chunks[i] = k
	}
	return l, c.Err()
}

// EntryPoints is 'ptle' (5.1.7).
type EntryPoints struct {
	Full
	Offsets []uint64
}

// ParseEntryPoints parses 'ptle'.
func ParseEntryPoints(body []byte) (EntryPoints, error) {
	c, f, err := open(body, 1)
	e := EntryPoints{Full: f}
	if err != nil {
		return e, err
	}
	e.Offsets = make([]uint64, c.Count(c.U32(), 4<<f.Version))
	for i := range e.Offsets {
		e.Offsets[i] = c.Versioned(f.Version)
	}
	return e, c.Err()
}

// SourceURL is 'surl' (5.1.8).
type SourceURL struct {
	URL, MIME string
}

// ParseSourceURL parses 'surl'. Where a terminator is missing it returns what
// it read, with the error.
func ParseSourceURL(body []byte) (SourceURL, error) {
	c, _, err := open(body, 0)
	if err != nil {
		return SourceURL{}, err
	}
	u := SourceURL{URL: c.CString(), MIME: c.CString()}
	return u, c.Err()
}

// Entity is one entry of the HTTP entity box (5.1.9).
type Entity struct {
	Name, Body string
}

// IsEntities reports whether t is one of the codes in use for the HTTP entity box.
func IsEntities(t box.Type) bool {
	s := t.String()
	return s == "htte" || s == "http" || s == "hte "
}

// ParseEntities parses the HTTP entity box.
func ParseEntities(body []byte) ([]Entity, error) {
	c, _, err := open(body, 0)
	if err != nil {
		return nil, err
	}
	n := c.Count(c.U32(), 2)
	if n > maxEntries {
		return nil, fmt.Errorf("%d entities: %w", n, ErrLimit)
	}
	entities := make([]Entity, n)
	for i := range entities {
		entities[i] = Entity{Name: c.CString(), Body: c.CString()}
	}
	return entities, c.Err()
}

// Priorities is the byte-range priority box (5.1.10).
type Priorities struct {
	Full
	Ranges []Priority
	// Opaque is the unparsed content when DependenciesPresent is set.
	Opaque []byte
}

// Priority is one entry of the byte-range priority box.
type Priority struct {
	Start  uint64
	Length uint32
	Level  uint16
}

// IsPriorities reports whether t is one of the codes in use for the priority box.
func IsPriorities(t box.Type) bool { return t.String() == "brpi" || t.String() == "brti" }

// ParsePriorities parses the byte-range priority box.
func ParsePriorities(body []byte) (Priorities, error) {
	c, f, err := open(body, 1)
	p := Priorities{Full: f}
	if err != nil {
		return p, err
	}
	if f.Flags&DependenciesPresent != 0 {
		p.Opaque = c.Rest()
		return p, nil
	}
	p.Ranges = make([]Priority, c.Count(c.U32(), 6+4<<f.Version))
	for i := range p.Ranges {
		p.Ranges[i] = Priority{Start: c.Versioned(f.Version), Length: c.U32(), Level: c.U16()}
	}
	return p, c.Err()
}

// DataReference is one entry of 'dref' (ISO/IEC 14496-12, 8.7.2).
type DataReference struct {
	Type  box.Type
	Flags uint32
	// Name is set only in a 'urn ' entry.
	Name, Location string
}

// ParseDataReferences parses 'dref'.
func ParseDataReferences(body []byte) ([]DataReference, error) {
	c, _, err := open(body, 0)
	if err != nil {
		return nil, err
	}
	n := min(c.Count(c.U32(), 12), maxEntries)
	var refs []DataReference
	for b, err := range box.All(c.Rest()) {
		if err != nil || len(refs) == n {
			break
		}
		entry := box.NewCursor(b.Body)
		ref := DataReference{Type: b.Type}
		_, ref.Flags = entry.Full()
		if b.Type.String() == "urn " {
			ref.Name = entry.CString()
		}
		ref.Location = entry.CString()
		refs = append(refs, ref)
	}
	if len(refs) < n {
		return refs, box.ErrShort
	}
	return refs, c.Err()
}
