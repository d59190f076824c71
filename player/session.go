package player

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/tap"
	"github.com/pmffplay/pmffplay/pmff"
)

// session is one playing of one item. It owns the file and the demuxer, which
// its feeds use one after another.
type session struct {
	player *Player
	item   Item
	index  int
	ctx    context.Context
	cancel context.CancelFunc
	// work counts the goroutines that use the file.
	work sync.WaitGroup

	// These belong to the engine. looped says that the playlist went back to its
	// top to get here.
	feed            *feed
	scan            *scan
	started, looped bool

	// These are set once, by the first feed's reader.
	file    *pmff.File
	demuxer *demux.Demuxer
	tap     tap.Item
	openErr error
}

func newSession(ctx context.Context, p *Player, item Item, index int) *session {
	s := &session{player: p, item: item, index: index}
	s.ctx, s.cancel = context.WithCancel(ctx)
	return s
}

// open opens the item unless that has been tried.
func (s *session) open(policy demux.Policy) error {
	if s.tap != nil {
		return s.openErr
	}
	if s.openErr = errors.New("the item has no Open function"); s.item.Open != nil {
		s.file, s.openErr = s.item.Open(s.ctx)
	}
	if s.openErr != nil {
		s.file = nil
	}
	s.tap = tap.Open(s.ctx, s.item.Name, s.file)
	if s.openErr == nil {
		s.demuxer, s.openErr = demux.New(s.ctx, s.file, demux.Options{Policy: policy, Init: s.player.options.Init})
	}
	return s.openErr
}

// seekable may be called once the item is open.
func (s *session) seekable() bool { return !s.item.Live && !s.file.Live() }

// growing may be called once the item is open.
func (s *session) growing() bool {
	for _, source := range s.file.Sources() {
		if !source.Complete() {
			return true
		}
	}
	return s.file.Live()
}

// play replaces the feed by one that starts at c.from.
func (s *session) play(c cue, leaving time.Duration) {
	before := s.feed
	f := newFeed(s, c)
	s.feed = f
	if before != nil {
		before.stop()
	}
	s.work.Go(func() {
		defer close(f.done)
		if before != nil {
			<-before.done
		}
		f.run(before != nil, leaving)
	})
}

// close stops all work and waits for it, which lasts as long as a read hangs.
func (s *session) close(outcome tap.Outcome) {
	s.cancel()
	s.work.Wait()
	s.tap.End(outcome)
	if s.file != nil {
		_ = s.file.Close() // it was only read
	}
}
