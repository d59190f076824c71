package demux

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

const (
	// maxHeaders bounds the headers that a media segment is matched against.
	maxHeaders = 64
	// maxWaiting bounds the segments of live input that wait for their header.
	maxWaiting = 32
)

// binder gives each source of the file to a lane, with the header that it is to
// be read by. A lane is a run of sources that follow one another in time, such as
// the segments of one DASH representation.
type binder struct {
	demuxer *Demuxer
	seen    map[*pmff.Source]bool
	// waiting holds the sources that have no lane yet, in order.
	waiting []*candidate
	headers []*header // the latest last
	init    *header
	// series remembers the header of the last segment with a name of each shape.
	series map[string]*header
	last   *header // that of the last source bound
	found  findings
}

// findings is what explain goes by.
type findings struct {
	received, holes   bool
	fragments, data   bool
	fileType, foreign bool
	unusable          error
}

// candidate is a source that is being looked at.
type candidate struct {
	source *pmff.Source
	walker *resync.Walker
	// moof is the first fragment, and own the first usable header.
	moof     resync.Box
	own      *header
	media    bool // a fragment or 'mdat' was seen
	boxes    int
	finished bool
}

func (b *binder) start(ctx context.Context, d *Demuxer) error {
	*b = binder{demuxer: d, seen: map[*pmff.Source]bool{}, series: map[string]*header{}}
	if init := d.options.Init; init != nil {
		moov, ok := box.Find(init, "moov")
		if !ok {
			return errors.New("the header that was supplied has no 'moov' box")
		}
		movie, err := mp4.ParseMovie(moov.Raw, nil)
		if err != nil {
			return fmt.Errorf("the header that was supplied is unusable: %w", err)
		}
		b.init = &header{movie: movie}
	}
	// A file that is not growing says so at once, and one that is must not be
	// waited for yet.
	impatient, cancel := context.WithCancel(ctx)
	cancel()
	d.ended = errors.Is(d.file.More(impatient), io.EOF)
	return b.update(ctx)
}

// update binds what it can of the file's sources.
func (b *binder) update(ctx context.Context) error {
	sources := b.demuxer.file.Sources()
	for _, s := range sources {
		if !b.seen[s] {
			b.seen[s], b.waiting = true, append(b.waiting, &candidate{source: s})
		}
	}
	if len(b.seen) > 2*len(sources) {
		clear(b.seen)
		for _, s := range sources {
			b.seen[s] = true
		}
	}
	// A header can make sense of segments that came before it, so they get a second turn.
	for again := true; again; {
		headers, kept := b.latest(), b.waiting[:0]
		for i, c := range b.waiting {
			done, err := b.offer(ctx, c)
			if err != nil {
				b.waiting = append(kept, b.waiting[i:]...)
				return err
			}
			if !done {
				kept = append(kept, c)
			} else if b.latest() != headers && len(kept) > 0 && len(kept) <= maxWaiting {
				kept = append(kept, b.waiting[i+1:]...)
				break
			}
		}
		clear(b.waiting[len(kept):])
		b.waiting, again = kept, len(kept) > 0 && b.latest() != headers
	}
	for b.demuxer.live && len(b.waiting) > maxWaiting {
		discard(b.waiting[0].source)
		b.waiting = slices.Delete(b.waiting, 0, 1)
	}
	return nil
}

func (b *binder) latest() *header {
	if len(b.headers) == 0 {
		return nil
	}
	return b.headers[len(b.headers)-1]
}

// discard lets a live source go unread.
func discard(s *pmff.Source) { s.Release(1 << 62) }

// offer reports whether c has been dealt with.
func (b *binder) offer(ctx context.Context, c *candidate) (bool, error) {
	if err := b.look(ctx, c, false); err != nil {
		return false, err
	}
	if c.own == nil && c.moof.Type != "" {
		h, err := b.match(c)
		if err != nil {
			return false, err
		}
		if h != nil {
			return true, b.bind(c, h)
		}
		// A stream that was joined midway may bring its header later on.
		if err := b.look(ctx, c, true); err != nil {
			return false, err
		}
	}
	switch {
	case c.own != nil:
		return true, b.bindOwn(c)
	case !c.finished || c.moof.Type != "":
		return false, nil
	}
	// Nothing can be made out. If it may have been a segment, its loss counts.
	s := c.source
	if c.media || len(s.Holes(nil, pmff.Range{End: s.Size()})) > 0 || s.Size() == 0 {
		h := b.matchName(s)
		if h == nil && b.init != nil && (c.media || !b.found.foreign) && len(b.seen) == 1 {
			h = b.init
		}
		if h != nil && mayBeMedia(s) {
			return true, b.bind(c, h)
		}
	}
	discard(s)
	return true, nil
}

