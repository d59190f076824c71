package player

import (
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
)

// farBehind is how late the video decoder must be to give up on a group of pictures.
const farBehind = 300 * time.Millisecond

// videoDecoder turns a feed's video packets into its pictures. Its methods run
// with the feed's lock held, which they give up while libavcodec works.
type videoDecoder struct {
	*feed
	stage *pipeline.Video
	// undrained says that the stage may hold pictures back.
	undrained bool
	// leading is the time of the entry at which decoding last started afresh, for
	// as long as samples may follow that refer to what was discarded.
	leading time.Duration
}

func (f *feed) decodeVideo() {
	d := videoDecoder{feed: f, stage: pipeline.NewVideo(pipeline.VideoOptions{Live: f.session.item.Live}), leading: -forever}
	defer d.stage.Close()
	f.mu.Lock()
	defer f.mu.Unlock()
	d.stage.Reset(f.from)
	l := &f.video
	for !l.done && f.await(func() bool { return len(l.packets) > 0 || f.eof || f.full() && d.undrained }) {
		l.busy = true
		if len(l.packets) > 0 {
			d.decode()
		} else {
			// Either the input has ended, or there is no room to read on to the
			// track's next sample.
			ended := f.eof
			d.drain()
			l.done = ended
		}
		l.busy = false
		f.signal()
	}
}

func (d *videoDecoder) decode() {
	l := &d.video
	d.catchUp()
	ev := d.pop(l)
	d.changed.Broadcast()
	sample, _ := ev.(*demux.Sample)
	hurry := false
	if sample != nil {
		if l.cut && startsAfresh(sample) {
			l.cut, d.leading = false, sample.Time
			d.drain()
		} else if l.cut || sample.Time < d.leading {
			d.countDropped(ev)
			return
		}
		if hurry = sample.Time > d.from && sample.Time+lateBound < d.position; hurry && sample.Disposable {
			d.countDropped(ev)
		}
	}
	d.mu.Unlock()
	d.stage.Hurry(hurry)
	err := d.stage.Push(ev)
	d.mu.Lock()
	d.undrained = true
	d.refuse(l, err)
	d.deliver()
}

func startsAfresh(s *demux.Sample) bool { return s.Sync && s.Entry && s.State == demux.Intact }

// catchUp discards packets up to the last entry whose time has come, if the
// decoder is far behind.
func (d *videoDecoder) catchUp() {
	l := &d.video
	if first, ok := l.packets[0].(*demux.Sample); !ok || first.State == demux.Lost || first.Time+farBehind > d.position {
		return
	}
	entry := 0
	for i, ev := range l.packets {
		if s, ok := ev.(*demux.Sample); ok && s.Time > d.position {
			break
		} else if ok && startsAfresh(s) {
			entry = i
		}
	}
	d.discard(l, entry)
}

func (d *videoDecoder) drain() {
	d.mu.Unlock()
	d.stage.Drain()
	d.mu.Lock()
	d.undrained = false
	d.deliver()
}

// deliver queues what the stage has ready, as room allows.
func (d *videoDecoder) deliver() {
	for {
		d.mu.Unlock()
		p := d.stage.Pop()
		d.mu.Lock()
		switch {
		case p == nil:
			return
		case p.Hidden:
			p.Release()
		default:
			d.pictures, d.video.yielded = append(d.pictures, p), true
			d.pictured = p.Time + p.Duration
			d.signal()
			if !d.await(func() bool { return len(d.pictures) < maxPictures }) {
				return
			}
		}
	}
}

// refuse records that a lane's decoder cannot take a format.
func (f *feed) refuse(l *lane, err error) {
	if err != nil {
		l.err = err
		f.news.notices = append(f.news.notices, Notice{Kind: TrackSkipped, Text: err.Error(), Err: err})
	}
}

// decodeAudio turns a feed's audio packets into its tape.
func (f *feed) decodeAudio() {
	stage := pipeline.NewAudio(pipeline.AudioOptions{Rate: SampleRate, Channels: Channels})
	defer stage.Close()
	f.mu.Lock()
	defer f.mu.Unlock()
	stage.Reset(f.from)
	l := &f.audio
	wanted := func() bool {
		if len(l.packets) == 0 {
			return f.eof
		}
		return frameTime(f.tape.end) < f.position+soundAhead
	}
	for !l.done && f.await(wanted) {
		var ev demux.Event
		if len(l.packets) > 0 {
			ev = f.pop(l)
		}
		l.busy = true
		f.mu.Unlock()
		var err error
		if ev != nil {
			err = stage.Push(ev)
		} else {
			stage.Drain()
		}
		var sounds []*pipeline.Sound
		for s := stage.Pop(); s != nil; s = stage.Pop() {
			sounds = append(sounds, s)
		}
		f.mu.Lock()
		for _, s := range sounds {
			f.session.tap.Sound(s)
			f.tape.add(frameAt(s.Time), s.Frames, s.PCM)
			l.yielded = l.yielded || s.PCM != nil
		}
		f.refuse(l, err)
		l.busy, l.done = false, ev == nil
		f.signal()
	}
}
