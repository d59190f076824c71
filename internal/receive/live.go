package receive

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/internal/receive/tally"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// pipeSize holds the largest FLUTE object that is written in one piece.
	pipeSize = 80 << 20
	// Packets wait in a queue while the pipe is full, so that a paused player never
	// holds up the recording. What does not fit is lost to playback only.
	queuePackets = 1 << 13
	queueBytes   = 16 << 20
)

// Open starts to receive a source, and returns at once with the file that grows
// from it. That lasts through silence and restarts of the sender, and ends only
// with a capture, with ctx, or with one of the times in o.
//
// Closing the file stops reception and finishes any recording. If recording
// fails, o.Notify hears of it, playback goes on, and Close returns the failure.
func Open(ctx context.Context, source string, o Options) (*pmff.File, error) {
	if notify := o.Notify; notify != nil {
		var mu sync.Mutex
		o.Notify = func(message string) {
			mu.Lock()
			defer mu.Unlock()
			notify(message)
		}
	}
	r, err := open(ctx, source, o)
	if err != nil {
		return nil, err
	}
	l := &live{reception: r, pipe: pmff.NewPipe(pipeSize), queue: make(chan udp.Packet, queuePackets), room: semaphore.NewWeighted(queueBytes)}
	l.player, err = r.newConsumer(store.Options{Stream: l.pipe}, true)
	if err == nil && o.Record != "" {
		l.recorder, err = r.newRecorder()
	} else if err == nil {
		l.player.tally.Notify = o.Notify
	}
	if err != nil {
		return nil, errors.Join(err, r.packets.Close())
	}
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { l.receive(ctx) })
	running.Go(func() { l.play(stop) })
	return pmff.New(l.pipe, pmff.Options{Name: source, OnClose: func() error {
		stop()
		running.Wait()
		return l.recordErr
	}})
}

// live is a reception that feeds a pipe. One goroutine reads and records, and
// another writes the pipe.
type live struct {
	*reception
	pipe             *pmff.Pipe
	player, recorder *consumer

	queue chan udp.Packet
	room  *semaphore.Weighted
	// readErr is set before queue is closed.
	readErr, recordErr error

	mu     sync.Mutex
	counts tally.Tally // the player's
}

func (l *live) receive(ctx context.Context) {
	defer close(l.queue)
	l.readErr = l.run(ctx, func(p udp.Packet) error {
		if l.recorder != nil && l.recorder.receiver.Packet(p) != nil {
			l.endRecording()
		}
		l.enqueue(ctx, p)
		return nil
	}, func() tally.Tally {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.counts
	})
	l.readErr = cmp.Or(l.readErr, l.packets.Close())
	if l.recorder != nil {
		l.endRecording()
	}
}

func (l *live) endRecording() {
	if l.recordErr, l.recorder = l.recorder.close(), nil; l.recordErr != nil {
		l.options.notify("recording has stopped: " + l.recordErr.Error())
	}
}

func (l *live) enqueue(ctx context.Context, p udp.Packet) {
	size := int64(len(p.Data))
	switch {
	case l.options.Capture != "":
		// A capture can wait, and so loses nothing.
		if l.room.Acquire(ctx, size) == nil {
			l.queue <- p
		}
	case p.Data == nil && len(l.queue) > 0, len(l.queue) == cap(l.queue):
	case l.room.TryAcquire(size):
		l.queue <- p
	}
}

func (l *live) play(stop func()) {
	for p := range l.queue {
		l.room.Release(int64(len(p.Data)))
		if l.player.receiver.Packet(p) != nil {
			stop()
		}
		l.mu.Lock()
		l.counts = l.player.tally
		l.mu.Unlock()
	}
	err := cmp.Or(l.readErr, l.player.close())
	if err == nil && !l.player.store.Used() {
		err = l.nothing()
	}
	if errors.Is(err, io.ErrClosedPipe) {
		err = nil
	}
	_ = l.pipe.CloseWithError(err) // it cannot fail
}