// look walks c until it is known what kind of source it is, or with onward set,
// until it finds a header.
func (b *binder) look(ctx context.Context, c *candidate, onward bool) error {
	if c.walker == nil {
		c.walker = resync.NewWalker(c.source)
	}
	for !c.finished && (c.own == nil || !c.media) && (onward || c.moof.Type == "") {
		found, err := c.walker.Next()
		if c.finished = errors.Is(err, io.EOF); c.finished || errors.Is(err, resync.ErrMore) {
			break
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		b.found.note(c, found)
		switch found.Type {
		case "moof":
			if c.media = true; c.moof.Type == "" {
				c.moof = found
			}
		case "mdat", "styp":
			c.media = true
		case "moov":
			if c.own != nil {
				break
			}
			h, unusable, err := readHeader(ctx, c.source, c.walker, found)
			if err != nil {
				c.walker.Reset(c.source, found.Start)
				return err
			}
			if b.found.unusable = cmp.Or(b.found.unusable, unusable); h != nil && (h.whole() || b.init == nil) {
				c.own, c.media = h, c.media || h.hasTables()
			}
		case "":
			c.media = c.media || c.own != nil
		}
	}
	return nil
}

func (f *findings) note(c *candidate, b resync.Box) {
	first := c.source.NextData(b.Start)
	f.received = f.received || first.Start < b.End && first.Len() > 0
	f.holes = f.holes || (b.Type == "" || b.Type == "moov") && !arrived(c.source, b.Range)
	f.foreign = f.foreign || (b.Type == "" && b.Start == 0 && first.Start == 0 && first.Len() > 0)
	f.fragments = f.fragments || b.Type == "moof" || b.Type == "styp"
	f.data = f.data || b.Type == "mdat"
	f.fileType = f.fileType || b.Type == "ftyp"
	if c.boxes++; b.Type == "moov" && b.Len() < b.Size {
		f.unusable = errors.New("the input ends in the middle of it")
	}
}

// explain says why no track was found.
func (b *binder) explain() error {
	switch f := b.found; {
	case !f.received && !f.holes:
		return fmt.Errorf("%w: the input is empty", ErrNotMedia)
	case !f.received:
		return fmt.Errorf("%w: none of its bytes arrived", ErrNotMedia)
	case b.init != nil && f.fragments:
		return fmt.Errorf("%w: the one that was supplied does not declare the tracks of this input", ErrNoHeader)
	case f.unusable != nil:
		return fmt.Errorf("%w: the 'moov' box is unusable: %w", ErrNoHeader, f.unusable)
	case f.holes && (f.fragments || f.data || f.fileType):
		return fmt.Errorf("%w: the 'moov' box is among the lost bytes", ErrNoHeader)
	case f.fragments:
		return fmt.Errorf("%w: this is a media segment without its init segment", ErrNoHeader)
	case f.data:
		return fmt.Errorf("%w: the 'moov' box of this unfragmented recording was never written or is cut off, "+
			"so nothing says where its samples are", ErrNoHeader)
	case f.fileType:
		return fmt.Errorf("%w with tracks: it has neither a 'moov' box nor media", ErrNotMedia)
	}
	return fmt.Errorf("%w: no box structure was found in the input", ErrNotMedia)
}

// bindOwn deals with a source that has a header in it.
func (b *binder) bindOwn(c *candidate) error {
	h := c.own
	if i := slices.IndexFunc(b.headers, func(old *header) bool {
		return old.source.Name() == h.source.Name() && (old.same(h) || old.alike(h))
	}); i >= 0 {
		// A header that is sent again, or renewed, takes the place of the old.
		old := b.headers[i]
		if b.headers = slices.Delete(b.headers, i, i+1); old.same(h) && !h.hasTables() {
			h = old
		} else if old.lane != nil {
			h.join(old.lane)
		}
	}
	if len(b.headers) == maxHeaders {
		b.headers = slices.Delete(b.headers, 0, 1)
	}
	b.headers = append(b.headers, h)
	clear(b.series)
	// Whether a second init segment takes over from the first, or is an alternative
	// to it, shows only when its media comes.
	if c.finished && !c.media && h.lane == nil && b.laneAlike(h) != nil {
		discard(c.source)
		return nil
	}
	return b.bind(c, h)
}

func (b *binder) laneAlike(h *header) *lane {
	for _, l := range slices.Backward(b.demuxer.lanes) {
		if l.bound.alike(h) {
			return l
		}
	}
	return nil
}

// bind queues c on h's lane, giving h one if it has none.
func (b *binder) bind(c *candidate, h *header) error {
	d := b.demuxer
	if h.lane == nil {
		l := b.laneAlike(h)
		if l != nil && c.own == nil {
			alternative, err := b.isAlternative(c, h, l)
			if err != nil {
				return err
			}
			if alternative {
				l = nil
			}
		}
		if l == nil && len(d.streams) >= maxStreams {
			discard(c.source)
			return nil
		}
		if l == nil {
			l = newLane(d)
			d.lanes = append(d.lanes, l)
		}
		h.join(l)
	}
	p := part{source: c.source, header: h, media: c.media || c.own == nil}
	if c.own != nil {
		p.own = c.own.box.Start
		if c.moof.Type != "" && c.moof.Start < p.own {
			p.borrowed = true
		}
	}
	if h.lane.add(p); c.moof.Type != "" {
		h.lane.boundFirst = c.moof
	}
	if b.last = h; c.own == nil {
		if len(b.series) > 4*maxHeaders {
			clear(b.series)
		}
		b.series[shape(c.source.Name())] = h
	}
	return nil
}
