package mp4

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
)

// Flags of 'trun'.
const (
	hasDataOffset  = 0x1
	hasFirstFlags  = 0x4
	hasDuration    = 0x100
	hasSize        = 0x200
	hasFlags       = 0x400
	hasComposition = 0x800
	rowFields      = hasDuration | hasSize | hasFlags | hasComposition
)

// run locates one 'trun'.
type run struct {
	start      int64 // of its data; negative when unknown
	first, end int   // in Fragment.Samples
}

// layout is how the muxer wrote a track's last run in the latest fragment that had one.
type layout struct {
	track    *Track
	header   trackHeader
	runFlags uint32
	trailer  int // bytes between the last row and the end of the 'traf'
	// time and count are the fragment's DTS and number of samples.
	time, count int64
}

func rowSize(runFlags uint32) int { return 4 * bits.OnesCount32(runFlags&rowFields) }

// trackRun reads the 'trun' whose body lies from start up to end.
func (p *parser) trackRun(t *TrackFragment, start, end int) {
	c := box.NewCursor(p.data[start:min(end, len(p.data))])
	_, flags := c.Full()
	count := c.U32()
	if c.Err() != nil || p.lost(start, start+8) || (t.Track == nil && t.header.flags&unknownTrack == 0 && !p.guessTrack(t, flags)) {
		p.abandon(t)
		return
	}
	offset, pos := t.next, start+8
	if flags&hasDataOffset != 0 {
		if offset = t.base + int64(int32(c.U32())); t.base < 0 || p.lost(pos, pos+4) {
			offset = -1
		}
		pos += 4
	}
	firstFlags := t.header.Flags
	if flags&hasFirstFlags != 0 {
		if firstFlags = Flags(c.U32()); p.lost(pos, pos+4) {
			firstFlags = Independent // the field is there to mark a sync sample
		}
		pos += 4
	}
	stride := rowSize(flags)
	// Without 'trex', a default of 0 may only mean that the header lost it.
	undefined := flags&hasSize == 0 && t.header.Size == 0 && count > 0
	// Room for rows in a run that has none shows that zeros have overwritten its count.
	undefined = undefined || (count == 0 && end-pos >= 16)
	if int64(count) > int64(p.limit-len(p.Samples)) || int64(count)*int64(stride) > int64(end-pos) || undefined {
		p.abandon(t)
		return
	}
	if t.lacksDefaults(flags) {
		p.Broken, t.doubt = true, t.doubt|Inferred
		t.header.Duration = cmp.Or(t.header.Duration, p.guessDuration(t))
	}
	r := run{start: offset, first: len(p.Samples), end: len(p.Samples) + int(count)}
	p.Samples = slices.Grow(p.Samples, int(count))[:r.end]
	rows := p.Samples[r.first:]
	holed := p.lost(pos, pos+len(rows)*stride)
	blank := t.header.blank()
	for i := range rows {
		s := &rows[i]
		if *s = blank; i == 0 {
			s.Flags = firstFlags
		}
		s.Offset, s.DTS, s.Doubt = offset, t.Duration, t.doubt
		if offset < 0 {
			s.Doubt |= FromEnd
		}
		if !holed || !p.lost(pos, pos+stride) {
			s.read(p.data[pos:], flags)
			blank.Duration = s.Duration
			// The first duration of a stream is often odd, and so a poor guess for lost rows.
			if late := pos + (len(rows)-2)*stride; holed && i == 0 && late > pos && flags&hasDuration != 0 && !p.lost(late, late+4) {
				blank.Duration = duration(binary.BigEndian.Uint32(p.data[late:]))
			}
		} else if s.Doubt |= RowLost; flags&hasDuration != 0 {
			t.doubt |= Inferred
		}
		if offset += int64(s.Size); s.Doubt&FromEnd != 0 || (s.Doubt&RowLost != 0 && flags&hasSize != 0) {
			offset = -1
		}
		t.Duration, pos = t.Duration+int64(s.Duration), pos+stride
	}
	t.next, p.runs = offset, append(p.runs, r)
	if t.Body != nil && t.Track != nil && count > 0 {
		p.remember(layout{t.Track, t.header, flags, t.end - end, t.Time, int64(len(p.Samples) - t.first)})
	}
}

// lacksDefaults reports whether a run takes something that matters from a lost 'trex'.
func (t *TrackFragment) lacksDefaults(runFlags uint32) bool {
	if t.Track == nil || !t.Track.defaultsLost {
		return false
	}
	lacks := func(inRun, inHeader uint32) bool { return runFlags&inRun == 0 && t.header.flags&inHeader == 0 }
	return lacks(hasDuration, hasDefaultDuration) || (t.Track.Handler != "soun" && lacks(hasFlags, hasDefaultFlags)) ||
		(len(t.Track.Entries) > 1 && lacks(0, hasDescription))
}

