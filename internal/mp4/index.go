package mp4

import (
	"encoding/binary"

	"github.com/pmffplay/pmffplay/internal/box"
)

// Point is a place in a source whose time an index gives.
type Point struct {
	Offset int64
	// Time is in units of Timescale, or of the track's own when that is 0.
	Time      int64
	Timescale uint32
	Track     uint32
}

// AppendSegmentIndex appends the start of each reference of a 'sidx', and the
// end of the last. The box ends at anchor in the source.
//
// A reference to another 'sidx' gives a Point like any other, and the walk will
// come to that box. So hierarchies and daisy chains need no following, and a
// loop cannot form.
func AppendSegmentIndex(points []Point, body []byte, anchor int64) []Point {
	c := box.NewCursor(body)
	version, _ := c.Full()
	p := Point{Track: c.U32(), Timescale: c.U32()}
	time, skip := c.Versioned(version), c.Versioned(version)
	count := c.Count(c.U32()&0xffff, 12)
	if c.Err() != nil || count == 0 || p.Timescale == 0 || time > maxOffset || skip > maxOffset {
		return points
	}
	p.Time, p.Offset = int64(time), anchor+int64(skip)
	for range count {
		points = append(points, p)
		p.Offset += int64(c.U32() &^ (1 << 31))
		p.Time += int64(c.U32())
		c.Skip(4)
	}
	return append(points, p)
}

// RandomAccessSize returns the size of the 'mfra' that ends a source, given the
// source's last 16 bytes, or 0.
func RandomAccessSize(tail []byte) int64 {
	if len(tail) != 16 || string(tail[:8]) != "\x00\x00\x00\x10mfro" {
		return 0
	}
	return int64(binary.BigEndian.Uint32(tail[12:]))
}

// AppendRandomAccess appends the fragments that the body of an 'mfra' lists,
// where it gives the time of their first sample.
func AppendRandomAccess(points []Point, body []byte) []Point {
	for b := range box.Each(body) {
		if b.Type.String() != "tfra" {
			continue
		}
		c := box.NewCursor(b.Body)
		version, _ := c.Full()
		track, widths := c.U32(), int(c.U32()&0x3f)
		for range c.Count(c.U32(), 11) {
			time, offset := c.Versioned(version), c.Versioned(version)
			c.Skip(widths>>4 + 1) // traf_number
			run, sample := c.Uint(widths>>2&3+1), c.Uint(widths&3+1)
			if c.Err() == nil && run <= 1 && sample <= 1 && time <= maxOffset && offset <= maxOffset {
				points = append(points, Point{Offset: int64(offset), Time: int64(time), Track: track})
			}
		}
	}
	return points
}
