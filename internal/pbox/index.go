package pbox

import (
	"errors"
	"fmt"

	"github.com/pmffplay/pmffplay/internal/box"
)

const (
	// MaxDepth bounds the nesting of 'bidx'. Real boxes nest about ten deep.
	MaxDepth = 32
	// maxEntries bounds the boxes under one top-level 'bidx', and other short lists.
	maxEntries = 1 << 16
)

// ErrLimit reports a box that is past one of this reader's limits.
var ErrLimit = errors.New("beyond the reader's limits")

// Index is 'bidx' (5.2.3), with the 'frpa' and 'dint' in it.
type Index struct {
	// Header is that of the indexed box, and RawHeader its bytes.
	box.Header
	RawHeader []byte
	// Front is the start of the indexed box's body. It is nil without 'frpa'.
	Front    []byte
	Hashes   []Hash
	Children []Index
}

// ParseIndex parses 'bidx' and all that it contains. Hashes that cannot be
// parsed are left out.
func ParseIndex(body []byte) (Index, error) {
	budget := maxEntries
	return parseIndex(body, 1, &budget)
}

func parseIndex(body []byte, depth int, budget *int) (Index, error) {
	if *budget--; depth > MaxDepth || *budget < 0 {
		return Index{}, fmt.Errorf("bidx nested over %d deep or with over %d entries: %w", MaxDepth, maxEntries, ErrLimit)
	}
	h, err := box.ParseHeader(body)
	if err != nil {
		return Index{}, err
	}
	x := Index{Header: h, RawHeader: body[:h.Len]}
	for b, err := range box.All(body[h.Len:]) {
		if err != nil {
			return x, err
		}
		switch b.Type.String() {
		case "frpa":
			x.Front = b.Body
		case "dint":
			x.Hashes = ParseIntegrity(b.Body)
		case "bidx":
			child, err := parseIndex(b.Body, depth+1, budget)
			if err != nil {
				return x, err
			}
			x.Children = append(x.Children, child)
		}
	}
	return x, nil
}

// Modes of 'dihd'.
const (
	HashBox      = 0
	HashChildren = 1
	HashSamples  = 2
)

// Hash is 'dihd' (5.2.5).
type Hash struct {
	Mode uint16
	// Algorithm is "md5 " or "sha1".
	Algorithm string
	// ShortAlgorithm is set when the field had 16 bits, so that Algorithm was
	// taken from the length of the hash.
	ShortAlgorithm bool
	// SubMode is "stsz", "trak" or "sgpd" in mode 2.
	SubMode string
	Values  []HashValue
}

// HashValue is one hash of a 'dihd'.
type HashValue struct {
	// Type is the children's type in mode 1, where zero means all of them, and
	// the grouping type in sub-mode 'sgpd'.
	Type box.Type
	// Groups lists group description indexes. None means every group.
	Groups []uint32
	Sum    []byte
}

// ParseIntegrity returns the hashes of 'dint' (5.2.4) that can be parsed.
func ParseIntegrity(body []byte) []Hash {
	var hashes []Hash
	for b := range box.Each(body) {
		if b.Type.String() != "dihd" {
			continue
		}
		if h, err := ParseHash(b.Body); err == nil && len(hashes) < maxEntries {
			hashes = append(hashes, h)
		}
	}
	return hashes
}

// ParseHash parses 'dihd'. The standard gives the algorithm 16 bits in its syntax
// and four characters in its text, so both are tried.
func ParseHash(body []byte) (Hash, error) {
	c, _, err := open(body, 0)
	if err != nil {
		return Hash{}, err
	}
	mode := c.U16()
	short := c
	if algorithm := c.Type().String(); algorithm == "md5 " || algorithm == "sha1" {
		return parseHashValues(&c, Hash{Mode: mode, Algorithm: algorithm})
	}
	short.Skip(2)
	for _, algorithm := range []string{"md5 ", "sha1"} {
		c := short
		h, err := parseHashValues(&c, Hash{Mode: mode, Algorithm: algorithm, ShortAlgorithm: true})
		if err == nil && c.Len() == 0 {
			return h, nil
		}
	}
	return Hash{Mode: mode}, fmt.Errorf("hash algorithm: %w", ErrUnsupported)
}

func parseHashValues(c *box.Cursor, h Hash) (Hash, error) {
	size := 16
	if h.Algorithm == "sha1" {
		size = 20
	}
	if h.Mode == HashSamples {
		h.SubMode = c.Type().String()
	}
	count, listed := 1, h.Mode == HashChildren || h.SubMode == "sgpd"
	switch {
	case listed:
		count = c.Count(c.U32(), 4+size)
	case h.Mode != HashBox && h.SubMode != "stsz" && h.SubMode != "trak":
		return h, fmt.Errorf("hash mode %d %q: %w", h.Mode, h.SubMode, ErrUnsupported)
	}
	h.Values = make([]HashValue, count)
	for i := range h.Values {
		v := &h.Values[i]
		if listed {
			v.Type = c.Type()
		}
		if h.SubMode == "sgpd" {
			for range c.Count(c.U32(), 4) {
				v.Groups = append(v.Groups, c.U32())
			}
		}
		v.Sum = c.Bytes(size)
	}
	return h, c.Err()
}
