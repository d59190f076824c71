package remux

import (
	"bufio"
	"encoding/binary"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
)

// Bounds on a fragment, which is held in memory until it is complete.
const (
	maxBytes   = 16 << 20
	maxSamples = 1 << 16
)

// Writer writes a header and then fragments. It keeps its first error, which
// Flush returns.
type Writer struct {
	out      *bufio.Writer
	tracks   []pending
	sequence uint32
	// skip makes the next fragment pass over a number, as a sign that something is
	// missing before it. Without that, a reader would take the gap for a pause.
	skip           bool
	bytes, samples int
	moof           []byte
}

// pending is one track's part of the fragment being gathered.
type pending struct {
	id          uint32
	start, next int64
	description uint32
	rows, data  []byte
	negative    bool // a composition offset is
	offsetAt    int  // of data_offset in the 'moof'
}

// NewWriter returns a Writer to w.
func NewWriter(w io.Writer) *Writer { return &Writer{out: bufio.NewWriterSize(w, 32<<10)} }

// Header writes an init segment for at least one track. A second one is not part of
// the file format, but Media Source Extensions and this project's reader take it.
func (w *Writer) Header(tracks []Track) {
	w.EndFragment()
	w.tracks = make([]pending, len(tracks))
	for i, t := range tracks {
		w.tracks[i].id = t.ID
	}
	w.write(header(tracks))
}

// Segment starts a media segment.
func (w *Writer) Segment() { w.Box(fileType("styp", "msdh")) }

// Box writes a top-level box between fragments.
func (w *Writer) Box(raw []byte) {
	w.EndFragment()
	w.write(raw)
}

func (w *Writer) write(data []byte) { _, _ = w.out.Write(data) } // bufio keeps the error

// Sample adds a sample to the track with that index in the header. Its DTS is on the
// track's timeline and not negative. afterLoss says that samples are missing before it.
func (w *Writer) Sample(track int, s mp4.Sample, data []byte, afterLoss bool) {
	t := &w.tracks[track]
	if (len(t.rows) > 0 && (s.DTS != t.next || s.Description != t.description)) || w.bytes+len(data) > maxBytes || w.samples == maxSamples {
		w.EndFragment()
	}
	if len(t.rows) == 0 {
		t.start, t.description, t.negative = s.DTS, s.Description, false
	}
	for _, field := range [...]uint32{s.Duration, uint32(len(data)), uint32(s.Flags), uint32(s.CompositionOffset)} {
		t.rows = binary.BigEndian.AppendUint32(t.rows, field)
	}
	if len(t.data)+len(data) > cap(t.data) {
		t.data = slices.Grow(t.data, len(t.data)+len(data)) // doubling leaves less garbage than append does
	}
	t.data, t.next, t.negative = append(t.data, data...), s.DTS+int64(s.Duration), t.negative || s.CompositionOffset < 0
	w.bytes, w.samples, w.skip = w.bytes+len(data), w.samples+1, w.skip || afterLoss
}

// EndFragment writes the samples gathered so far, if there are any.
func (w *Writer) EndFragment() {
	if w.samples == 0 {
		return
	}
	if w.sequence++; w.skip {
		w.sequence++
	}
	m := appendBox(appendBox(w.moof[:0], "moof", 0), "mfhd", 16, 0, w.sequence)
	for i := range w.tracks {
		if t := &w.tracks[i]; len(t.rows) > 0 {
			m = t.appendTrackFragment(m)
		}
	}
	binary.BigEndian.PutUint32(m, uint32(len(m)))
	m = box.AppendHeader(m, "mdat", int64(w.bytes))
	offset := len(m)
	for i := range w.tracks {
		if t := &w.tracks[i]; len(t.rows) > 0 {
			binary.BigEndian.PutUint32(m[t.offsetAt:], uint32(offset))
			offset += len(t.data)
		}
	}
	w.write(m)
	for i := range w.tracks {
		t := &w.tracks[i]
		if len(t.data) >= w.out.Size() {
			_ = w.out.Flush() // so that the data is not copied again; bufio keeps the error
		}
		w.write(t.data)
		t.rows, t.data = t.rows[:0], t.data[:0]
	}
	w.moof, w.bytes, w.samples, w.skip = m, 0, 0, false
}

func (t *pending) appendTrackFragment(m []byte) []byte {
	const (
		headerFlags = 0x020002 // default-base-is-moof, with a sample description index
		runFlags    = 0x000f01 // a data offset, and every field in each row
		rowSize     = 16
	)
	version := uint32(0)
	if t.negative {
		version = 1 << 24
	}
	run := 20 + len(t.rows)
	m = appendBox(m, "traf", 8+20+20+run)
	m = appendBox(m, "tfhd", 20, headerFlags, t.id, t.description)
	m = appendBox(m, "tfdt", 20, 1<<24, uint32(t.start>>32), uint32(t.start))
	m = appendBox(m, "trun", run, version|runFlags, uint32(len(t.rows)/rowSize), 0)
	t.offsetAt = len(m) - 4
	return append(m, t.rows...)
}

// appendBox appends a box header and the first fields of its body.
func appendBox(m []byte, typ string, size int, fields ...uint32) []byte {
	m = append(binary.BigEndian.AppendUint32(slices.Grow(m, 8+4*len(fields)), uint32(size)), typ...)
	for _, f := range fields {
		m = binary.BigEndian.AppendUint32(m, f)
	}
	return m
}

// Err returns the first error.
func (w *Writer) Err() error {
	_, err := w.out.Write(nil)
	return err
}

// Flush passes on the fragments that have been ended.
func (w *Writer) Flush() error { return w.out.Flush() }
