package player

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
)

var (
	errNoSamples   = errors.New("it has a header but no media: give the media segments after it")
	errAllLost     = errors.New("every sample is lost: there is nothing to play")
	errAllWithheld = errors.New("the loss policy withholds all of it: try --loss conceal")
)

// minBlank is the shortest stretch without samples that is worth recording.
const minBlank = 100 * time.Millisecond

// begin opens the item if need be, chooses tracks and seeks.
func (f *feed) begin(seeking bool, leaving time.Duration) error {
	s := f.session
	f.mu.Lock()
	c := f.cue
	f.mu.Unlock()
	if err := s.open(c.policy); err != nil {
		return err
	}
	choice, err := pipeline.Choose(s.demuxer.Tracks())
	if err != nil {
		return err
	}
	var notices []Notice
	if !seeking {
		s.tap.Tracks(choice.Video, choice.Audio, c.policy)
		for _, note := range choice.Notes {
			notices = append(notices, Notice{Kind: TrackSkipped, Text: note})
		}
	}
	s.demuxer.SetPolicy(c.policy)
	if seeking || c.from > 0 {
		s.tap.Seek(leaving, c.from)
		if s.seekable() {
			if err := s.demuxer.Seek(f.ctx, c.from); err != nil {
				return err
			}
		}
	}
	f.update(func() {
		f.chooseTracks()
		f.about.open, f.about.seekable, f.growing = true, s.seekable(), s.growing()
		f.about.duration, f.about.final = s.demuxer.Duration()
		f.news.notices = notices
	})
	return nil
}

// chooseTracks gives the lanes their tracks. A lane keeps its track's ID for as
// long as the header has it.
func (f *feed) chooseTracks() {
	tracks := f.session.demuxer.Tracks()
	choose := func(l *lane, kind demux.Kind, id int) {
		if id == 0 && l.track != nil {
			id = l.track.ID
		}
		i := slices.IndexFunc(tracks, func(t *demux.Track) bool { return t.ID == id && t.Kind == kind })
		if i >= 0 {
			l.track = tracks[i]
		} else if t, err := pipeline.Pick(tracks, kind); err == nil {
			l.track = t
		}
	}
	choose(&f.video, demux.Video, 0)
	choose(&f.audio, demux.Audio, f.audioID)
	f.about.audioTracks = nil
	for _, t := range tracks {
		if t.Kind == demux.Audio && pipeline.Playable(t) == nil {
			f.about.audioTracks = append(f.about.audioTracks, t)
		}
	}
}

// read queues the demuxer's events until the input ends or the feed is stopped.
func (f *feed) read() {
	s := f.session
	// known has the Track last seen for each ID, so that a new header shows.
	known := map[int]*demux.Track{}
	f.mu.Lock()
	defer f.mu.Unlock()
	for applied := f.cue; f.await(f.wantsInput); {
		if f.cue != applied {
			applied = f.cue
			s.demuxer.SetPolicy(f.policy)
			f.chooseTracks()
		}
		f.mu.Unlock()
		ev, err := s.demuxer.Next(f.ctx)
		if err == nil {
			s.tap.Event(ev)
		}
		duration, final := s.demuxer.Duration()
		f.mu.Lock()

		f.about.duration, f.about.final = duration, final
		if err != nil {
			f.finish(err)
			return
		}
		if d, ok := ev.(*demux.Discontinuity); ok {
			f.queue(f.laneOf(d.Track), ev)
		} else if track, span := spanOf(ev); track != nil {
			if known[track.ID] != track {
				known[track.ID] = track
				f.chooseTracks()
			}
			f.admit(f.laneOf(track), ev, span)
		}
		f.signal()
	}
}

func (f *feed) wantsInput() bool {
	if f.session.item.Live {
		return true // packets do not wait: see shed
	}
	starving := f.video.track != nil && f.video.idle() && len(f.pictures) < 2
	return !f.full() && (starving || min(f.covered, f.limit()) < f.position+readAhead)
}

func (f *feed) finish(err error) {
	if f.eof = true; !errors.Is(err, io.EOF) {
		f.err = err
	}
	if end := f.end(); end-f.covered >= minBlank {
		f.blanks = append(f.blanks, Span{f.covered, end, Lost})
	}
	f.hungry = true
	f.signal()
}

