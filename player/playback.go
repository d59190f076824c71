package player

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/tap"
)

const (
	// tick is the longest between two turns while time moves.
	tick = 50 * time.Millisecond
	// early is how much before its time a picture may be shown, to save a turn.
	early = time.Millisecond
	// lateBound is how far a picture may be behind the sound and still be on time.
	lateBound = 40 * time.Millisecond
	// maxFreeze is the longest that late pictures are dropped without showing one.
	maxFreeze = 250 * time.Millisecond
	// longGap is the length from which a gap in all tracks is jumped.
	longGap = 3 * time.Second
	// refill is how much input must be in hand to go on after running dry.
	refill = 500 * time.Millisecond
)

var errNoSeek = errors.New("cannot seek in live input")

// playback is the engine's state within the current item.
type playback struct {
	about              about
	position, buffered time.Duration
	// now is the Clock's reading at the last turn, and speed the pace since then:
	// 0 while time stands still.
	now   time.Time
	speed float64
	shown shown
	// steps are those still to be taken. snap moves the position to the picture
	// that a seek lands on.
	steps  int
	snap   bool
	jitter jitter
}

// shown is the picture on display.
type shown struct {
	time, end time.Duration
	quality   Quality
	// at is the position at which it was shown.
	at time.Duration
}

// turn does all that is due, and returns how long to wait for the next turn.
// byClock says that only time is being waited for.
func (e *engine) turn() (wait time.Duration, byClock bool) {
	if e.cur == nil {
		return e.between()
	}
	f := e.cur.feed
	v := f.look(e.position, true)
	e.absorb(&v)
	if v.barren {
		e.moveOn(v.err)
		return 0, false
	}
	e.advance(&v)
	if e.state == Loading {
		if !v.ready {
			return restTime, false
		}
		e.land(&v)
	}
	if e.steps != 0 && e.step(&v) {
		return 0, false
	}
	e.jumpGap(&v)
	speed := e.pace(&v)
	e.present(false)

	// Taking pictures and moving have changed what there is to see.
	v = f.look(e.position, false)
	e.hold(&v)
	var next view
	if v.eof && e.position+readAhead >= v.end {
		next = e.preload()
	}
	if v.drained && v.next >= v.end && e.position >= v.end {
		return e.finish(&v, &next)
	}
	if e.speed = speed; speed == 0 {
		e.mixer.reset()
		if e.state == Waiting && e.cur.item.Live && v.limit > e.position && !e.want.Paused {
			return tick / 5, true
		}
		return restTime, false
	}
	e.supply(&v, &next)
	return e.nextTurn(&v)
}

// absorb takes in a feed's news.
func (e *engine) absorb(v *view) {
	if v.open {
		e.about = v.about
	}
	e.stats.Bytes += v.bytes
	e.stats.Dropped += v.dropped
	for _, n := range v.notices {
		if !v.barren {
			e.tell(e.cur, n)
		}
	}
}

// advance moves the position by the sound that was heard, or else by the Clock.
func (e *engine) advance(v *view) {
	before := e.now
	if e.now = e.options.Clock.Now(); e.speed == 0 {
		return
	}
	to, ok := e.mixer.heard()
	if !ok {
		to = e.position + time.Duration(math.Round(float64(e.now.Sub(before))*e.speed))
	}
	if to = min(to, v.limit); v.eof {
		to = min(to, v.end+tick) // the next item gets what is over
	}
	if to <= e.position {
		return
	}
	_, silent := e.cur.feed.lost(e.position, to)
	e.stats.Played += to - e.position
	e.stats.Silent += silent
	if e.shown.quality == Lost {
		e.stats.Held += to - e.position
	}
	e.position = to
}

// land starts playing from a feed that has become ready.
func (e *engine) land(v *view) {
	s := e.cur
	e.state = Playing
	if !s.started {
		s.started, e.failures = true, 0
		e.stats.Started++
		e.tell(s, Notice{Kind: ItemStarted, Text: "playing"})
	}
	if v.video == nil {
		e.shown.quality = ""
	}
	if s.item.Live {
		e.state = Waiting
		e.jitter.restart(e.now, e.position)
	}
	if e.snap && v.next <= e.position+refill {
		e.position = max(v.next, 0)
	}
	e.snap = false
	// A viewer who is paused just before the first picture wants to see it.
	if v.next <= e.position+time.Microsecond || e.want.Paused && v.next <= e.position+refill {
		p, _, _ := s.feed.take(v.next)
		e.show(p, tap.OnTime)
		v.next = s.feed.look(e.position, false).next
	}
	key := scanKey{e.want.Policy, trackID(v.video), trackID(v.audio)}
	if e.options.Scan && v.seekable && !s.item.Stream && (s.scan == nil || s.scan.scanKey != key) {
		s.scan = startScan(s, key, s.scan)
	}
}

