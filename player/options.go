package player

import (
	"context"
	"path/filepath"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/pmff"
)

// Item is an entry of the playlist.
type Item struct {
	Name string
	// Open is called each time the item is to be played, a few seconds ahead of
	// its turn. When the Player has done, it ends ctx and closes the File.
	Open func(ctx context.Context) (*pmff.File, error)
	// Stream marks input that must not be read far ahead, such as a pipe. It gets
	// no damage map.
	Stream bool
	// Live marks input that arrives in real time. Playback stays Options.Latency
	// behind it, and skips what it must to do so. It cannot seek.
	Live bool
}

// FileItem returns an Item for the file at path.
func FileItem(path string) Item {
	return Item{Name: filepath.Base(path), Open: func(context.Context) (*pmff.File, error) { return pmff.Open(path) }}
}

// Options set up a Player. The zero value plays by the system's clock, unseen
// and unheard.
type Options struct {
	Sink    Sink
	Speaker Speaker
	Clock   Clock

	Policy demux.Policy
	// Init is a header for items that have none, as in demux.Options.
	Init []byte
	// HoldGaps plays out gaps of over three seconds in all tracks. By default
	// they are jumped, with a Notice.
	HoldGaps bool
	// Latency is the reserve that a Live item keeps beyond what its most tardy
	// input of late has needed. The default is 150 ms.
	Latency time.Duration

	// Loop returns to the first item after the last, without a break. Items that
	// failed are tried again each round, and once a second if all of them fail.
	Loop bool
	// Stay keeps Run waiting for Load at the end of the playlist.
	Stay bool
	// Start is where in the first item to begin.
	Start time.Duration
	// Scan reads each item in the background for its exact duration and for
	// Status.Damage.
	Scan bool

	// Notify is told every Notice, from the goroutine of Run. It may call the
	// Player's methods, and must be quick.
	Notify func(Notice)
}
