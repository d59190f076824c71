package player

import "math"

const (
	// hopFrames is how much sound is made at a time.
	hopFrames = 720
	// slackFrames is how far a splice may lie from its nominal place. Twice this
	// spans a period of the lowest voice.
	slackFrames = 480
)

// soundSource fills dst from a frame on.
type soundSource func(dst []float32, frame int64)

// stretcher changes the pace of sound and keeps its pitch, by waveform-similarity
// overlap-add (Verhelst and Roelands, 1993): it plays the source as it is until
// that strays too far from the nominal place, and then fades over to the most
// similar stretch near there. At normal speed it changes nothing.
type stretcher struct {
	// nominal is the frame that the pace calls for, and actual the one that
	// follows what was last played.
	nominal float64
	actual  int64
	near    [(hopFrames + 2*slackFrames) * Channels]float32
}

func (s *stretcher) moveTo(frame int64) { s.nominal, s.actual = float64(frame), frame }

// next fills dst, which is at most a hop long.
func (s *stretcher) next(dst []float32, read soundSource, speed float64) {
	frames := len(dst) / Channels
	read(dst, s.actual)
	if speed == 1 {
		s.nominal = float64(s.actual)
	}
	if math.Abs(s.nominal-float64(s.actual)) > slackFrames {
		first := int64(s.nominal) - slackFrames
		read(s.near[:], first)
		best := mostSimilar(dst, s.near[:])
		for i := range dst {
			share := float32(i/Channels+1) / float32(frames+1)
			dst[i] += share * (s.near[best*Channels+i] - dst[i])
		}
		s.actual = first + int64(best)
	}
	s.actual += int64(frames)
	s.nominal += float64(frames) * speed
}

// mostSimilar returns the frame of near at which it looks most like want.
func mostSimilar(want, near []float32) int {
	// Every second place and every fourth frame are enough to line up a voice.
	const placeStep, frameStep = 2, 4
	best, bestScore := slackFrames, 0.0
	for at := 0; at <= 2*slackFrames; at += placeStep {
		var product, energy float32
		for i, there := 0, near[at*Channels:]; i+1 < len(want); i += frameStep * Channels {
			product += want[i]*there[i] + want[i+1]*there[i+1]
			energy += there[i]*there[i] + there[i+1]*there[i+1]
		}
		if score := float64(product) / math.Sqrt(float64(energy)+1e-12); score > bestScore {
			best, bestScore = at, score
		}
	}
	return best
}
