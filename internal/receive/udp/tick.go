package udp

import (
	"context"
	"time"
)

// ticking adds the passing of time to a Source that only has packets.
type ticking struct {
	source Source
	paced  bool
	next   chan result
	stop   context.CancelFunc
	ticker *time.Ticker

	held *result
	// at is the time of a packet, and wall when it was passed on.
	at, wall time.Time
	now      time.Time
}

type result struct {
	packet Packet
	err    error
}

// Tick returns a Source that ticks while source has nothing to give, as a capture
// on a pipe may not. With paced, each packet also waits until its time has come.
func Tick(source Source, paced bool) Source {
	ctx, stop := context.WithCancel(context.Background())
	t := &ticking{source: source, paced: paced, next: make(chan result, 64), stop: stop, ticker: time.NewTicker(tick)}
	// A read from stdin cannot be interrupted, so nothing waits for this goroutine.
	go func() {
		for {
			p, err := source.Next(ctx)
			select {
			case t.next <- result{p, err}:
			case <-ctx.Done():
				return
			}
			if err != nil {
				return
			}
		}
	}()
	return t
}

func (t *ticking) Next(ctx context.Context) (Packet, error) {
	for {
		next := t.next
		if r := t.held; r != nil {
			if r.err != nil {
				return Packet{}, r.err
			}
			if !t.paced || t.wall.IsZero() {
				t.at, t.wall = r.packet.Time, time.Now()
			}
			if next = nil; r.packet.Time.Sub(t.at) <= time.Since(t.wall) {
				t.held = nil
				return stamp(&t.now, r.packet), nil
			}
		}
		select {
		case r := <-next:
			t.held = &r
		case <-t.ticker.C:
			if !t.wall.IsZero() && len(next) == 0 && (t.held == nil || t.held.packet.Time.Sub(t.at) > time.Since(t.wall)) {
				return stamp(&t.now, Packet{Time: t.at.Add(time.Since(t.wall))}), nil
			}
		case <-ctx.Done():
			return Packet{}, ctx.Err()
		}
	}
}

func (t *ticking) Close() error {
	t.stop()
	t.ticker.Stop()
	return t.source.Close()
}

// stamp keeps time from running backwards.
func stamp(now *time.Time, p Packet) Packet {
	if p.Time.After(*now) {
		*now = p.Time
	}
	p.Time = *now
	return p
}
