package pwrite

import (
	"cmp"
	"fmt"
	"io"
	"math"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
)

const (
	bufferSize = 128 << 10
	maxChunks  = math.MaxUint16
)

// Segment is a range of a source, and what is to be said about it.
type Segment struct {
	// Offset is where the segment starts in the source.
	Offset int64
	// Pieces covers the segment, lost bytes included. It is empty for a segment
	// of no bytes.
	Pieces Pieces
	// UnknownSize marks the loss of an unknown number of bytes.
	UnknownSize bool
	// Bare lets the bytes stand at file level in a mixed file. They must start
	// with a top-level box, in a media segment that lost nothing.
	Bare bool
	// Flags and RepairTime are those of 'pshd'.
	Flags      uint32
	RepairTime uint64
	// A segment may need several 'pseg' boxes. Each holds boxes for every one of
	// them, and First boxes for the first only.
	Each, First []byte
}

// Stream writes a partial file from front to back. After an error it writes no
// more, and Flush returns that error.
type Stream struct {
	w      io.Writer
	buf    []byte
	sent   int64
	err    error
	mixed  bool
	placer placer
}

// NewStream returns a stream at the start of a file.
func NewStream(w io.Writer, mixed bool) *Stream {
	return &Stream{w: w, mixed: mixed, buf: make([]byte, 0, bufferSize)}
}

// Pos returns the offset of the next byte.
func (s *Stream) Pos() int64 { return s.sent + int64(len(s.buf)) }

// Err returns the first error.
func (s *Stream) Err() error { return s.err }

// Compatible reports whether a header and a fragment stand at file level.
func (s *Stream) Compatible() bool { return s.placer.header != nil && s.placer.fragments }

// Flush passes on all that is written.
func (s *Stream) Flush() error {
	if s.err == nil && len(s.buf) > 0 {
		n, err := s.w.Write(s.buf)
		if err == nil && n < len(s.buf) {
			err = io.ErrShortWrite
		}
		if s.sent += int64(n); err != nil {
			s.err = fmt.Errorf("the partial file stops after %d bytes: %w", s.sent, err)
		}
	}
	s.buf = s.buf[:0]
	return s.err
}

// room returns the next free part of the buffer, of at most n bytes.
func (s *Stream) room(n int64) []byte {
	if len(s.buf) == cap(s.buf) {
		_ = s.Flush() // kept in s.err
	}
	from := len(s.buf)
	s.buf = s.buf[:from+int(min(n, int64(cap(s.buf)-from)))]
	return s.buf[from:]
}

// Put writes p as it is.
func (s *Stream) Put(p []byte) {
	for len(p) > 0 && s.err == nil {
		p = p[copy(s.room(int64(len(p))), p):]
	}
}

// Copy writes n bytes of r, from off on.
func (s *Stream) Copy(r io.ReaderAt, off, n int64) {
	for end := off + n; off < end && s.err == nil; {
		part := s.room(end - off)
		got, err := r.ReadAt(part, off)
		if off += int64(got); got < len(part) {
			if err == nil || err == io.EOF {
				err = io.ErrUnexpectedEOF
			}
			s.err = cmp.Or(s.err, fmt.Errorf("read byte %d of the source: %w", off, err))
		}
	}
}

// Segment writes a segment: first its description, so that a reader of a file
// that was cut short knows what is missing, then its data.
func (s *Stream) Segment(seg Segment) {
	rest := seg.Pieces
	for {
		part := seg
		part.Pieces = rest[:fit(rest)]
		if rest = rest[len(part.Pieces):]; len(rest) == 0 {
			s.single(part)
			return
		}
		part.Flags &^= pbox.LastSegment
		part.Bare = false
		s.single(part)
		seg.Offset += rest[0].Start - part.Pieces[0].Start
		seg.Flags &^= pbox.SegmentCompleteIndex
		seg.Bare, seg.First = false, nil
	}
}

