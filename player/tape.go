package player

import (
	"math"
	"time"
)

// A frame is one sample of each channel. Frames count from the start of an item.
func frameAt(t time.Duration) int64 { return int64(math.Round(t.Seconds() * SampleRate)) }

func frameTime(frame int64) time.Duration {
	return time.Duration(frame/SampleRate)*time.Second + time.Duration(frame%SampleRate)*time.Second/SampleRate
}

// tape holds decoded sound by its place in time. All else on it is silence.
type tape struct {
	pieces []piece
	// end is the frame after the last one added.
	end int64
}

type piece struct {
	start int64
	pcm   []float32
}

func (p piece) end() int64 { return p.start + int64(len(p.pcm)/Channels) }

// add appends frames of sound, or of silence if pcm is nil.
func (t *tape) add(start, frames int64, pcm []float32) {
	if off := start - t.end; off >= -1 && off <= 1 {
		start = t.end // the difference is rounding
	}
	if pcm != nil {
		t.pieces = append(t.pieces, piece{start, pcm})
	}
	t.end = start + frames
}

// trim forgets what ends before a frame.
func (t *tape) trim(frame int64) {
	for len(t.pieces) > 0 && t.pieces[0].end() < frame {
		t.pieces[0], t.pieces = piece{}, t.pieces[1:]
	}
}

// read fills dst from a frame on.
func (t *tape) read(dst []float32, frame int64) {
	clear(dst)
	end := frame + int64(len(dst)/Channels)
	for _, p := range t.pieces {
		if p.start >= end {
			break
		}
		if from := max(frame, p.start); from < p.end() {
			copy(dst[(from-frame)*Channels:], p.pcm[(from-p.start)*Channels:])
		}
	}
}
