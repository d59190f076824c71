package demux

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/nal"
	"github.com/pmffplay/pmffplay/internal/remux"
)

// Extract writes the rest of d's samples to w as a standard fragmented MP4, for a
// player that knows nothing of loss. d's Policy decides what is kept, and a damaged
// sample has zeros in its holes. Open d with FileOrder to keep its fragments as
// they are.
//
// Every fragment states its true time, so gaps keep their length, and the timeline
// runs on across a discontinuity. Indexes are left out, since loss makes them wrong;
// so are hint tracks and encrypted tracks. A segment that lost its 'styp' gets one.
//
// After a change of H.264 or HEVC format, key frames also carry their parameter
// sets. If growing input brings a new format or track, a second header is written. It is
// an error if there is no sample to write.
func (d *Demuxer) Extract(ctx context.Context, w io.Writer) error {
	x := extraction{demuxer: d, out: remux.NewWriter(w), byID: map[int]*extractedTrack{}}
	d.onePass = true
	defer func() { d.onePass = false }()
	known := d
	if d.ended && !d.live {
		// The header comes first, and must describe formats that come later.
		var err error
		if known, err = d.survey(ctx); err != nil {
			return err
		}
	}
	x.segmented = known.segments > 0
	for _, s := range known.streams {
		for _, v := range s.views {
			if d.chosen == nil || slices.Contains(d.chosen, s.id) {
				x.declare(v)
			}
		}
	}
	if len(x.tracks) == 0 {
		return errors.New("there is no track to extract: encrypted tracks and hint tracks are left out")
	}
	for x.out.Err() == nil {
		if !d.ended && d.queued == 0 {
			x.out.EndFragment()
			_ = x.out.Flush() // the loop's condition sees the error
		}
		event, err := d.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		x.take(event)
	}
	if !x.begun {
		return errors.New("no sample is left to extract")
	}
	x.out.EndFragment()
	return x.out.Flush()
}

// extraction is the state of Extract.
type extraction struct {
	demuxer *Demuxer
	out     *remux.Writer
	tracks  []remux.Track
	byID    map[int]*extractedTrack
	// stale is set while the header that was written, if any, lacks something.
	stale, begun, segmented bool
	fragment, segment       int
	started                 time.Duration // the time of the fragment being gathered
	messages                [][]byte
}

type extractedTrack struct {
	index int
	first *view // whose timescale and edit list the output has
	// track and format are those of the last sample, and description is the latter's index.
	track       *Track
	format      *Format
	description uint32
	// switched is set once a description other than the first has been used.
	switched bool
	// offset is added to times, and next is the least DTS that may follow.
	offset, next      int64
	restarts, dropped bool
}

// declare makes sure that the output has v's track and formats.
func (x *extraction) declare(v *view) {
	if v.Kind == Hint || slices.ContainsFunc(v.Formats, func(f *Format) bool { return f.Encrypted }) {
		return
	}
	if x.byID[v.ID] == nil {
		x.byID[v.ID] = &extractedTrack{index: len(x.tracks), first: v}
		x.tracks = append(x.tracks, remux.Track{
			ID: uint32(v.ID), Original: v.raw, EditScale: v.edits.movieScale, OpenEnded: v.edits.openEnded(),
		})
	}
	t := &x.tracks[x.byID[v.ID].index]
	for _, f := range v.Formats {
		if entryIndex(t, f) < 0 {
			if len(t.Entries) >= maxEntries {
				t.Entries = nil // a header is about to be written anyway
			}
			t.Entries, x.stale = append(t.Entries, f.Entry), true
		}
	}
}

// maxEntries bounds the sample descriptions of an extracted track.
const maxEntries = 2048

func entryIndex(t *remux.Track, f *Format) int {
	return slices.IndexFunc(t.Entries, func(entry []byte) bool { return bytes.Equal(entry, f.Entry) })
}

