package rtp

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/pmff"
)

// A recorded fragment ends before a key picture once it is minFragment long, and
// at the latest at one of the other limits.
const (
	minFragment      = 200 * time.Millisecond
	maxSoundFragment = time.Second
	maxVideoFragment = 2 * time.Second
	maxFragmentBytes = 4 << 20
	// keyWait is how long a rotation waits for a key picture.
	keyWait = 30 * time.Second
)

// muxing is a track's part in the muxer.
type muxing struct {
	// declared says that the header has the track, with these parameter sets.
	declared   bool
	headerSets *parameterSets
	// sent are the sets that a decoder has by now. varied says that some differed
	// from the header's, and from then on every key picture brings its own.
	sent   *parameterSets
	varied bool

	fragment      []*frame
	fragmentBytes int
	opened        time.Time // when its first frame reached the muxer
	lastKey       time.Time
}

// muxer writes frames as a fragmented MP4, one track to a fragment.
type muxer struct {
	store  *store.Store
	tracks []*track
	// hold is how long a fragment may stay open.
	hold time.Duration

	out      *pmff.Object
	size     int64
	sequence uint32
	now      time.Time
	err      error // the first failure to write
}

func (m *muxer) check(err error) { m.err = cmp.Or(m.err, err) }

// currentSets returns the parameter sets of a video track's next frame, or nil.
func (t *track) currentSets() *parameterSets {
	if i := slices.IndexFunc(t.ready, func(f *frame) bool { return f.sets != nil }); i >= 0 {
		return t.ready[i].sets
	}
	if v, ok := t.unpack.(*video); ok && v.sets.usable() {
		return v.sets
	}
	return nil
}

func (m *muxer) add(t *track, f *frame) {
	if t.video() && f.key {
		t.lastKey = f.arrival
	}
	if m.store.Due(f.arrival) && m.canRotate(t, f) {
		m.flush()
		m.check(m.store.Rotate())
		m.out = nil
	}
	if m.out == nil || !t.declared {
		m.writeHeader()
	}
	if f.sets != nil {
		t.varied = t.varied || f.sets != t.headerSets
		if f.sets != t.sent || f.key && t.varied {
			f.insertSets()
		}
		// A damaged picture may not reach the decoder.
		if t.sent = f.sets; len(f.holes) > 0 && t.varied {
			t.sent = nil
		}
	}
	if len(t.fragment) > 0 && t.endsFragment(f) {
		m.writeFragment(t)
	}
	if len(t.fragment) == 0 {
		t.opened = m.now
	}
	t.fragment, t.fragmentBytes = append(t.fragment, f), t.fragmentBytes+max(f.size, f.cost())
}

// canRotate reports whether a file that starts with f can be played alone.
func (m *muxer) canRotate(t *track, f *frame) bool {
	for _, main := range m.tracks {
		if main.video() && f.arrival.Sub(main.lastKey) < keyWait {
			return t == main && f.key
		}
	}
	return true
}

func (f *frame) insertSets() {
	sets := f.sets.inBand()
	f.data, f.size = slices.Insert(f.data, f.setsAt, sets...), f.size+len(sets)
	for i := range f.holes {
		f.holes[i].at += len(sets)
	}
}

func (t *track) endsFragment(next *frame) bool {
	last := t.fragment[len(t.fragment)-1]
	length := t.duration(next.dts - t.fragment[0].dts)
	if next.dts != last.dts+last.duration || t.fragmentBytes >= maxFragmentBytes {
		return true
	}
	if t.video() {
		return length >= maxVideoFragment || next.key && length >= minFragment
	}
	return length >= maxSoundFragment
}

// tick writes the fragments that have been open long enough.
func (m *muxer) tick(now time.Time) {
	m.now = now
	for _, t := range m.tracks {
		if len(t.fragment) > 0 && now.Sub(t.opened) >= m.hold {
			m.writeFragment(t)
		}
	}
}

func (m *muxer) flush() {
	for _, t := range m.tracks {
		if len(t.fragment) > 0 {
			m.writeFragment(t)
		}
	}
}

// writeHeader declares the tracks that can be described. It starts each file,
// and comes again only if a track's parameter sets were too late for it.
func (m *muxer) writeHeader() {
	m.flush()
	var start []byte
	if m.out == nil && m.err == nil {
		w, err := m.store.Writer()
		if m.check(err); err == nil {
			m.out, err = w.Create(pmff.ObjectInfo{MIME: "video/mp4"})
			m.check(err)
		}
		m.size, start = 0, box.Make("ftyp", []byte("iso6\x00\x00\x00\x00iso6mp41"))
	}
	for _, t := range m.tracks {
		t.headerSets = t.currentSets()
		t.declared, t.sent, t.varied = t.headerSets != nil || !t.video(), t.headerSets, false
	}
	m.write(append(start, movieBox(m.tracks)...))
}

func (m *muxer) write(data []byte) {
	if m.err == nil {
		_, err := m.out.WriteAt(data, m.size)
		m.check(err)
	}
	m.size += int64(len(data))
}

// The flags of 'tfhd', 'trun' and a sample (ISO/IEC 14496-12, 8.8.7, 8.8.8 and 8.8.3.1).
const (
	defaultBaseIsMoof = 0x020000
	runWithAllFields  = 1<<24 | 0xf01
	syncSample        = 0x02000000
	otherSample       = 0x01010000
)

func (m *muxer) writeFragment(t *track) {
	frames := t.fragment
	t.fragment, t.fragmentBytes = nil, 0
	rows, size := make([]byte, 0, 16*len(frames)), int64(0)
	for _, f := range frames {
		flags := uint32(otherSample)
		if f.key {
			flags = syncSample
		}
		for _, field := range [...]uint32{uint32(f.duration), uint32(f.size), flags, uint32(f.pts - f.dts)} {
			rows = binary.BigEndian.AppendUint32(rows, field)
		}
		size += int64(f.size)
	}
	m.sequence++
	dts := frames[0].dts
	moof := func(dataOffset int) []byte {
		return box.Make("moof", box.Make("mfhd", box.Words(0, m.sequence)), box.Make("traf",
			box.Make("tfhd", box.Words(defaultBaseIsMoof, uint32(slices.Index(m.tracks, t)+1))),
			box.Make("tfdt", box.Words(1<<24, uint32(dts>>32), uint32(dts))),
			box.Make("trun", box.Words(runWithAllFields, uint32(len(frames)), uint32(dataOffset)), rows)))
	}
	mdat := box.AppendHeader(nil, "mdat", size)
	m.write(append(moof(len(moof(0))+len(mdat)), mdat...))
	for _, f := range frames {
		at := 0
		for _, h := range f.holes {
			m.write(f.data[at:h.at])
			at, m.size = h.at, m.size+int64(h.size)
		}
		m.write(f.data[at:])
	}
	if m.err == nil {
		m.check(m.out.Flush(m.size))
	}
	if m.err == nil {
		m.store.Wrote(frames[0].arrival)
	}
}
