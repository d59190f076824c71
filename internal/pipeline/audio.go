package pipeline

import (
	"math"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
)

const (
	// fadeTime is long enough to take the click out of a cut, and too short to be
	// heard as a fade.
	fadeTime = 5 * time.Millisecond
	// maxDrift is how far timestamps may stray from the count of decoded sound
	// before they are obeyed. Muxers round them, some to whole milliseconds.
	maxDrift = 15 * time.Millisecond
)

// Sound is a stretch of sound that starts where the one before it ended.
type Sound struct {
	Track          *demux.Track
	Time, Duration time.Duration
	Rate, Channels int
	// Frames is the number of samples in each channel.
	Frames int64
	// PCM has the channels interleaved, and belongs to the receiver. It is nil for
	// silence, which may be of any length.
	PCM []float32
	// Lost marks silence that stands for lost sound, not for a pause in the source.
	Lost bool
}

// AudioOptions give the form of the output. Zero means as the first sound decoded.
type AudioOptions struct{ Rate, Channels int }

// Audio turns the events of one audio track into sound without breaks: what is
// lost becomes silence of the same length, with a fade on either side.
type Audio struct {
	layout  AudioOptions
	track   *demux.Track
	format  *demux.Format
	decoder *decode.Audio

	from time.Duration
	// done counts the frames made ready since from. tail follows them, and is held
	// back in case it has to fade out.
	done int64
	tail []float32
	// flowing is set while each sample continues the one before.
	flowing bool
	// fadeIn counts the frames of a fade that are done, or is negative.
	fadeIn int
	// lostUntil is the end of the last loss.
	lostUntil time.Duration
	scratch   []float32
	ready     []*Sound
}

// NewAudio returns a stage whose output starts at time zero.
func NewAudio(o AudioOptions) *Audio { return &Audio{layout: o, fadeIn: -1} }

// Push takes the track's next event, and ignores kinds that it has no use for.
// An error means that samples of this format become silence. It is returned once,
// and the stage stays usable.
func (a *Audio) Push(event demux.Event) (err error) {
	switch e := event.(type) {
	case *demux.Sample:
		if a.track = e.Track; e.Format != a.format {
			err = trackError(e.Track, a.setFormat(e.Format))
		}
		if !a.decode(e) && !e.Hidden {
			a.skip(e.Time+e.Track.Duration(e.Duration), true)
		}
	case *demux.Gap:
		a.track = e.Track
		a.skip(e.Time+e.Track.Duration(e.Duration), e.Cause != demux.Pause)
	case *demux.Discontinuity:
		a.cut()
	}
	return err
}

func (a *Audio) setFormat(f *demux.Format) (err error) {
	a.cut()
	if a.decoder != nil {
		a.decoder.Close()
	}
	a.format = f
	a.decoder, err = decode.OpenAudio(f, a.layout.Rate, a.layout.Channels)
	return err
}

// decode reports whether s gave sound. A frame with a wrong byte in it would give
// a burst of noise, so it is not tried.
func (a *Audio) decode(s *demux.Sample) bool {
	whole := s.State == demux.Intact || s.Cause == demux.TimeEstimated && s.Data != nil && len(s.Holes) == 0
	if !whole || a.decoder == nil {
		return false
	}
	if a.flowing && !s.Hidden && (s.Time-a.timeAt(a.end())).Abs() > maxDrift {
		a.cut()
	}
	pcm, err := a.decoder.Decode(a.scratch[:0], s.Data)
	if a.scratch = pcm; err != nil {
		return false
	}
	if len(pcm) == 0 {
		return true
	}
	if a.layout.Rate, a.layout.Channels = a.decoder.Layout(); s.Hidden {
		a.decoder.Discard()
		return true
	}
	if !a.flowing {
		a.fill(min(a.lostUntil, s.Time), true)
		a.fill(s.Time, false)
		overlap := min(a.done-a.frameAt(s.Time), int64(len(pcm)/a.layout.Channels))
		if pcm = pcm[int(overlap)*a.layout.Channels:]; len(pcm) == 0 {
			a.decoder.Discard()
			return true
		}
		a.flowing = true
	}
	a.append(pcm)
	a.release(len(a.tail) - a.fadeFrames()*a.layout.Channels)
	return true
}

