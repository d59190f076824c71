package pipeline

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/pmffplay/pmffplay/demux"
)

// Source gives events until io.EOF, as a demux.Demuxer does.
type Source interface {
	Next(ctx context.Context) (demux.Event, error)
}

// Options adjust NewReader.
type Options struct {
	// Video and Audio are the tracks to decode. Either may be nil.
	Video, Audio *demux.Track
	// Start is the time that the source was told to seek to, if any.
	Start time.Duration
	// Threads and Prompt are as in VideoOptions.
	Threads int
	Prompt  bool
	Sound   AudioOptions
	// OnEvent sees every event of the source before it is decoded.
	OnEvent func(demux.Event)
	// OnFault hears of each format that cannot be decoded. If it is nil, the first
	// such fault ends a Reader of one track, and is passed over with two.
	OnFault func(error)
}

// Output is a Picture or a Sound.
type Output struct {
	Picture *Picture
	Sound   *Sound
}

// Reader pulls events from a source through a Video and an Audio.
type Reader struct {
	source  Source
	options Options
	video   *Video
	audio   *Audio
	err     error // returned once the stages are empty
}

// NewReader returns a Reader of source, which must be closed.
func NewReader(source Source, o Options) *Reader {
	r := &Reader{source: source, options: o, video: NewVideo(VideoOptions{Threads: o.Threads, Prompt: o.Prompt}), audio: NewAudio(o.Sound)}
	if o.Start > 0 {
		r.video.Reset(o.Start)
		r.audio.Reset(o.Start)
	}
	return r
}

// Next returns the next picture or sound, and io.EOF after the last. Each kind
// comes in presentation order. Before any other error, too, it gives all that the
// samples so far decode to.
func (r *Reader) Next(ctx context.Context) (Output, error) {
	for {
		if p := r.video.Pop(); p != nil {
			return Output{Picture: p}, nil
		}
		if s := r.audio.Pop(); s != nil {
			return Output{Sound: s}, nil
		}
		if r.err != nil {
			return Output{}, r.err
		}
		if err := ctx.Err(); err != nil {
			return Output{}, err
		}
		if r.err = r.step(ctx); r.err != nil {
			r.video.Drain()
			r.audio.Drain()
		}
	}
}

func (r *Reader) step(ctx context.Context) error {
	event, err := r.source.Next(ctx)
	if errors.Is(err, io.EOF) {
		return io.EOF
	} else if err != nil {
		return err
	}
	o := &r.options
	if o.OnEvent != nil {
		o.OnEvent(event)
	}
	switch {
	case Concerns(event, o.Video):
		err = r.video.Push(event)
	case Concerns(event, o.Audio):
		err = r.audio.Push(event)
	}
	if err != nil && o.OnFault != nil {
		o.OnFault(err)
	} else if o.Video == nil || o.Audio == nil {
		return err
	}
	return nil
}

// Concerns reports whether an event belongs to the track with t's ID and kind.
// It is false for a nil t.
func Concerns(event demux.Event, t *demux.Track) bool {
	var of *demux.Track
	switch e := event.(type) {
	case *demux.Sample:
		of = e.Track
	case *demux.Gap:
		of = e.Track
	case *demux.Discontinuity:
		of = e.Track
	}
	return of != nil && t != nil && of.ID == t.ID && of.Kind == t.Kind
}

// Close frees the decoders.
func (r *Reader) Close() {
	r.video.Close()
	r.audio.Close()
}
