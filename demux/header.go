package demux

import (
	"bytes"
	"context"
	"slices"

	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// header is a parsed 'moov'.
type header struct {
	movie *mp4.Movie
	// source and box say where it was found. source is nil for Options.Init.
	source *pmff.Source
	box    pmff.Range
	// holes are the bytes of box that are missing.
	holes ranges.Set
	// condemned is set when a hash speaks against the header itself.
	condemned bool

	lane  *lane
	views []*view // one for each track of movie, once it has a lane
}

// view is a stream's track as one header declares it.
type view struct {
	*Track
	raw    *mp4.Track
	stream *stream
	edits  edits
	codecs []*codec // one for each of Formats
}

// readHeader parses the 'moov' that w has just returned. unusable says why the
// header is nil, and err is a failure to read.
func readHeader(ctx context.Context, s *pmff.Source, w *resync.Walker, b resync.Box) (h *header, unusable, err error) {
	data, holes, err := w.Read(nil, b)
	if err != nil {
		return nil, nil, err
	}
	results, err := verifyBox(ctx, &integrity.Verifier{}, s, b, data, holes, false)
	if err != nil {
		return nil, nil, err
	}
	h = &header{source: s, box: b.Range, holes: holes, condemned: len(integrity.Condemned(results).Within(b.Range)) > 0}
	if b.Method == resync.ByChildren && len(data) >= 8 {
		data[0], data[1], data[2], data[3] = byte(len(data)>>24), byte(len(data)>>16), byte(len(data)>>8), byte(len(data))
		copy(data[4:], "moov")
	}
	if h.movie, unusable = mp4.ParseMovie(data, lostIn(holes, b.Start)); unusable != nil {
		return nil, unusable, nil
	}
	return h, nil, nil
}

// lostIn returns the test for bytes of a box at start that lie in holes.
func lostIn(holes ranges.Set, start int64) mp4.Lost {
	if len(holes) == 0 {
		return nil
	}
	return func(from, to int) bool { return overlapping(holes, start+int64(from), start+int64(to)) }
}

func overlapping(set ranges.Set, start, end int64) bool {
	set = set.From(start)
	return len(set) > 0 && set[0].Start < end && start < end
}

func (h *header) whole() bool { return len(h.holes) == 0 && !h.condemned }

// hasTables reports whether the header lists samples of its own.
func (h *header) hasTables() bool {
	return slices.ContainsFunc(h.movie.Tracks, func(t *mp4.Track) bool { return !t.Table.Done() })
}

func (h *header) same(other *header) bool { return bytes.Equal(h.movie.Raw, other.movie.Raw) }

// couldBe reports whether what arrived of a 'moov' at start agrees with h.
func (h *header) couldBe(data []byte, holes ranges.Set, start int64) bool {
	raw := h.movie.Raw
	return len(data) == len(raw) && !slices.ContainsFunc(
		ranges.Of(pmff.Range{End: int64(len(raw))}).Minus(holes.Shift(-start)),
		func(r pmff.Range) bool { return !bytes.Equal(raw[r.Start:r.End], data[r.Start:r.End]) })
}

// alike reports whether two headers have the same kinds of track, so that one
// can take over from the other.
func (h *header) alike(other *header) bool {
	return slices.EqualFunc(h.movie.Tracks, other.movie.Tracks, func(a, b *mp4.Track) bool {
		return a.Handler == b.Handler && (a.Language == b.Language || a.Handler == "vide")
	})
}

func (h *header) view(t *mp4.Track) *view { return h.views[slices.Index(h.movie.Tracks, t)] }

// join makes h one of l's headers. Each of its tracks continues the stream that
// had the same ID and kind, or else the same kind, or starts a new one.
func (h *header) join(l *lane) {
	h.lane, h.views = l, make([]*view, len(h.movie.Tracks))
	free := slices.Clone(l.streams)
	for _, sameID := range []bool{true, false} {
		for i, t := range h.movie.Tracks {
			k := slices.IndexFunc(free, func(s *stream) bool {
				return s.kind == kindOf(t.Handler) && (!sameID || s.clock.view.HeaderID == t.ID)
			})
			if h.views[i] == nil && k >= 0 {
				h.views[i], free = newView(h.movie, t, free[k]), slices.Delete(free, k, k+1)
			}
		}
	}
	for i, t := range h.movie.Tracks {
		if h.views[i] == nil {
			s := l.addStream(t)
			h.views[i] = newView(h.movie, t, s)
			s.shown, s.clock.view = h.views[i], h.views[i]
		}
	}
}

// addStream starts a stream, under the track's own ID if no other has that.
func (l *lane) addStream(t *mp4.Track) *stream {
	d := l.demuxer
	s := &stream{demuxer: l.demuxer, lane: l, id: max(int(t.ID&(1<<31-1)), 1), kind: kindOf(t.Handler), from: -maxTime}
	for slices.ContainsFunc(d.streams, func(other *stream) bool { return other.id == s.id }) {
		s.id = s.id%(1<<31-1) + 1
	}
	s.selected, s.clock.floor = d.chosen == nil || slices.Contains(d.chosen, s.id), -maxTime
	if l.streams = append(l.streams, s); len(d.streams) < maxStreams {
		d.streams = append(d.streams, s)
	} else {
		s.selected = false
	}
	return s
}

// maxStreams bounds the tracks of a whole presentation.
const maxStreams = mp4.MaxTracks

func newView(m *mp4.Movie, t *mp4.Track, s *stream) *view {
	v := &view{raw: t, stream: s, edits: newEdits(m, t, &s.demuxer.timeline), Track: &Track{
		ID: s.id, HeaderID: t.ID, Header: m.Raw, Kind: s.kind, Enabled: t.Enabled, Language: t.Language,
		Timescale: t.Timescale, Rotation: t.Rotation,
	}}
	for _, e := range t.Entries {
		f := &Format{
			Type: e.Type, Codec: e.Codec, Encrypted: e.Encrypted, Config: e.Config, Entry: e.Raw,
			Width: e.Width, Height: e.Height, AspectX: e.AspectX, AspectY: e.AspectY, NALLengthSize: e.NALLengthSize,
			SampleRate: e.SampleRate, Channels: e.Channels,
		}
		if e.HasColor {
			f.Color = &Color{e.Primaries, e.Transfer, e.Matrix, e.FullRange}
		}
		v.Formats, v.codecs = append(v.Formats, f), append(v.codecs, &codec{Format: f})
	}
	if len(s.views) < maxHeaders {
		s.views = append(s.views, v)
	}
	return v
}

// codec returns the codec for a sample description index. One out of range gives
// the first, as in other players.
func (v *view) codec(description uint32) *codec {
	if description == 0 || description > uint32(len(v.codecs)) {
		return v.codecs[0]
	}
	return v.codecs[description-1]
}

func kindOf(handler string) Kind {
	switch handler {
	case "vide":
		return Video
	case "soun":
		return Audio
	case "subt", "text", "sbtl", "subp", "clcp":
		return Subtitle
	case "hint":
		return Hint
	case "meta":
		return Metadata
	case "auxv":
		return Auxiliary
	}
	return Other
}
