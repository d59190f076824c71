package mp4

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"

	"github.com/pmffplay/pmffplay/internal/box"
)

// MaxTableSamples bounds the rows of one 'stbl': 77 hours at 60 a second.
const MaxTableSamples = 1 << 24

// maxOffset keeps sums of offsets and sizes far from overflow.
const maxOffset = 1 << 60

// Table walks the samples of 'stbl' without expanding it. A copy walks on from
// the same place, independently.
type Table struct {
	// Body is the content of the box.
	Body []byte

	count, index uint32
	size         uint32 // of every sample, or 0
	sizes        []byte
	sizeBits     int
	// packed is set for raw sound, whose "samples" last one tick each. A whole
	// chunk of them is taken as one.
	packed bool

	chunks     []byte // offsets not yet used
	chunkWidth int
	chunk      uint32 // number of the current chunk, from 1
	chunkMap   []byte // entries of 'stsc' not yet reached
	perChunk   uint32
	inChunk    uint32 // samples left in the current chunk
	next       Sample

	durations, compositions runs
	syncs, dependencies     []byte
	allSync                 bool
	groups                  accessGroups
}

func parseTable(stbl []byte, sound bool) (Table, error) {
	t := Table{Body: stbl, allSync: true, groups: findAccessGroups(stbl)}
	t.groups.global = findRollDistances(stbl)
	for b := range box.Each(stbl) {
		c := box.NewCursor(b.Body)
		c.Full()
		list := func(width int) []byte { return c.Bytes(width * c.Count(c.U32(), width)) }
		switch b.Type.String() {
		case "stts":
			t.durations.data = list(8)
		case "ctts":
			t.compositions.data = list(8)
		case "stss":
			t.syncs, t.allSync = list(4), false
		case "stsc":
			t.chunkMap = list(12)
		case "stco":
			t.chunks, t.chunkWidth = list(4), 4
		case "co64":
			t.chunks, t.chunkWidth = list(8), 8
		case "sdtp":
			t.dependencies = c.Rest()
		case "stsz":
			t.size, t.count, t.sizeBits, t.sizes = c.U32(), c.U32(), 32, c.Rest()
		case "stz2":
			t.size, t.sizeBits, t.count, t.sizes = 0, int(c.U32()&0xff), c.U32(), c.Rest()
		default:
			continue
		}
		if c.Err() != nil {
			return t, fmt.Errorf("%q: %w", b.Type.String(), c.Err())
		}
	}
	d := t.durations.data
	t.packed = sound && t.size > 0 && len(d) == 8 && binary.BigEndian.Uint32(d[4:]) == 1
	switch {
	case t.count == 0:
	case t.sizeBits != 4 && t.sizeBits != 8 && t.sizeBits != 16 && t.sizeBits != 32:
		return t, fmt.Errorf("sizes of %d bits", t.sizeBits)
	case t.size == 0 && int64(t.count)*int64(t.sizeBits) > 8*int64(len(t.sizes)):
		return t, fmt.Errorf("it claims %d samples: %w", t.count, box.ErrShort)
	case t.count > MaxTableSamples && !t.packed:
		return t, fmt.Errorf("it claims %d samples, and the limit is %d", t.count, MaxTableSamples)
	}
	return t, nil
}

// Done reports whether Next has nothing more to return.
func (t *Table) Done() bool { return t.index >= t.count }

// Time returns the DTS of the next sample.
func (t *Table) Time() int64 { return t.next.DTS }

// Duration returns the sum of the samples' durations, for a Table not yet walked.
func (t *Table) Duration() (sum int64) {
	left := t.count
	for d := t.durations.data; len(d) >= 8 && left > 0; d = d[8:] {
		n := min(left, binary.BigEndian.Uint32(d))
		sum, left = sum+int64(n)*int64(duration(binary.BigEndian.Uint32(d[4:]))), left-n
	}
	return sum
}

// duration mends the negative values that some muxers write after a clock step.
func duration(stored uint32) uint32 {
	if stored > math.MaxInt32 {
		return 1
	}
	return stored
}

// NextIsSync reports whether the next sample is a sync sample.
func (t *Table) NextIsSync() bool {
	for len(t.syncs) > 0 && binary.BigEndian.Uint32(t.syncs) <= t.index {
		t.syncs = t.syncs[4:]
	}
	return t.allSync || (len(t.syncs) > 0 && binary.BigEndian.Uint32(t.syncs) == t.index+1)
}

// Next returns the next sample, and false after the last.
func (t *Table) Next() (Sample, bool) {
	for t.inChunk == 0 && !t.Done() {
		t.nextChunk()
	}
	if t.Done() {
		return Sample{}, false
	}
	s, n := t.next, uint32(1)
	if t.packed {
		n = min(t.inChunk, t.count-t.index, math.MaxUint32/t.size)
		s.Size, s.Duration = n*t.size, n
	} else {
		d, _ := t.durations.next()
		s.Size, s.Duration = t.sizeAt(int(t.index)), duration(d)
	}
	if offset, ok := t.compositions.next(); ok {
		s.CompositionOffset = int32(offset) // signed even in version 0, as muxers write it
	}
	if !t.NextIsSync() {
		s.Flags = NonSync
	}
	if int64(t.index) < int64(len(t.dependencies)) {
		s.Flags = s.Flags.withDependency(t.dependencies[t.index])
	}
	t.groups.apply(&s)
	t.index, t.inChunk = t.index+n, t.inChunk-n
	t.next.Offset, t.next.DTS = s.End(), s.DTS+int64(s.Duration)
	return s, true
}

// All yields the samples that Next would return, leaving t where it is.
func (t *Table) All() iter.Seq[Sample] {
	return func(yield func(Sample) bool) {
		rest := *t
		for s, ok := rest.Next(); ok && yield(s); s, ok = rest.Next() {
			continue
		}
	}
}

func (t *Table) nextChunk() {
	if len(t.chunks) == 0 {
		t.count = t.index
		return
	}
	c := box.NewCursor(t.chunks)
	t.next.Offset, t.chunks = int64(min(c.Uint(t.chunkWidth), maxOffset)), c.Rest()
	t.chunk++
	for m := t.chunkMap; len(m) > 0 && binary.BigEndian.Uint32(m) <= t.chunk; m = t.chunkMap {
		t.perChunk, t.next.Description, t.chunkMap = binary.BigEndian.Uint32(m[4:]), binary.BigEndian.Uint32(m[8:]), m[12:]
	}
	t.inChunk = t.perChunk
}

func (t *Table) sizeAt(i int) uint32 {
	switch {
	case t.size > 0:
		return t.size
	case t.sizeBits == 32:
		return binary.BigEndian.Uint32(t.sizes[4*i:])
	case t.sizeBits == 16:
		return uint32(binary.BigEndian.Uint16(t.sizes[2*i:]))
	case t.sizeBits == 8:
		return uint32(t.sizes[i])
	}
	return uint32(t.sizes[i/2] >> (4 - i%2*4) & 15)
}
