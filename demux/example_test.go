package demux_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/pmff"
)

func Example() {
	ctx := context.Background()
	f, err := pmff.Open("../testdata/vectors/moof-lost.pmff")
	if err != nil {
		log.Fatal(err)
	}
	defer f.Close()
	d, err := demux.New(ctx, f, demux.Options{})
	if err != nil {
		log.Fatal(err)
	}
	d.Select(demux.Main(d.Tracks(), demux.Video).ID)

	states := map[demux.State]int{}
	for {
		event, err := d.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			log.Fatal(err) // a failure to read; damage is never an error
		}
		switch e := event.(type) {
		case *demux.Sample:
			states[e.State]++ // e.Data is what a decoder takes
		case *demux.Gap:
			fmt.Printf("gap of %v at %v: %s\n", e.Track.Duration(e.Duration), e.Time, e.Cause)
		case *demux.Resync:
			fmt.Printf("structure found again at byte %d by %s\n", e.Bytes.End, e.Method)
		}
	}
	fmt.Println(states)
	// Output:
	// structure found again at byte 148670 by mfra
	// gap of 40ms at 6s: table lost
	// map[damaged:24 intact:175]
}

func ExampleDemuxer_Seek() {
	ctx := context.Background()
	f, err := pmff.Open("../testdata/vectors/sources/dash-video.mp4")
	if err != nil {
		log.Fatal(err)
	}
	defer f.Close()
	d, err := demux.New(ctx, f, demux.Options{})
	if err != nil {
		log.Fatal(err)
	}
	if err := d.Seek(ctx, 3500*time.Millisecond); err != nil {
		log.Fatal(err)
	}
	event, err := d.Next(ctx)
	if s, ok := event.(*demux.Sample); ok && err == nil {
		fmt.Println("decoding starts at", s.Time)
	}
	// Output: decoding starts at 3s
}

// An embedder with its own decoder gets a standard MP4 of the exact pictures.
func ExampleDemuxer_Extract() {
	ctx := context.Background()
	f, err := pmff.Open("../testdata/vectors/packet-bursts.pmff")
	if err != nil {
		log.Fatal(err)
	}
	defer f.Close()
	d, err := demux.New(ctx, f, demux.Options{Policy: demux.Clean, FileOrder: true})
	if err != nil {
		log.Fatal(err)
	}
	var out bytes.Buffer
	if err := d.Extract(ctx, &out); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", out.Bytes()[4:12])
	// Output: ftypiso6
}
