package demux

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/carve"
	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// lane reads the boxes of a run of sources, and queues rows for their tracks.
type lane struct {
	demuxer *Demuxer
	streams []*stream
	parts   []part
	// bound, boundSource and boundFirst are the header, source and first 'moof' of
	// the part added last.
	bound       *header
	boundSource *pmff.Source
	boundFirst  resync.Box

	place
	walker *resync.Walker
	// held is a box that the walker has returned and that is yet to be handled.
	held    resync.Box
	holding bool
	// blocked is set while the next box has not arrived.
	blocked, ended bool
	// lookAgain asks for another fragment, which may repeat a damaged one in full, or
	// correct its times.
	lookAgain bool
	// seeking is set while rows are read in order of time, whatever is queued.
	seeking bool

	// barren counts the resynchronisations since the last sample, and flood sums up
	// those that are too many to report.
	barren int
	flood  Resync

	open    openFragment
	headers []*header // those met in mid-source, so that a repeat is the same one
	// fragment and segment are the numbers for the rows being queued.
	fragment, segment int32
	numberedAt        tally
	messages          []pendingMessage
	hint              []byte
	verifier          integrity.Verifier
	finder            carve.Finder
	group             groupCheck
	preview           window // for looking at samples before they are queued
	checkpoints       checkpoints
	random            struct {
		source *pmff.Source
		points mp4.Points
	}
	// passed holds the live sources that have been walked but not released.
	passed []*pmff.Source
}

// part is one source of a lane.
type part struct {
	source *pmff.Source
	header *header
	// own is where the source has that header, and borrowed says that fragments
	// come before it.
	own      int64
	borrowed bool
	media    bool
}

// place is where a lane stands between two fragments. With the clocks of its
// streams, it is all that is needed to go on from there.
type place struct {
	part   int
	begun  bool  // the part has been entered
	offset int64 // of the next box
	header *header
	// unsure is set when header may not be the one that the media was written for.
	unsure   bool
	fileType int64 // where the latest 'ftyp' starts
	headerAt int64 // and the latest usable 'moov'
	// typed is set once the source has shown a 'styp', and lastType is where.
	typed    bool
	lastType int64
	// chainStart is where the unbroken run of boxes before the next 'moof' starts.
	chainStart int64
	// released is how far a live source has been let go of.
	released int64
	// dataEnd is the end of the bytes that known rows account for.
	dataEnd int64
	index   mp4.Index
	losses  losses
	tables  tables
	// slipped is set once offsets in the source may differ from the original's.
	slipped bool
	// rowCredit bounds the rows that a fragment may claim with no bytes in the table to
	// show for them. Media data that arrives earns more.
	rowCredit int
}

func newLane(d *Demuxer) *lane {
	return &lane{demuxer: d, place: place{rowCredit: mp4.MaxFragmentSamples / 4}}
}

func (l *lane) add(p part) {
	l.parts, l.bound, l.blocked = append(l.parts, p), p.header, false
	if p.media {
		l.boundSource, l.boundFirst = p.source, resync.Box{}
	}
}

func (l *lane) source() *pmff.Source { return l.parts[l.part].source }

// starved reports whether l should read on before a sample is picked.
func (l *lane) starved(fileOrder bool) bool {
	if l.blocked || l.ended {
		return false
	}
	empty, hungry := true, l.lookAgain
	for _, s := range l.streams {
		if s.selected && s.queue.len == 0 {
			hungry = hungry || (l.tables.active && !s.clock.table.Done()) ||
				(!fileOrder && s.continuous() && s.clock.declared(l) && l.header.movie.Fragmented)
		}
		empty = empty && s.queue.len == 0
	}
	return empty || (hungry && l.demuxer.queued < maxQueued)
}

// pickStored returns the stream whose first row is stored first, or nil.
func (l *lane) pickStored() (best *stream) {
	for _, s := range l.streams {
		if s.queue.len == 0 {
			continue
		}
		if best == nil {
			best = s
		} else if a, b := s.queue.at(0), best.queue.at(0); cmp.Or(cmp.Compare(a.fragment, b.fragment), cmp.Compare(a.Offset, b.Offset)) < 0 {
			best = s
		}
	}
	return best
}

