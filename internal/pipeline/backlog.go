package pipeline

import (
	"slices"

	"github.com/pmffplay/pmffplay/demux"
)

// The bounds of a backlog: half a minute of ordinary video. Where entries lie
// further apart, a decoder that has to start again does so without their help.
const (
	maxBacklogSamples = 2048
	maxBacklogBytes   = 32 << 20
)

// coded is a sample that is kept for decoding again.
type coded struct {
	demux.Sample
	// serial counts the samples of a Video, and tags them in the decoder.
	serial int64
	// sets holds the parameter sets in force before the sample.
	sets []byte
	// afterGap is set when samples are missing just before this one.
	afterGap bool
	// settled is set once the sample has given its picture, or never will.
	settled bool
}

// backlog holds the samples since the entry that the current ones depend on.
type backlog struct {
	samples []*coded
	bytes   int
	next    int64 // the next serial
}

func (b *backlog) add(s *demux.Sample, afterGap bool) *coded {
	if len(b.samples) >= maxBacklogSamples || b.bytes >= maxBacklogBytes {
		b.drop((len(b.samples) + 1) / 2)
	}
	c := &coded{Sample: *s, serial: b.next, afterGap: afterGap}
	c.Data, c.Holes = slices.Clone(s.Data), slices.Clone(s.Holes)
	b.samples, b.bytes, b.next = append(b.samples, c), b.bytes+len(c.Data), b.next+1
	return c
}

// drop forgets the first n samples.
func (b *backlog) drop(n int) {
	for _, c := range b.samples[:n] {
		b.bytes -= len(c.Data)
		c.Data = nil
	}
	b.samples = slices.Delete(b.samples, 0, n)
}

// first returns the serial of the oldest sample.
func (b *backlog) first() int64 { return b.next - int64(len(b.samples)) }

// between returns the samples from serial start up to but not including end.
func (b *backlog) between(start, end int64) []*coded {
	index := func(serial int64) int64 { return max(min(serial, b.next)-b.first(), 0) }
	return b.samples[index(start):index(end)]
}

// entryAt returns the last entry that is c or comes before it, or nil.
func (b *backlog) entryAt(serial int64) *coded {
	for _, c := range slices.Backward(b.between(0, serial+1)) {
		if c.Entry {
			return c
		}
	}
	return nil
}

// origin returns the entry from which to decode in order to get c, or nil. A
// leading picture may refer to the group before its own.
func (b *backlog) origin(c *coded) *coded {
	entry := b.entryAt(c.serial)
	if entry == nil || c.PTS >= entry.PTS {
		return entry
	}
	earlier := b.entryAt(entry.serial - 1)
	if earlier == nil || c.Exact && slices.ContainsFunc(b.between(earlier.serial, entry.serial), (*coded).spoils) {
		return entry
	}
	return earlier
}

// spoils reports whether pictures that refer to those before them suffer from c.
func (c *coded) spoils() bool { return c.State != demux.Intact && !c.Disposable }

// trim forgets the groups that neither the samples from serial on nor any future
// one can need.
func (b *backlog) trim(serial int64) {
	entry := b.entryAt(serial)
	if entry == nil || entry.serial == b.first() {
		return
	}
	// Leading pictures come before the first trailing one.
	for _, c := range b.between(entry.serial+1, b.next) {
		if c.PTS > entry.PTS {
			b.drop(int(entry.serial - b.first()))
			return
		}
		if c.serial >= serial {
			return
		}
	}
}
