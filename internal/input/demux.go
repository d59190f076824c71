package input

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/receive"
	"github.com/pmffplay/pmffplay/pmff"
)

// Demux takes over f, and returns a Demuxer for it and the File to close when
// done. Unless d has a header, it uses the one that o names.
func Demux(ctx context.Context, f *pmff.File, o Options, d demux.Options) (*demux.Demuxer, *pmff.File, error) {
	f, err := asMedia(ctx, f)
	if err != nil {
		return nil, nil, err
	}
	if d.Init == nil {
		d.Init, err = o.Header(ctx)
	}
	var demuxer *demux.Demuxer
	if err == nil {
		demuxer, err = demux.New(ctx, f, d)
	}
	if err != nil {
		_ = f.Close()
		return nil, nil, o.Explain(err)
	}
	return demuxer, f, nil
}

// asMedia takes over f, and returns it or, if it has only RTP reception hint
// tracks, the media that they carry.
func asMedia(ctx context.Context, f *pmff.File) (*pmff.File, error) {
	for !f.Live() && awaitsHeader(f) {
		if err := f.More(ctx); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, errors.Join(err, f.Close())
		}
	}
	return receive.FromHints(ctx, f)
}

// awaitsHeader reports whether what has arrived of f ends before its 'moov' does.
func awaitsHeader(f *pmff.File) bool {
	sources := f.Sources()
	if len(sources) == 0 {
		return true
	}
	var end int64
	for at, h := range leadingBoxes(sources[0]) {
		switch end = at + h.Size; h.Type.String() {
		case "ftyp", "free", "skip", "wide", "mdat":
		case "moov":
			return end > sources[0].Size()
		default:
			return false
		}
	}
	return end > sources[0].Size()-box.MaxHeader
}

// Explain adds to an error of demux.New the flag that is the way out of it.
func (o Options) Explain(err error) error {
	if errors.Is(err, demux.ErrNoHeader) && o.Init == "" {
		return fmt.Errorf("%w; give the stream's init segment with --init FILE", err)
	}
	return err
}

// Named puts the input's name before an error about its content.
func Named(arg string, err error) error {
	notMedia, name := errors.Is(err, demux.ErrNotMedia), displayName(arg)
	switch ext := extension(arg); {
	case notMedia && ext == ".mpd":
		return fmt.Errorf("%s is a DASH manifest: give its segments, or their folder", name)
	case notMedia && ext == ".sdp":
		return fmt.Errorf("%s describes a live source: record it with 'pmff receive', or play it with pmffplay", name)
	case notMedia, errors.Is(err, demux.ErrNoHeader):
		return fmt.Errorf("%s: %w", name, err)
	}
	return err
}
