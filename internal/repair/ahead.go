package repair

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// stride is how much of a source is repaired before the playhead is looked at again.
	stride = 1 << 20
	// headStart bounds the wait for the first stride.
	headStart = 2 * time.Second
	// idlePoll is how often a file that grows is looked at, and revival how long a
	// server that failed is left alone.
	idlePoll = 250 * time.Millisecond
	revival  = 30 * time.Second
)

// Runner repairs an open file in the background, from the playhead on. The file
// on disk is not changed. The methods of a nil Runner do nothing.
type Runner struct {
	file    *pmff.File
	session *session
	cancel  context.CancelFunc
	started chan struct{}
	done    chan struct{}
	filled  atomic.Int64

	mu     sync.Mutex
	source *pmff.Source // the playhead
	offset int64

	lanes []*lane // one for each source
}

// lane is what a Runner knows of a source.
type lane struct {
	source  *pmff.Source
	mirrors []*mirror
	// todo is the holes, before seen, that have not been tried.
	todo ranges.Set
	seen int64
	// failed is when the last mirror was given up.
	failed time.Time
}

// Ahead starts to repair f. Close the Runner when f is no longer read, and before
// closing that. It returns nil, and tells o.Notify why, if f cannot be repaired.
func Ahead(ctx context.Context, f *pmff.File, o Options) *Runner {
	s := newSession(f, o)
	sources := f.Sources()
	switch err := o.Validate(); {
	case err != nil:
		s.notify("no repair: %v", err)
		return nil
	case f.Live():
		s.notify("no repair: live input is played as it arrives")
		return nil
	case len(sources) > 0 && !slices.ContainsFunc(sources, (*pmff.Source).Mapped):
		s.notify("no repair: %v", ErrNoMap)
		return nil
	}
	r := &Runner{file: f, session: s, started: make(chan struct{}), done: make(chan struct{})}
	ctx, r.cancel = context.WithCancel(ctx)
	go r.run(ctx)
	return r
}

// HeadStart waits, for two seconds at most, until the header and the start of the
// media are repaired or given up.
func (r *Runner) HeadStart(ctx context.Context) {
	if r == nil {
		return
	}
	select {
	case <-r.started:
	case <-time.After(headStart):
	case <-ctx.Done():
	}
}

// Playhead says where the file is being read. It never waits for the network.
func (r *Runner) Playhead(source *pmff.Source, offset int64) {
	if r != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.source, r.offset = source, offset
	}
}

// Filled returns how many lost bytes have become readable.
func (r *Runner) Filled() int64 {
	if r == nil {
		return 0
	}
	return r.filled.Load()
}

// Close stops the repair, and frees the bytes that it fetched.
func (r *Runner) Close() error {
	if r == nil {
		return nil
	}
	r.cancel()
	<-r.done
	return r.session.close()
}

func (r *Runner) run(ctx context.Context) {
	start := sync.OnceFunc(func() { close(r.started) })
	defer close(r.done)
	defer start()
	r.refresh()
	if len(r.lanes) == 1 && len(r.lanes[0].todo) > 0 {
		// The header may lie at the end.
		s := r.lanes[0].source
		if !r.step(ctx, r.lanes[0], headerOf(ranges.Held(s), s.Size(), s.EntryPoints())) {
			return
		}
	}
	for ctx.Err() == nil && !r.session.spent {
		l, at, distance := r.next()
		if l == nil || distance >= stride {
			start()
		}
		if l != nil {
			if !r.step(ctx, l, pmff.Range{Start: at, End: at + stride}) {
				return
			}
			continue
		}
		select {
		case <-time.After(idlePoll):
			r.refresh()
		case <-ctx.Done():
		}
	}
}

// refresh takes in what has grown, and gives servers that failed another chance.
func (r *Runner) refresh() {
	s := r.session
	if sources := r.file.Sources(); len(sources) > len(r.lanes) {
		shared := sharedFolder(sources)
		for _, source := range sources[len(r.lanes):] {
			l := &lane{source: source, mirrors: s.mirrorsOf(source, shared, len(sources) > 1)}
			if len(sources) == 1 && len(l.mirrors) == 0 {
				s.notify("no repair: %v", ErrNoURL)
			}
			r.lanes = append(r.lanes, l)
		}
	}
	for _, l := range r.lanes {
		if !l.failed.IsZero() && time.Since(l.failed) > revival {
			l.failed, l.seen, l.todo = time.Time{}, 0, nil
			for _, m := range l.mirrors {
				if verdictOf(m.err) == transient && len(m.disputed) == 0 {
					m.err, m.failures, m.host.exhausted = nil, 0, 0
				}
			}
		}
		if size := l.source.Size(); size > l.seen {
			l.todo = ranges.Of(append(l.todo, ranges.Holes(l.source, pmff.Range{Start: l.seen, End: size})...)...)
			l.seen = size
		}
	}
}

// next returns the first hole from the playhead on or, if there is none, from the
// start, and about how many bytes away it is.
func (r *Runner) next() (l *lane, at, distance int64) {
	r.mu.Lock()
	source, from := r.source, r.offset
	r.mu.Unlock()
	first := max(slices.IndexFunc(r.lanes, func(l *lane) bool { return l.source == source }), 0)
	for i := 0; i <= len(r.lanes) && len(r.lanes) > 0; i++ {
		l = r.lanes[(first+i)%len(r.lanes)]
		if todo := l.todo.From(from); len(todo) > 0 {
			at = max(todo[0].Start, from)
			return l, at, distance + at - from
		}
		distance, from = min(distance+max(l.seen-from, 0), stride), 0
	}
	return nil, 0, 0
}

// step repairs a window of a source, and reports whether to go on.
func (r *Runner) step(ctx context.Context, l *lane, window pmff.Range) bool {
	if window.Len() <= 0 {
		return true
	}
	s := r.session
	t := s.newTarget(l.source, l.mirrors)
	t.fixed = true // the offsets of an open source cannot move
	// A box is repaired all at once, so that its hash can be verified first.
	err := t.eachIndexed(window, func(b pmff.IndexedBox) error {
		if b.Len() <= 32*stride {
			window = pmff.Range{Start: min(window.Start, b.Start), End: max(window.End, b.End)}
		}
		return nil
	})
	if err == nil {
		err = s.work(ctx, []*target{t}, func(*target) pmff.Range { return window }, nil)
	}
	if err != nil {
		s.notify("repair stopped: %v", err)
		return false
	}
	r.filled.Add(t.fill())
	if l.todo = l.todo.Minus(ranges.Set{window}); !t.usable() {
		l.todo, l.failed = nil, time.Now()
	}
	return true
}