func trackID(t *demux.Track) int {
	if t == nil {
		return -1
	}
	return t.ID
}

// seek starts a new feed at t.
func (e *engine) seek(t time.Duration) {
	s := e.cur
	if s.item.Live || e.about.open && !e.about.seekable {
		e.tell(s, Notice{Kind: SeekFailed, Text: errNoSeek.Error(), Err: errNoSeek})
		return
	}
	// Beyond what has arrived there is nothing to show, perhaps for ever.
	if st := e.describe(); e.about.open && !st.DurationFinal && s.growing() {
		t = min(t, max(st.Duration-refill, e.position))
	}
	e.dropNext()
	e.mixer.reset()
	s.play(cue{t, e.want.Policy, e.audioID}, e.position)
	e.state, e.position, e.speed, e.steps, e.snap = Loading, t, 0, 0, false
	e.shown.time, e.shown.end = -forever, t
}

// step takes one of the steps asked for, and reports whether it could.
func (e *engine) step(v *view) bool {
	switch left := e.steps; {
	case v.video == nil, left < 0 && e.shown.time <= 0, left > 0 && v.next == forever && v.videoSettled:
		e.steps = 0
	case left < 0:
		if e.seek(e.shown.time - early/10); e.state == Loading {
			e.steps, e.snap = left+1, true
		} else {
			e.steps = 0
		}
	case v.next == forever:
		return false
	default:
		e.steps--
		e.position, e.speed = max(e.position, v.next), 0
		e.mixer.reset()
		e.present(true)
	}
	return true
}

// jumpGap passes over a long gap in all tracks. Live input has waited out even
// a short one, if playback ran dry in it.
func (e *engine) jumpGap(v *view) {
	gap, live := v.blank, e.cur.item.Live
	long := gap.End-gap.Start > longGap
	// Landing just short of the end makes the first picture wait for its sound.
	if gap.End -= 5 * early; e.state == Waiting {
		gap.Start -= tick // input runs dry a little before its last sample ends
	}
	if gap.Quality == "" || e.position < gap.Start || e.position >= gap.End || e.want.Paused {
		return
	}
	if live && e.state == Waiting || long && (live || !e.options.HoldGaps) {
		if long {
			e.tell(e.cur, Notice{Kind: GapJumped, Text: fmt.Sprintf("jumped a gap of %v", (gap.End - e.position).Round(100*time.Millisecond))})
		}
		e.present(true)
		e.position = gap.End
		e.mixer.reset()
		e.jitter.restart(e.now, e.position)
	}
}

// pace decides between Playing and Waiting, and returns the speed to play at.
func (e *engine) pace(v *view) float64 {
	live := e.cur.item.Live && !v.eof
	e.buffered = max(min(v.limit, v.end)-e.position, 0)
	if live {
		e.jitter.observe(e.now, v.limit)
	}
	if e.want.Paused {
		return 0
	}
	speed, refilled := e.want.Speed, v.limit >= e.position+refill || v.full
	if live {
		target := e.jitter.target(e.now, e.options.Latency)
		if to := min(target, v.limit-e.options.Latency); to > e.position+maxExcess {
			e.position = to
			e.mixer.reset()
		}
		speed, refilled = trimmedSpeed(target-e.position), target >= e.position
	}
	switch {
	case e.position >= v.limit:
		if e.state == Playing {
			e.stats.Underruns++
		}
		e.state = Waiting
	case refilled:
		e.state = Playing
	}
	if e.state == Waiting {
		return 0
	}
	return speed
}

// present shows the picture that is due, and drops those whose time has gone by.
// With all set, it drops none.
func (e *engine) present(all bool) {
	due := e.position + time.Microsecond // times are rounded
	if e.speed > 0 {
		due = e.position + early
	}
	for {
		p, overtaken, followed := e.cur.feed.take(due)
		if p == nil {
			return
		}
		timing := tap.OnTime
		if behind := e.position - p.Time; !all && float64(behind) > float64(lateBound)*max(e.speed, 1) {
			timing = tap.Late
		}
		hopeless := timing == tap.Late && followed && e.position >= p.Time+p.Duration && e.position-e.shown.at < maxFreeze
		if !all && (overtaken && p.Time+early < e.position || hopeless) {
			timing = tap.Dropped
		}
		e.show(p, timing)
	}
}

