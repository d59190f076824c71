package send

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// A segment ends before a sync sample once it is minSegment long, and before any
// fragment once it is maxSegment long.
const minSegment, maxSegment = 500 * time.Millisecond, 4 * time.Second

// segment is a part of the file that is sent as one object.
type segment struct {
	pmff.Range
	duration    time.Duration
	entryPoints []int64
}

// plan says how to send a file. header is empty if it goes in one piece.
type plan struct {
	mime     string
	header   segment
	segments []segment
}

// fragment is the first sample of the main track in a movie fragment.
type fragment struct {
	offset int64
	time   time.Duration
	sync   bool
}

func makePlan(ctx context.Context, file *io.SectionReader, whole bool) (plan, error) {
	all := segment{Range: pmff.Range{End: file.Size()}, duration: time.Duration(float64(file.Size()) / plainRate * float64(time.Second))}
	p := plan{mime: "application/octet-stream", segments: []segment{all}}
	f, err := pmff.New(file, pmff.Options{})
	if err != nil || f.Brand() != "" {
		return p, ctx.Err() // sent as it is; a failure to read shows then
	}
	defer f.Close()
	d, err := demux.New(ctx, f, demux.Options{FileOrder: true})
	if err != nil {
		return p, ctx.Err()
	}
	main := demux.Main(d.Tracks(), demux.Video)
	if p.mime = "video/mp4"; main == nil {
		main, p.mime = demux.Main(d.Tracks(), demux.Audio), "audio/mp4"
	}
	if main == nil {
		p.mime = "application/mp4"
		return p, nil
	}
	fragments, end, err := readFragments(ctx, d, main)
	if err != nil {
		return p, err
	}
	boxes, movable, err := readBoxes(f.Sources()[0])
	if err != nil {
		return p, err
	}
	if !whole && movable && len(fragments) > 0 {
		p.cut(boxes, fragments, end)
		return p, nil
	}
	for _, b := range boxes {
		if b.Type == "moof" || b.Type == "styp" || b.Type == "moov" {
			p.segments[0].entryPoints = append(p.segments[0].entryPoints, b.Start)
		}
	}
	p.segments[0].duration = max(end, time.Millisecond)
	return p, nil
}

// readFragments returns no fragments if some samples are listed in 'moov'.
func readFragments(ctx context.Context, d *demux.Demuxer, main *demux.Track) (fragments []fragment, end time.Duration, err error) {
	d.Select(main.ID)
	last, listed := 0, false
	for {
		event, err := d.Next(ctx)
		if errors.Is(err, io.EOF) && listed {
			return nil, end, nil
		} else if errors.Is(err, io.EOF) {
			return fragments, end, nil
		} else if err != nil {
			return nil, 0, err
		}
		if s, ok := event.(*demux.Sample); ok {
			end, listed = max(end, s.Time+s.Track.Duration(s.Duration)), listed || s.Fragment == 0
			if s.Fragment != last {
				last, fragments = s.Fragment, append(fragments, fragment{s.Offset, s.Time, s.Sync})
			}
		}
	}
}

// readBoxes returns the top-level boxes. movable says that they are one header
// and then fragments that find their samples wherever they lie.
func readBoxes(source *pmff.Source) (boxes []resync.Box, movable bool, err error) {
	const maxMoof, baseDataOffsetPresent = 16 << 20, 1
	walker, headers := resync.NewWalker(source), 0
	movable = true
	for {
		b, err := walker.Next()
		if errors.Is(err, io.EOF) {
			return boxes, movable && headers == 1, nil
		} else if err != nil {
			return nil, false, err
		}
		boxes = append(boxes, b)
		switch {
		case b.Type == "moov":
			headers++
		case b.Type == "" || b.Type == "moof" && (b.Len() > maxMoof || headers == 0):
			movable = false
		case b.Type == "moof":
			data, _, err := walker.Read(nil, b)
			if err != nil {
				return nil, false, err
			}
			moof, _ := box.Parse(data) // the walker has checked its header
			for traf := range box.Each(moof.Body) {
				if tfhd, ok := box.Find(traf.Body, "tfhd"); ok && traf.Type.String() == "traf" {
					c := box.NewCursor(tfhd.Body)
					_, flags := c.Full()
					movable = movable && flags&baseDataOffsetPresent == 0
				}
			}
		}
	}
}

// cut divides the file into segments. Indexes of the whole file are left out.
func (p *plan) cut(boxes []resync.Box, fragments []fragment, end time.Duration) {
	p.segments = nil
	var start time.Duration
	// run holds the boxes since the last 'mdat'.
	var run segment
	for _, b := range boxes {
		switch {
		case b.Type == "moov":
			p.header.End, run = b.End, segment{}
		case run.Start == 0 && (b.Type == "styp" || b.Type == "emsg" || b.Type == "prft" || b.Type == "moof"):
			run.Start = b.Start
		}
		if b.Type == "moof" {
			run.entryPoints = append(run.entryPoints, b.Start)
		}
		if b.Type != "mdat" {
			continue
		}
		for ; len(fragments) > 0 && fragments[0].offset < b.End; fragments = fragments[1:] {
			f := fragments[0]
			if n, length := len(p.segments), f.time-start; n > 0 && run.Start > 0 && (length >= maxSegment || f.sync && length >= minSegment) {
				p.segments[n-1].duration, start = length, f.time
				p.segments = append(p.segments, segment{Range: pmff.Range{Start: run.Start}})
			}
		}
		if len(p.segments) == 0 {
			p.segments = []segment{{Range: pmff.Range{Start: max(run.Start, p.header.End)}}}
		}
		s := &p.segments[len(p.segments)-1]
		for _, at := range run.entryPoints {
			s.entryPoints = append(s.entryPoints, at-s.Start)
		}
		s.End, s.duration, run = b.End, max(end-start, time.Millisecond), segment{}
	}
}
