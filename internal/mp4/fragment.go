package mp4

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
)

// MaxFragmentSamples bounds the rows of one 'moof'.
const MaxFragmentSamples = 1 << 20

// maxTrackFragments bounds the 'traf' boxes of one 'moof'.
const maxTrackFragments = 4096

// Flags of 'tfhd'.
const (
	hasBaseOffset      = 0x1
	hasDescription     = 0x2
	hasDefaultDuration = 0x8
	hasDefaultSize     = 0x10
	hasDefaultFlags    = 0x20
	durationIsEmpty    = 0x10000
	baseIsMoof         = 0x20000
)

// smoothTime is the user type of Smooth Streaming's 'tfxd'.
const smoothTime = "\x6d\x1d\x9b\x05\x42\xd5\x44\xe6\x80\xe2\x14\x1d\xaf\xf7\x57\xb2"

// Fragment is 'moof'. Parse reuses its memory, and learns from each whole
// fragment how to read the remains of a later one.
type Fragment struct {
	Sequence    uint32
	HasSequence bool
	// Broken is set when part of the box is lost, malformed or past a limit.
	Broken bool
	// LacksTrack is set when a whole track fragment may be missing from Tracks.
	LacksTrack bool
	Tracks     []TrackFragment
	// Samples holds the rows of all Tracks.
	Samples []Sample

	runs    []run
	layouts []layout
}

// TrackFragment is 'traf'.
type TrackFragment struct {
	Track *Track
	// Offset is where the box starts in the 'moof'. Body is nil unless all of it arrived.
	Offset int
	Body   []byte
	// Time is the DTS of the first sample, from 'tfdt' or else 'tfxd'.
	Time    int64
	HasTime bool
	// TimeLost is set when a box that states the time may have been lost.
	TimeLost bool
	// Duration is that of the samples, or of the stretch that is declared empty.
	Duration int64
	// Samples is part of Fragment.Samples.
	Samples []Sample
	// Absolute is set when offsets do not count from the 'moof'.
	Absolute bool
	// Incomplete is set when there may have been samples after those listed.
	Incomplete bool

	first  int // in Fragment.Samples
	end    int // of the box, or 0 when its header is lost
	header trackHeader
	base   int64 // negative when unknown
	next   int64 // where a run with no data_offset starts; negative when unknown
	doubt  Doubt
	extras bool // there is an 'sdtp' or a sample group
}

// trackHeader is 'tfhd', with the gaps filled from 'trex'.
type trackHeader struct {
	Defaults
	flags uint32
}

// parser reads the boxes of a 'moof' as one flat sequence, so that it can take
// up again at whichever box survives.
type parser struct {
	*Fragment
	movie   *Movie
	data    []byte
	size    int
	at      int64
	missing Lost
	limit   int
	open    *TrackFragment
	dataEnd int64 // of the previous track fragment; negative when unknown
}

// Input is a 'moof' to parse.
type Input struct {
	// Data is the box from its first byte, which lies at Offset in the source.
	// It may be shorter than Size, the box's own claim.
	Data   []byte
	Size   int
	Offset int64
	// Lost is nil when all of Data arrived.
	Lost Lost
	// MaxSamples lowers MaxFragmentSamples, unless it is 0.
	MaxSamples int
}

// Parse replaces f with as much of a fragment as can be read.
func (f *Fragment) Parse(m *Movie, in Input) {
	*f = Fragment{Tracks: f.Tracks[:0], Samples: f.Samples[:0], runs: f.runs[:0], layouts: f.layouts}
	p := parser{
		Fragment: f, movie: m, data: in.Data, size: max(in.Size, len(in.Data)), at: in.Offset, missing: in.Lost,
		limit: MaxFragmentSamples, dataEnd: in.Offset,
	}
	if in.MaxSamples > 0 {
		p.limit = min(p.limit, in.MaxSamples)
	}
	pos := 8
	if h, err := box.ParseHeader(in.Data); err == nil && !p.lost(0, h.Len) {
		pos = h.Len
	}
	for pos < p.size && len(f.Tracks) < maxTrackFragments {
		pos = p.step(pos)
	}
	p.close()
	f.Broken, f.LacksTrack = f.Broken || pos < p.size, f.LacksTrack || pos < p.size
	f.finish()
}