// show disposes of a picture.
func (e *engine) show(p *pipeline.Picture, timing tap.Timing) {
	defer p.Release()
	e.cur.tap.Picture(p, timing)
	if timing == tap.Dropped {
		e.stats.Dropped++
		return
	}
	e.shown = shown{time: p.Time, end: p.Time + p.Duration, quality: Clean, at: e.position}
	e.stats.Shown++
	if !p.Clean {
		e.shown.quality = Concealed
		e.stats.Concealed++
	}
	if timing == tap.Late {
		e.stats.Late++
	}
	if e.options.Sink != nil {
		e.options.Sink.Show(&Picture{
			Track: p.Track, PTS: p.PTS, Time: p.Time, Duration: p.Duration, Quality: e.shown.quality,
			Width: p.Width, Height: p.Height, Planes: p.Planes, Strides: p.Strides, ShiftX: p.ShiftX, ShiftY: p.ShiftY, Depth: p.Depth,
			Color: p.Color, AspectX: p.AspectX, AspectY: p.AspectY, Rotation: p.Track.Rotation,
		})
	}
}

// hold notices that the picture on display stands in for others: at once where
// they are known to be lost, and after a while where the track has stopped.
func (e *engine) hold(v *view) {
	// Times are rounded, so a picture may end a little before the next starts.
	const seam = 5 * time.Millisecond
	if v.video == nil || e.shown.quality == "" || e.position < e.shown.end || v.next <= e.shown.end+seam {
		return
	}
	if lost, _ := e.cur.feed.lost(e.position, e.position+seam); lost > 0 || e.position >= e.shown.end+patience {
		e.shown.quality = Lost
	}
}

// finish ends an item. If the next is ready, its time and sound run on from here.
func (e *engine) finish(v, next *view) (wait time.Duration, byClock bool) {
	over, speed := e.position-v.end, e.speed
	seamless := next.ready && speed > 0 && v.err == nil
	if seamless {
		e.mixer.rebase(v.end)
	} else {
		e.mixer.reset()
	}
	e.position = v.end
	e.moveOn(v.err)
	if seamless {
		e.position, e.speed = over, speed
		return e.turn()
	}
	return 0, false
}

// supply keeps the Speaker fed, on into the next item.
func (e *engine) supply(v, next *view) {
	if e.options.Speaker == nil || v.audio == nil && next.audio == nil {
		return
	}
	read, limit := soundSource(e.cur.feed.sound), min(v.soundLimit, v.limit)
	if v.eof && limit >= v.end {
		if limit = v.end; next.ready {
			limit += min(next.soundLimit, next.limit, next.end)
			read = splice(read, frameAt(v.end), e.next.feed.sound)
		}
	}
	gain := e.want.Volume * e.want.Volume * e.want.Volume
	if e.want.Muted {
		gain = 0
	}
	e.mixer.fill(read, e.position, limit, e.speed, gain)
}

// splice returns a source that has second from a frame on.
func splice(first soundSource, at int64, second soundSource) soundSource {
	return func(dst []float32, frame int64) {
		n := min(max(at-frame, 0), int64(len(dst)/Channels))
		first(dst[:n*Channels], frame)
		second(dst[n*Channels:], frame+n-at)
	}
}

// nextTurn returns how long it is until something falls due.
func (e *engine) nextTurn(v *view) (wait time.Duration, byClock bool) {
	if v.next <= e.position+early {
		return 0, false
	}
	due := min(v.next, e.position+time.Duration(float64(tick)*e.speed))
	for _, t := range []time.Duration{v.end, v.blank.Start, v.limit} {
		if t > e.position {
			due = min(due, t)
		}
	}
	if e.shown.end > e.position && e.shown.end+early < due {
		due = e.shown.end
	}
	// Time must not be spent on a Clock that is the host's while a decoder or the
	// reader could still bring something that is due sooner.
	byClock = v.videoSettled && min(v.limit, v.soundLimit) > due && (!v.eof || e.position < v.end)
	return max(time.Duration(math.Ceil(float64(due-e.position)/e.speed)), time.Microsecond), byClock
}
