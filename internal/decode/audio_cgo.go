package decode

// #include "av.h"
import "C"

import (
	"fmt"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
)

// The limits of sound, which also bound how much resampling can swell it.
const (
	minRate, maxRate = 1000, 768000
	maxChannels      = 64
)

// Audio decodes sound to interleaved floats at a fixed rate and channel count.
type Audio struct {
	codec
	rate, channels int
	resampler      *C.SwrContext
	input          soundFormat // what resampler takes
}

type soundFormat struct{ format, rate, channels C.int }

// OpenAudio opens a decoder for samples of format f. A rate or a channel count of
// 0 means that of the first sound decoded. Priming samples are not dropped.
func OpenAudio(f *demux.Format, rate, channels int) (*Audio, error) {
	a := &Audio{rate: rate, channels: channels}
	err := a.open(f, C.AVMEDIA_TYPE_AUDIO, func(c *C.AVCodecContext) {
		c.flags2 |= C.AV_CODEC_FLAG2_SKIP_MANUAL
		c.sample_rate = C.int(min(f.SampleRate, maxRate))
		count := f.Channels
		if f.Codec == "amr_nb" || f.Codec == "amr_wb" {
			count = 1 // 3GPP TS 26.244 fixes the entry's field at 2
		}
		if count > 0 && count <= maxChannels {
			C.av_channel_layout_default(&c.ch_layout, C.int(count))
		}
	})
	if err != nil {
		return nil, err
	}
	return a, nil
}

// Layout returns the rate and the channel count of the output, once known.
func (a *Audio) Layout() (rate, channels int) { return a.rate, a.channels }

// Decode decodes a sample and appends its sound to pcm.
func (a *Audio) Decode(pcm []float32, data []byte) ([]float32, error) {
	if err := a.send(data, 0); err != nil {
		return pcm, err
	}
	for {
		if ok, err := a.receive(); !ok {
			return pcm, err
		}
		in := soundFormat{a.frame.format, a.frame.sample_rate, a.frame.ch_layout.nb_channels}
		if in != a.input || a.resampler == nil {
			if pcm = a.finish(pcm); !a.start(in) {
				return pcm, fmt.Errorf("%w: cannot convert %d channels at %d Hz", ErrRejected, in.channels, in.rate)
			}
		}
		pcm = a.resample(pcm, a.frame)
	}
}

func (a *Audio) start(in soundFormat) bool {
	if in.rate < minRate || in.rate > maxRate || in.channels < 1 || in.channels > maxChannels {
		return false
	}
	if a.rate == 0 {
		a.rate = int(in.rate)
	}
	if a.channels == 0 {
		a.channels = int(in.channels)
	}
	a.input, a.resampler = in, C.pm_resampler(a.frame, C.int(a.rate), C.int(a.channels))
	return a.resampler != nil
}

func (a *Audio) resample(pcm []float32, frame *C.AVFrame) []float32 {
	var count C.int
	if frame != nil {
		count = frame.nb_samples
	}
	room := C.swr_get_out_samples(a.resampler, count)
	if room <= 0 {
		return pcm
	}
	pcm = slices.Grow(pcm, int(room)*a.channels)
	made := C.pm_resample(a.resampler, (*C.float)(&pcm[len(pcm):cap(pcm)][0]), room, frame)
	return pcm[:len(pcm)+max(int(made), 0)*a.channels]
}

// finish appends what the resampler holds back, and frees it.
func (a *Audio) finish(pcm []float32) []float32 {
	if resampler := a.resampler; resampler != nil {
		pcm = a.resample(pcm, nil)
		C.swr_free(&resampler)
		a.resampler = nil
	}
	return pcm
}

// Discard drops the end of the last sample's sound, which resampling holds back.
func (a *Audio) Discard() { a.finish(nil) }

// Drain appends to pcm the sound that is held back, and forgets the past, so that
// it does not ring on into samples that do not follow it.
func (a *Audio) Drain(pcm []float32) []float32 {
	for ok := true; ok; {
		ok, _ = a.receive() // left over from a sample that failed
	}
	a.flush()
	return a.finish(pcm)
}

// Close frees the decoder.
func (a *Audio) Close() {
	a.finish(nil)
	a.close()
}