// guessDuration stands in for a lost default: with the mean of the track's last
// fragment, or else with a time that is more likely too short than too long.
func (p *parser) guessDuration(t *TrackFragment) uint32 {
	for _, l := range p.layouts {
		if l.track == t.Track && t.Time-l.time >= l.count {
			return uint32(min((t.Time-l.time)/l.count, int64(t.Track.Timescale)))
		}
	}
	return max(t.Track.Timescale/60, 1)
}

func (p *parser) abandon(t *TrackFragment) {
	p.Broken, t.Incomplete, t.next, t.doubt = true, true, -1, t.doubt|Inferred
}

func (h trackHeader) blank() Sample {
	return Sample{Size: h.Size, Duration: duration(h.Duration), Flags: h.Flags, Description: h.Description}
}

// read takes the fields that a run's flags put in each row.
func (s *Sample) read(row []byte, flags uint32) {
	if flags&hasDuration != 0 {
		s.Duration, row = duration(binary.BigEndian.Uint32(row)), row[4:]
	}
	if flags&hasSize != 0 {
		s.Size, row = binary.BigEndian.Uint32(row), row[4:]
	}
	if flags&hasFlags != 0 {
		s.Flags, row = Flags(binary.BigEndian.Uint32(row)), row[4:]
	}
	if flags&hasComposition != 0 {
		s.CompositionOffset = int32(binary.BigEndian.Uint32(row)) // signed even in version 0, as muxers write it
	}
}

// remember keeps the layouts in the order in which they were last seen.
func (f *Fragment) remember(l layout) {
	f.layouts = slices.DeleteFunc(f.layouts, func(old layout) bool { return old.track.ID == l.track.ID })
	if len(f.layouts) < MaxTracks {
		f.layouts = append(f.layouts, l)
	}
}

// has reports whether the fragment has rows of a track.
func (f *Fragment) has(track *Track) bool {
	return slices.ContainsFunc(f.Tracks, func(t TrackFragment) bool { return t.Track == track })
}

// guessTrack stands in for a lost 'tfhd' with that of the one track whose runs
// look like this.
func (p *parser) guessTrack(t *TrackFragment, runFlags uint32) bool {
	var found *layout
	for i := range p.layouts {
		if l := &p.layouts[i]; l.runFlags&rowFields == runFlags&rowFields && p.movie.Track(l.track.ID) == l.track && !p.has(l.track) {
			if found != nil {
				return false
			}
			found = l
		}
	}
	if found == nil {
		return false
	}
	t.Track, t.header, t.doubt, t.base = found.track, found.header, Inferred, p.at
	if found.header.flags&(hasBaseOffset|baseIsMoof) == 0 {
		t.base = p.dataEnd
	}
	t.next, t.TimeLost = t.base, true
	return true
}

// Anchor places the rows that follow a hole in their run, by counting back from
// the next run or from dataEnd, the end of the 'mdat'. Rows that it cannot place,
// which is all of them when dataEnd is 0, become RowLost.
func (f *Fragment) Anchor(dataEnd int64) {
	for i := len(f.runs) - 1; i >= 0; i-- {
		r, end := &f.runs[i], dataEnd
		if i+1 < len(f.runs) {
			end = f.runs[i+1].start
		}
		for k := r.end - 1; k >= r.first && f.Samples[k].Doubt&(FromEnd|RowLost) != 0; k-- {
			s := &f.Samples[k]
			if end -= int64(s.Size); s.Doubt&RowLost != 0 || end <= max(r.start, 0) {
				s.Doubt, end = s.Doubt|RowLost, 0
			} else if s.Offset = end; k == r.first {
				r.start = end
			}
		}
	}
}

// Tail reads the last rows of a run that lost everything before them, by the
// layout of earlier fragments. data ends where the 'traf' ends. It belongs to the
// track that used to come just before next, or last when next is nil, and its
// samples end at dataEnd. Their DTS counts back from 0, where they end.
func (f *Fragment) Tail(dst []Sample, data []byte, next *Track, dataEnd int64) (*Track, []Sample) {
	i := len(f.layouts) - 1
	if next != nil {
		i = slices.IndexFunc(f.layouts, func(l layout) bool { return l.track == next }) - 1
	}
	if i < 0 || f.layouts[i].runFlags&hasSize == 0 {
		return nil, dst
	}
	l, first := f.layouts[i], len(dst)
	stride, dts := rowSize(l.runFlags), int64(0)
	for pos := len(data) - l.trailer - stride; pos >= 0 && len(dst)-first < MaxFragmentSamples; pos -= stride {
		s := l.header.blank()
		s.read(data[pos:], l.runFlags)
		if s.Size == 0 || s.Duration == 0 || int64(s.Size) > dataEnd {
			break
		}
		dataEnd, dts = dataEnd-int64(s.Size), dts-int64(s.Duration)
		s.Offset, s.DTS, s.Doubt = dataEnd, dts, FromEnd|Inferred
		dst = append(dst, s)
	}
	slices.Reverse(dst[first:])
	return l.track, dst
}