// laneOf returns nil for a track that is not played.
func (f *feed) laneOf(t *demux.Track) *lane {
	for _, l := range []*lane{&f.video, &f.audio} {
		if l.track != nil && l.track.ID == t.ID && l.track.Kind == t.Kind {
			return l
		}
	}
	return nil
}

// admit accounts for a sample or gap, and queues it.
func (f *feed) admit(l *lane, ev demux.Event, span Span) {
	if l == nil {
		return
	}
	l.loss.add(span)
	through := span.End
	sample, _ := ev.(*demux.Sample)
	if sample != nil {
		// An edit list may hide any length of media before or after what it shows.
		if through -= sample.Track.Duration(sample.PTS - sample.DTS); !sample.Hidden {
			f.horizon = max(f.horizon, through-(span.End-span.Start))
		}
		// A track that goes on where it left off was late, not paused.
		if f.session.item.Live && l.usable && through < l.through+livePatience {
			f.patience = min(max(f.patience, f.horizon-l.through+livePatience/2), maxPatience)
		}
		f.news.bytes += int64(len(sample.Data))
	}
	if sample == nil || !sample.Hidden {
		l.through, l.end = max(l.through, through), max(l.end, span.End)
	}
	if sample != nil && !sample.Hidden && sample.State != demux.Lost {
		l.usable = true
		f.cover(span)
	}
	f.queue(l, ev)
}

// cover records a usable sample.
func (f *feed) cover(s Span) {
	if s.Start-f.covered >= minBlank {
		f.blanks = append(f.blanks, Span{f.covered, s.Start, Lost})
	} else if n := len(f.blanks); n > 0 && s.Start < f.blanks[n-1].End && s.End > f.blanks[n-1].Start {
		// Another track, or a reordered picture, lies within the last blank.
		if b := &f.blanks[n-1]; s.Start-b.Start < b.End-s.End {
			b.Start = s.End
		} else {
			b.End = s.Start
		}
		if b := f.blanks[n-1]; b.End-b.Start < minBlank {
			f.blanks = f.blanks[:n-1]
		}
	}
	f.covered = max(f.covered, s.End)
}

// queue hands a copy of an event to a lane's decoder.
func (f *feed) queue(l *lane, ev demux.Event) {
	if l == nil || l == &f.audio && f.session.player.options.Speaker == nil {
		return
	}
	switch e := ev.(type) {
	case *demux.Sample:
		own := *e
		own.Data, own.Holes = bytes.Clone(e.Data), slices.Clone(e.Holes)
		ev = &own
	case *demux.Gap:
		ev = new(*e)
	case *demux.Discontinuity:
		ev = new(*e)
	}
	l.packets = append(l.packets, ev)
	if f.bytes += cost(ev); f.full() && f.session.item.Live {
		f.shed()
	}
}

// shed makes room in a live feed that is not being played, at the cost of the
// older half of what it holds.
func (f *feed) shed() {
	for _, l := range []*lane{&f.video, &f.audio} {
		f.discard(l, (len(l.packets)+1)/2)
		if len(l.packets) > 0 {
			_, first := spanOf(l.packets[0])
			l.loss, f.blanks = l.loss.after(first.Start), spans(f.blanks).after(first.Start)
		}
	}
}

// discard drops the first n packets of a lane undecoded.
func (f *feed) discard(l *lane, n int) {
	for range n {
		f.countDropped(f.pop(l))
		l.cut = true
	}
}

func (f *feed) countDropped(ev demux.Event) {
	if s, ok := ev.(*demux.Sample); ok && s.Track.Kind == demux.Video && s.State != demux.Lost && !s.Hidden && s.Time >= f.from {
		f.news.dropped++
	}
}

func (f *feed) pop(l *lane) demux.Event {
	ev := l.packets[0]
	l.packets[0], l.packets = nil, l.packets[1:]
	f.bytes -= cost(ev)
	return ev
}

func cost(ev demux.Event) int {
	if s, ok := ev.(*demux.Sample); ok {
		return packetCost + len(s.Data)
	}
	return packetCost
}
