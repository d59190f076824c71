package kiosk

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/pmffplay/pmffplay/player"
)

const (
	lookInterval = 100 * time.Millisecond
	// maxBackoff bounds, in doublings, the extra time that restarts in a row get:
	// an input that is only slow to open must come to play.
	maxBackoff = 3
)

// supervisor watches a player's progress, and restarts it when there is none.
type supervisor struct {
	player    Player
	programme *programme
	log       *journal
	stall     time.Duration

	healthy  atomic.Bool
	restarts atomic.Int64

	stats    player.Stats // at the last look
	advanced time.Time    // when playback last advanced or was paused on purpose
	stirred  time.Time    // the same, or when an item last failed or was restarted
	backoff  int
	// retried is the status at the last restart in place, if any.
	retried *player.Status
}

// run calls well whenever it sees playback advance or paused on purpose.
func (s *supervisor) run(ctx context.Context, well func()) {
	ticker := time.NewTicker(lookInterval)
	defer ticker.Stop()
	s.stirred = time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if s.look() {
				well()
			}
		}
	}
}

func (s *supervisor) look() (well bool) {
	status, now := s.player.Status(), time.Now()
	before := s.stats
	s.stats = status.Stats
	// A player starts paused until its window is up, which says nothing of its input.
	if well = status.Paused && s.stats.Started > 0 || s.stats.Played != before.Played; well {
		s.advanced, s.backoff = now, 0
	}
	// A player that goes from one bad item to the next is not stalled.
	if well || s.stats.Failed != before.Failed {
		s.stirred = now
	}
	healthy := now.Sub(s.advanced) < s.stall
	if s.healthy.Swap(healthy) != healthy {
		if healthy {
			s.log.event(slog.LevelInfo, "healthy", "item", status.Name)
		} else {
			s.log.event(slog.LevelWarn, "not advancing", "item", status.Name, "state", string(status.State))
		}
	}
	if !healthy || s.stats.Loops != before.Loops {
		s.programme.refresh()
	}
	if now.Sub(s.stirred) >= s.stall<<s.backoff {
		s.stirred = now
		s.restart(status)
	}
	return well
}

// restart opens the item afresh where it stood or, if that did not help the
// last time, moves on.
func (s *supervisor) restart(status player.Status) {
	// A silent sender or pipe is no fault of the pipeline, which goes on by itself
	// when they do.
	starved := (status.Live || s.programme.isStream(status.Index)) && status.State != player.Playing
	again := s.retried != nil && s.retried.Index == status.Index && status.Stats.Started <= s.retried.Stats.Started+1
	switch {
	case status.Items == 0, starved && status.Items == 1:
		return
	case starved, again:
		s.log.warn("stalled item skipped", "item", status.Name)
		s.retried = nil
		s.player.Next()
	default:
		s.log.warn("stalled pipeline restarted", "item", status.Name)
		s.retried = &status
		if s.player.Play(status.Index) && !status.Live && status.Position > 0 {
			s.player.Seek(status.Position)
		}
	}
	s.backoff = min(s.backoff+1, maxBackoff)
	s.restarts.Add(1)
}
