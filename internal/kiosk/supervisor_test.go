package kiosk

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pmffplay/pmffplay/player"
)

// fake is a Player whose status a test sets, and which records its commands.
type fake struct {
	mu       sync.Mutex
	status   player.Status
	each     func(*player.Status) // applied at each look
	commands []string
}

func (f *fake) Status() player.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.each != nil {
		f.each(&f.status)
	}
	return f.status
}

func (f *fake) set(each func(*player.Status)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.each = each
}

func (f *fake) record(command ...any) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.commands = append(f.commands, strings.TrimSpace(fmt.Sprintln(command...)))
	return true
}

// taken returns the commands since it was last called.
func (f *fake) taken() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	all := strings.Join(f.commands, ", ")
	f.commands = nil
	return all
}

func (f *fake) Run(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }
func (f *fake) Play(index int) bool           { return f.record("play", index) }
func (f *fake) Next() bool                    { return f.record("next") }
func (f *fake) Seek(t time.Duration)          { f.record("seek", t) }
func (f *fake) SetPaused(paused bool)         { f.record("paused", paused) }
func (f *fake) Load(items ...player.Item)     { f.record("load", len(items)) }

func advancing(s *player.Status) { s.Stats.Played += lookInterval }

func quietJournal(t *testing.T) *journal {
	j := newJournal(io.Discard, "text")
	t.Cleanup(j.close)
	return j
}

func TestSupervisor(t *testing.T) {
	type phase struct {
		each     func(*player.Status)
		seconds  time.Duration
		commands string
		healthy  bool // and the watchdog is fed
	}
	film := player.Status{State: player.Playing, Index: 1, Items: 3, Position: time.Minute}
	sender := func(items int) player.Status { return player.Status{State: player.Waiting, Live: true, Items: items} }
	for name, c := range map[string]struct {
		status player.Status
		phases []phase
	}{
		"playing": {film, []phase{{advancing, 600, "", true}}},
		"paused": {film, []phase{
			{func(s *player.Status) { s.Paused = true }, 1, "", false},
			{func(s *player.Status) { s.Stats.Started = 1 }, 600, "", true},
		}},
		"a stall is restarted in place, and then skipped": {film, []phase{
			{advancing, 1, "", true},
			{nil, 11, "play 1, seek 1m0s", false},
			{nil, 15, "", false},
			{nil, 5, "next", false},
			{advancing, 1, "", true},
		}},
		"a stall in a later round is restarted again": {film, []phase{
			{nil, 11, "play 1, seek 1m0s", false},
			{func(s *player.Status) { advancing(s); s.Stats.Started++ }, 1, "", true},
			{nil, 11, "play 1, seek 1m0s", false},
		}},
		"bad items are no stall":          {film, []phase{{func(s *player.Status) { s.Stats.Failed++ }, 600, "", false}}},
		"an only sender is waited for":    {sender(1), []phase{{nil, 600, "", false}}},
		"a silent sender gives way":       {sender(2), []phase{{nil, 11, "next", false}}},
		"an empty playlist is left alone": {player.Status{State: player.Idle}, []phase{{nil, 600, "", false}}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := &fake{status: c.status}
				s := &supervisor{player: p, programme: &programme{}, log: quietJournal(t), stall: 10 * time.Second, stirred: time.Now()}
				for i, phase := range c.phases {
					p.set(phase.each)
					fed := false
					for range phase.seconds * time.Second / lookInterval {
						time.Sleep(lookInterval)
						fed = s.look() || fed
					}
					if got := p.taken(); got != phase.commands || s.healthy.Load() != phase.healthy || fed != phase.healthy {
						t.Errorf("phase %d: commands %q, healthy %v, fed %v; want %q and %v",
							i, got, s.healthy.Load(), fed, phase.commands, phase.healthy)
					}
				}
			})
		})
	}
}

func TestJournalCountsRepeatsAndKeepsTextInert(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		j := newJournal(&out, "json")
		for range 61 {
			j.warn("item failed", "item", "a\u202e.mp4")
			time.Sleep(time.Second)
		}
		j.close()
		lines := strings.Split(strings.TrimSpace(out.String()), "\n")
		if len(lines) != 2 || !strings.Contains(lines[1], `"repeats":59`) || strings.Contains(out.String(), "\u202e") {
			t.Errorf("got %q", lines)
		}
	})
}

func TestABlockedLogDoesNotBlockPlayback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		j := newJournal(w, "text")
		for i := range 2 * maxRemembered {
			j.info("item started", "item", fmt.Sprint(i))
		}
		j.close()
		if len(j.seen) > maxRemembered {
			t.Errorf("%d lines are remembered", len(j.seen))
		}
		_ = r.Close()
		<-j.done
	})
}
