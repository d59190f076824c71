package player

import (
	"sync"
	"time"
)

// Sink receives pictures at the moment they are due.
type Sink interface {
	// Show replaces the picture on display. The picture and its planes are valid
	// only until Show returns. Playback waits meanwhile, so copy and be quick.
	Show(*Picture)
}

// The form of the sound that a Speaker receives.
const (
	SampleRate = 48000
	Channels   = 2
)

// Speaker plays sound. While it holds sound, its progress is the master clock.
// No method may block.
type Speaker interface {
	// Write queues interleaved samples. It must not keep the slice.
	Write(samples []float32)
	// Buffered returns how long it will be until the last sample written has been
	// heard. While that is zero, playback follows the Clock.
	Buffered() time.Duration
	// Clear discards what is queued.
	Clear()
}

// Clock paces playback. The player calls After only when it has nothing to wait
// for but time, never while it waits for input or for a decoder.
type Clock interface {
	Now() time.Time
	After(time.Duration) <-chan time.Time
}

type systemClock struct{}

func (systemClock) Now() time.Time                         { return time.Now() }
func (systemClock) After(d time.Duration) <-chan time.Time { return time.After(d) }

// Unpaced returns a Clock that moves only when it is waited on, and then at
// once. With it, a Player delivers every picture as fast as it can be decoded.
func Unpaced() Clock { return &unpacedClock{now: time.Unix(0, 0)} }

type unpacedClock struct {
	mu  sync.Mutex
	now time.Time
}

func (c *unpacedClock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

func (c *unpacedClock) After(d time.Duration) <-chan time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.now = c.now.Add(d)
	fired := make(chan time.Time, 1)
	fired <- c.now
	return fired
}
