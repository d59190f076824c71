package conceal

import (
	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
)

// plain serves the codecs whose samples this package cannot look into. It decodes
// intact samples only, on the references that it has.
type plain struct {
	decoder *decode.Video
	// fragile is set for codecs in which a picture inherits its entropy coder's
	// state from its references. After a loss, those decode to noise.
	fragile bool
	// keyed is set while the decoder has references to go on from.
	keyed bool
}

func openPlain(f *demux.Format) (Decoder, error) {
	decoder, err := decode.OpenVideo(f, decode.VideoOptions{Threads: 1})
	if err != nil {
		return nil, err
	}
	return &plain{decoder: decoder, fragile: f.Codec == "av1" || f.Codec == "vp9" || f.Codec == "vp8"}, nil
}

func (p *plain) Decode(s *demux.Sample, tag int64, afterGap bool) []*decode.Frame {
	whole := s.State == demux.Intact || s.Cause == demux.TimeEstimated && s.Data != nil && len(s.Holes) == 0
	if p.fragile && (afterGap || !whole && !s.Disposable) {
		p.keyed = false
	}
	if p.keyed = p.keyed || whole && (s.Entry || s.Sync); !p.keyed || !whole {
		return nil
	}
	frames, err := p.decoder.Decode(nil, s.Data, tag)
	if err != nil && p.fragile {
		p.Restart(nil)
	}
	return frames
}

func (p *plain) Restarts(s *demux.Sample) bool {
	return s.Sync && (p.fragile || s.State == demux.Intact)
}

func (p *plain) Restart([]byte) {
	p.decoder.Flush()
	p.keyed = false
}

func (*plain) Remember(*decode.Frame, int64) {}
func (*plain) Forget()                       {}
func (p *plain) Close()                      { p.decoder.Close() }