func (f *Fragment) finish() {
	for i := range f.Tracks {
		t, end := &f.Tracks[i], len(f.Samples)
		if i+1 < len(f.Tracks) {
			end = f.Tracks[i+1].first
		}
		if t.Samples = f.Samples[t.first:end]; t.extras && t.Body != nil && t.Track != nil {
			t.applyExtras()
		}
		f.LacksTrack = f.LacksTrack || (t.Track == nil && t.header.flags&unknownTrack == 0)
	}
	f.Tracks = slices.DeleteFunc(f.Tracks, func(t TrackFragment) bool { return t.Track == nil })
}

func (p *parser) lost(from, to int) bool {
	return to > len(p.data) || (p.missing != nil && p.missing(from, to))
}

// step reads the box at pos, and returns where to go on.
func (p *parser) step(pos int) int {
	end := p.size
	if t := p.open; t != nil && t.end > pos {
		end = t.end
	} else if t != nil && t.end > 0 {
		p.close()
	}
	h, err := box.ParseHeader(p.data[min(pos, len(p.data)):])
	if err != nil || p.lost(pos, pos+h.Len) || h.Size == 0 || h.Size > int64(end-pos) || !h.Type.Printable() {
		return p.skip(pos)
	}
	start, end := pos+h.Len, pos+int(h.Size)
	whole := !p.lost(pos, end)
	c := box.NewCursor(nil)
	if whole {
		c = box.NewCursor(p.data[start:end])
	}
	switch h.Type.String() {
	case "mfhd":
		c.Full()
		p.Sequence = c.U32()
		p.HasSequence = c.Err() == nil
	case "traf":
		t := p.begin(pos)
		t.end, t.Body = end, c.Rest()
		return start
	case "tfhd":
		if p.open == nil || p.open.Track != nil {
			p.begin(pos)
		}
		p.trackHeader(c)
	case "tfdt":
		if version, _ := c.Full(); c.Len() >= 4+4*int(min(version, 1)) {
			p.current(pos).setTime(c.Versioned(version))
		}
	case "uuid":
		if version, _ := c.Full(); whole && string(p.data[start-16:start]) == smoothTime && !p.current(pos).HasTime {
			p.open.setTime(c.Versioned(version))
		}
	case "trun":
		p.trackRun(p.current(pos), start, end)
	case "sdtp", "sbgp", "sgpd":
		p.current(pos).extras = true
	}
	if t := h.Type.String(); !whole && p.open != nil && (t == "tfdt" || t == "uuid") {
		p.open.TimeLost = true
	}
	p.Broken = p.Broken || !whole
	return end
}

// setTime takes a stored decode time. Some packagers write a small negative one
// for the priming samples of sound.
func (t *TrackFragment) setTime(stored uint64) {
	t.Time, t.HasTime = min(max(int64(stored), -math.MaxInt32), maxOffset), true
}

// skip passes over bytes that are no box, up to the next that can be recognised.
func (p *parser) skip(pos int) int {
	p.Broken = true
	if t := p.open; t != nil && t.end == 0 {
		t.Incomplete, t.TimeLost = true, true
		p.close()
	}
	if p.open == nil && pos > 8+16 || p.open == nil && len(p.Tracks) > 0 {
		p.dataEnd = -1
	}
	next := p.size
	for at := pos + 1; at+8 <= len(p.data) && next == p.size; at++ {
		if p.data[at+4] != 't' && p.data[at+4] != 'm' {
			continue
		}
		switch size := binary.BigEndian.Uint32(p.data[at:]); string(p.data[at+4 : at+8]) {
		case "traf", "tfhd", "tfdt", "trun", "mfhd":
			if size >= 16 && int64(size) <= int64(p.size-at) && !p.lost(at, at+8) {
				next = at
			}
		}
	}
	// What is passed over may have held a run, unless a lost 'tfhd' or 'tfdt' accounts for it.
	const smallBoxes, timeBox = 8 + 16 + 8 + 40 + 20, 20
	if t := p.open; t != nil {
		next, t.TimeLost = min(next, t.end), true
		unaccounted := t.Track != nil && (t.HasTime || next-pos > timeBox)
		if unaccounted || len(p.Samples) > t.first || next == t.end || next-t.Offset > smallBoxes {
			t.Incomplete, t.next, t.doubt = true, -1, t.doubt|Inferred
		}
	} else if next > 8+16+8 {
		const smallestTraf = 8 + 16 + 16
		p.dataEnd, p.LacksTrack = -1, p.LacksTrack || next-max(pos, 8+16) >= smallestTraf
	}
	return next
}

