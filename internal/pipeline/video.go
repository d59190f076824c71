package pipeline

import (
	"math"
	"runtime"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
)

// VideoOptions adjust NewVideo.
type VideoOptions struct {
	// Threads is the number of pictures decoded at once; 0 suits the machine.
	// Each thread after the first delays the output by a picture. The pictures
	// themselves are the same for any number.
	Threads int
	// Live trades speed for a short delay.
	Live bool
	// Prompt gives the first picture, also after a Reset, without waiting for the
	// decoder to fill. It is for a caller that wants no other: the decoder must catch
	// up again for them, and may conceal them differently.
	Prompt bool
}

func (o VideoOptions) threads() int {
	// Beyond this, threads cost memory and gain little.
	const most = 8
	switch cores := runtime.GOMAXPROCS(0); {
	case o.Threads > 0:
		return o.Threads
	case cores == 1:
		return 1
	case o.Live:
		return 2
	default:
		return min(cores+1, most)
	}
}

// longGap is how long a gap must be for the pictures before it not to wait for
// the samples after it.
const longGap = 250 * time.Millisecond

// Video turns the events of one video track into pictures in presentation order.
//
// Exact samples go to one decoder, whose pictures are clean. All others go to a
// second one, which stays idle until it is needed and then catches up from the
// backlog; its pictures are concealed.
type Video struct {
	options VideoOptions
	format  *demux.Format
	sets    *parameterSets
	backlog backlog
	exact   exact
	rescue  rescue
	order   order
	// cursor is the serial of the next sample to decode.
	cursor int64
	// doubt is set from a sample that the decoder rejects up to the next entry.
	doubt    bool
	afterGap bool
	hurry    bool
	idle     time.Duration // since the last sample that had data

	from time.Duration
	// awaited is from, for as long as Prompt has its picture still to give.
	awaited time.Duration
	held    *Picture // the last one before from
	ready   []*Picture
}

// NewVideo returns a stage that opens its decoders as samples call for them.
func NewVideo(o VideoOptions) *Video {
	v := &Video{options: o, from: math.MinInt64, awaited: math.MinInt64}
	v.exact.emit = v.takeClean
	v.order.reset()
	return v
}

// Push takes the track's next event, and ignores kinds that it has no use for.
// An error means that samples of this format give no pictures. It is returned
// once, and the stage stays usable.
func (v *Video) Push(event demux.Event) error {
	switch e := event.(type) {
	case *demux.Sample:
		if err := v.pushSample(e); err != nil {
			return err
		}
		if e.Data != nil {
			v.idle = 0
		} else {
			v.wait(e.Track.Duration(e.Duration), e.DTS+e.Duration, true)
		}
	case *demux.Gap:
		v.afterGap = v.afterGap || e.Cause != demux.Pause
		v.wait(e.Track.Duration(e.Duration), e.DTS+e.Duration, e.Cause != demux.Pause)
	case *demux.Discontinuity:
		v.Drain()
		v.order.reset()
		v.rescue.forget()
	}
	return nil
}

// wait notes a span that brings no pictures, and ends at the DTS until.
func (v *Video) wait(length time.Duration, until int64, lost bool) {
	// After a pause, the exact decoder can go on only if it can catch up again.
	if v.idle += min(length, longGap); v.idle >= longGap && (lost || v.backlog.entryAt(v.cursor) != nil) {
		v.advance()
		v.stop()
		v.presentBefore(until - v.order.lead)
	}
}

func (v *Video) pushSample(s *demux.Sample) error {
	if s.Format != v.format {
		if err := v.setFormat(s); err != nil {
			return trackError(s.Track, err)
		}
	}
	if v.exact.decoder == nil {
		return nil
	}
	if s.Entry && s.Exact && v.exact.options.Threads != v.options.threads() {
		// The search for a rejected sample is over. If this fails, one thread goes on.
		v.stop()
		v.exact.setThreads(v.format, v.options.threads())
	}
	v.order.expect(s)
	c := v.backlog.add(s, v.afterGap)
	v.afterGap, c.sets = false, v.sets.current
	if s.State == demux.Intact && v.sets.learn(s.Data) {
		c.Disposable = false // others may refer to its parameter sets
	}
	c.settled = c.Disposable && (v.hurry || v.before(s.Time, 2*s.Track.Duration(s.Duration)))
	if v.prompt(c) {
		return nil
	}
	v.advance()
	v.promptWithinGroup()

	oldest := c.serial
	if len(v.exact.flying) > 0 {
		oldest = v.exact.flying[0].serial
	}
	v.backlog.trim(oldest)
	return nil
}

func (v *Video) setFormat(s *demux.Sample) error {
	v.Drain()
	v.order.reset()
	v.exact.close()
	v.rescue.close()
	v.backlog.drop(len(v.backlog.samples))
	v.format, v.sets = s.Format, newParameterSets(s.Format)
	v.doubt, v.exact.shuffled = false, false
	return v.exact.open(s.Format, decode.VideoOptions{Threads: v.options.threads(), Strict: true, Eager: v.options.Live})
}

