package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/pmffplay/pmffplay/internal/loss"
)

// ffmpeg is the reader that runs FFmpeg on the clip with zeros in its holes. With
// spareBoxes, only the content of 'mdat' boxes is lost.
func ffmpeg(spareBoxes bool) func(context.Context, *clip, loss.Model, *viewer) error {
	return func(ctx context.Context, c *clip, model loss.Model, v *viewer) error {
		file, _, err := c.zeroed(ctx, model)
		if err != nil {
			return err
		}
		for _, b := range c.boxes {
			if spared := b.Raw; spareBoxes {
				if b.Type.String() == "mdat" {
					spared = spared[:len(b.Raw)-len(b.Body)]
				}
				copy(file[b.Offset:], spared)
			}
		}
		dir, err := os.MkdirTemp("", "loss")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		if err := os.WriteFile(filepath.Join(dir, "in.mp4"), file, 0o600); err != nil {
			return err
		}
		// One thread makes its concealment repeatable.
		const input = "-nostdin -v quiet -max_error_rate 1 -threads 1 -ignore_editlist 1 -noautorotate -copyts -i in.mp4"
		const output = " -map 0:v:0 -fps_mode passthrough -enc_time_base -1 -f "
		cmd := exec.CommandContext(ctx, "ffmpeg", strings.Fields(input+output+"framecrc times"+output+"rawvideo pictures")...)
		cmd.Dir = dir
		// A file that it gives up on counts for as much as it wrote.
		if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
			return err
		}
		return errors.Join(ctx.Err(), showFiles(dir, c, v))
	}
}

// showFiles shows the pictures that FFmpeg wrote.
func showFiles(dir string, c *clip, v *viewer) error {
	times, err := os.ReadFile(filepath.Join(dir, "times"))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	file, err := os.Open(filepath.Join(dir, "pictures"))
	if err != nil {
		return err
	}
	defer file.Close()
	pictures := bufio.NewReaderSize(file, 1<<20)
	for line := range strings.Lines(string(times)) {
		fields := strings.Split(line, ",")
		if line[0] == '#' || len(fields) < 3 {
			continue
		}
		pts, err := strconv.ParseInt(strings.TrimSpace(fields[2]), 10, 64)
		if err == nil {
			err = showRaw(pictures, pts-c.ffmpegShift(), c, v)
		}
		if err != nil {
			return fmt.Errorf("reading FFmpeg's output: %w", err)
		}
	}
	return nil
}

// ffmpegShift returns what FFmpeg adds to presentation times, so that none lies
// before its decoding time.
func (c *clip) ffmpegShift() (shift int64) {
	for i := range c.samples {
		shift = max(shift, c.samples[i].DTS-c.samples[i].PTS)
	}
	return shift
}

func showRaw(r io.Reader, pts int64, c *clip, v *viewer) error {
	f, err := c.pictures[0].Copy()
	if err != nil {
		return err
	}
	defer f.Release()
	for i := range f.Planes {
		_, height := f.PlaneSize(i)
		for y := range height {
			if _, err := io.ReadFull(r, f.Row(i, y)); err != nil {
				return err
			}
		}
	}
	_, err = v.show(f, pts)
	return err
}
