// Package hint plays RTP reception hint tracks ('rrtp', ISO/IEC 14496-12 clause
// 9.4): it rebuilds their packets and passes them to the RTP receiver.
package hint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/receive/rtp"
	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/internal/receive/tally"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxSamples bounds the samples that are indexed: a day of usual media.
	maxSamples = 1 << 23
	maxStreams = 16
	// maxGrowth bounds the packets' bytes as a multiple of the file's, since
	// constructors could use the same bytes without end.
	maxGrowth = 8
)

// sample says where a sample of a hint track, or of one that it refers to, lies.
type sample struct {
	// source is nil if the bytes cannot be trusted.
	source       *pmff.Source
	offset, pts  int64
	time         time.Duration
	size, format int32
}

// track is the index of one track.
type track struct {
	*demux.Track
	samples []sample
	// numbered is how many samples are known by their number: a lost table ends that.
	numbered   int
	broken     bool
	fragmented bool
}

// stream is a reception hint track.
type stream struct {
	*track
	media rtp.Media
	// references are the tracks that its constructors take bytes from. One that the
	// file lacks is nil.
	references []*track
	next       int
}

// Convert writes the media of f's reception hint tracks to w as a partial file,
// with holes for the packets that are missing or damaged.
func Convert(ctx context.Context, f *pmff.File, w io.Writer) error {
	d, err := demux.New(ctx, f, demux.Options{Policy: demux.Conceal})
	if err != nil {
		return err
	}
	tracks := map[int]*track{}
	streams, err := findStreams(d.Tracks(), tracks)
	if err != nil {
		return err
	}
	if err := index(ctx, d, tracks); err != nil {
		return err
	}
	var media []rtp.Media
	var routes []rtp.Route
	for i, s := range streams {
		media, routes = append(media, s.media), append(routes, rtp.Route{Data: []int{i}})
	}
	out, err := store.New(store.Options{Stream: w})
	if err != nil {
		return err
	}
	r := rtp.NewReceiver(media, routes, out, new(tally.Tally), rtp.Options{Patient: true})
	err = cmp.Or(replay(ctx, f, streams, r), r.Close(), out.Close())
	if err == nil && !out.Used() {
		return errors.New("its reception hint tracks hold no usable packets")
	}
	return err
}

// findStreams returns the hint tracks that can be played, and adds to tracks
// those that must be indexed for them.
func findStreams(all []*demux.Track, tracks map[int]*track) (streams []*stream, err error) {
	need := func(t *demux.Track) *track {
		if tracks[t.ID] == nil {
			tracks[t.ID] = &track{Track: t}
		}
		return tracks[t.ID]
	}
	var refusal error
	for _, t := range all {
		if t.Formats[0].Type != "rrtp" || len(streams) == maxStreams {
			continue
		}
		trak := findTrak(t)
		description, ok := box.Find(trak, "udta", "hnti", "sdp ")
		if !ok {
			refusal = cmp.Or(refusal, fmt.Errorf("reception hint track %d has no session description to say what it carries", t.ID))
			continue
		}
		media, _, err := rtp.ParseSDP(description.Body)
		if err != nil {
			refusal = cmp.Or(refusal, fmt.Errorf("reception hint track %d: %w", t.ID, err))
			continue
		}
		s := &stream{track: need(t), media: media[0]}
		list, _ := box.Find(trak, "tref", "hint")
		for c := box.NewCursor(list.Body); c.Len() >= 4 && len(s.references) < 128; {
			id, found := c.U32(), (*track)(nil)
			for _, other := range all {
				if other.HeaderID == id && &other.Header[0] == &t.Header[0] {
					found = need(other)
				}
			}
			s.references = append(s.references, found)
		}
		streams = append(streams, s)
	}
	if len(streams) == 0 {
		return nil, cmp.Or(refusal, errors.New("its reception hint tracks cannot be read"))
	}
	return streams, nil
}

