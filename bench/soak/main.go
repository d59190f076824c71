// Command soak loops a short damaged clip through the kiosk, unpaced, and shows
// whether memory, goroutines or file descriptors grow. It exits with status 1 if
// they do. The clip was made by pmff damage, with --drop-box moof:2 and one --drop.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"runtime"
	"time"

	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/kiosk"
	"github.com/pmffplay/pmffplay/internal/usage"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	rows = 10
	// settledRow is the first row after the allocators have warmed up.
	settledRow = 1
	// The slack allows for a reading that falls in the change of items. One leaked
	// kilobyte a loop exceeds it, as does one goroutine in a thousand loops.
	slackBytes, slackCount = 3 << 20, 3
)

// nowhere takes pictures and sound.
type nowhere struct{}

func (nowhere) Show(*player.Picture)    {}
func (nowhere) Write([]float32)         {}
func (nowhere) Buffered() time.Duration { return 0 }
func (nowhere) Clear()                  {}

func main() {
	log.SetFlags(0)
	loops := flag.Int64("loops", 5000, "how often to play the clip")
	clip := flag.String("clip", "bench/soak/clip.pmff", "what to play")
	flag.Parse()
	if err := soak(*clip, max(*loops, rows)); err != nil {
		log.Fatal("soak: ", err)
	}
}

func soak(clip string, loops int64) error {
	k, err := kiosk.New(kiosk.Options{Enabled: true, Stall: time.Minute, LogFormat: "text"}, io.Discard)
	if err != nil {
		return err
	}
	defer k.Close()
	ctx, stop := context.WithCancelCause(context.Background())
	defer stop(nil)
	started := make(chan usage.Usage, 64)
	p := player.New(player.Options{Sink: nowhere{}, Speaker: nowhere{}, Clock: player.Unpaced(), Loop: true, Notify: func(n player.Notice) {
		k.Notice(n)
		switch {
		case n.Err != nil:
			stop(n.Err)
		case n.Kind == player.ItemStarted && len(started) < cap(started):
			started <- usage.Read()
		}
	}})
	go k.Run(ctx, p, kiosk.Playlist{Args: []string{clip}, Item: func(item input.Item) player.Item {
		return player.Item{Name: item.Name, Open: func(ctx context.Context) (*pmff.File, error) { return item.Open(ctx, input.Options{}) }}
	}})

	begin := time.Now()
	fmt.Println("| Loops | RSS, MiB | Goroutines | Descriptors |\n|--:|--:|--:|--:|")
	var settled, last usage.Usage
	for row := range int64(rows) {
		from, to := loops*row/rows, loops*(row+1)/rows
		if last, err = least(ctx, started, to-from); err != nil {
			return err
		}
		if row == settledRow {
			settled = last
		}
		fmt.Printf("| %d-%d | %.1f | %d | %d |\n", from+1, to, float64(last.ResidentBytes)/(1<<20), last.Goroutines, last.Descriptors)
	}
	stats := p.Status().Stats
	fmt.Printf("\n%v of media and %d pictures, %d of them concealed, in %v on %d cores.\n",
		stats.Played.Round(time.Second), stats.Shown, stats.Concealed, time.Since(begin).Round(time.Second), runtime.NumCPU())
	if last.ResidentBytes > settled.ResidentBytes+slackBytes ||
		last.Goroutines > settled.Goroutines+slackCount || last.Descriptors > settled.Descriptors+slackCount {
		return errors.New("the process grew")
	}
	return nil
}

// least returns the lowest of each figure over n loops. A leak raises that floor,
// while the cycle of the garbage collector does not.
func least(ctx context.Context, readings <-chan usage.Usage, n int64) (usage.Usage, error) {
	low := usage.Usage{ResidentBytes: math.MaxInt64, Goroutines: math.MaxInt, Descriptors: math.MaxInt}
	for range n {
		select {
		case u := <-readings:
			low.ResidentBytes = min(low.ResidentBytes, u.ResidentBytes)
			low.Goroutines, low.Descriptors = min(low.Goroutines, u.Goroutines), min(low.Descriptors, u.Descriptors)
		case <-ctx.Done():
			return low, context.Cause(ctx)
		}
	}
	return low, nil
}
