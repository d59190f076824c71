package osd

import (
	"image"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/player"
)

func TestNoLossIsTooShortToSee(t *testing.T) {
	st := &player.Status{Duration: 8 * time.Hour, Damage: player.Damage{Scanned: 6 * time.Hour}}
	got := lane([]player.Span{
		{Start: 30 * time.Minute, End: 150 * time.Minute, Quality: player.Concealed},
		{Start: 170 * time.Minute, End: 170*time.Minute + time.Millisecond, Quality: player.Lost},
		{Start: 250 * time.Minute, End: 250*time.Minute + time.Millisecond, Quality: player.Concealed},
	}, st, 8)
	if want := []byte{concealed, concealed, lost, clean, concealed, clean, unscanned, unscanned}; got != string(want) {
		t.Errorf("got %v, want %v", []byte(got), want)
	}
}

func TestPartsFitAndAreKept(t *testing.T) {
	long := strings.Repeat("long\x1b name ", 50)
	for _, screen := range []Screen{{image.Pt(240, 135), 1}, {image.Pt(1280, 720), 1}, {image.Pt(1280, 720), 2}} {
		scene := &Scene{Screen: screen, Bar: 1, Message: long, Status: player.Status{
			State: player.Playing, Name: long, Picture: player.Lost, Video: new(demux.Track), Duration: time.Hour, Speed: 1,
		}}
		var p Painter
		layers := p.Layers(scene)
		if len(layers) != 3 || layers[2].Image.Rect.Dy() != int(barHeight*screen.Scale) {
			t.Fatalf("%v: want a badge, a message and a bar at full resolution, got %d layers", screen, len(layers))
		}
		for i, l := range layers {
			if place := l.Image.Rect.Add(l.At); !place.In(image.Rectangle{Max: screen.Size}) {
				t.Errorf("%v: layer %d is at %v", screen, i, place)
			}
		}
		if !slices.Equal(layers, p.Layers(scene)) {
			t.Errorf("%v: the same scene was painted again", screen)
		}
	}
}
