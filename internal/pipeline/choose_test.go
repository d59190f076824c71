//go:build cgo

package pipeline

import (
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
)

func TestChoose(t *testing.T) {
	track := func(id int, kind demux.Kind, f demux.Format) *demux.Track {
		return &demux.Track{ID: id, Kind: kind, Enabled: true, Formats: []*demux.Format{&f}}
	}
	video, sound := track(1, demux.Video, demux.Format{Codec: "h264"}), track(2, demux.Audio, demux.Format{Codec: "aac"})
	encrypted := track(3, demux.Video, demux.Format{Codec: "h264", Encrypted: true})
	unknown := track(4, demux.Audio, demux.Format{Type: "x\x1byz"})
	huge := track(5, demux.Video, demux.Format{Codec: "hevc", Width: 65535, Height: 65535})
	disabled := track(6, demux.Video, demux.Format{Codec: "h264"})
	disabled.Enabled = false

	for _, c := range []struct {
		tracks       []*demux.Track
		video, audio *demux.Track
		says         string
	}{
		{[]*demux.Track{disabled, sound, video}, video, sound, ""},
		{[]*demux.Track{encrypted, sound}, nil, sound, "video track 3 cannot be played: it is encrypted"},
		{[]*demux.Track{video, unknown}, video, nil, `audio track 4 cannot be played: its codec "x\x1byz" is unknown`},
		{[]*demux.Track{huge, video}, video, nil, "65535x65535 exceed the limit"},
		{[]*demux.Track{encrypted}, nil, nil, "encrypted"},
		{[]*demux.Track{disabled, track(7, demux.Hint, demux.Format{})}, nil, nil, "only disabled video and hint tracks"},
		{nil, nil, nil, "no playable track"},
	} {
		got, err := Choose(c.tracks)
		says := strings.Join(got.Notes, "\n")
		if err != nil {
			says = err.Error()
		}
		if got.Video != c.video || got.Audio != c.audio || (err != nil) != (c.video == nil && c.audio == nil) ||
			!strings.Contains(says, c.says) || (says == "") != (c.says == "") {
			t.Errorf("want %q: got %+v, %v", c.says, got, err)
		}
	}
}
