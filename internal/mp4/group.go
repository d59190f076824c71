package mp4

import (
	"encoding/binary"

	"github.com/pmffplay/pmffplay/internal/box"
)

// localGroups is added to the index of a description in the same track fragment.
const localGroups = 0x10000

// Grouping walks the sample-to-group box of one grouping type. The zero value
// maps every sample to no group.
type Grouping struct {
	runs     runs
	fallback uint32 // for samples past the end of 'sbgp'
}

// FindGrouping returns the grouping of a type in the body of an 'stbl' or 'traf'.
func FindGrouping(body []byte, typ string) (g Grouping) {
	for b := range box.Each(body) {
		c := box.NewCursor(b.Body)
		if version, _ := c.Full(); c.Type().String() != typ {
			continue
		} else if b.Type.String() == "sgpd" && version >= 2 {
			c.Skip(4)
			g.fallback = c.U32()
		} else if b.Type.String() == "sbgp" && g.runs.data == nil {
			if version == 1 {
				c.Skip(4) // grouping_type_parameter
			}
			g.runs.data = c.Bytes(8 * c.Count(c.U32(), 8))
		}
	}
	return g
}

// Next returns the group description index of the next sample, or 0 for none.
func (g *Grouping) Next() uint32 {
	if index, ok := g.runs.next(); ok {
		return index
	}
	return g.fallback
}

// rollDistances is the entries of the 'sgpd' for 'roll'.
type rollDistances struct {
	data   []byte
	stride int
}

func findRollDistances(body []byte) rollDistances {
	for b := range box.Each(body) {
		c := box.NewCursor(b.Body)
		if version, _ := c.Full(); b.Type.String() == "sgpd" && c.Type().String() == "roll" {
			stride := 2
			if version >= 1 && c.U32() == 0 {
				stride += 4 // each entry has its own length
			}
			if version >= 2 {
				c.Skip(4)
			}
			return rollDistances{c.Bytes(stride * c.Count(c.U32(), stride)), stride}
		}
	}
	return rollDistances{}
}

func (r rollDistances) at(index uint32) int16 {
	if end := int64(index) * int64(r.stride); end > 0 && end <= int64(len(r.data)) {
		return int16(binary.BigEndian.Uint16(r.data[end-2:]))
	}
	return 0
}

// accessGroups walks the groupings that mark entry points.
type accessGroups struct {
	rap, sync, roll Grouping
	global, local   rollDistances
}

func findAccessGroups(body []byte) accessGroups {
	return accessGroups{rap: FindGrouping(body, "rap "), sync: FindGrouping(body, "sync"), roll: FindGrouping(body, "roll")}
}

func (g *accessGroups) apply(s *Sample) {
	s.Access = g.rap.Next()|g.sync.Next() != 0
	if index := g.roll.Next(); index > localGroups {
		s.Roll = g.local.at(index - localGroups)
	} else {
		s.Roll = g.global.at(index)
	}
}

// runs walks a table of (count, value) pairs.
type runs struct {
	data        []byte
	left, value uint32
}

// next returns the next value. Past the end it returns the last one, and false.
func (r *runs) next() (uint32, bool) {
	for r.left == 0 {
		if len(r.data) < 8 {
			return r.value, false
		}
		r.left, r.value, r.data = binary.BigEndian.Uint32(r.data), binary.BigEndian.Uint32(r.data[4:]), r.data[8:]
	}
	r.left--
	return r.value, true
}
