package booth

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// Card stands in for a sound card. ALSA's file plugin, which keeps a buffer as a
// card would, writes to a small pipe that is read at the pace of the samples.
type Card struct {
	// Env is the variable that makes the Card a program's default device.
	Env  string
	pipe *os.File
}

// NewCard makes a Card whose files are in dir.
func NewCard(dir string) (*Card, error) {
	fifo, config := filepath.Join(dir, "sound"), filepath.Join(dir, "alsa.conf")
	err := errors.Join(unix.Mkfifo(fifo, 0o600),
		os.WriteFile(config, fmt.Appendf(nil, "pcm.!default { type file; slave.pcm { type null }; format raw; file %q }\n", fifo), 0o600))
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open(fifo, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	c := &Card{Env: "ALSA_CONFIG_PATH=" + config, pipe: os.NewFile(uintptr(fd), fifo)}
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETPIPE_SZ, 4096); err != nil {
		return nil, errors.Join(err, c.pipe.Close())
	}
	return c, nil
}

// Listen plays 48 kHz stereo floats until ctx ends, and then closes the Card. It
// returns when each beep began.
func (c *Card) Listen(ctx context.Context) (beeps []time.Time) {
	const frames, frameBytes, frameTime = 128, 8, time.Second / 48000
	context.AfterFunc(ctx, func() { _ = c.pipe.Close() })
	var due, loud time.Time
	for block := make([]byte, frames*frameBytes); ; due = due.Add(frames * time.Second / 48000) {
		time.Sleep(time.Until(due))
		if _, err := io.ReadFull(c.pipe, block); err != nil {
			return beeps
		}
		// Sound that comes too late is played late.
		if time.Since(due) > 10*time.Millisecond {
			due = time.Now()
		}
		for i := range frames {
			if math.Float32frombits(binary.LittleEndian.Uint32(block[i*frameBytes:])) < 0.1 {
				continue
			}
			at := due.Add(time.Duration(i) * frameTime)
			if at.Sub(loud) > 200*time.Millisecond {
				beeps = append(beeps, at)
			}
			loud = at
		}
	}
}
