//go:build cgo

package pipeline_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// encode has FFmpeg make a fragmented MP4 from a filter graph, and returns its path.
func encode(t *testing.T, graph, options string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "clip.mp4")
	args := append([]string{"-f", "lavfi", "-i", graph, "-threads", "1", "-movflags", "empty_moov+default_base_moof+frag_keyframe"}, strings.Fields(options)...)
	testutil.FFmpeg(t, append(args, path)...)
	return path
}

func open(t failer, file []byte, policy demux.Policy, kind demux.Kind) (*demux.Demuxer, *demux.Track) {
	t.Helper()
	f, err := pmff.New(bytes.NewReader(file), pmff.Options{})
	must(t, err)
	d, err := demux.New(context.Background(), f, demux.Options{Policy: policy})
	must(t, err)
	track, err := pipeline.Pick(d.Tracks(), kind)
	must(t, err)
	d.Select(track.ID)
	return d, track
}

func damaged(t failer, file []byte, o damage.Options) []byte {
	t.Helper()
	file, _, err := damage.Bytes(context.Background(), file, o)
	must(t, err)
	return file
}

func readAll(t failer, source pipeline.Source, o pipeline.Options, each func(pipeline.Output)) {
	t.Helper()
	r := pipeline.NewReader(source, o)
	defer r.Close()
	for {
		out, err := r.Next(context.Background())
		if errors.Is(err, io.EOF) {
			return
		}
		must(t, err)
		each(out)
		out.Picture.Release()
	}
}

// row is what a listing says of a picture.
type row struct {
	pts   int64
	clean bool
	md5   string
}

func rowOf(p *pipeline.Picture) row { return row{p.PTS, p.Clean, fmt.Sprintf("%x", p.MD5())} }

func list(t failer, file []byte, policy demux.Policy, o pipeline.Options) (rows []row) {
	t.Helper()
	var d *demux.Demuxer
	if d, o.Video = open(t, file, policy, demux.Video); o.Start > 0 {
		must(t, d.Seek(context.Background(), o.Start))
	}
	readAll(t, d, o, func(out pipeline.Output) { rows = append(rows, rowOf(out.Picture)) })
	return rows
}

// samples returns a copy of every sample of a file's main track of one kind.
func samples(t failer, file []byte, kind demux.Kind) (all []*demux.Sample) {
	t.Helper()
	d, _ := open(t, file, demux.Conceal, kind)
	for {
		event, err := d.Next(context.Background())
		if errors.Is(err, io.EOF) {
			return all
		}
		must(t, err)
		if s, ok := event.(*demux.Sample); ok {
			all = append(all, new(*s))
			all[len(all)-1].Data = bytes.Clone(s.Data)
		}
	}
}

// replay is a Source of prepared events.
type replay []demux.Event

func replayOf(all []*demux.Sample) *replay {
	var r replay
	for _, s := range all {
		r = append(r, s)
	}
	return &r
}

func (r *replay) Next(context.Context) (demux.Event, error) {
	if len(*r) == 0 {
		return nil, io.EOF
	}
	event := (*r)[0]
	*r = (*r)[1:]
	return event, nil
}

func ffmpegHashes(t *testing.T, path string) (hashes []string) {
	t.Helper()
	out := testutil.FFmpeg(t, "-ignore_editlist", "1", "-noautorotate", "-i", path,
		"-map", "0:v:0", "-fps_mode", "passthrough", "-autoscale", "0", "-f", "framemd5", "-")
	for line := range strings.Lines(string(out)) {
		if line[0] != '#' {
			hashes = append(hashes, strings.TrimSpace(strings.Split(line, ",")[5]))
		}
	}
	return hashes
}

func bytesOf(s *demux.Sample) pmff.Range {
	return pmff.Range{Start: s.Offset, End: s.Offset + int64(s.Size)}
}