func (x *extraction) take(event Event) {
	switch e := event.(type) {
	case *Sample:
		x.sample(e)
	case *Gap:
		if t := x.byID[e.Track.ID]; t != nil && e.Cause != Pause {
			t.dropped = true
		}
	case *Discontinuity:
		if t := x.byID[e.Track.ID]; t != nil {
			t.restarts = true
		}
	case *Message:
		if e.Box == "emsg" && len(x.messages) < maxPending {
			x.messages = append(x.messages, eventBox(e, &x.demuxer.timeline))
		}
	}
}

func (x *extraction) sample(s *Sample) {
	stream := x.demuxer.previous
	t := x.byID[s.Track.ID]
	if t == nil || t.format != s.Format {
		x.declare(stream.shown)
		if t = x.byID[s.Track.ID]; t == nil || entryIndex(&x.tracks[t.index], s.Format) < 0 {
			return
		}
		t.format, t.description = s.Format, uint32(entryIndex(&x.tracks[t.index], s.Format)+1)
	}
	if s.State == Lost {
		t.dropped = true
		return
	}
	x.cut(s)
	row := t.retime(s, x.demuxer.timeline.origin)
	row.Flags, row.Description = stream.flags, t.description
	data := s.Data
	// FFmpeg reads fragments by the first sample description, whichever they name.
	if t.switched = t.switched || t.description > 1; t.switched && s.Entry && s.Format.NALLengthSize > 0 {
		data = nal.InsertConfig(data, s.Format.Codec, s.Format.Config, s.Format.NALLengthSize)
	}
	x.out.Sample(t.index, row, data, t.dropped)
	t.dropped = false
}

// cut writes what must come before s.
func (x *extraction) cut(s *Sample) {
	// An unfragmented file is cut at key frames, or by time where it has none.
	const shortest, longest = time.Second, 10 * time.Second
	elapsed := s.Time - x.started
	if x.begun && !x.stale && s.Fragment == x.fragment &&
		(s.Fragment != 0 || (elapsed < longest && (elapsed < shortest || s.Track.Kind != Video || !s.Sync))) {
		return
	}
	if x.out.EndFragment(); x.stale {
		x.out.Header(x.tracks)
	}
	if (s.Segment != x.segment && s.Segment != 0) || (x.segmented && !x.begun) {
		x.out.Segment()
	}
	for _, m := range x.messages {
		x.out.Box(m)
	}
	x.begun, x.stale, x.fragment, x.segment, x.started, x.messages = true, false, s.Fragment, s.Segment, s.Time, nil
}

// retime returns the times of s on the output's timeline. They are its own until the
// input's timeline restarts or its header changes.
func (t *extractedTrack) retime(s *Sample, origin time.Duration) mp4.Sample {
	dts, pts, end := s.DTS, s.PTS, s.DTS+s.Duration
	if from, to := int64(s.Track.Timescale), int64(t.first.Timescale); from != to {
		dts, pts, end = rescale(dts, to, from), rescale(pts, to, from), rescale(end, to, from)
	}
	if t.restarts || (t.track != nil && t.track != s.Track) {
		t.offset, t.restarts = t.first.edits.mediaTime(s.Time+origin)-pts, false
	}
	t.track, t.offset = s.Track, max(t.offset, t.next-dts)
	t.next = dts + t.offset + min(end-dts, 1)
	return mp4.Sample{DTS: dts + t.offset, Duration: uint32(min(end-dts, math.MaxInt32)), CompositionOffset: int32(pts - dts)}
}

// eventBox returns m as an 'emsg' of version 1, which holds wherever it stands.
func eventBox(m *Message, t *timeline) []byte {
	const scale = 90000
	at, duration := max(t.ticks(m.Time+t.origin, scale), 0), uint32(math.MaxUint32)
	if m.Duration >= 0 {
		duration = uint32(min(rescale(int64(m.Duration), scale, int64(time.Second)), math.MaxUint32))
	}
	fields := box.Words(1<<24, scale, uint32(at>>32), uint32(at), duration, m.ID)
	return box.Make("emsg", fields, []byte(m.Scheme+"\x00"+m.Value+"\x00"), m.Data)
}
