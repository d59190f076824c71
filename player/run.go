package player

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/tap"
	"github.com/pmffplay/pmffplay/internal/text"
)

const (
	// retryTime lies between two rounds of a looping playlist whose items all fail.
	retryTime = time.Second
	// closeTime is how long Run waits at its end for reads that hang.
	closeTime = 2 * time.Second
	// restTime is the longest that the engine sleeps, so that Status keeps up with
	// a scan or a growing file during a pause.
	restTime = 250 * time.Millisecond
)

// Run plays until the playlist ends or ctx does, and then returns nil or ctx's
// error. An item that fails gives a Notice and is passed over; if every item
// failed, Run returns the last one's error. With Options.Loop or Options.Stay
// only ctx ends it. A later Run starts the current item again.
func (p *Player) Run(ctx context.Context) error {
	p.mu.Lock()
	if p.running {
		p.mu.Unlock()
		return errors.New("the player is already running")
	}
	if p.running = true; !p.orders.open {
		p.open(p.status.Index)
	}
	p.status.Stats = Stats{}
	e := &engine{Player: p, ctx: ctx, state: Idle, notice: p.status.Notice, mixer: mixer{speaker: p.options.Speaker}}
	p.mu.Unlock()
	defer e.shutDown()

	for ctx.Err() == nil {
		e.obey()
		wait, byClock := e.turn()
		if pending := e.publish(); pending || wait == 0 {
			continue
		}
		if e.state == Idle && !p.options.Stay && !p.options.Loop {
			if e.succeeded {
				return nil
			}
			return e.lastErr
		}
		after := time.After
		if byClock {
			after = p.options.Clock.After
		}
		select {
		case <-after(wait):
		case <-p.wake:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// engine is the state of one Run. Only its goroutine touches it.
type engine struct {
	*Player
	ctx context.Context
	// want has the user's settings, and list the playlist, as of the last obey.
	want Status
	list []Item

	// cur is playing, or nil. next is being made ready to follow it, or nil.
	cur, next *session
	// ahead is the index last tried for next. It is -1 before the first try.
	ahead int
	// closing has a channel for each session that is not known to be closed.
	closing []chan struct{}
	// failures counts the items that failed in a row, and retry is when to go on
	// after a whole round of them.
	failures  int
	retry     time.Time
	lastErr   error
	succeeded bool

	index   int
	state   State
	audioID int
	playback
	mixer mixer

	stats  Stats
	notice Notice
	// untold are the notices that Options.Notify has yet to get.
	untold []Notice
}

// obey takes in the user's commands.
func (e *engine) obey() {
	before := e.want
	e.mu.Lock()
	o := e.orders
	e.want, e.list, e.orders = e.status, e.items, orders{}
	e.mu.Unlock()

	if o.audioID != 0 {
		e.audioID = o.audioID
	}
	switch {
	case o.open:
		e.dropNext()
		e.leave(false, nil)
		e.mixer.reset()
		e.failures, e.state, e.playback = 0, Idle, playback{}
		if e.want.Index < len(e.list) {
			s := e.prepare(e.want.Index, e.want.Position)
			e.enter(s, s.feed.from)
		}
	case e.cur == nil:
	case o.seek:
		e.seek(e.want.Position)
	case e.want.Policy != before.Policy || o.audioID != 0:
		if e.about.open && !e.about.seekable || e.cur.item.Live {
			e.cur.feed.steer(e.want.Policy, e.audioID)
		} else {
			e.seek(e.position)
		}
	}
	e.steps += o.steps
}

func (e *engine) prepare(index int, from time.Duration) *session {
	s := newSession(e.ctx, e.Player, e.list[index], index)
	if s.item.Live {
		from = 0
	}
	s.play(cue{from, e.want.Policy, e.audioID}, 0)
	return s
}

// enter makes s the current session.
func (e *engine) enter(s *session, position time.Duration) {
	e.cur, e.next, e.ahead, e.index, e.state = s, nil, -1, s.index, Loading
	e.playback = playback{position: position, now: e.now, shown: shown{quality: e.shown.quality, time: -forever}}
	if s.looped {
		e.stats.Loops++
	}
}

// leave ends the current session, if there is one.
func (e *engine) leave(complete bool, err error) {
	if e.cur != nil {
		e.succeeded = e.succeeded || err == nil && e.cur.started
		e.retire(e.cur, tap.Outcome{Reached: true, Position: e.position, Complete: complete, Err: err})
		e.cur = nil
	}
}

func (e *engine) dropNext() {
	if e.next != nil {
		e.retire(e.next, tap.Outcome{})
	}
	e.next, e.ahead = nil, -1
}

// retire closes a session in the background, since its input may hang.
func (e *engine) retire(s *session, outcome tap.Outcome) {
	open := e.closing[:0]
	for _, closed := range e.closing {
		select {
		case <-closed:
		default:
			open = append(open, closed)
		}
	}
	closed := make(chan struct{})
	e.closing = append(open, closed)
	go func() {
		defer close(closed)
		s.close(outcome)
	}()
}

// fail reports that a session's item cannot be played, or not to its end.
func (e *engine) fail(s *session, err error) {
	line := strings.TrimPrefix(err.Error(), s.item.Name+": ")
	if e.lastErr = err; line == err.Error() && s.item.Name != "" {
		e.lastErr = fmt.Errorf("%s: %w", s.item.Name, err)
	}
	e.failures++
	e.stats.Failed++
	e.tell(s, Notice{Kind: ItemFailed, Text: line, Err: err})
}

// follow makes a session for the item after index, or returns nil if none follows.
func (e *engine) follow(index int) *session {
	looped := index+1 >= len(e.list)
	if looped && !e.options.Loop {
		return nil
	}
	s := e.prepare((index+1)%len(e.list), 0)
	s.looped = looped
	return s
}

// preload gets the next item ready while the current one plays out, passing
// over those that fail. It returns what it sees of that item.
func (e *engine) preload() (v view) {
	if e.ahead < 0 && !e.cur.item.Live {
		e.ahead, e.next = e.index, e.follow(e.index)
	}
	if e.next == nil {
		return view{}
	}
	if v = e.next.feed.look(0, false); !v.barren {
		return v
	}
	bad := e.next
	e.fail(bad, v.err)
	e.retire(bad, tap.Outcome{Reached: true, Err: v.err})
	if e.ahead, e.next = bad.index, nil; e.failures < len(e.list) {
		if e.next = e.follow(bad.index); e.next != nil {
			e.next.looped = e.next.looped || bad.looped
		}
	}
	return view{}
}

// moveOn goes from an item that has ended, or failed, to the next.
func (e *engine) moveOn(err error) {
	if err != nil {
		e.fail(e.cur, err)
	}
	e.leave(err == nil, err)
	if e.next != nil {
		e.enter(e.next, 0)
		return
	}
	if e.ahead >= 0 {
		e.index = e.ahead
	}
	e.mixer.reset()
	e.state, e.playback, e.retry = Loading, playback{}, e.options.Clock.Now()
	if e.failures >= len(e.list) && e.options.Loop {
		e.failures, e.retry = 0, e.retry.Add(retryTime)
	}
}

// between is a turn without a current item.
func (e *engine) between() (wait time.Duration, byClock bool) {
	if e.state == Idle {
		return time.Hour, false
	}
	if wait := e.retry.Sub(e.options.Clock.Now()); wait > 0 {
		return wait, true
	}
	if s := e.follow(e.index); s != nil {
		e.enter(s, 0)
	} else {
		e.state = Idle
	}
	return 0, false
}

func (e *engine) tell(s *session, n Notice) {
	n.Serial, n.Index, n.Name, n.Text = e.notice.Serial+1, s.index, s.item.Name, text.Safe(n.Text)
	e.notice, e.untold = n, append(e.untold, n)
}

// publish updates the Status and tells the notices. It reports whether commands
// have come in meanwhile, whose mark on the Status must stay.
func (e *engine) publish() (pending bool) {
	item := e.describe()
	e.mu.Lock()
	if e.orders.seek {
		item.State, item.Position = Loading, e.status.Position
	}
	if e.orders.audioID != 0 {
		item.Audio = e.status.Audio
	}
	if !e.orders.open {
		e.status.setItem(item)
	}
	e.status.Stats, e.status.Notice = e.stats, e.notice
	e.mu.Unlock()

	for _, n := range e.untold {
		if e.options.Notify != nil {
			e.options.Notify(n)
		}
	}
	e.untold = nil
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.orders != orders{}
}

// describe returns the part of the Status that is about the current item.
func (e *engine) describe() Status {
	st := Status{State: e.state, Index: e.index}
	if e.state == Idle {
		return st
	}
	st.Name, st.Live = e.list[e.index].Name, e.list[e.index].Live
	st.Position, st.Buffered, st.Picture = e.position, e.buffered, e.shown.quality
	st.Video, st.Audio, st.AudioTracks = e.about.video, e.about.audio, e.about.audioTracks
	st.Duration, st.DurationFinal = e.about.duration, e.about.final
	if e.cur != nil && e.cur.scan != nil {
		var exact time.Duration
		if st.Damage, exact = e.cur.scan.result(); exact > 0 {
			st.Duration, st.DurationFinal = exact, true
		} else if !st.DurationFinal {
			st.Duration = max(st.Duration, st.Damage.Scanned)
		}
	}
	return st
}

func (e *engine) shutDown() {
	e.dropNext()
	e.leave(false, nil)
	e.mixer.reset()
	deadline, cancel := context.WithTimeout(context.Background(), closeTime)
	defer cancel()
	for _, closed := range e.closing {
		select {
		case <-closed:
		case <-deadline.Done():
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.running = false; !e.orders.open {
		e.status.setItem(Status{State: Idle, Index: e.index})
	}
}
