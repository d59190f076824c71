// Package tap lets the project's commands watch playback more closely than
// package player's API allows. Like net/http/httptrace, it travels in a context.
package tap

import (
	"context"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/pmff"
)

// Timing says how a picture fared against the clock.
type Timing int

// The timings.
const (
	OnTime Timing = iota
	Late
	Dropped
)

// Item watches one playing of one item. Its methods are called from several
// goroutines, and borrow their arguments.
type Item interface {
	// Tracks comes before any Event. Either track may be nil.
	Tracks(video, audio *demux.Track, policy demux.Policy)
	// Event is each event as it is read, ahead of playback.
	Event(demux.Event)
	// Sound is each stretch of sound as it is decoded, if there is a speaker.
	Sound(*pipeline.Sound)
	// Picture is each picture when its time comes.
	Picture(*pipeline.Picture, Timing)
	// Seek lies between the events and pictures of two positions.
	Seek(from, to time.Duration)
	// End is the last call. The file is still open.
	End(Outcome)
}

// Outcome is how the playing of an item ended.
type Outcome struct {
	// Reached is false for an item that was opened ahead of a turn that never came.
	Reached  bool
	Position time.Duration
	// Complete is set when the item played to its end.
	Complete bool
	Err      error
}

// Func is called with each file that a player opens, before it is read, and may
// block. The file is nil if it could not be opened: then only End follows.
type Func func(ctx context.Context, name string, f *pmff.File) Item

type key struct{}

// With returns a context that makes a player report to open.
func With(ctx context.Context, open Func) context.Context {
	return context.WithValue(ctx, key{}, open)
}

// Open calls the Func of ctx. Without one it returns None.
func Open(ctx context.Context, name string, f *pmff.File) Item {
	if open, ok := ctx.Value(key{}).(Func); ok {
		return open(ctx, name, f)
	}
	return None{}
}

// None is an Item that ignores everything.
type None struct{}

// Tracks does nothing.
func (None) Tracks(_, _ *demux.Track, _ demux.Policy) {}

// Event does nothing.
func (None) Event(demux.Event) {}

// Sound does nothing.
func (None) Sound(*pipeline.Sound) {}

// Picture does nothing.
func (None) Picture(*pipeline.Picture, Timing) {}

// Seek does nothing.
func (None) Seek(_, _ time.Duration) {}

// End does nothing.
func (None) End(Outcome) {}
