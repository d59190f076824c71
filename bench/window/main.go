//go:build linux

// Command window measures pmffplay from outside, on a virtual screen: its cost
// beside mpv's, how closely picture and sound agree, and the delay of live RTP.
// It prints the tables of docs/player.md. Run it from the top of the checkout.
package main

import (
	"context"
	"flag"
	"fmt"
	"image"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/pmffplay/pmffplay/internal/booth"
)

const rate = 25

// bench is what the measurements share.
type bench struct {
	screen       *booth.Screen
	dir, program string
	clip         string
	seconds      int
	runs         int
}

func main() {
	b := new(bench)
	flag.IntVar(&b.seconds, "seconds", 20, "length of the clip, at least 16")
	flag.IntVar(&b.runs, "runs", 3, "runs of each player, of which the median counts")
	only := flag.String("only", "cost,sync,live", "measurements to make")
	flag.Parse()
	if err := b.run(strings.Split(*only, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "window:", err)
		os.Exit(1)
	}
}

func (b *bench) run(only []string) (err error) {
	if b.dir, err = os.MkdirTemp("", "window"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	if b.program, err = booth.Build(".", "./cmd/pmffplay", b.dir); err != nil {
		return err
	}
	b.seconds, b.runs, b.clip = max(b.seconds, 16), max(b.runs, 1), filepath.Join(b.dir, "clip.mp4")
	clip := booth.Clip{Size: image.Pt(1280, 720), Rate: rate, Seconds: b.seconds, Encoder: "-preset veryfast -b:v 2500k"}
	if err := clip.Write(b.clip); err != nil {
		return err
	}
	if b.screen, err = booth.NewScreen(clip.Size); err != nil {
		return err
	}
	defer b.screen.Close()
	for _, name := range only {
		measure, ok := map[string]func() error{"cost": b.cost, "sync": b.sync, "live": b.live}[name]
		if !ok {
			return fmt.Errorf("unknown measurement %q", name)
		}
		if err := measure(); err != nil {
			return err
		}
		fmt.Println()
	}
	return nil
}

// watch runs a player to its end, and returns what was seen and heard of it.
// meanwhile, if not nil, runs beside it.
func (b *bench) watch(cmd *exec.Cmd, meanwhile func(context.Context)) (seen []booth.Sighting, beeps []time.Time, err error) {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	var senses sync.WaitGroup
	dir, err := os.MkdirTemp(b.dir, "card")
	if err != nil {
		return nil, nil, err
	}
	card, err := booth.NewCard(dir)
	if err != nil {
		return nil, nil, err
	}
	cmd.Env = append(cmd.Env, card.Env)
	senses.Go(func() { beeps = card.Listen(ctx) })
	var out strings.Builder
	cmd.Stderr = &out
	if err = cmd.Start(); err == nil {
		senses.Go(func() { seen = b.screen.Watch(ctx) })
		if meanwhile != nil {
			senses.Go(func() { meanwhile(ctx) })
		}
		err = cmd.Wait()
	}
	stop()
	senses.Wait()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, &out)
	}
	return seen, beeps, err
}

// cost plays the clip in each player in turn.
func (b *bench) cost() error {
	players := []struct {
		name             string
		command          []string
		cpu, lost, bytes []int64
	}{
		{name: "pmffplay", command: []string{b.program, "--fs"}},
		{name: "mpv --vo=gpu --gpu-sw", command: strings.Fields("mpv --no-config --vo=gpu --gpu-sw --ao=alsa --geometry=1280x720+0+0")},
	}
	for range b.runs {
		for i := range players {
			p := &players[i]
			cmd := b.screen.Command(p.command[0], append(p.command[1:], b.clip)...)
			seen, _, err := b.watch(cmd, nil)
			if err != nil {
				return err
			}
			shown := map[int]bool{}
			for _, s := range seen {
				shown[s.Number] = true
			}
			delete(shown, -1)
			p.cpu = append(p.cpu, (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Milliseconds())
			p.lost, p.bytes = append(p.lost, int64(b.seconds*rate-len(shown))), append(p.bytes, cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss<<10)
		}
	}
	fmt.Printf("| Player | CPU time for %d s | Pictures dropped of %d | Peak memory |\n|---|--:|--:|--:|\n", b.seconds, b.seconds*rate)
	for _, p := range players {
		fmt.Printf("| `%s` | %.1f s | %d | %d MB |\n", p.name, float64(median(p.cpu))/1000, median(p.lost), median(p.bytes)/1e6)
	}
	return nil
}

func median[T ~int64](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

// row prints the spread of some times.
func row(name string, times []time.Duration) error {
	if len(times) == 0 {
		return fmt.Errorf("%s: nothing was seen", name)
	}
	fmt.Printf("| %s | %d | %d ms | %d ms | %d ms |\n", name, len(times),
		slices.Min(times).Milliseconds(), median(times).Milliseconds(), slices.Max(times).Milliseconds())
	return nil
}
