package receive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/output"
	"github.com/pmffplay/pmffplay/internal/receive/flute"
	"github.com/pmffplay/pmffplay/internal/receive/rtp"
	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/internal/receive/tally"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

const statusEvery = 500 * time.Millisecond

// reception is a source whose sockets or capture are open.
type reception struct {
	source
	options Options
	packets udp.Source
	// stored says that the packets come from a file that keeps them, as fast as it can.
	stored bool

	// tally has the datagrams' counts and the messages. Loss is counted by each consumer.
	tally       tally.Tally
	first, last time.Time // of the packets
}

func open(ctx context.Context, arg string, o Options) (r *reception, err error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	if o.Record != "" {
		if err := output.Check(o.Record, output.Options{Inputs: []string{arg, o.Capture}, Stdin: o.Stdin, Stdout: o.Stdout}); err != nil {
			return nil, err
		}
	}
	r = &reception{options: o, tally: tally.Tally{Notify: o.Notify}}
	if r.source, err = parseSource(ctx, arg, o); err != nil {
		return nil, err
	}
	if o.Capture == "" {
		r.packets, err = udp.Listen(cmp.Or[udp.Network](o.Network, udp.System{}), r.endpoints, o.Interface)
		return r, err
	}
	in := io.NopCloser(o.Stdin)
	if o.Capture != "-" {
		f, err := os.Open(o.Capture)
		if err != nil {
			return nil, err
		}
		info, err := f.Stat()
		in, r.stored = f, err == nil && info.Mode().IsRegular()
	}
	r.packets = udp.NewCapture(in, o.Capture, r.endpoints, o.notify)
	if !r.stored || o.Paced {
		r.packets, r.stored = udp.Tick(r.packets, o.Paced), false
	}
	return r, nil
}

// consumer is a protocol's receiver with its output.
type consumer struct {
	receiver interface {
		Packet(udp.Packet) error
		Close() error
	}
	store *store.Store
	tally tally.Tally
}

func (r *reception) newConsumer(o store.Options, live bool) (c *consumer, err error) {
	// The files of a FLUTE session may have several headers, which a mixed file cannot.
	o.Mixed = r.media != nil && !live && !strings.EqualFold(filepath.Ext(o.Path), ".paff")
	c = new(consumer)
	if c.store, err = store.New(o); err != nil {
		return nil, err
	}
	if r.media == nil {
		c.receiver = flute.NewReceiver(c.store, &c.tally, flute.Options{Live: live, Patient: r.stored && !live, RepairBase: r.base})
	} else {
		c.receiver = rtp.NewReceiver(r.media, r.routes, c.store, &c.tally, rtp.Options{Live: live, Patient: r.stored, Window: r.options.Window})
	}
	return c, nil
}

func (r *reception) newRecorder() (*consumer, error) {
	o := r.options
	options := store.Options{Path: o.Record, Every: o.RotateTime, Size: o.RotateSize, Notify: o.Notify}
	if o.Record == "-" {
		options.Stream = o.Stdout
	}
	c, err := r.newConsumer(options, false)
	if err == nil {
		c.tally.Notify = o.Notify
	}
	return c, err
}

// close writes what is held and finishes the output.
func (c *consumer) close() error {
	err := c.receiver.Close()
	// The store has the better words for a failure to write.
	return cmp.Or(c.store.Close(), err)
}

// run passes on packets and ticks until reception ends or take fails. The end of
// ctx is no error. counts gives a consumer's counts.
func (r *reception) run(ctx context.Context, take func(udp.Packet) error, counts func() tally.Tally) error {
	o := r.options
	var start, shown time.Time
	var shownBytes int64
	for {
		p, err := r.packets.Next(ctx)
		if errors.Is(err, io.EOF) || err != nil && ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		if start.IsZero() {
			start, shown = p.Time, p.Time
		}
		if o.Duration > 0 && p.Time.Sub(start) >= o.Duration || o.Idle > 0 && !r.last.IsZero() && p.Time.Sub(r.last) >= o.Idle {
			return nil
		}
		if p.Data != nil {
			r.first, r.last = cmp.Or(r.first, p.Time), p.Time
			r.tally.Packets++
			r.tally.Bytes += int64(len(p.Data))
		}
		if err := take(p); err != nil {
			return err
		}
		if span := p.Time.Sub(shown); o.Status != nil && span >= statusEvery {
			o.Status(r.stats(counts(), r.tally.Bytes-shownBytes, span))
			shown, shownBytes = p.Time, r.tally.Bytes
		}
	}
}

func (r *reception) stats(t tally.Tally, bytes int64, span time.Duration) Stats {
	return Stats{
		Packets: r.tally.Packets, Bytes: r.tally.Bytes, Lost: t.Lost, Malformed: t.Malformed,
		Loss: float64(t.Lost) / float64(max(t.Lost+t.Used, 1)),
		Rate: 8 * float64(bytes) / max(span, statusEvery).Seconds(),
	}
}

// nothing explains a reception that gave no output.
func (r *reception) nothing() error {
	var places []string
	for _, e := range r.endpoints {
		places = append(places, e.Addr.String())
	}
	if r.tally.Packets == 0 {
		return fmt.Errorf("no packets arrived at %s", strings.Join(places, ", "))
	}
	protocol := "FLUTE"
	if r.media != nil {
		protocol = "RTP of the kinds that the description gives"
	}
	return fmt.Errorf("nothing could be recorded of %d packets: check that they are %s", r.tally.Packets, protocol)
}

// Record receives a source into o.Record until ctx ends, or the capture, or one of
// the times in o. It is an error if nothing could be recorded.
func Record(ctx context.Context, source string, o Options) (Stats, error) {
	r, err := open(ctx, source, o)
	if err != nil {
		return Stats{}, err
	}
	defer r.packets.Close()
	c, err := r.newRecorder()
	if err != nil {
		return Stats{}, err
	}
	err = r.run(ctx, c.receiver.Packet, func() tally.Tally { return c.tally })
	if err = cmp.Or(c.close(), err); err == nil && !c.store.Used() {
		err = r.nothing()
	}
	return r.stats(c.tally, r.tally.Bytes, r.last.Sub(r.first)), err
}