// fit returns how many pieces one 'ploc' can describe: it counts its chunks in
// 16 bits, and they all lie in one file.
func fit(ps Pieces) int {
	chunks, file := 0, Lost
	for i, p := range ps {
		if i == 0 || p.Place != InData || ps[i-1].Place != InData || p.Corrupt != ps[i-1].Corrupt {
			chunks++
		}
		here := max(p.Place, InData)
		if chunks > maxChunks || (p.Place != Lost && file != Lost && file != here) {
			return i
		}
		if p.Place != Lost {
			file = here
		}
	}
	return len(ps)
}

// runs decides how the bytes of a segment are stored.
func (s *Stream) runs(seg Segment) []run {
	if len(seg.Pieces) == 0 {
		return nil
	}
	start, end := seg.Pieces[0].Start, seg.Pieces[len(seg.Pieces)-1].End
	bare := s.mixed && seg.Bare
	for _, p := range seg.Pieces {
		bare = bare && p.Place == InData && !p.Corrupt
	}
	if bare {
		return s.placer.place(seg.Pieces, start, end)
	}
	return []run{{start: start, end: end}}
}

// single writes a segment that fits one 'pseg'.
func (s *Stream) single(seg Segment) {
	var (
		plan    = plan{start: s.Pos()}
		runs    = s.runs(seg)
		headers = make([][]byte, len(runs))
	)
	for i, r := range runs {
		headers[i] = plan.add(seg.Pieces.Cover(r.start, r.end), r.bare)
	}
	empty := len(runs) == 0 && !seg.UnknownSize
	if empty {
		// No chunks at all would mean a loss, so point one of no bytes at an empty 'pdat'.
		plan.chunks, plan.follows = []pbox.Chunk{{Present: true, Offset: 8}}, []int{0}
	}
	s.Put(plan.describe(seg))
	if empty {
		s.Put(box.Make("pdat"))
	}
	for i, r := range runs {
		s.Put(headers[i])
		for _, p := range seg.Pieces.Cover(r.start, r.end) {
			if p.Place == InData {
				s.Copy(p.Data, p.At, p.End-p.Start)
			}
		}
	}
}

// plan is the 'ploc' of a segment in the making.
type plan struct {
	start  int64 // of the 'pseg' in the file
	ref    Place
	chunks []pbox.Chunk
	// follows lists the chunks whose offsets count from the end of the 'pseg', as yet.
	follows []int
	size    int64 // of all that follows the 'pseg'
}

// add adds the chunks of a run, and returns the box header that goes before its bytes.
func (l *plan) add(ps Pieces, bare bool) (header []byte) {
	var stored int64
	for _, p := range ps {
		if p.Place == InData {
			stored += p.End - p.Start
		}
	}
	if !bare && stored > 0 {
		header = box.AppendHeader(nil, "pdat", stored)
		l.size += int64(len(header))
	}
	for i, p := range ps {
		c := pbox.Chunk{Corrupted: p.Corrupt, Present: p.Place != Lost, Size: uint64(p.End - p.Start)}
		switch p.Place {
		case InData:
			c.Offset = l.size
			l.size += p.End - p.Start
			if i > 0 && ps[i-1].Place == InData && ps[i-1].Corrupt == p.Corrupt {
				l.chunks[len(l.chunks)-1].Size += c.Size
				continue
			}
			l.follows = append(l.follows, len(l.chunks))
		case InFile:
			c.Offset = p.At - l.start
		case Lost:
		default:
			c.Offset, l.ref = p.At, p.Place
		}
		l.chunks = append(l.chunks, c)
	}
	return header
}

// describe returns the 'pseg'. Its length is part of the offsets in it, whose
// width is part of its length, so it is built until the two agree.
func (l *plan) describe(seg Segment) []byte {
	header := pbox.SegmentHeader{Full: pbox.Full{Flags: seg.Flags}, SourceOffset: uint64(seg.Offset), LastRepairTime: seg.RepairTime}.Append(nil)
	for length := 0; ; {
		pseg := box.Make("pseg", header, pbox.Location{DataReference: uint16(l.ref), Chunks: l.chunks}.Append(nil), seg.Each, seg.First)
		if len(pseg) == length {
			return pseg
		}
		for _, i := range l.follows {
			l.chunks[i].Offset += int64(len(pseg) - length)
		}
		length = len(pseg)
	}
}