func (p *parser) begin(pos int) *TrackFragment {
	p.close()
	p.Tracks = append(p.Tracks, TrackFragment{Offset: pos, first: len(p.Samples), base: -1, next: -1})
	p.open = &p.Tracks[len(p.Tracks)-1]
	return p.open
}

func (p *parser) current(pos int) *TrackFragment {
	if p.open == nil {
		p.begin(pos)
	}
	return p.open
}

func (p *parser) close() {
	if p.open != nil {
		p.dataEnd, p.open = p.open.next, nil
	}
}

func (p *parser) trackHeader(c box.Cursor) {
	t := p.open
	_, flags := c.Full()
	track := p.movie.Track(c.U32())
	h, base := trackHeader{flags: flags}, p.dataEnd
	if track != nil && track.Defaults != nil {
		h.Defaults = *track.Defaults
	}
	if flags&hasBaseOffset != 0 {
		base = int64(min(c.U64(), maxOffset))
	} else if flags&baseIsMoof != 0 {
		base = p.at
	}
	optional := func(flag, value uint32) uint32 {
		if flags&flag != 0 {
			return c.U32()
		}
		return value
	}
	h.Description = optional(hasDescription, h.Description)
	h.Duration = optional(hasDefaultDuration, h.Duration)
	h.Size = optional(hasDefaultSize, h.Size)
	h.Flags = Flags(optional(hasDefaultFlags, uint32(h.Flags)))
	if c.Err() != nil {
		p.Broken = true
		return
	}
	t.Track, t.header, t.base, t.next, t.Absolute = track, h, base, base, flags&hasBaseOffset != 0
	if track == nil {
		t.header.flags |= unknownTrack
	} else if flags&durationIsEmpty != 0 {
		t.Duration = int64(h.Duration)
	}
}

// unknownTrack marks, beside the 24 bits of flags, a header of a track that the
// movie lacks. Its runs are still read, since later data may follow theirs.
const unknownTrack = 1 << 24

func (t *TrackFragment) applyExtras() {
	groups := findAccessGroups(t.Body)
	groups.global, groups.local = t.Track.Table.groups.global, findRollDistances(t.Body)
	sdtp, _ := box.Find(t.Body, "sdtp")
	for i := range t.Samples {
		s := &t.Samples[i]
		if groups.apply(s); 4+i < len(sdtp.Body) {
			s.Flags = s.Flags.withDependency(sdtp.Body[4+i])
		}
	}
}

// Extent returns where the samples' bytes start and end, as far as the rows say.
// Both are 0 when there are none.
func (f *Fragment) Extent() (start, end int64) {
	for i := range f.Samples {
		if s := &f.Samples[i]; s.Doubt&(RowLost|FromEnd) == 0 && s.Size > 0 {
			if end == 0 || s.Offset < start {
				start = s.Offset
			}
			end = max(end, s.End())
		}
	}
	return start, end
}

// Shift moves all samples, for when offsets count from somewhere else than was thought.
func (f *Fragment) Shift(by int64) {
	for i := range f.Samples {
		f.Samples[i].Offset += by
	}
	for i := range f.runs {
		if f.runs[i].start >= 0 {
			f.runs[i].start += by
		}
	}
}
