package player

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// The scan rests for scanRest after each scanBurst, to leave room for playback.
	scanBurst = 10 * time.Millisecond
	scanRest  = 20 * time.Millisecond
	// scanReport is how often the map grows.
	scanReport = 200 * time.Millisecond
	// repairCheck is how often a finished scan looks whether holes have been filled.
	repairCheck = 2 * time.Second
)

// scan maps an item's damage with a demuxer of its own. Should it fail, the map
// stays as far as it got: playback will meet the same error and report it.
type scan struct {
	scanKey
	session *session
	stop    context.CancelFunc

	mu           sync.Mutex
	video, audio spans
	reached      time.Duration
	// duration is exact once it is set.
	duration time.Duration
	// shared is the last copy made for a Status.
	shared   Damage
	sharedAt time.Time
}

// scanKey is all that a map depends on.
type scanKey struct {
	policy           demux.Policy
	videoID, audioID int
}

func startScan(s *session, key scanKey, before *scan) *scan {
	c := &scan{scanKey: key, session: s}
	if before != nil {
		before.stop()
		_, c.duration = before.result()
	}
	var ctx context.Context
	ctx, c.stop = context.WithCancel(s.ctx)
	s.work.Go(func() {
		for first := true; ; first = false {
			lost := lostBytes(s.file)
			if c.pass(ctx, first) != nil {
				return
			}
			for lostBytes(s.file) == lost {
				if lost == 0 || sleep(ctx, repairCheck) != nil {
					return
				}
			}
		}
	})
	return c
}

// result returns the map so far, and the exact duration or 0.
func (c *scan) result() (Damage, time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reached != c.shared.Scanned && time.Since(c.sharedAt) >= scanReport {
		c.share()
	}
	return c.shared, c.duration
}

func (c *scan) share() {
	c.shared, c.sharedAt = Damage{slices.Clone(c.video), slices.Clone(c.audio), c.reached}, time.Now()
}

// pass reads the item once. The first pass shows its progress; a later one
// replaces the map at its end.
func (c *scan) pass(ctx context.Context, first bool) error {
	s := c.session
	o := demux.Options{Policy: c.policy, Init: s.player.options.Init}
	if _, known := c.result(); known == 0 && !s.growing() {
		if err := c.measure(ctx, o); err != nil {
			return err
		}
	}
	d, err := demux.New(ctx, s.file, o)
	if err != nil {
		return err
	}
	into := c
	if !first {
		into = &scan{scanKey: c.scanKey}
	}
	for rested := time.Now(); ; {
		ev, err := d.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		into.add(ev)
		if time.Since(rested) > scanBurst {
			poke(s.player.wake)
			if err := sleep(ctx, scanRest); err != nil {
				return err
			}
			rested = time.Now()
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.duration, _ = d.Duration()
	c.video, c.audio, c.reached = into.video, into.audio, max(into.reached, c.duration)
	c.share()
	poke(s.player.wake)
	return nil
}

func (c *scan) measure(ctx context.Context, o demux.Options) error {
	d, err := demux.New(ctx, c.session.file, o)
	if err != nil {
		return err
	}
	duration, err := d.Measure(ctx)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.duration = duration
	return nil
}

func (c *scan) add(ev demux.Event) {
	track, span := spanOf(ev)
	if track == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch track.ID {
	case c.videoID:
		c.video.add(span)
	case c.audioID:
		c.audio.add(span)
	}
	c.reached = max(c.reached, span.End)
}

func lostBytes(f *pmff.File) (sum int64) {
	for _, s := range f.Sources() {
		for _, h := range s.Holes(nil, pmff.Range{End: s.Size()}) {
			sum += h.Len()
		}
	}
	return sum
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
