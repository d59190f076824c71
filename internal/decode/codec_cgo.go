package decode

/*
#cgo pkg-config: libavcodec libavutil libswscale libswresample
#cgo CFLAGS: -O2 -Wall
#include "av.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"math"
	"os"
	"unsafe"

	"github.com/pmffplay/pmffplay/demux"
)

const available = true

func init() {
	if os.Getenv("PMFF_DECODER_LOG") != "1" {
		C.av_log_set_level(C.AV_LOG_QUIET)
	}
}

var errMemory = errors.New("out of memory in the decoder")

// avError words one of the libraries' error codes.
func avError(code C.int) error {
	if code == C.PM_NOMEM {
		return errMemory
	}
	var text [C.AV_ERROR_MAX_STRING_SIZE]C.char
	C.av_strerror(code, &text[0], C.size_t(len(text)))
	return errors.New(C.GoString(&text[0]))
}

func findDecoder(name string) *C.AVCodec {
	text := C.CString(name)
	defer C.free(unsafe.Pointer(text))
	descriptor := C.avcodec_descriptor_get_by_name(text)
	if descriptor == nil {
		return nil
	}
	return C.avcodec_find_decoder(descriptor.id)
}

func hasDecoder(name string) bool { return findDecoder(name) != nil }

// codec is an open decoder of either kind.
type codec struct {
	format  *demux.Format
	context *C.AVCodecContext
	packet  *C.AVPacket
	frame   *C.AVFrame
	// pictures is nil for sound.
	pictures *C.PMPictures
}

// open opens a decoder for f, after configure has had its say.
func (c *codec) open(f *demux.Format, kind C.enum_AVMediaType, configure func(*C.AVCodecContext)) error {
	if err := Check(f); err != nil {
		return err
	}
	decoder := findDecoder(f.Codec)
	if decoder._type != kind {
		return fmt.Errorf("its codec %s is for another kind of track", f.Codec)
	}
	*c = codec{format: f, context: C.avcodec_alloc_context3(decoder), packet: C.av_packet_alloc(), frame: C.av_frame_alloc()}
	if c.context == nil || c.packet == nil || c.frame == nil || !c.setConfig(f.Config) {
		c.close()
		return errMemory
	}
	if kind == C.AVMEDIA_TYPE_VIDEO {
		if c.pictures = (*C.PMPictures)(C.av_mallocz(C.sizeof_PMPictures)); c.pictures == nil {
			c.close()
			return errMemory
		}
		C.pm_use_pictures(c.context, c.pictures)
	}
	c.context.max_pixels = MaxPixels
	configure(c.context)
	if code := C.avcodec_open2(c.context, decoder, nil); code < 0 {
		c.close()
		return fmt.Errorf("the %s decoder refuses its set-up data: %w", f.Codec, avError(code))
	}
	return nil
}

func (c *codec) setConfig(config []byte) bool {
	if len(config) == 0 {
		return true
	}
	p := C.av_mallocz(C.size_t(len(config)) + C.AV_INPUT_BUFFER_PADDING_SIZE)
	if p == nil {
		return false
	}
	copy(unsafe.Slice((*byte)(p), len(config)), config)
	c.context.extradata, c.context.extradata_size = (*C.uint8_t)(p), C.int(len(config))
	return true
}

// send hands the decoder a sample. All its output must have been received.
func (c *codec) send(data []byte, tag int64) error {
	if len(data) == 0 {
		return nil // an empty packet would end the stream
	}
	if len(data) > math.MaxInt32 {
		return ErrRejected
	}
	return sampleError(C.pm_send(c.context, c.packet, (*C.uint8_t)(&data[0]), C.int(len(data)), C.int64_t(tag)))
}

// receive puts the next output into c.frame, and returns false if there is none.
func (c *codec) receive() (bool, error) {
	code := C.avcodec_receive_frame(c.context, c.frame)
	if code == C.PM_AGAIN || code == C.PM_EOF {
		return false, nil
	}
	return code >= 0, sampleError(code)
}

func sampleError(code C.int) error {
	if code >= 0 {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrRejected, avError(code))
}

func (c *codec) flush() { C.avcodec_flush_buffers(c.context) }

func (c *codec) close() {
	context, packet, frame := c.context, c.packet, c.frame
	C.avcodec_free_context(&context)
	C.pm_free_pictures(c.pictures)
	C.av_packet_free(&packet)
	C.av_frame_free(&frame)
	*c = codec{}
}
