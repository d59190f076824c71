// Package conceal makes the best picture it can of a sample that is damaged, or
// that depends on one that is. docs/concealment.md gives the method and what it
// was measured against.
package conceal

import (
	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
	"github.com/pmffplay/pmffplay/internal/nal"
)

// Decoder decodes one format's samples, whatever their state. The same calls give
// the same pictures.
type Decoder interface {
	// Decode takes the next sample in decoding order and returns the pictures
	// that become ready, each with the tag of its sample. afterGap says that samples
	// are missing before s. Disposable samples may be left out without saying so.
	Decode(s *demux.Sample, tag int64, afterGap bool) []*decode.Frame
	// Restarts reports whether s and what follows it need nothing from before.
	Restarts(s *demux.Sample) bool
	// Restart says that the next sample does not follow the last. sets holds the
	// parameter sets in force, in the form of a sample.
	Restart(sets []byte)
	// Remember offers a picture decoded elsewhere, to estimate lost ones from.
	Remember(f *decode.Frame, pts int64)
	// Forget drops the pictures that estimates are made from.
	Forget()
	Close()
}

// Open returns a Decoder for samples of format f.
func Open(f *demux.Format) (Decoder, error) {
	if stream := nal.NewStream(f.Codec, f.Config); stream != nil && f.NALLengthSize > 0 {
		return openMender(f, stream)
	}
	return openPlain(f)
}
