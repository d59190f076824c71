package input

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/pmff"
)

// Demux takes over f, and returns a Demuxer for it and the File to close when
// done. Unless d has a header, it uses the one that o names.
func Demux(ctx context.Context, f *pmff.File, o Options, d demux.Options) (*demux.Demuxer, *pmff.File, error) {
	var err error
	if d.Init == nil {
		d.Init, err = o.Header(ctx)
	}
	if err != nil {
		_ = f.Close()
		return nil, nil, err
	}
	demuxer, err := demux.New(ctx, f, d)
	if err != nil {
		_ = f.Close()
		return nil, nil, o.Explain(err)
	}
	return demuxer, f, nil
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
