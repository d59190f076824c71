package booth

import (
	"context"
	"fmt"
	"image"
	"os/exec"
	"strings"
	"time"
)

// A numbered picture has a band of cells across its middle. The first is white
// and the second black, and the rest give its number, lowest bit first.
const cells = 16

// Clip describes an H.264 and AAC clip in fragments of a second. Its pictures are
// numbered from 0, and each second starts with a beep.
type Clip struct {
	Size          image.Point
	Rate, Seconds int
	// Encoder has FFmpeg's options for libx264.
	Encoder string
}

// Write has FFmpeg make the clip.
func (c Clip) Write(path string) error {
	graph := fmt.Sprintf("testsrc2=%[1]dx%[2]d:r=%[3]d:d=%[4]d[scene];"+
		"color=s=%[5]dx2:r=%[3]d:d=%[4]d,format=gray,geq=255*mod(floor((4*N+1)/pow(2\\,X))\\,2),scale=%[1]d:%[2]d/8:flags=neighbor[band];"+
		"[scene][band]overlay=0:(H-h)/2;aevalsrc=0.5*sin(2*PI*1000*t)*lt(mod(t\\,1)\\,0.05):s=48000:c=stereo:d=%[4]d",
		c.Size.X, c.Size.Y, c.Rate, c.Seconds, cells)
	args := fmt.Sprintf("-nostdin -v error -y -filter_complex %s -c:v libx264 %s -g %d -sc_threshold 0 -pix_fmt yuv420p -c:a aac "+
		"-movflags frag_keyframe+empty_moov+default_base_moof+delay_moov", graph, c.Encoder, c.Rate)
	if out, err := exec.Command("ffmpeg", append(strings.Fields(args), path)...).CombinedOutput(); err != nil {
		return fmt.Errorf("ffmpeg: %w\n%s", err, out)
	}
	return nil
}

// Number returns the number of the picture that fills the screen, or -1.
func (s *Screen) Number() int {
	row, err := s.Grab(image.Rect(0, s.Size.Y/2, s.Size.X, s.Size.Y/2+1))
	if err != nil {
		return -1
	}
	bits := 0
	for i := range cells {
		switch grey := row.Pix[4*((2*i+1)*s.Size.X/(2*cells))+1]; {
		case grey > 200:
			bits |= 1 << i
		case grey > 55:
			return -1
		}
	}
	if bits&3 != 1 {
		return -1
	}
	return bits >> 2
}

// Sighting is the moment at which the screen changed to a number, or to -1.
type Sighting struct {
	Number int
	At     time.Time
}

// Watch looks at the screen every few milliseconds until ctx ends, and returns
// the changes from the first numbered picture on.
func (s *Screen) Watch(ctx context.Context) (seen []Sighting) {
	for last := -1; ctx.Err() == nil; time.Sleep(3 * time.Millisecond) {
		if n := s.Number(); n != last {
			last, seen = n, append(seen, Sighting{n, time.Now()})
		}
	}
	return seen
}

// Offsets returns how long after the nearest beep each picture that starts a
// second appeared. It leaves out the first of all, which waits for the sound.
func Offsets(seen []Sighting, beeps []time.Time, rate int) (offsets []time.Duration) {
	for i, s := range seen {
		if i == 0 || s.Number <= 0 || s.Number%rate != 0 || len(beeps) == 0 {
			continue
		}
		nearest := s.At.Sub(beeps[0])
		for _, beep := range beeps {
			if off := s.At.Sub(beep); off.Abs() < nearest.Abs() {
				nearest = off
			}
		}
		offsets = append(offsets, nearest)
	}
	return offsets
}
