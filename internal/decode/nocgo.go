//go:build !cgo

package decode

import (
	"image"

	"github.com/pmffplay/pmffplay/demux"
)

// Without cgo no decoder opens and no Frame exists, so the methods in this file
// are never reached. They are here for their callers to compile.

const available = false

func hasDecoder(string) bool { return false }

type buffers struct{}

func (buffers) converted() bool              { return false }
func (buffers) nativeRows(func([]byte) bool) {}

type (
	Video  struct{}
	Editor struct{}
	Audio  struct{}
	Scaler struct{}
)

func OpenVideo(*demux.Format, VideoOptions) (*Video, error) { return nil, ErrUnavailable }
func OpenEditor(*demux.Format) (*Editor, error)             { return nil, ErrUnavailable }
func OpenAudio(*demux.Format, int, int) (*Audio, error)     { return nil, ErrUnavailable }

func (*Video) Decode([]*Frame, []byte, int64) ([]*Frame, error) { return nil, ErrUnavailable }
func (*Video) Drain([]*Frame) ([]*Frame, error)                 { return nil, ErrUnavailable }
func (*Video) Flush()                                           {}
func (*Video) Close()                                           {}

func (*Editor) Decode([]byte, EditOptions) (*Frame, int) { return nil, 0 }
func (*Editor) Flush()                                   {}
func (*Editor) Close()                                   {}

func (*Audio) Layout() (rate, channels int)                { return 0, 0 }
func (*Audio) Decode([]float32, []byte) ([]float32, error) { return nil, ErrUnavailable }
func (*Audio) Drain([]float32) []float32                   { return nil }
func (*Audio) Discard()                                    {}
func (*Audio) Close()                                      {}

func (*Frame) Release()                            {}
func (*Frame) Clone() *Frame                       { return nil }
func (*Frame) Copy() (*Frame, error)               { return nil, ErrUnavailable }
func (*Frame) Paste(*Frame, image.Rectangle)       {}
func (*Frame) Image(int, int) (*image.RGBA, error) { return nil, ErrUnavailable }

func (*Scaler) Scale(*Frame, Shape, bool) (*Frame, error) { return nil, ErrUnavailable }
func (*Scaler) Close()                                    {}
