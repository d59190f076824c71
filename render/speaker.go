package render

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/ebitengine/oto/v3"

	"github.com/pmffplay/pmffplay/player"
)

const (
	frameBytes = 4 * player.Channels
	// periodFrames is what the device takes at a time. It holds two periods.
	periodFrames = 1024
	// deviceFrames lie beyond oto's own buffer whenever it asks for more: the
	// device's two periods, and a third that waits for room.
	deviceFrames = 3 * periodFrames
	// stagedFrames is the size of oto's own buffer.
	stagedFrames = 2 * periodFrames
	// deviceTimeout is how long a device may take nothing before it counts as gone.
	deviceTimeout = 500 * time.Millisecond
)

// device is the process's one connection to the sound system: oto allows no second.
var device = sync.OnceValues(func() (*oto.Context, error) {
	silenceSoundLibrary()
	ctx, ready, err := oto.NewContext(&oto.NewContextOptions{
		SampleRate: player.SampleRate, ChannelCount: player.Channels, Format: oto.FormatFloat32LE,
		BufferSize: soundTime(2*periodFrames + 1),
	})
	if err != nil {
		return nil, err
	}
	select {
	case <-ready:
		return ctx, ctx.Err()
	case <-time.After(3 * time.Second):
		return nil, errors.New("it does not answer")
	}
})

// Speaker is a player.Speaker on the default sound device. Should the device
// stop, or take sound without pacing it, Buffered returns zero and playback goes
// on by the clock.
type Speaker struct {
	device *oto.Context
	out    *oto.Player

	mu    sync.Mutex
	queue []float32
	// sent counts the frames given to oto, silence included, and voiced is the
	// count after the last one that came from Write.
	sent, voiced int64
	// Frame n is heard at origin + soundTime(n - originFrame).
	origin      time.Time
	originFrame int64
	lastRead    time.Time
	// racing is how much more sound the device took than time allows.
	racing time.Duration
}

// OpenSpeaker opens the default sound device. It fails where there is none, and
// in a program that already uses oto or ebiten/audio. A Player without a Speaker
// plays silently.
func OpenSpeaker() (*Speaker, error) {
	ctx, err := device()
	if err == nil {
		err = ctx.Resume()
	}
	if err != nil {
		return nil, fmt.Errorf("no sound device: %w", err)
	}
	s := &Speaker{device: ctx}
	s.out = ctx.NewPlayer(speakerSource{s})
	s.out.SetBufferSize(stagedFrames * frameBytes)
	s.out.Play()
	return s, nil
}

// Write queues interleaved samples.
func (s *Speaker) Write(samples []float32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.working() {
		s.queue = s.queue[:0]
		return
	}
	s.queue = append(s.queue, samples...)
}

// Buffered returns how long it will be until the last sample written has been heard.
func (s *Speaker) Buffered() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.voiced
	if len(s.queue) > 0 {
		last = s.sent + int64(len(s.queue)/player.Channels)
	}
	if last == 0 || !s.working() {
		return 0
	}
	return max(0, time.Until(s.origin.Add(soundTime(last-s.originFrame))))
}

// Clear discards what has not yet gone to the device.
func (s *Speaker) Clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue, s.voiced = s.queue[:0], 0
}

// Close stops the sound.
func (s *Speaker) Close() { s.out.Pause() }

func (s *Speaker) working() bool {
	return time.Since(s.lastRead) < deviceTimeout && !s.unpaced()
}

// unpaced reports a device that swallows sound at once, such as ALSA's "null".
func (s *Speaker) unpaced() bool { return s.racing > 10*time.Second }

// speakerSource is the side of a Speaker that oto reads. It never runs dry, so
// that the stream's position stays a measure of time.
type speakerSource struct{ *Speaker }

func (s speakerSource) Read(buf []byte) (int, error) {
	staged := s.out.BufferedSize() / frameBytes
	frames := min(len(buf)/frameBytes, max(stagedFrames-staged, 1))

	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	s.place(now.Add(soundTime(int64(staged + deviceFrames))))
	if !s.unpaced() {
		s.racing = max(0, s.racing+soundTime(int64(frames))/2-min(now.Sub(s.lastRead), time.Hour))
		if s.unpaced() {
			// Feeding it would take a whole core. A failure to stop changes nothing else.
			go func() { _ = s.device.Suspend() }()
		}
	}
	s.lastRead = now

	n := min(len(s.queue), frames*player.Channels)
	for i, v := range s.queue[:n] {
		binary.LittleEndian.PutUint32(buf[4*i:], math.Float32bits(v))
	}
	clear(buf[4*n : frames*frameBytes])
	s.queue = s.queue[:copy(s.queue, s.queue[n:])]
	if n > 0 {
		s.voiced = s.sent + int64(n/player.Channels)
	}
	s.sent += int64(frames)
	return frames * frameBytes, nil
}

// place takes in an estimate of when the next frame will be heard. Scheduling
// can only make an estimate late, so early ones are believed sooner.
func (s *Speaker) place(estimate time.Time) {
	expected := s.origin.Add(soundTime(s.sent - s.originFrame))
	s.originFrame = s.sent
	switch off := estimate.Sub(expected); {
	case off.Abs() > 100*time.Millisecond:
		s.origin = estimate
	case off < 0:
		s.origin = expected.Add(off / 2)
	default:
		s.origin = expected.Add(off / 8)
	}
}

func soundTime(frames int64) time.Duration {
	return time.Duration(float64(frames) * float64(time.Second) / player.SampleRate)
}
