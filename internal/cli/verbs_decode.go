package cli

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
)

func decodeVerbs() []*cobra.Command { return []*cobra.Command{framesCommand(), renderCommand()} }

// openTrack opens the input with its main track of one kind selected.
func openTrack(in *inputFlags, args []string, kind demux.Kind) (*demux.Demuxer, *demux.Track, io.Closer, error) {
	d, f, err := in.demuxer(args, false)
	if err != nil {
		return nil, nil, nil, err
	}
	track, err := pipeline.Pick(d.Tracks(), kind)
	if err != nil {
		_ = f.Close()
		return nil, nil, nil, err
	}
	d.Select(track.ID)
	return d, track, f, nil
}
