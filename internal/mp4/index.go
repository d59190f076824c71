package mp4

import (
	"cmp"
	"encoding/binary"
	"io"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/box"
)

const (
	// maxIndexes bounds the 'sidx' boxes that an Index holds at once, and with
	// that the depth of a hierarchy.
	maxIndexes = 32
	// MaxIndexBox bounds the size of a 'sidx' or 'mfra' that is used.
	MaxIndexBox = 16 << 20
)

// Point is a place in a source whose time an index gives.
type Point struct {
	Offset int64
	// Time is in units of Timescale, or of the track's own when that is 0.
	Time      int64
	Timescale uint32
	Track     uint32
}

// Points is a list in order of Offset.
type Points []Point

// From returns the points at or after off.
func (p Points) From(off int64) Points {
	return p[sort.Search(len(p), func(i int) bool { return p[i].Offset >= off }):]
}

// Index holds the 'sidx' boxes that a walk through a source has met, the oldest
// first. A copy is not affected by what is added to the original.
//
// A reference to another 'sidx' gives a Point like any other, and the walk will
// come to that box. So hierarchies and daisy chains need no following, and a
// loop cannot form.
type Index struct {
	tables [maxIndexes]Points
	count  int
}

// Tables returns the points of each 'sidx': the start of each reference, and the
// end of the last.
func (x *Index) Tables() []Points { return x.tables[:x.count] }

// Add takes in the body of a 'sidx' that ends at anchor in the source.
func (x *Index) Add(body []byte, anchor int64) {
	c := box.NewCursor(body)
	version, _ := c.Full()
	p := Point{Track: c.U32(), Timescale: c.U32()}
	time, skip := c.Versioned(version), c.Versioned(version)
	count := c.Count(c.U32()&0xffff, 12)
	if c.Err() != nil || count == 0 || p.Timescale == 0 || time > maxOffset || skip > maxOffset {
		return
	}
	p.Time, p.Offset = int64(time), anchor+int64(skip)
	points := make(Points, 0, count+1)
	for range count {
		points = append(points, p)
		size := int64(c.U32() &^ (1 << 31))
		if size == 0 {
			return // zeros have overwritten it, from who knows where on
		}
		p.Offset, p.Time = p.Offset+size, p.Time+int64(c.U32())
		c.Skip(4)
	}
	// A table stays a little past its end, which tells the time of what follows it.
	const linger = 4096
	kept := slices.DeleteFunc(x.Tables(), func(t Points) bool {
		return t[len(t)-1].Offset < anchor-linger || (t[0] == points[0] && len(t) == count+1)
	})
	x.count = min(len(kept)+1, maxIndexes)
	x.tables[x.count-1] = append(points, p)
}

// ReadRandomAccess returns the fragments that the 'mfra' at the end of a source
// lists with the time of their first sample. whole reports whether a range
// arrived. An error is a failure to read.
func ReadRandomAccess(source io.ReaderAt, size int64, whole func(from, to int64) bool) (Points, error) {
	tail := func(n int64) ([]byte, error) {
		if n > min(size, MaxIndexBox) || !whole(size-n, size) {
			return nil, nil
		}
		data := make([]byte, n)
		if got, err := source.ReadAt(data, size-n); got < len(data) {
			return nil, err
		}
		return data, nil
	}
	mfro, err := tail(16)
	if len(mfro) < 16 || string(mfro[:8]) != "\x00\x00\x00\x10mfro" {
		return nil, err
	}
	data, err := tail(int64(binary.BigEndian.Uint32(mfro[12:])))
	mfra, _ := box.Find(data, "mfra")
	var points Points
	for b := range box.Each(mfra.Body) {
		if b.Type.String() == "tfra" {
			points = appendTrackAccess(points, box.NewCursor(b.Body))
		}
	}
	slices.SortStableFunc(points, func(a, b Point) int { return cmp.Compare(a.Offset, b.Offset) })
	return points, err
}

func appendTrackAccess(points Points, c box.Cursor) Points {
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
	return points
}