// append adds to the tail, and goes on with a fade in.
func (a *Audio) append(pcm []float32) {
	for frame := range slices.Chunk(pcm, a.layout.Channels) {
		if a.fadeIn < 0 || a.fadeIn >= a.fadeFrames() {
			a.fadeIn = -1
			break
		}
		attenuate(frame, a.fadeIn, a.fadeFrames())
		a.fadeIn++
	}
	a.tail = append(a.tail, pcm...)
}

// attenuate scales a frame as step i of n on a raised cosine from 0 to 1.
func attenuate(frame []float32, i, n int) {
	gain := float32(1-math.Cos(math.Pi*float64(i)/float64(n))) / 2
	for c := range frame {
		frame[c] *= gain
	}
}

// release makes the first n values of the tail ready.
func (a *Audio) release(n int) {
	if n > 0 {
		a.emit(int64(n/a.layout.Channels), slices.Clone(a.tail[:n]), false)
		a.tail = slices.Delete(a.tail, 0, n)
	}
}

// finish moves what the decoder holds back to the tail.
func (a *Audio) finish() {
	if a.decoder != nil {
		if a.scratch = a.decoder.Drain(a.scratch[:0]); a.flowing {
			a.append(a.scratch)
		}
	}
}

// cut fades the sound out, and has the next sample placed by its time.
func (a *Audio) cut() {
	if a.finish(); !a.flowing {
		return
	}
	channels := a.layout.Channels
	n := min(a.fadeFrames(), len(a.tail)/channels)
	for i := range n {
		attenuate(a.tail[len(a.tail)-(i+1)*channels:][:channels], i, n)
	}
	a.release(len(a.tail))
	a.flowing, a.fadeIn = false, 0
}

// skip gives silence up to a time.
func (a *Audio) skip(until time.Duration, lost bool) {
	a.cut()
	if a.fadeIn = 0; lost {
		a.lostUntil = until
	}
	if a.layout.Rate > 0 && a.layout.Channels > 0 {
		a.fill(until, lost)
	}
}

func (a *Audio) fill(until time.Duration, lost bool) {
	if frames := a.frameAt(until) - a.done; frames > 0 {
		a.emit(frames, nil, lost)
	}
}

func (a *Audio) emit(frames int64, pcm []float32, lost bool) {
	start := a.timeAt(a.done)
	a.done += frames
	a.ready = append(a.ready, &Sound{
		Track: a.track, Time: start, Duration: a.timeAt(a.done) - start,
		Rate: a.layout.Rate, Channels: a.layout.Channels, Frames: frames, PCM: pcm, Lost: lost,
	})
}

func (a *Audio) rate() Rate                    { return Rate{int64(a.layout.Rate), 1} }
func (a *Audio) fadeFrames() int               { return int(a.rate().Slot(fadeTime)) }
func (a *Audio) end() int64                    { return a.done + int64(len(a.tail)/a.layout.Channels) }
func (a *Audio) frameAt(t time.Duration) int64 { return a.rate().Slot(t - a.from) }
func (a *Audio) timeAt(n int64) time.Duration  { return a.from + a.rate().Time(n) }

// Pop returns the next sound, or nil if none is ready.
func (a *Audio) Pop() *Sound { return shift(&a.ready) }

// Drain makes the sound of all the samples so far ready. More may be pushed.
func (a *Audio) Drain() {
	if a.track == nil {
		return
	}
	if a.layout.Rate == 0 || a.layout.Channels == 0 {
		// Nothing was decoded, so nothing can tell that these are wrong.
		a.layout = AudioOptions{Rate: 48000, Channels: 2}
		if a.decoder != nil {
			a.decoder.Close()
		}
		a.decoder, a.format = nil, nil
	}
	a.finish()
	a.release(len(a.tail))
	a.fill(a.lostUntil, true)
	a.flowing, a.fadeIn = false, 0
}

// Reset forgets all sound, as a seek demands. The output resumes at from.
func (a *Audio) Reset(from time.Duration) {
	a.flowing = false
	a.finish()
	a.from, a.lostUntil, a.done, a.tail, a.ready, a.fadeIn = from, from, 0, a.tail[:0], nil, -1
	if from > 0 {
		a.fadeIn = 0
	}
}

// Close frees the decoder.
func (a *Audio) Close() {
	if a.decoder != nil {
		a.decoder.Close()
	}
	*a = Audio{layout: a.layout}
}
