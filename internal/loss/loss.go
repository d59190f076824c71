// Package loss decides which packets a simulated link loses. The same settings
// give the same decisions on every platform and in every release.
package loss

import (
	"fmt"
	"math/rand/v2"
)

// Model is a Gilbert model: a link that is either good, and loses nothing, or
// bad, and loses everything. The zero value loses nothing.
type Model struct {
	// Rate is the share of packets lost in the long run.
	Rate Rate
	// Burst is the mean number of packets lost in a row; 0 means 1. Where Rate
	// is too high for bursts so short, they are as short as it allows.
	Burst float64
	Seed  uint64
}

// maxBurst keeps the chance of leaving the bad state well above rounding error.
const maxBurst = 1e9

// Validate reports settings that describe no link.
func (m Model) Validate() error {
	if !(m.Rate >= 0 && m.Rate <= 1) {
		return fmt.Errorf("loss rate %v is not between 0%% and 100%%", m.Rate)
	}
	if m.Burst != 0 && !(m.Burst >= 1 && m.Burst <= maxBurst) {
		return fmt.Errorf("mean burst length %v is not between 1 and %.0f packets", m.Burst, maxBurst)
	}
	return nil
}

// Link is one run of a Model. It is not safe for concurrent use.
type Link struct {
	random       rand.PCG
	enter, leave uint64
	bad          bool
}

// chanceBits is the precision of a chance. Draws are compared as integers, and
// the chances come from single IEEE 754 operations that no compiler may fuse.
const chanceBits = 53

func chance(p float64) uint64 { return uint64(min(p, 1) * (1 << chanceBits)) }

// New starts a run of a valid model.
func (m Model) New() *Link {
	rate := float64(m.Rate)
	l := &Link{enter: chance(1)}
	l.random.Seed(m.Seed, 0x706d6666)
	if rate < 1 {
		odds := rate / (1 - rate)
		burst := max(m.Burst, 1, odds)
		l.enter, l.leave = chance(odds/burst), chance(1/burst)
	}
	// Start in the steady state, so that short runs have the right mean too.
	l.bad = l.draw(chance(rate))
	return l
}

func (l *Link) draw(limit uint64) bool { return l.random.Uint64()>>(64-chanceBits) < limit }

// Drop reports whether the next packet is lost.
func (l *Link) Drop() bool {
	lost := l.bad
	if lost {
		l.bad = !l.draw(l.leave)
	} else {
		l.bad = l.draw(l.enter)
	}
	return lost
}
