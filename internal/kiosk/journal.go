package kiosk

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/pmffplay/pmffplay/internal/text"
)

const (
	// quietTime is how long a line of the log is not repeated. A short loop would
	// otherwise fill a disk in the months that it runs.
	quietTime = time.Minute
	// maxRemembered bounds the lines that are watched for repeats.
	maxRemembered = 4096
	// maxQueued bounds the lines that wait for a slow log. More are dropped.
	maxQueued = 256
)

// journal is a log that neither repeats itself nor holds up playback.
type journal struct {
	queue chan slog.Record
	done  chan struct{}

	mu     sync.Mutex
	seen   map[string]repeats
	closed bool
}

type repeats struct {
	since time.Time
	count int
}

func newJournal(w io.Writer, format string) *journal {
	var handler slog.Handler = slog.NewTextHandler(w, nil)
	if format == "json" {
		handler = slog.NewJSONHandler(w, nil)
	}
	j := &journal{queue: make(chan slog.Record, maxQueued), done: make(chan struct{}), seen: map[string]repeats{}}
	go func() {
		defer close(j.done)
		for record := range j.queue {
			_ = handler.Handle(context.Background(), record) // there is nowhere else to say it
		}
	}()
	return j
}

// info and warn take keys and values in turn.
func (j *journal) info(message string, pairs ...string) { j.add(slog.LevelInfo, message, pairs) }
func (j *journal) warn(message string, pairs ...string) { j.add(slog.LevelWarn, message, pairs) }

func (j *journal) add(level slog.Level, message string, pairs []string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	key := fmt.Sprint(message, pairs)
	last, known := j.seen[key]
	if known && time.Since(last.since) < quietTime {
		j.seen[key] = repeats{last.since, last.count + 1}
		return
	}
	if len(j.seen) >= maxRemembered {
		clear(j.seen)
	}
	j.seen[key] = repeats{since: time.Now()}
	record := newRecord(level, message, pairs)
	if last.count > 0 {
		record.Add("repeats", last.count)
	}
	j.send(record)
}

// event logs what is news each time, however alike the times are.
func (j *journal) event(level slog.Level, message string, pairs ...string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.send(newRecord(level, message, pairs))
}

func newRecord(level slog.Level, message string, pairs []string) slog.Record {
	record := slog.NewRecord(time.Now(), level, message, 0)
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		record.Add(pairs[0], text.Safe(pairs[1]))
	}
	return record
}

// send queues a record if there is room. The caller holds mu.
func (j *journal) send(record slog.Record) {
	if !j.closed && len(j.queue) < maxQueued {
		j.queue <- record
	}
}

// close waits a little for the queue to be written.
func (j *journal) close() {
	j.mu.Lock()
	if !j.closed {
		j.closed = true
		close(j.queue)
	}
	j.mu.Unlock()
	select {
	case <-j.done:
	case <-time.After(time.Second):
	}
}
