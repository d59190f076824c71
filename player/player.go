package player

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/pmffplay/pmffplay/demux"
)

// The ranges of SetSpeed and SetVolume.
const (
	minSpeed, maxSpeed = 0.125, 8
	maxVolume          = 1.3
)

// Player plays a list of items. Its methods may be called from any goroutine,
// before or during Run. None of them waits for playback, and Status reflects
// each at once.
type Player struct {
	options Options
	// wake holds a token while Run has something new to look at.
	wake chan struct{}

	mu      sync.Mutex
	running bool
	items   []Item
	status  Status
	orders  orders
}

// orders are the commands that Run has yet to take. A later one replaces an
// earlier one of its kind, so that they cannot pile up.
type orders struct {
	// open asks for the item at Status.Index, and seek for Status.Position.
	open, seek bool
	steps      int
	audioID    int
}

// New returns a Player for a playlist, which may be empty.
func New(o Options, items ...Item) *Player {
	if o.Clock == nil {
		o.Clock = systemClock{}
	}
	o.Latency = cmp.Or(max(o.Latency, 0), 150*time.Millisecond)
	p := &Player{options: o, wake: make(chan struct{}, 1), status: Status{State: Idle, Policy: o.Policy, Speed: 1, Volume: 1}}
	p.Load(items...)
	if o.Start > 0 {
		p.Seek(o.Start)
	}
	return p
}

// Status returns what the Player is doing.
func (p *Player) Status() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.status
}

// Load replaces the playlist and starts its first item.
func (p *Player) Load(items ...Item) {
	p.command(func() {
		p.items = slices.Clone(items)
		p.status.Items = len(items)
		p.open(0)
	})
}

// Play starts the item at index from its beginning, with a new file and new
// decoders, even if the old ones hang. It reports whether there is such an item.
func (p *Player) Play(index int) (ok bool) {
	p.command(func() {
		if ok = index >= 0 && index < len(p.items); ok {
			p.open(index)
		}
	})
	return ok
}

// Next starts the following item, and reports whether there is one.
func (p *Player) Next() bool { return p.move(1) }

// Previous starts the preceding item, and reports whether there is one.
func (p *Player) Previous() bool { return p.move(-1) }

func (p *Player) move(by int) (ok bool) {
	p.command(func() {
		index, n := p.status.Index+by, len(p.items)
		if p.options.Loop && n > 0 {
			index = (index + n) % n
		}
		if ok = index >= 0 && index < n; ok {
			p.open(index)
		}
	})
	return ok
}

// Seek goes exactly to a time in the current item. A time beyond the end ends
// the item.
func (p *Player) Seek(t time.Duration) {
	p.command(func() {
		if p.status.State != Idle {
			p.orders.seek, p.orders.steps = true, 0
			p.status.State, p.status.Position = Loading, min(max(t, 0), forever)
		}
	})
}

// Step pauses, and moves by n pictures: backwards if n is negative.
func (p *Player) Step(n int) {
	p.command(func() {
		p.status.Paused = true
		p.orders.steps += n
	})
}

// SetPaused stops or resumes the clock.
func (p *Player) SetPaused(paused bool) { p.command(func() { p.status.Paused = paused }) }

// SetSpeed sets the pace, from 0.125 to 8. Sound keeps its pitch. Live items
// keep the sender's pace.
func (p *Player) SetSpeed(speed float64) {
	if !math.IsNaN(speed) {
		p.command(func() { p.status.Speed = min(max(speed, minSpeed), maxSpeed) })
	}
}

// SetVolume sets the loudness, from 0 to 1.3, where 1 leaves sound as it is. The
// gain is the cube of volume, which the ear takes for even steps.
func (p *Player) SetVolume(volume float64) {
	if !math.IsNaN(volume) {
		p.command(func() { p.status.Volume = math.Round(1000*min(max(volume, 0), maxVolume)) / 1000 })
	}
}

// SetMuted silences the sound, or lets it be heard again.
func (p *Player) SetMuted(muted bool) { p.command(func() { p.status.Muted = muted }) }

// SetPolicy changes what is played of damaged media, from the present position on.
func (p *Player) SetPolicy(policy demux.Policy) { p.command(func() { p.status.Policy = policy }) }

// SetAudioTrack plays the one of Status.AudioTracks that has the given ID, if any.
func (p *Player) SetAudioTrack(id int) {
	p.command(func() {
		for _, t := range p.status.AudioTracks {
			if t.ID == id {
				p.status.Audio, p.orders.audioID = t, id
			}
		}
	})
}

func (p *Player) command(change func()) {
	p.mu.Lock()
	change()
	p.mu.Unlock()
	poke(p.wake)
}

// open orders the item at index, or none if the playlist is empty. p.mu is held.
func (p *Player) open(index int) {
	p.orders = orders{open: true}
	p.status.setItem(Status{State: Idle})
	if index < len(p.items) {
		p.status.setItem(Status{State: Loading, Index: index, Name: p.items[index].Name, Live: p.items[index].Live})
	}
}

// setItem takes from item all that is about the current item, and keeps what is
// about the Player.
func (s *Status) setItem(item Status) {
	item.Paused, item.Items, item.Policy = s.Paused, s.Items, s.Policy
	item.Speed, item.Volume, item.Muted = s.Speed, s.Volume, s.Muted
	item.Stats, item.Notice = s.Stats, s.Notice
	*s = item
}

// forever is later than any media time, and leaves room to add to it.
const forever = time.Duration(math.MaxInt64 / 4)

// poke leaves a token in a channel of capacity one.
func poke(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
