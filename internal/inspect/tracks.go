package inspect

import (
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxMessages bounds the 'emsg' and 'prft' boxes that are listed, and
	// maxMessageText the data shown of each.
	maxMessages    = 10_000
	maxMessageText = 256
	// maxFormats bounds the formats that are listed for a track.
	maxFormats = 64
)

// TrackInfo is one track.
type TrackInfo struct {
	ID        int        `json:"id"`
	Kind      demux.Kind `json:"kind"`
	Enabled   bool       `json:"enabled"`
	Language  string     `json:"language"`
	Timescale uint32     `json:"timescale"`
	Rotation  int        `json:"rotation"`
	// Formats includes those that later headers bring.
	Formats  []Format `json:"formats"`
	Duration float64  `json:"duration"`
	Declared

	// Expected is Intact + Damaged + Lost. Lost includes the samples of gaps.
	Expected        int `json:"expected"`
	Intact          int `json:"intact"`
	Damaged         int `json:"damaged"`
	Lost            int `json:"lost"`
	Gaps            int `json:"gaps"`
	Discontinuities int `json:"discontinuities"`
	// Delivered counts the samples with data that each policy delivers.
	Delivered struct {
		Skip    int `json:"skip"`
		Clean   int `json:"clean"`
		Conceal int `json:"conceal"`
	} `json:"delivered"`
	Playable bool `json:"playable"`
	// Problem says why a track of pictures or sound is not playable.
	Problem string `json:"problem,omitempty"`

	latest     *demux.Track
	start, end time.Duration
}

// Format is one sample description.
type Format struct {
	Type       string `json:"type"`
	Codec      string `json:"codec"`
	Encrypted  bool   `json:"encrypted,omitempty"`
	Width      int    `json:"width,omitempty"`
	Height     int    `json:"height,omitempty"`
	SampleRate int    `json:"sample_rate,omitempty"`
	Channels   int    `json:"channels,omitempty"`
}

// Message is an 'emsg' or a 'prft'.
type Message struct {
	Box  string  `json:"box"`
	Time float64 `json:"time"`

	Scheme string  `json:"scheme,omitempty"`
	Value  string  `json:"value,omitempty"`
	ID     *uint32 `json:"id,omitempty"`
	// Duration is nil when unknown.
	Duration *float64 `json:"duration,omitempty"`
	Size     int      `json:"size,omitempty"`
	// Text is the data, where that is short UTF-8.
	Text string `json:"text,omitempty"`

	Clock time.Time `json:"clock,omitzero"`
}

func seconds(d time.Duration) float64 { return float64(d.Round(time.Microsecond)/1000) / 1e6 }

// each calls visit for every event up to the end.
func each(ctx context.Context, d *demux.Demuxer, visit func(demux.Event)) error {
	for {
		event, err := d.Next(ctx)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		visit(event)
	}
}

// census counts the events of a demuxer into an Info.
type census struct {
	*Info
	options Options
	byID    map[int]*TrackInfo
}

func (info *Info) readTracks(ctx context.Context, f *pmff.File, d *demux.Demuxer, o Options) error {
	c := census{info, o, map[int]*TrackInfo{}}
	for _, t := range d.Tracks() {
		c.track(t)
	}
	if err := each(ctx, d, c.count); err != nil {
		return err
	}
	whole := len(info.Resyncs) == 0
	for _, t := range info.Tracks {
		t.Duration = seconds(max(0, t.end-t.start))
		info.Duration = max(info.Duration, seconds(t.end))
		whole = whole && t.Gaps == 0 && t.Delivered.Clean == t.Expected
	}
	for _, s := range info.Sources {
		whole = whole && len(s.Holes)+len(s.UnknownGaps) == 0
	}
	if whole {
		for _, t := range info.Tracks {
			t.Delivered.Skip = t.Expected
		}
		return nil
	}
	// Only the demuxer knows which fragments lost nothing.
	d, err := demux.New(ctx, f, demux.Options{Init: o.Init, Policy: demux.Skip, FileOrder: true})
	if err != nil {
		return err
	}
	return each(ctx, d, func(event demux.Event) {
		if s, ok := event.(*demux.Sample); ok && s.State != demux.Lost {
			c.track(s.Track).Delivered.Skip++
		}
	})
}

// track returns the entry of t, and makes it if t is new.
func (c census) track(t *demux.Track) *TrackInfo {
	ti := c.byID[t.ID]
	if ti == nil {
		ti = &TrackInfo{
			ID: t.ID, Kind: t.Kind, Enabled: t.Enabled, Language: t.Language, Timescale: t.Timescale, Rotation: t.Rotation,
			Declared: declare(findTrak(t.Header, t.HeaderID), t.Formats[0].Entry), start: -1,
		}
		if t.Kind == demux.Video || t.Kind == demux.Audio {
			err := c.options.Playable(t)
			if ti.Playable = err == nil; err != nil {
				ti.Problem = err.Error()
			}
		}
		c.byID[t.ID], c.Tracks = ti, append(c.Tracks, ti)
	}
	if ti.latest != t {
		ti.latest = t
		for _, f := range t.Formats {
			format := Format{f.Type, f.Codec, f.Encrypted, f.Width, f.Height, f.SampleRate, f.Channels}
			if len(ti.Formats) < maxFormats && !slices.Contains(ti.Formats, format) {
				ti.Formats = append(ti.Formats, format)
			}
		}
	}
	return ti
}

func (t *TrackInfo) cover(start, length time.Duration) {
	if t.start < 0 || start < t.start {
		t.start = max(0, start)
	}
	t.end = max(t.end, start+length)
}

func (c census) count(event demux.Event) {
	switch e := event.(type) {
	case *demux.Sample:
		c.track(e.Track).add(e)
	case *demux.Gap:
		if t := c.track(e.Track); e.Cause != demux.Pause {
			n := min(e.Samples, math.MaxInt/2-t.Expected)
			t.Gaps, t.Expected, t.Lost = t.Gaps+1, t.Expected+n, t.Lost+n
			t.cover(e.Time, e.Track.Duration(e.Duration))
		}
	case *demux.Discontinuity:
		c.track(e.Track).Discontinuities++
	case *demux.Resync:
		c.Resyncs[string(e.Method)]++
	case *demux.Message:
		if c.MessageCount++; len(c.Messages) < maxMessages {
			c.Messages = append(c.Messages, messageOf(e))
		}
	}
}

func (t *TrackInfo) add(s *demux.Sample) {
	t.Expected++
	switch s.State {
	case demux.Intact:
		t.Intact++
	case demux.Damaged:
		t.Damaged++
	default:
		t.Lost++
	}
	t.Delivered.Conceal = t.Intact + t.Damaged
	if s.Exact || (t.Kind != demux.Video && s.State == demux.Intact) {
		t.Delivered.Clean++
	}
	if !s.Hidden {
		t.cover(s.Time, s.Track.Duration(s.Duration))
	}
}

func messageOf(e *demux.Message) Message {
	m := Message{Box: e.Box, Time: seconds(e.Time), Scheme: e.Scheme, Value: e.Value, Size: len(e.Data)}
	if e.Box == "prft" {
		m.Clock = e.Clock.Round(time.Microsecond).UTC()
		return m
	}
	m.ID = new(e.ID)
	if e.Duration >= 0 {
		m.Duration = new(seconds(e.Duration))
	}
	if len(e.Data) <= maxMessageText && utf8.Valid(e.Data) {
		m.Text = string(e.Data)
	}
	return m
}