// findTrak returns the content of a track's 'trak' box.
func findTrak(t *demux.Track) []byte {
	moov, _ := box.Parse(t.Header) // the demuxer has parsed it
	for trak := range box.Each(moov.Body) {
		if tkhd, ok := box.Find(trak.Body, "tkhd"); ok {
			c := box.NewCursor(tkhd.Body)
			version, _ := c.Full()
			c.Versioned(version)
			c.Versioned(version)
			if c.U32() == t.HeaderID {
				return trak.Body
			}
		}
	}
	return nil
}

// index reads the tracks once, to learn where their samples lie and which can be trusted.
func index(ctx context.Context, d *demux.Demuxer, tracks map[int]*track) error {
	var ids []int
	for id := range tracks {
		ids = append(ids, id)
	}
	d.Select(ids...)
	for count := 0; count < maxSamples; count++ {
		event, err := d.Next(ctx)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch e := event.(type) {
		case *demux.Gap:
			t := tracks[e.Track.ID]
			t.broken = t.broken || e.Cause != demux.Pause
		case *demux.Discontinuity:
			tracks[e.Track.ID].broken = true
		case *demux.Sample:
			tracks[e.Track.ID].add(e)
		}
	}
	return fmt.Errorf("its hint tracks and their media have more than %d samples", maxSamples)
}

func (t *track) add(s *demux.Sample) {
	x := sample{offset: s.Offset, pts: s.PTS, time: s.Time, size: int32(s.Size)}
	for i, f := range s.Track.Formats {
		if f == s.Format {
			x.format = int32(i)
		}
	}
	// Around the holes of a loss map the bytes are good.
	if s.State == demux.Intact || s.State == demux.Damaged && s.Cause == demux.BytesLost && s.Source.Mapped() && mapped(s) {
		x.source = s.Source
	}
	t.samples, t.fragmented = append(t.samples, x), t.fragmented || s.Fragment != 0
	if !t.broken {
		t.numbered++
	}
}

// mapped reports whether the loss map accounts for all that a sample lacks.
func mapped(s *demux.Sample) bool {
	var missing int64
	for _, h := range s.Holes {
		missing += h.Len()
	}
	for _, h := range s.Source.Holes(nil, pmff.Range{Start: s.Offset, End: s.Offset + int64(s.Size)}) {
		if missing -= h.Len(); h.UnknownSize {
			return false
		}
	}
	return missing == 0 && len(s.Holes) > 0
}

// replay passes the packets of all streams to r, in order of time.
func replay(ctx context.Context, f *pmff.File, streams []*stream, r *rtp.Receiver) error {
	b := builder{budget: 1 << 20}
	for _, source := range f.Sources() {
		for run := source.NextData(0); run.Len() > 0; run = source.NextData(run.End) {
			b.budget += maxGrowth * run.Len()
		}
	}
	var now time.Duration
	for ctx.Err() == nil {
		pick := -1
		for i, s := range streams {
			if s.next < len(s.samples) && (pick < 0 || s.samples[s.next].time < streams[pick].samples[streams[pick].next].time) {
				pick = i
			}
		}
		if pick < 0 {
			return nil
		}
		s := streams[pick]
		x := s.samples[s.next]
		now = max(now, x.time)
		arrival := time.Unix(0, 0).Add(now)
		// The file has the tracks aligned, which is what a sender report would tell.
		r.Report(pick, uint32(x.format), s.stamp(x), x.time, arrival)
		err := b.packets(s, func(data []byte) error { return r.Packet(udp.Packet{Endpoint: pick, Time: arrival, Data: data}) })
		if err != nil {
			return err
		}
		s.next++
	}
	return ctx.Err()
}

// stamp returns the RTP timestamp of a hint sample.
func (s *stream) stamp(x sample) uint32 {
	clock, scale := int64(s.media.Clock), int64(s.Timescale)
	return uint32(x.pts/scale*clock + x.pts%scale*clock/scale)
}
