package kiosk

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/player"
)

// listInterval is the least time between two readings of the playlist.
const listInterval = 2 * time.Second

// Playlist says what a kiosk plays.
type Playlist struct {
	// Args are inputs as on the command line. There may be none.
	Args  []string
	Input input.Options
	// Item makes an entry of the player from one of the inputs.
	Item func(input.Item) player.Item
}

// programme keeps the player's items in step with the playlists and folders that
// they came from. Its Args are guarded by mu.
type programme struct {
	Playlist
	player Player
	log    *journal
	again  chan struct{}

	mu    sync.Mutex
	items []input.Item
}

// refresh asks for the inputs to be listed again soon.
func (p *programme) refresh() {
	select {
	case p.again <- struct{}{}:
	default:
	}
}

// keep lists the inputs now, on SIGHUP and when asked, until ctx is done.
func (p *programme) keep(ctx context.Context) {
	hangUp := make(chan os.Signal, 1)
	signal.Notify(hangUp, syscall.SIGHUP)
	defer signal.Stop(hangUp)
	for ctx.Err() == nil {
		p.update(ctx)
		select {
		case <-ctx.Done():
		case <-time.After(listInterval):
		}
		select {
		case <-ctx.Done():
		case <-hangUp:
		case <-p.again:
		}
	}
}

func (p *programme) update(ctx context.Context) {
	p.mu.Lock()
	args := p.Args
	p.mu.Unlock()
	items := input.Items(ctx, args, p.Input)

	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case ctx.Err() != nil, !slices.Equal(args, p.Args), slices.EqualFunc(items, p.items, input.Item.Equal):
	case slices.ContainsFunc(p.items, listed) && !slices.ContainsFunc(items, listed):
		// The playlist's server is down, or the file is half written.
		p.log.warn("playlist unreadable, keeping the last", "error", items[0].Err().Error())
	default:
		p.set(items)
	}
}

func listed(item input.Item) bool { return item.Err() == nil }

// load replaces the inputs, unless none of the new ones can be played: a slip in
// a command must not blank the screen.
func (p *programme) load(ctx context.Context, args []string) error {
	if slices.Contains(args, "-") {
		return errors.New("standard input cannot be loaded")
	}
	items := input.Items(ctx, args, p.Input)
	var first error
	if !slices.ContainsFunc(items, func(item input.Item) bool {
		err := item.Probe(ctx, p.Input)
		first = cmp.Or(first, err)
		return err == nil
	}) {
		return first
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.Args = args
	p.set(items)
	return nil
}

// set starts to play items. The caller holds mu.
func (p *programme) set(items []input.Item) {
	p.items = items
	playable := make([]player.Item, len(items))
	for i, item := range items {
		playable[i] = p.Item(item)
	}
	p.log.event(slog.LevelInfo, "playlist loaded", "items", strconv.Itoa(len(items)))
	p.player.Load(playable...)
}

func (p *programme) isStream(index int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return index < len(p.items) && p.items[index].Stream
}