// advance does one step: a batch of rows from 'moov', or one box.
func (l *lane) advance(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if l.part == len(l.parts) {
		if l.blocked = !l.demuxer.ended; l.blocked {
			l.lookAgain = false
			return nil
		}
		return l.finish()
	}
	if !l.begun {
		l.begin()
	}
	if l.open.moof.Type == "" && !l.holding {
		l.checkpoints.offer(l)
	}
	if l.tables.active {
		return l.feedTables()
	}
	b, err := l.nextBox()
	if errors.Is(err, resync.ErrMore) && !l.abandoned() {
		l.blocked, l.lookAgain = true, false
		return nil
	}
	if errors.Is(err, resync.ErrMore) || errors.Is(err, io.EOF) {
		return l.leave(ctx)
	}
	if err != nil {
		return err
	}
	return l.handle(ctx, b)
}

// nextBox returns the next box, and the same one again until drop is called.
func (l *lane) nextBox() (resync.Box, error) {
	if !l.holding {
		b, err := l.walker.Next()
		if err != nil {
			return b, err
		}
		l.held, l.holding = b, true
	}
	return l.held, nil
}

// drop marks b as handled.
func (l *lane) drop(b resync.Box) { l.offset, l.holding = b.End, l.holding && l.held != b }

// abandoned reports whether a live sender has moved on from the current source
// without closing it.
func (l *lane) abandoned() bool {
	later := len(l.parts) - l.part - 1
	return l.demuxer.live && (later >= 2 || (later == 1 && !l.parts[l.part].media && l.dataEnd == 0))
}

func (l *lane) begin() {
	p := l.parts[l.part]
	l.place = place{
		part: l.part, begun: true, header: l.header, losses: l.losses, rowCredit: l.rowCredit, typed: l.typed, unsure: p.borrowed,
	}
	if p.borrowed && l.demuxer.live {
		l.offset, l.unsure = p.own, false
	}
	if l.segment = 0; l.walker == nil {
		l.walker = resync.NewWalker(p.source)
	}
	l.walker.Reset(p.source, l.offset)
	l.adopt(p.header)
}

// adopt makes h the header that fragments are read by.
func (l *lane) adopt(h *header) {
	if h.lane == nil {
		h.join(l)
	}
	l.header = h
	for _, v := range h.views {
		v.stream.clock.change(v)
	}
}

// leave ends the current source.
func (l *lane) leave(ctx context.Context) error {
	if err := l.closeFragment(ctx, resync.Box{}); err != nil {
		return err
	}
	l.endFlood()
	s := l.source()
	l.noteSlips(pmff.Range{Start: l.offset, End: s.Size() + 1})
	if rest := (pmff.Range{Start: l.offset, End: s.Size()}); rest.Len() > 0 {
		l.losses.add(s, rest)
	}
	l.losses.promised = 0
	for _, points := range l.index.Tables() {
		if end := points[len(points)-1]; end.Offset > s.Size() && l.losses.promised == 0 {
			l.losses.promised = end.Offset - s.Size()
		}
	}
	if l.part, l.begun = l.part+1, false; l.demuxer.live {
		l.passed, l.parts, l.part = append(l.passed, s), slices.Delete(l.parts, 0, 1), 0
		l.release()
	}
	return nil
}

// finish ends the lane, with a gap for whatever was lost after its last fragment.
func (l *lane) finish() error {
	l.demuxer.fragments += 2
	l.fragment, l.lookAgain = l.demuxer.fragments, false
	var err error
	for _, video := range []bool{true, false} {
		for _, s := range l.streams {
			if (s.kind == Video) == video {
				err = cmp.Or(err, s.finish())
			}
		}
	}
	l.flushMessages()
	l.ended = true
	l.demuxer.timeline.finish(l)
	return err
}
