//go:build unix

package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/receive"
	"github.com/pmffplay/pmffplay/internal/receive/send"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

// latency times each picture from its first RTP packet until the player shows it.
func (b bench) latency() error {
	fmt.Println("\n| From packet to picture | Pictures | Median | 95th percentile | Most |\n|---|--:|--:|--:|--:|")
	for _, c := range []struct {
		name   string
		frames int
		rate   loss.Rate
	}{{"No B-frames", 0, 0}, {"Two B-frames", 2, 0}, {"Two B-frames, 1% loss", 2, 0.01}} {
		clip := b.path(fmt.Sprint("latency", c.frames, ".mp4"))
		if _, err := os.Stat(clip); err != nil {
			const encode = "-f lavfi -i testsrc2=s=1280x720:r=25:d=%[1]d -f lavfi -i sine=r=48000:d=%[1]d -c:v libx264 -preset superfast -g 25 -bf %d -b:v 3M -c:a aac %%"
			if err := ffmpeg(fmt.Sprintf(encode, b.seconds, c.frames), clip); err != nil {
				return err
			}
		}
		delays, err := b.play(clip, loss.Model{Rate: c.rate, Seed: 1})
		if err != nil {
			return err
		}
		slices.Sort(delays)
		percentile := func(p int) int64 { return delays[(len(delays)-1)*p/100].Milliseconds() }
		fmt.Printf("| %s | %d | %d ms | %d ms | %d ms |\n", c.name, len(delays), percentile(50), percentile(95), percentile(100))
	}
	return nil
}

// stopwatch notes when each picture leaves the sender and when it is shown, by
// its distance from the first.
type stopwatch struct {
	udp.Sink
	port        uint16
	first       uint32
	sent, shown map[uint32]time.Time
}

func (s *stopwatch) Send(ctx context.Context, at time.Duration, to netip.AddrPort, data []byte) error {
	err := s.Sink.Send(ctx, at, to, data)
	if to.Port() == s.port {
		stamp := binary.BigEndian.Uint32(data[4:])
		if len(s.sent) == 0 {
			s.first = stamp
		}
		s.sent[stamp-s.first] = cmp.Or(s.sent[stamp-s.first], time.Now())
	}
	return err
}

func (s *stopwatch) Show(p *player.Picture) { s.shown[uint32(p.PTS)] = time.Now() }

func (b bench) play(clip string, link loss.Model) (delays []time.Duration, err error) {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	f, err := pmff.Open(clip)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	d, err := demux.New(ctx, f, demux.Options{})
	port, portErr := freePorts()
	if err = cmp.Or(err, portErr); err != nil {
		return nil, err
	}
	o := send.Options{Host: netip.MustParseAddr("127.0.0.1"), Ports: []uint16{uint16(port)}, Packet: loss.DefaultPacket, Loss: link, Speed: 1, Repeat: 1}
	sender, err := send.NewRTP(d, o, func(string) {})
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(b.path("latency.sdp"), sender.Description(), 0o666); err != nil {
		return nil, err
	}
	live, err := receive.Open(ctx, b.path("latency.sdp"), receive.Options{Idle: time.Second})
	if err != nil {
		return nil, err
	}
	watch := &stopwatch{port: uint16(port), sent: map[uint32]time.Time{}, shown: map[uint32]time.Time{}}
	if watch.Sink, err = udp.Dial(udp.System{}, o.Host, "", 1); err != nil {
		return nil, err
	}
	p := player.New(player.Options{Sink: watch}, player.Item{Live: true, Open: func(context.Context) (*pmff.File, error) { return live, nil }})
	played := make(chan error, 1)
	go func() { played <- p.Run(ctx) }()
	_, err = sender.Send(ctx, watch)
	if err = cmp.Or(err, watch.Close()); err == nil {
		err = <-played
	}
	if err != nil {
		return nil, err
	}
	// The timeline starts with the sound, if that comes first.
	origin := ^uint32(0)
	for pts := range watch.shown {
		origin = min(origin, pts)
	}
	for pts, at := range watch.shown {
		if sent, ok := watch.sent[pts-origin]; ok {
			delays = append(delays, at.Sub(sent))
		}
	}
	if len(delays) == 0 {
		return nil, errors.New("no picture was shown")
	}
	return delays, nil
}
