// Package decode is the project's only way to libavcodec, libswscale and
// libswresample. It builds without cgo too, and then every constructor returns
// ErrUnavailable.
//
// The libraries' log is off unless the environment has PMFF_DECODER_LOG=1.
package decode

import (
	"errors"
	"fmt"

	"github.com/pmffplay/pmffplay/demux"
)

// ErrUnavailable is the error of a build without cgo.
var ErrUnavailable = errors.New("this build cannot decode: install libavcodec's development files and build with CGO_ENABLED=1")

// ErrRejected is wrapped by the error for a sample that a decoder finds malformed.
// The decoder stays usable.
var ErrRejected = errors.New("the decoder rejects the sample")

// MaxPixels is the area of the largest picture, that of level 6.2 of H.264 and HEVC.
const MaxPixels = 8192 * 4352

// Check returns nil if samples of format f can be decoded, else the reason.
func Check(f *demux.Format) error {
	switch {
	case !available:
		return ErrUnavailable
	case f.Encrypted:
		return errors.New("it is encrypted, and must be decrypted first")
	case f.Codec == "":
		return fmt.Errorf("its codec %q is unknown", f.Type)
	case !hasDecoder(f.Codec):
		return fmt.Errorf("the installed libavcodec has no decoder for %s", f.Codec)
	case int64(f.Width)*int64(f.Height) > MaxPixels:
		return fmt.Errorf("its pictures of %dx%d exceed the limit of %d pixels", f.Width, f.Height, MaxPixels)
	}
	return nil
}

// VideoOptions adjust OpenVideo.
type VideoOptions struct {
	// Threads is the number of pictures decoded at once; 0 means 1.
	Threads int
	// Strict makes a malformed sample an error, in place of a concealed picture.
	Strict bool
	// Eager lets H.264 that does not state how far it reorders come out without
	// delay, at the risk of losing a picture when it turns out to reorder further.
	Eager bool
}

// EditOptions adjust Editor.Decode.
type EditOptions struct {
	// Backdrop is what the picture shows wherever the sample leaves it untouched.
	// It is mid-grey if Backdrop is nil or of another pixel format.
	Backdrop *Frame
	// Conceal lets the decoder guess at the parts in which it finds errors.
	Conceal bool
	// Unfiltered turns the loop filters off, so that no block alters another.
	Unfiltered bool
}
