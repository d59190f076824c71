package demux

import (
	"context"
	"slices"

	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// handle does what a top-level box calls for.
func (l *lane) handle(ctx context.Context, b resync.Box) error {
	if l.open.moof.Type != "" && b.Type != "free" && b.Type != "skip" && b.Type != "uuid" && b.Type != "wide" {
		if b.Type != "mdat" {
			b = resync.Box{}
		}
		return l.closeFragment(ctx, b)
	}
	var err error
	switch b.Type {
	case "moof":
		err = l.openFragment(ctx, b)
	case "moov":
		err = l.handleHeader(ctx, b)
	case "mdat", "":
		err = l.handleOrphan(b)
	case "sidx", "emsg", "prft":
		err = l.handleHint(b)
	case "ftyp":
		l.fileType = b.Start
	case "styp":
		l.demuxer.segments++
		l.segment, l.typed, l.lastType = l.demuxer.segments, true, b.Start
	}
	if err == nil {
		l.pass(b)
	}
	return err
}

// pass does what is due for every box once it is handled.
func (l *lane) pass(b resync.Box) {
	l.noteSlips(pmff.Range{Start: b.Start, End: b.End})
	l.report(b)
	if b.Type == "" || b.Type == "mdat" || b.Type == "moof" {
		l.chainStart = b.End
	}
	if b.Len() < b.Size {
		l.slipped = true
		if b.Type != "mdat" && b.Type != "mfra" && b.Type != "free" {
			l.losses.add(l.source(), pmff.Range{Start: b.End, End: b.End})
		}
	}
	l.drop(b)
}

// report queues a Resync for a box that had to be looked for.
func (l *lane) report(b resync.Box) {
	d := l.demuxer
	if b.Method == "" || d.skimming || b.Start == l.losses.reported && b.Start > 0 {
		return
	}
	e := Resync{Source: l.source(), Bytes: b.Range, Method: b.Method}
	switch {
	case b.Type == "":
		l.losses.reported = b.End
	case b.Method == resync.ByScan:
		e.Bytes.End, e.Box = b.Start, "mdat" // the box before was cut short
	default:
		e.Box = b.Type
	}
	// A flood of false boxes is reported as one stretch.
	const itemized = 8
	if l.barren++; l.barren <= itemized {
		d.notes = append(d.notes, new(e))
	} else if l.flood.Source == nil {
		l.flood = e
	} else {
		l.flood.Bytes.End, l.flood.Box, l.flood.Method = e.Bytes.End, "", e.Method
	}
}

// endFlood is called when samples are found again, or the source ends.
func (l *lane) endFlood() {
	if l.flood.Source != nil {
		l.demuxer.notes = append(l.demuxer.notes, new(l.flood))
	}
	l.barren, l.flood = 0, Resync{}
}

// noteSlips counts the losses of unknown size from the start of r up to its end.
func (l *lane) noteSlips(r pmff.Range) {
	s := l.source()
	if !s.Mapped() && s.Size() > 0 {
		return
	}
	l.open.holes = s.Holes(l.open.holes[:0], r)
	for _, h := range l.open.holes {
		if h.UnknownSize && h.Start < r.End {
			l.losses.add(s, h.Range)
			l.slipped = true
		}
	}
}

// handleOrphan takes note of media data, or bytes with no structure, that no
// table accounts for.
func (l *lane) handleOrphan(b resync.Box) error {
	if !l.header.movie.Fragmented && l.header.hasTables() {
		return nil
	}
	region := pmff.Range{Start: max(b.Start+int64(b.HeaderLen), l.dataEnd), End: b.End}
	if region.Len() <= 0 || (b.Start < l.parts[l.part].own && !l.parts[l.part].borrowed) {
		return nil
	}
	if b.Type == "mdat" && b.Method != "" && l.losses.endsAt(l.source(), b.Start) {
		if err := l.readOrphanTail(b); err != nil {
			return err
		}
	} else if b.Type == "mdat" && b.Method == "" && l.dataEnd > b.Start {
		return nil // padding after the samples
	}
	l.losses.add(l.source(), region)
	return nil
}

// handleHeader takes a 'moov' that the walk has come to.
func (l *lane) handleHeader(ctx context.Context, b resync.Box) error {
	p := l.parts[l.part]
	h := p.header
	if h.source != p.source || h.box != b.Range {
		var err error
		if h, err = l.readLaterHeader(ctx, b); err != nil || h == nil {
			return err
		}
	}
	if l.demuxer.live {
		for _, s := range l.streams {
			s.history.clear()
		}
	}
	l.headerAt = b.Start
	repeated := h == l.header && l.tables.fed
	l.adopt(h)
	if l.unsure = !h.whole() && h != p.header; h.hasTables() && !repeated && (l.fileType >= l.tables.base || !l.tables.fed) {
		return l.startTables(ctx, b)
	}
	return nil
}

// readLaterHeader returns the header to go on with after b, or nil for no change.
func (l *lane) readLaterHeader(ctx context.Context, b resync.Box) (*header, error) {
	h, _, err := readHeader(ctx, l.source(), l.walker, b)
	if err != nil {
		return nil, err
	}
	if h == nil || !h.whole() {
		data, holes, err := l.walker.Read(nil, b)
		supplied := l.header.source == nil && l.dataEnd == 0
		if err != nil || supplied || (len(holes) > 0 && l.header.couldBe(data, ranges.Set(holes), b.Start)) {
			return nil, err
		}
		if l.unsure = true; h == nil {
			return nil, nil
		}
	}
	for _, old := range slices.Concat([]*header{l.header, l.parts[l.part].header}, l.headers) {
		if old.same(h) && old.condemned == h.condemned {
			return old, nil
		}
	}
	if len(l.headers) == maxHeaders {
		l.headers = slices.Delete(l.headers, 0, 1)
	}
	if len(l.streams)+len(h.movie.Tracks) > 2*maxStreams {
		l.unsure = true
		return nil, nil
	}
	l.headers = append(l.headers, h)
	return h, nil
}