// advance decodes the samples from the cursor on.
func (v *Video) advance() {
	for v.cursor = max(v.cursor, v.backlog.first()); v.cursor < v.backlog.next; {
		c := v.backlog.between(v.cursor, v.cursor+1)[0]
		if err := v.decode(c); err != nil {
			v.recover(c)
			continue
		}
		v.cursor++
		for p := v.order.next(v.exact.pending()); p != nil; p = v.order.next(v.exact.pending()) {
			v.present(p)
		}
	}
}

// decode sends c to the decoder that it belongs to. An error is the exact one's.
func (v *Video) decode(c *coded) error {
	x := &v.exact
	v.doubt = v.doubt && !c.Entry
	x.broken = x.broken || c.afterGap
	var origin *coded
	if c.Exact && !v.doubt {
		origin = v.backlog.origin(c)
	}
	resumes := x.running && (origin == nil || origin.serial >= x.base) && (!x.broken || !c.Entry)
	c.Exact = c.Exact && !v.doubt && (resumes || origin != nil)

	switch {
	case c.settled && c.Disposable:
		return nil
	case c.Exact && resumes:
		return x.send(c, c.Data)
	case c.Exact:
		if err := x.drain(); err != nil {
			return err
		}
		return x.start(v.backlog.between(origin.serial, c.serial), c, v.sets)
	case c.Data == nil:
		// What follows may yet prove exact, so the decoder is left running.
		x.broken = x.broken || !c.Disposable
		return nil
	case !c.Disposable:
		if err := x.drain(); err != nil {
			return err
		}
	}
	if !c.settled {
		v.rescue.decode(c, &v.backlog, v.sets, !x.running, v.order.add)
		c.settled = true
	}
	return nil
}

// recover deals with an error of the exact decoder, which shows damage that the
// demuxer could not see. c is the sample at the cursor, if any.
func (v *Video) recover(c *coded) {
	x := &v.exact
	if x.options.Threads > 1 {
		// Threads report an error some samples late. One thread finds which it was.
		suspects := x.flying
		if x.setThreads(v.format, 1) {
			if len(suspects) > 0 {
				v.cursor = max(suspects[0].serial, v.backlog.first())
			}
			v.doubt = false
			return
		}
	}
	if c != nil && c.Exact {
		c.Exact, c.Entry, v.doubt = false, false, true
		_ = x.drain() // the pictures before c are sound
	}
	x.flush()
}

func (v *Video) takeClean(f *decode.Frame, c *coded, inOrder bool) {
	p := newPicture(f, &c.Sample, true)
	v.rescue.remember(p)
	v.order.add(p)
	if inOrder {
		v.presentBefore(p.PTS + 1)
	}
}

// before reports whether a span ends by the time that the output starts from.
func (v *Video) before(start, length time.Duration) bool {
	// Times are rounded to nanoseconds, so the sum of two may be a little off.
	return start+length-time.Microsecond <= v.from
}

// presentBefore presents the waiting pictures whose PTS is less than pts.
func (v *Video) presentBefore(pts int64) {
	for len(v.order.waiting) > 0 && v.order.waiting[0].PTS < pts {
		v.present(v.order.take())
	}
}

func (v *Video) present(p *Picture) {
	if v.before(p.Time, p.Duration) {
		v.held.Release()
		v.held = p
		return
	}
	if v.held != nil && p.Time-time.Microsecond > v.from {
		v.ready, v.held = append(v.ready, v.held), nil
	}
	v.held.Release()
	v.ready, v.held, v.from = append(v.ready, p), nil, math.MinInt64
}

// stop takes the last pictures out of the exact decoder.
func (v *Video) stop() {
	for v.exact.drain() != nil {
		v.recover(nil)
		v.advance()
	}
}

// Pop returns the next picture, or nil if none is ready.
func (v *Video) Pop() *Picture { return shift(&v.ready) }

// Drain makes the pictures of all the samples so far ready. More may be pushed.
func (v *Video) Drain() {
	v.advance()
	v.stop()
	v.presentBefore(math.MaxInt64)
	if v.held != nil {
		v.ready, v.held = append(v.ready, v.held), nil
	}
}

// Hurry makes the stage skip the pictures that no other refers to, or stop doing so.
func (v *Video) Hurry(on bool) { v.hurry = on }

// Reset forgets all samples and pictures, as a seek demands. The output resumes
// with the picture that is on show at from, which may be one held from earlier.
func (v *Video) Reset(from time.Duration) {
	v.exact.flush()
	v.rescue.forget()
	v.order.reset()
	v.backlog.drop(len(v.backlog.samples))
	releaseAll(append(v.ready, v.held))
	v.ready, v.held, v.from, v.idle, v.doubt, v.afterGap = nil, nil, from, 0, false, false
	if v.options.Prompt {
		v.awaited = from
	}
}

// Close frees the decoders and the pictures that were not popped.
func (v *Video) Close() {
	v.exact.close()
	v.rescue.close()
	v.Reset(0)
	v.format = nil
}
