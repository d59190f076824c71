package player

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
)

// The bounds of the queues.
const (
	// readAhead is how far the reader tries to be beyond the position.
	readAhead = 4 * time.Second
	// maxQueuedBytes holds however far the reader must go for the next picture.
	maxQueuedBytes = 32 << 20
	// packetCost is what a queued event counts for besides its data.
	packetCost = 256
	// maxPictures are decoded ahead.
	maxPictures = 4
	// soundAhead is decoded ahead. It covers soundLead at the highest speed.
	soundAhead = 2500 * time.Millisecond
)

// How far one track may fall behind the other before playback stops waiting for it.
// For live input the bound grows if the sender turns out to need more.
const (
	patience     = time.Second
	livePatience = 500 * time.Millisecond
	maxPatience  = 12 * time.Second
)

// cue says where and how a feed starts.
type cue struct {
	from    time.Duration
	policy  demux.Policy
	audioID int // 0 for the main track
}

// feed reads and decodes an item from one position on. A seek makes a new one.
//
//	reader ─► video.packets ─► video decoder ─► pictures ─► engine
//	       └► audio.packets ─► audio decoder ─► sounds ───┘
//
// The engine never blocks on a feed: it takes a look, and is woken for another.
type feed struct {
	session *session
	ctx     context.Context
	stop    context.CancelFunc
	done    chan struct{}

	mu sync.Mutex
	// changed is signalled on every change to what follows.
	changed sync.Cond
	cue
	about        about
	video, audio lane
	bytes        int
	pictures     []*pipeline.Picture
	tape         tape
	// pictured is where the last decoded picture ends.
	pictured time.Duration

	// position is the engine's, and hungry says that it waits for the feed.
	position time.Duration
	hungry   bool
	// horizon is the latest decoding time at which a sample starts.
	horizon  time.Duration
	patience time.Duration
	// covered is where the last usable sample of any track ends, and blanks are
	// the stretches before it in which no track has one.
	covered time.Duration
	blanks  []Span
	growing bool
	eof     bool
	err     error

	news news
}

// about describes an item, once it is open.
type about struct {
	open, seekable bool
	video, audio   *demux.Track
	audioTracks    []*demux.Track
	duration       time.Duration
	final          bool
}

// news is what happened since the engine's last look.
type news struct {
	notices        []Notice
	bytes, dropped int64
}

// lane is one track's way through a feed.
type lane struct {
	track   *demux.Track
	packets []demux.Event
	// busy says that the decoder has taken a packet and not yet delivered its yield.
	busy bool
	// cut says that packets were discarded, so that decoding must start afresh.
	cut bool
	// done says that the decoder has delivered all that there will ever be.
	done bool
	// through is the decoding time up to which the track has been read, and end
	// the presentation time.
	through, end time.Duration
	loss         spans
	// usable is set by the first sample with data, and yielded by the first
	// output. err is why the decoder refused the track.
	usable, yielded bool
	err             error
}

func (l *lane) idle() bool { return len(l.packets) == 0 && !l.busy }

func newFeed(s *session, c cue) *feed {
	f := &feed{session: s, cue: c, done: make(chan struct{}), position: c.from, covered: c.from, hungry: true}
	if f.patience = patience; s.item.Live {
		f.patience = livePatience
	}
	f.changed.L = &f.mu
	f.ctx, f.stop = context.WithCancel(s.ctx)
	return f
}

// run works until the feed is stopped.
func (f *feed) run(seeking bool, leaving time.Duration) {
	var decoders sync.WaitGroup
	if err := f.begin(seeking, leaving); err != nil {
		f.update(func() { f.eof, f.err, f.video.done, f.audio.done = true, err, true, true })
		poke(f.session.player.wake)
	} else {
		decoders.Go(f.decodeVideo)
		decoders.Go(f.decodeAudio)
		decoders.Go(f.read)
	}
	<-f.ctx.Done()
	f.update(func() {})
	decoders.Wait()
	f.update(func() {
		for _, p := range f.pictures {
			p.Release()
		}
		f.pictures = nil
	})
}

// update makes a change under the lock, and tells all who may care.
func (f *feed) update(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
	f.signal()
}

func (f *feed) signal() {
	f.changed.Broadcast()
	if f.hungry || f.session.item.Live || len(f.news.notices) > 0 {
		poke(f.session.player.wake)
	}
}

// await waits, with the lock held, until ready or the feed is stopped. It
// reports whether the feed goes on.
func (f *feed) await(ready func() bool) bool {
	for f.ctx.Err() == nil && !ready() {
		f.changed.Wait()
	}
	return f.ctx.Err() == nil
}

func (f *feed) full() bool { return f.bytes >= maxQueuedBytes }

// lagging reports that playback should not wait for a lane's next sample.
func (f *feed) lagging(l *lane) bool {
	return l.track == nil || f.horizon-l.through > f.patience || f.full() && l.through < f.horizon
}

// limit returns the time up to which the input is known.
func (f *feed) limit() time.Duration {
	if f.eof {
		return forever
	}
	limit := forever
	for _, l := range []*lane{&f.video, &f.audio} {
		if !f.lagging(l) {
			limit = min(limit, l.through)
		}
	}
	if limit == forever {
		return f.horizon
	}
	return limit
}

