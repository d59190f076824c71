package send

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/receive/rtp"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

// reportEvery is the time between sender reports. It is shorter than RFC 3550
// suggests, so that a receiver that joins late soon has the tracks aligned.
const reportEvery = time.Second

// RTP is a transmission of a file's main video and audio tracks.
type RTP struct {
	demuxer *demux.Demuxer
	options Options
	// The streams' track IDs, senders and ports.
	tracks  []int
	senders []*rtp.Sender
	ports   []uint16
}

// NewRTP prepares a transmission. Streams without a port of their own take the
// one two above the last. notify hears of a track that is left out.
func NewRTP(d *demux.Demuxer, o Options, notify func(string)) (*RTP, error) {
	r := &RTP{demuxer: d, options: o}
	var refusals []error
	for _, kind := range []demux.Kind{demux.Video, demux.Audio} {
		t := demux.Main(d.Tracks(), kind)
		if t == nil {
			continue
		}
		i := len(r.senders)
		s, err := rtp.NewSender(t.Formats[0], 96+uint8(i), o.Packet)
		if err != nil {
			refusals = append(refusals, err)
			continue
		}
		port := int(o.Ports[0]) + 2*i
		if i < len(o.Ports) {
			port = int(o.Ports[i])
		}
		if port >= 0xffff || i > 0 && max(port-int(r.ports[0]), int(r.ports[0])-port) < 2 {
			return nil, fmt.Errorf("port %d cannot be used: each stream needs the port above its own too", port)
		}
		r.tracks, r.senders, r.ports = append(r.tracks, t.ID), append(r.senders, s), append(r.ports, uint16(port))
	}
	if len(r.senders) == 0 {
		return nil, append(refusals, errors.New("there is no video or audio track to send"))[0]
	}
	for _, err := range refusals {
		notify(fmt.Sprintf("leaving out a track: %v", err))
	}
	d.Select(r.tracks...)
	return r, nil
}

// Description returns the SDP that a receiver needs.
func (r *RTP) Description() []byte {
	return rtp.Describe(r.options.Host, r.options.Hops, r.senders, r.ports)
}

// Send transmits. Repeats follow on as one stream. A sample that is not intact
// is left out, and shows as a lost packet.
func (r *RTP) Send(ctx context.Context, sink udp.Sink) (Result, error) {
	t := transmission{RTP: r, link: newLink(sink, r.options), wall: time.Now().Add(r.options.Delay), reported: make([]time.Duration, len(r.senders))}
	err := t.link.rounds(ctx, func() error { return t.round(ctx) })
	return t.link.Result, err
}

type transmission struct {
	*RTP
	link *link
	wall time.Time // at the start
	// reported is when each stream's next sender report is due.
	reported []time.Duration
	// shift is added to this round's times, and end is where its media end so far.
	shift, end time.Duration
}

func (t *transmission) round(ctx context.Context) error {
	if t.end > 0 {
		if err := t.demuxer.Seek(ctx, 0); err != nil {
			return err
		}
	}
	first, start := true, t.end
	for {
		event, err := t.demuxer.Next(ctx)
		if errors.Is(err, io.EOF) && t.end == start {
			return errors.New("there is no sample to send")
		} else if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch e := event.(type) {
		case *demux.Gap:
			if e.Cause != demux.Pause {
				t.senders[slices.Index(t.tracks, e.Track.ID)].Skip()
			}
		case *demux.Sample:
			if first {
				t.shift, first = start-min(e.Time, 0), false
			}
			if err := t.sample(ctx, e); err != nil {
				return err
			}
		}
	}
}

func (t *transmission) sample(ctx context.Context, s *demux.Sample) error {
	i, l := slices.Index(t.tracks, s.Track.ID), t.link
	sender, at := t.senders[i], s.Time+t.shift
	l.now = max(l.now, at-s.Track.Duration(s.PTS-s.DTS))
	t.end = max(t.end, at+cmp.Or(s.Track.Duration(s.Duration), time.Millisecond))
	if l.now >= t.reported[i] {
		t.reported[i] = l.now + reportEvery
		report, err := sender.Report(l.now, t.wall.Add(l.now))
		if err == nil {
			err = l.to(ctx, t.ports[i]+1)(report)
		}
		if err != nil {
			return err
		}
	}
	if s.State != demux.Intact {
		sender.Skip()
		return nil
	}
	return sender.Send(s, at, l.to(ctx, t.ports[i]))
}
