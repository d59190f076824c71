//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/booth"
	"github.com/pmffplay/pmffplay/internal/damage"
)

// sync times each second's first picture against its beep.
func (b *bench) sync() error {
	source, err := os.ReadFile(b.clip)
	if err != nil {
		return err
	}
	// A short gap, which is held, and a long one, which is jumped.
	var boxes []string
	for _, fragment := range []int{3, 7, 8, 9, 10} {
		boxes = append(boxes, fmt.Sprint("moof:", fragment), fmt.Sprint("mdat:", fragment))
	}
	data, _, err := damage.Bytes(context.Background(), source, damage.Options{Format: damage.Mixed, DropBoxes: boxes})
	if err != nil {
		return err
	}
	damaged := filepath.Join(b.dir, "damaged.pmff")
	if err := os.WriteFile(damaged, data, 0o600); err != nil {
		return err
	}

	fmt.Println("| Picture after sound | Flashes | Least | Median | Most |\n|---|--:|--:|--:|--:|")
	for _, c := range []struct {
		name, file string
		user       func(context.Context)
	}{{"Undamaged", b.clip, nil}, {"With gaps", damaged, nil}, {"With seeks and pauses", b.clip, b.fidget}} {
		seen, beeps, err := b.watch(b.screen.Command(b.program, "--fs", c.file), c.user)
		if err != nil {
			return err
		}
		if err := row(c.name, booth.Offsets(seen, beeps, rate)); err != nil {
			return err
		}
	}
	return nil
}

// fidget seeks or pauses in the middle of every third second.
func (b *bench) fidget(ctx context.Context) {
	for _, keys := range []string{"shift+Right", "space sleep 0.5 key space", "Left", "shift+Left", "Right"} {
		time.Sleep(2 * time.Second)
		for n := -1; ctx.Err() == nil && (n < 5 || n > 8); n = b.screen.Number() % rate {
			time.Sleep(10 * time.Millisecond)
		}
		if err := b.screen.Command("xdotool", strings.Fields("mousemove 100 100 key "+keys)...).Run(); err != nil {
			fmt.Fprintln(os.Stderr, "window: xdotool:", err)
		}
	}
}
