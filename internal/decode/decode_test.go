//go:build cgo

package decode

import (
	"bytes"
	"errors"
	"image"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// keyFrame returns the first sample of the test clip, and its format.
func keyFrame(t *testing.T) ([]byte, *demux.Format) {
	t.Helper()
	f, err := pmff.Open(testutil.Vector("sources/dash-video.mp4"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	d, err := demux.New(t.Context(), f, demux.Options{})
	for err == nil {
		var event demux.Event
		event, err = d.Next(t.Context())
		if s, ok := event.(*demux.Sample); ok {
			return bytes.Clone(s.Data), s.Format
		}
	}
	t.Fatal(err)
	return nil, nil
}

func TestFramesOutliveTheirDecoderAndEachOther(t *testing.T) {
	data, format := keyFrame(t)
	v, err := OpenVideo(format, VideoOptions{Threads: 2, Strict: true})
	if err != nil {
		t.Fatal(err)
	}
	frames, _ := v.Decode(nil, data, 7)
	frames, err = v.Drain(frames)
	v.Close()
	if err != nil || len(frames) != 1 || frames[0].Tag != 7 {
		t.Fatalf("%d frames: %v", len(frames), err)
	}
	sum, clone := frames[0].MD5(), frames[0].Clone()
	defer clone.Release()
	black, err := frames[0].Black()
	if err != nil {
		t.Fatal(err)
	}
	defer black.Release()
	frames[0].Release()
	frames[0].Release()
	if clone.MD5() != sum {
		t.Error("the clone has changed")
	}
	img, err := black.Image(7, 5)
	if err != nil || !bytes.Equal(img.Pix, bytes.Repeat([]byte{0, 0, 0, 255}, 7*5)) {
		t.Errorf("black is %v: %v", img, err)
	}
	if _, err := clone.Image(1<<20, 1<<20); err == nil {
		t.Error("an absurd size is accepted")
	}

	var s Scaler
	defer s.Close()
	full, err := s.Scale(black, black.Shape(), true)
	if err != nil {
		t.Fatal(err)
	}
	defer full.Release()
	if got := [2]byte{full.Planes[0][0], full.Planes[1][0]}; got != [2]byte{0, 128} {
		t.Errorf("black in full range is %v", got)
	}
}

func TestEditorGivesThePictureAtOnce(t *testing.T) {
	data, format := keyFrame(t)
	e, err := OpenEditor(format)
	if err != nil {
		t.Fatal(err)
	}
	defer e.Close()
	f, lacked := e.Decode(data, EditOptions{})
	if f == nil || lacked != 0 || f.Shape() != (Shape{320, 180, 1, 1, 8}) {
		t.Fatalf("%+v, lacking %d", f, lacked)
	}
	defer f.Release()
	left := f.Row(0, 179)[15]
	f.Paste(nil, image.Rect(16, 176, 1<<20, 1<<20))
	if row := f.Row(0, 179); row[15] != left || !bytes.Equal(row[16:], bytes.Repeat([]byte{128}, 304)) {
		t.Errorf("the last row is %v", row)
	}
	if none, _ := e.Decode([]byte{0, 0, 0, 9, 1}, EditOptions{}); none != nil {
		t.Error("rubbish gives a picture")
	}
}

func TestRefusals(t *testing.T) {
	_, format := keyFrame(t)
	if _, err := OpenAudio(format, 0, 0); err == nil || !strings.Contains(err.Error(), "another kind") {
		t.Errorf("video as sound: %v", err)
	}
	if _, err := OpenVideo(&demux.Format{Codec: "nonesuch"}, VideoOptions{}); err == nil || !strings.Contains(err.Error(), "no decoder for nonesuch") {
		t.Errorf("no such codec: %v", err)
	}
	v, err := OpenVideo(format, VideoOptions{Strict: true})
	if err != nil {
		t.Fatal(err)
	}
	defer v.Close()
	if _, err := v.Decode(nil, []byte{0, 0, 0, 9, 1}, 0); !errors.Is(err, ErrRejected) {
		t.Errorf("rubbish: %v", err)
	}
}
