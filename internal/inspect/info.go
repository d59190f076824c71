package inspect

import (
	"context"
	"errors"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxMetas bounds the 'meta' boxes that are described.
const maxMetas = 256

// Info is what a file holds, has lost and can play. Times are in seconds.
type Info struct {
	Input string `json:"input"`
	// Brand is "paff", "pmff", or empty for any other input.
	Brand    string       `json:"brand"`
	Duration float64      `json:"duration"`
	Sources  []SourceInfo `json:"sources"`
	Tracks   []*TrackInfo `json:"tracks"`
	// Resyncs counts the times that structure was found again, by method.
	Resyncs map[string]int `json:"resyncs"`
	// Messages holds the first maxMessages of MessageCount.
	Messages     []Message `json:"messages"`
	MessageCount int       `json:"message_count"`
	Metas        []Meta    `json:"meta"`
	// Problem says why there are no tracks.
	Problem string `json:"problem,omitempty"`
}

// SourceInfo is one original file.
type SourceInfo struct {
	Name string   `json:"name"`
	URLs []string `json:"urls,omitempty"`
	MIME string   `json:"mime,omitempty"`
	Size int64    `json:"size"`
	// Mapped is false where no loss map says what is lost.
	Mapped bool         `json:"mapped"`
	Lost   int64        `json:"lost"`
	Holes  []pmff.Range `json:"holes"`
	// UnknownGaps are the offsets at which an unknown number of bytes is lost.
	UnknownGaps []int64 `json:"unknown_size_gaps"`
	EntryPoints int     `json:"entry_points"`
	Indexed     bool    `json:"indexed"`
}

// Options adjust Describe.
type Options struct {
	Input string
	// Init is the header for input that has none.
	Init []byte
	// Playable says why a track cannot be played, or returns nil.
	Playable func(*demux.Track) error
}

// Describe reads all of f, which must be complete. Where f has no tracks to
// read, it returns what it knows together with the demuxer's error.
func Describe(ctx context.Context, f *pmff.File, o Options) (*Info, error) {
	info := &Info{
		Input: o.Input, Brand: f.Brand(), Sources: []SourceInfo{}, Tracks: []*TrackInfo{},
		Resyncs: map[string]int{}, Messages: []Message{}, Metas: []Meta{},
	}
	for _, s := range f.Sources() {
		if err := info.addSource(ctx, s); err != nil {
			return nil, err
		}
	}
	d, err := demux.New(ctx, f, demux.Options{Init: o.Init, FileOrder: true})
	if err != nil {
		info.Problem = err.Error()
		return info, err
	}
	if err := info.readTracks(ctx, f, d, o); err != nil {
		return nil, err
	}
	return info, nil
}

// Usable reports whether the input is good for something although Describe
// returned err: it wraps a file that is no movie, or holds items.
func (info *Info) Usable(err error) bool {
	if info == nil {
		return false
	}
	for _, m := range info.Metas {
		if len(m.Items) > 0 {
			return true
		}
	}
	return info.Brand != "" && errors.Is(err, demux.ErrNotMedia)
}

func (info *Info) addSource(ctx context.Context, s *pmff.Source) error {
	all := pmff.Range{End: s.Size()}
	holes := ranges.Holes(s, all)
	_, indexed, err := s.Index(0)
	if err != nil {
		return err
	}
	si := SourceInfo{
		Name: s.Name(), URLs: s.URLs(), MIME: s.MIME(), Size: s.Size(), Mapped: s.Mapped(),
		Lost: holes.Len(), Holes: append([]pmff.Range{}, holes...), UnknownGaps: []int64{},
		EntryPoints: len(s.EntryPoints()), Indexed: indexed,
	}
	for _, h := range s.Holes(nil, all) {
		if h.UnknownSize {
			si.UnknownGaps = append(si.UnknownGaps, h.Start)
		}
	}
	info.Sources = append(info.Sources, si)

	file := content{si.Size, func(r pmff.Range) []pmff.Range { return clip(holes, r) }}
	top, headers := NewTopLevel(s), 0
	for b, err := range top.All(ctx) {
		if err != nil {
			return err
		}
		// Later headers repeat the first, or carry items of their own time only.
		if b.Type == "moov" {
			headers++
		}
		if (b.Type != "meta" && b.Type != "meco" && (b.Type != "moov" || headers > 1)) || len(info.Metas) >= maxMetas {
			continue
		}
		data, missing, err := top.walker.Read(nil, b)
		if err != nil {
			return err
		}
		m := metaFinder{info, file, missing}
		m.visit("file", 0, b.Type, data[min(b.HeaderLen, len(data)):], b.Start+int64(b.HeaderLen), b.End)
	}
	return nil
}

// metaFinder looks for 'meta' boxes within one top-level box.
type metaFinder struct {
	info    *Info
	file    content
	missing []pmff.Range
}

// visit takes a box whose body runs from start to end in the source.
func (m metaFinder) visit(level string, track int, typ string, body []byte, start, end int64) {
	inner := map[string]bool{"meta": true}
	switch typ {
	case "meta":
		meta := parseMeta(level, body, clip(m.missing, pmff.Range{Start: start, End: end}), m.file)
		// Most movies have a 'meta' with tags and no items.
		if meta.Track = track; (len(meta.Items) > 0 || meta.Problem != "") && len(m.info.Metas) < maxMetas {
			m.info.Metas = append(m.info.Metas, meta)
		}
		return
	case "moov":
		level, inner["trak"], inner["udta"], inner["meco"] = "movie", true, true, true
	case "trak":
		level, track, inner["udta"], inner["meco"] = "track", int(trackID(body)), true, true
	}
	for b := range box.Each(body) {
		if at := start + int64(b.Offset); inner[b.Type.String()] {
			m.visit(level, track, b.Type.String(), b.Body, at+int64(b.Len), at+b.Size)
		}
	}
}
