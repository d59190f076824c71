package decode

// #include "av.h"
import "C"

import "github.com/pmffplay/pmffplay/demux"

// Video decodes pictures and gives them in presentation order.
type Video struct{ codec }

// OpenVideo opens a decoder for samples of format f.
func OpenVideo(f *demux.Format, o VideoOptions) (*Video, error) {
	v := new(Video)
	err := v.open(f, C.AVMEDIA_TYPE_VIDEO, func(c *C.AVCodecContext) {
		configureVideo(c, f)
		c.thread_count = C.int(max(o.Threads, 1))
		if o.Strict {
			c.err_recognition = C.AV_EF_EXPLODE
		}
		// The Baseline profile has no B pictures.
		const baseline = 66
		if f.Codec == "h264" && !o.Eager && len(f.Config) > 1 && f.Config[1] != baseline {
			c.strict_std_compliance = C.FF_COMPLIANCE_STRICT
		}
	})
	if err != nil {
		return nil, err
	}
	return v, nil
}

func configureVideo(c *C.AVCodecContext, f *demux.Format) {
	c.width, c.height = C.int(f.Width), C.int(f.Height)
	// The caller knows better than the decoder which pictures are sound.
	c.flags |= C.AV_CODEC_FLAG_OUTPUT_CORRUPT | C.AV_CODEC_FLAG_UNALIGNED
	c.flags2 |= C.AV_CODEC_FLAG2_SHOW_ALL
}

// Decode decodes a sample, and appends to out the pictures that become ready.
// With several threads, those and the error are of earlier samples; no picture
// that follows an error is returned, and the decoder should then be flushed.
func (v *Video) Decode(out []*Frame, data []byte, tag int64) ([]*Frame, error) {
	if err := v.send(data, tag); err != nil {
		return out, err
	}
	return v.collect(out)
}

// Drain appends to out the pictures that the decoder still holds, and flushes it.
func (v *Video) Drain(out []*Frame) ([]*Frame, error) {
	defer v.flush()
	if err := sampleError(C.avcodec_send_packet(v.context, nil)); err != nil {
		return out, err
	}
	return v.collect(out)
}

func (v *Video) collect(out []*Frame) ([]*Frame, error) {
	for {
		if ok, err := v.receive(); !ok {
			return out, err
		}
		f, err := newFrame(C.av_frame_clone(v.frame), int(v.frame.width), int(v.frame.height))
		C.av_frame_unref(v.frame)
		if err != nil {
			return out, err
		}
		f.inherit(v.format)
		out = append(out, f)
	}
}

// Flush forgets all pictures, but not the parameter sets.
func (v *Video) Flush() { v.flush() }

// Close frees the decoder. Its frames stay valid.
func (v *Video) Close() { v.close() }

// Editor is an H.264 or HEVC decoder for damaged samples. It gives each picture
// as soon as its sample is decoded, in the very memory from which later pictures
// are predicted, so what is mended there stays mended. It runs on one thread and
// no picture starts out with stale content, so its output is repeatable.
type Editor struct{ codec }

// OpenEditor opens an Editor for samples of format f.
func OpenEditor(f *demux.Format) (*Editor, error) {
	e := new(Editor)
	err := e.open(f, C.AVMEDIA_TYPE_VIDEO, func(c *C.AVCodecContext) {
		configureVideo(c, f)
		c.thread_count = 1
		c.get_buffer2 = (*[0]byte)(C.pm_catch)
		c.export_side_data |= C.AV_CODEC_EXPORT_DATA_FILM_GRAIN // else grain takes a second buffer
	})
	if err != nil {
		return nil, err
	}
	return e, nil
}

// Decode decodes a sample as far as it can. It returns the picture, or nil if the
// sample starts none, and the number of references that the decoder lacked. Those
// show the backdrop from now on, but may have been grey for this picture.
func (e *Editor) Decode(data []byte, o EditOptions) (picture *Frame, lacked int) {
	e.pictures.backdrop, e.context.error_concealment, e.context.skip_loop_filter = nil, 0, C.AVDISCARD_DEFAULT
	if o.Backdrop != nil {
		e.pictures.backdrop = o.Backdrop.native
	}
	if o.Conceal {
		e.context.error_concealment = C.FF_EC_GUESS_MVS | C.FF_EC_DEBLOCK | C.FF_EC_FAVOR_INTER
	}
	if o.Unfiltered {
		e.context.skip_loop_filter = C.AVDISCARD_ALL
	}
	_ = e.send(data, 0) // errors are expected; what matters is whether a picture was started
	for ok, _ := e.receive(); ok; ok, _ = e.receive() {
		C.av_frame_unref(e.frame)
	}

	caught := e.pictures.caught[:e.pictures.count]
	e.pictures.count = 0
	// H.264 makes up missing references before it starts a picture, and HEVC after.
	own := 0
	if e.format.Codec == "h264" {
		own = len(caught) - 1
	}
	for i, av := range caught {
		if i != own {
			C.pm_paste(av, e.pictures.backdrop, 0, 0, av.width, av.height)
			C.av_frame_free(&caught[i])
			continue
		}
		width, height := min(av.width, e.context.width), min(av.height, e.context.height)
		if picture, _ = newFrame(av, int(width), int(height)); picture != nil {
			picture.inherit(e.format)
		}
	}
	return picture, max(len(caught)-1, 0)
}

// Flush forgets all pictures, but not the parameter sets.
func (e *Editor) Flush() { e.flush() }

// Close frees the decoder. Its frames stay valid.
func (e *Editor) Close() { e.close() }
