package send

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/receive/flute"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
)

const (
	// plainRate, in bytes a second, paces a file that has no duration: 10 Mbit/s.
	plainRate = 1_250_000
	// announceEvery is the time between copies of the FDT during a long object.
	announceEvery = time.Second
)

// FLUTEOptions add to Options.
type FLUTEOptions struct {
	// Whole sends the file as one object even if it could be cut into segments.
	Whole bool
	// Base comes before each object's name in its location.
	Base string
}

// FLUTE transmits a file, whose name gives the objects theirs. A fragmented MP4
// goes as an init segment, repeated before every media segment, at the pace of
// its media. Repeats are the rounds of a carousel.
func FLUTE(ctx context.Context, sink udp.Sink, name string, file *io.SectionReader, o Options, fo FLUTEOptions) (Result, error) {
	if len(o.Ports) != 1 {
		return Result{}, errors.New("FLUTE is sent to one port")
	}
	if file.Size() == 0 {
		return Result{}, fmt.Errorf("%s is empty", name)
	}
	p, err := makePlan(ctx, file, fo.Whole)
	if err != nil {
		return Result{}, err
	}
	name = filepath.Base(name)
	stem := strings.TrimSuffix(name, filepath.Ext(name))
	c := carousel{link: newLink(sink, o), sender: flute.Sender{TSI: 1, Symbol: o.Packet, Expires: time.Now().AddDate(1, 0, 0)}}
	c.emit = c.link.to(ctx, o.Ports[0])
	var toi uint32
	object := func(name string, s segment) *flute.File {
		toi++
		return &flute.File{
			TOI: toi, Location: fo.Base + url.PathEscape(name), Type: p.mime,
			Data: io.NewSectionReader(file, s.Start, s.Len()), EntryPoints: s.entryPoints,
		}
	}
	if p.header.Len() > 0 {
		c.header = object(stem+"-init.mp4", p.header)
	}
	var objects []*flute.File
	for i, s := range p.segments {
		if c.header != nil {
			name = fmt.Sprintf("%s-%05d.m4s", stem, i+1)
		}
		objects = append(objects, object(name, s))
	}
	err = c.link.rounds(ctx, func() error {
		for i, f := range objects {
			if err := c.send(f, p.segments[i].duration); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && ctx.Err() == nil {
		err = c.emit(c.sender.End())
	}
	return c.link.Result, err
}

type carousel struct {
	link   *link
	emit   func([]byte) error
	sender flute.Sender
	header *flute.File
}

// send spreads an object's packets over its duration.
func (c *carousel) send(f *flute.File, duration time.Duration) error {
	files := []*flute.File{f}
	if c.header != nil {
		files = append(files, c.header)
	}
	l := c.link
	start, due := l.now, l.now
	packets := float64((f.Data.Size()-1)/int64(c.sender.Symbol) + 1)
	sent := 0.0
	err := c.sender.Send(f, func(packet []byte) error {
		l.now = start + time.Duration(float64(duration)*sent/packets)
		// The FDT comes again before the last packet, in case the first copy is lost.
		if sent++; l.now >= due || sent == packets {
			if err := c.sender.Announce(f.TOI, files, c.emit); err != nil {
				return err
			}
		}
		if l.now >= due {
			if due = l.now + announceEvery; c.header != nil {
				if err := c.sender.Send(c.header, c.emit); err != nil {
					return err
				}
			}
		}
		return c.emit(packet)
	})
	l.now = start + duration
	return err
}
