//go:build unix

package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os/exec"
	"runtime"
	"slices"
	"syscall"
	"time"
)

// bench keeps its first error, after which it runs nothing more.
type bench struct {
	pmff, dir string
	runs      int
	err       error
}

func (b *bench) fail(err error) bool {
	b.err = cmp.Or(b.err, err)
	return b.err != nil
}

type result struct {
	wall time.Duration
	rss  int64 // bytes
}

func (r result) time() string { return fmt.Sprintf("%d ms", r.wall.Milliseconds()) }

func (r result) memory() string { return fmt.Sprintf("%d MB", r.rss/1e6) }

func median(runs []result) result {
	slices.SortFunc(runs, func(a, b result) int { return cmp.Compare(a.wall, b.wall) })
	return result{runs[len(runs)/2].wall, slices.MaxFunc(runs, func(a, b result) int { return cmp.Compare(a.rss, b.rss) }).rss}
}

// once runs a command with its output going to the null device.
func (b *bench) once(command ...string) result {
	if b.err != nil {
		return result{}
	}
	var stderr bytes.Buffer
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stderr = &stderr
	start := time.Now()
	if err := cmd.Run(); err != nil {
		b.fail(fmt.Errorf("%q: %w\n%s", command, err, &stderr))
		return result{}
	}
	r := result{time.Since(start), int64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)} //nolint:unconvert // it has 32 bits on some systems
	if runtime.GOOS != "darwin" {
		r.rss *= 1024
	}
	return r
}

// measure returns the median time and the peak memory of each command. They take
// turns, after one round to warm the cache, so that a drift in the machine's speed
// touches all alike.
func (b *bench) measure(commands ...[]string) []result {
	runs := make([][]result, len(commands))
	for range 1 + max(b.runs, 1) {
		for i, command := range commands {
			runs[i] = append(runs[i], b.once(command...))
		}
	}
	results := make([]result, len(commands))
	for i := range results {
		results[i] = median(runs[i][1:])
	}
	return results
}
