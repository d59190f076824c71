// Command push shows how a receiver hands the byte ranges that it gets to a
// player. It stands in for the network with a fragmented MP4 that it cuts into
// packets, of which it loses and swaps some, and for the screen with a line of
// text for each second.
//
//	go run ./examples/push testdata/vectors/sources/av.mp4
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	packetSize = 1400
	// window is how many packets may arrive out of order.
	window = 8
)

// receive writes what arrives of source to w as a partial file.
func receive(w io.Writer, source []byte) error {
	writer, err := pmff.NewWriter(w, pmff.WriterOptions{})
	if err != nil {
		return err
	}
	object, err := writer.Create(pmff.ObjectInfo{})
	if err != nil {
		return err
	}
	for first := 0; first*packetSize < len(source); first += window {
		for n := first + window - 1; n >= first; n-- { // backwards, to show that order is free
			start, end := n*packetSize, min((n+1)*packetSize, len(source))
			if start >= end || n%50 == 49 {
				continue // lost
			}
			if _, err := object.WriteAt(source[start:end], int64(start)); err != nil {
				return err
			}
		}
		// What has not come by now is a hole, and the rest goes to the player.
		if err := object.Flush(int64(min((first+window)*packetSize, len(source)))); err != nil {
			return err
		}
	}
	return writer.Close()
}

// screen is a player.Sink that prints # for a clean picture and ~ for a
// concealed one. A real one would copy p.Planes.
type screen struct {
	out  io.Writer
	next time.Duration
}

func (s *screen) Show(p *player.Picture) {
	if p.Time >= s.next {
		s.next = p.Time.Truncate(time.Second) + time.Second
		_, _ = fmt.Fprintf(s.out, "\n%4v ", p.Time.Truncate(time.Second))
	}
	mark := "~"
	if p.Quality == player.Clean {
		mark = "#"
	}
	_, _ = io.WriteString(s.out, mark)
}

// play plays source as it is received. A nil clock is the system's.
func play(ctx context.Context, source []byte, out io.Writer, clock player.Clock) (player.Stats, error) {
	pipe := pmff.NewPipe(16 << 20)
	go func() { _ = pipe.CloseWithError(receive(pipe, source)) }()
	p := player.New(player.Options{Sink: &screen{out: out}, Clock: clock}, player.Item{
		Name:   "received",
		Stream: true, // also set Live where the sender keeps the pace
		Open:   func(context.Context) (*pmff.File, error) { return pmff.New(pipe, pmff.Options{}) },
	})
	err := errors.Join(p.Run(ctx), pipe.Close())
	return p.Status().Stats, err
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: push FRAGMENTED.mp4")
	}
	source, err := os.ReadFile(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	stats, err := play(context.Background(), source, os.Stdout, nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("\n%d pictures shown, %d of them concealed\n", stats.Shown, stats.Concealed)
}