// end returns where the item ends, as far as it has been read.
func (f *feed) end() time.Duration {
	// Sound comes in frames, whose padding must not hold up a loop's last picture.
	if over := f.audio.end - f.video.end; f.video.end > 0 && over < 50*time.Millisecond {
		return f.video.end
	}
	return f.audio.end
}

// soundLimit returns the time up to which the tape holds all that it ever will.
func (f *feed) soundLimit() time.Duration {
	// A decoder that has nothing to do keeps back less than this.
	const kept = 200 * time.Millisecond
	switch decoded := frameTime(f.tape.end); {
	case f.audio.done:
		return forever
	case !f.audio.idle():
		return decoded
	case f.lagging(&f.audio) || f.session.player.options.Speaker == nil:
		return f.limit()
	default:
		return max(decoded, f.audio.through-kept)
	}
}

// view is what the engine sees of a feed at one moment.
type view struct {
	about
	news
	// next is the time of the next picture, or forever if none is ready.
	next time.Duration
	// videoSettled says that waiting for the decoder would not bring next closer.
	videoSettled bool
	// ready says that playback can start or go on from the position.
	ready                  bool
	limit, soundLimit, end time.Duration
	// blank is the next stretch without any usable sample, if its Quality is set.
	blank Span
	// eof is set when all has been read, and drained when all has been decoded.
	eof, drained, full bool
	// err ends the item: at once if barren, else after what was read before it.
	err    error
	barren bool
}

// look moves the feed's idea of the position, and returns its state. The news
// stays with the feed unless it is taken.
func (f *feed) look(position time.Duration, take bool) view {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.position = position
	past := position - time.Second
	f.tape.trim(frameAt(past))
	f.video.loss, f.audio.loss = f.video.loss.after(past), f.audio.loss.after(past)
	f.blanks = spans(f.blanks).after(position)

	v := view{
		about: f.about, next: forever, limit: f.limit(), soundLimit: f.soundLimit(), end: f.end(),
		eof: f.eof, drained: f.video.done && f.audio.done, full: f.full(), err: f.err,
	}
	v.video, v.audio = f.video.track, f.audio.track
	if take {
		v.news, f.news = f.news, news{}
	}
	if len(f.pictures) > 0 {
		v.next = f.pictures[0].Time
	}
	if len(f.blanks) > 0 {
		v.blank = f.blanks[0]
	}
	v.videoSettled = len(f.pictures) > 0 || f.video.done || f.video.track == nil
	if !v.videoSettled && f.video.idle() && !f.eof {
		// While a file has more to read, the reader is on its way to the next picture.
		absent := f.lagging(&f.video) || f.video.loss.within(position, max(f.pictured, position)+early) > 0 || f.video.err != nil
		if v.videoSettled = f.full() || f.growing && absent; f.growing && !v.videoSettled && !f.session.item.Live {
			// The decoder keeps its last pictures until more input comes.
			v.limit = min(v.limit, f.pictured)
		}
	}
	v.ready = f.about.open && v.videoSettled && min(v.limit, v.soundLimit) > position
	if err := f.barren(); err != nil {
		v.err, v.barren = err, true
	}
	f.hungry = !v.ready || min(v.limit, v.soundLimit) < position+time.Second || f.eof && !v.drained
	f.changed.Broadcast()
	return v
}

// barren returns why the feed will never yield anything, or nil.
func (f *feed) barren() error {
	refused := func(l *lane) bool { return l.track == nil || l.err != nil && !l.yielded }
	switch {
	case !f.about.open:
		return f.err
	case refused(&f.video) && refused(&f.audio) && f.video.err != nil:
		return f.video.err
	case refused(&f.video) && refused(&f.audio):
		return f.audio.err
	case !f.eof || f.video.usable || f.audio.usable:
		return nil
	case f.err != nil || f.from > 0:
		return f.err
	case f.end() == 0:
		return errNoSamples
	case f.policy == demux.Conceal:
		return errAllLost
	}
	return errAllWithheld
}

// take removes the next picture if it is due by t. overtaken says that another
// is due as well, and followed that more are on their way.
func (f *feed) take(t time.Duration) (p *pipeline.Picture, overtaken, followed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.pictures) == 0 || f.pictures[0].Time > t {
		return nil, false, false
	}
	p = f.pictures[0]
	f.pictures = slices.Delete(f.pictures, 0, 1)
	f.changed.Broadcast()
	return p, len(f.pictures) > 0 && f.pictures[0].Time <= t, !f.video.idle()
}

// lost returns how much picture and sound are damaged or lost in a span of time.
func (f *feed) lost(start, end time.Duration) (video, audio time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.video.loss.within(start, end), f.audio.loss.within(start, end)
}

// sound fills dst from a frame of the item's timeline on.
func (f *feed) sound(dst []float32, frame int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tape.read(dst, frame)
}

// steer changes what is read from now on, for input that cannot seek.
func (f *feed) steer(policy demux.Policy, audioID int) {
	f.update(func() { f.policy, f.audioID = policy, audioID })
}
