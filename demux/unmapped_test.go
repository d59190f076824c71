package demux_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

// With no map, zeros of the length of a packet are still found.
func TestZeroedPackets(t *testing.T) {
	list := clips(t, "av", "absolute-offsets", "dash-video", "hevc-open-gop", "unfragmented")
	testutil.Property(t, 200, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		data, _ := damaged(t, c.data, damage.Options{Format: damage.Plain, Loss: loss.Model{Rate: 0.03, Burst: 2, Seed: rapid.Uint64().Draw(t, "seed")}})
		checkPromise(t, readAll(t, data), c.truth)
	})
}

// With no 'tfdt', the time of all that follows rests on the 'sidx' or the first run.
func TestZerosInWhatTimeRestsOn(t *testing.T) {
	c := clips(t, "no-tfdt")[0]
	for typ, into := range map[string]int{"sidx": 41, "trun": 8} {
		data := slices.Clone(c.data)
		at := bytes.Index(data, []byte(typ)) + into
		clear(data[at:][:map[string]int{"sidx": 1400, "trun": 200}[typ]])
		checkPromise(t, readAll(t, data), c.truth)
	}
}

// Quiet sound is padded with zeros, which must not pass for loss, nor loss for them.
func TestZerosWithinAFrameOfSound(t *testing.T) {
	for _, encoder := range []string{"flac", "ac3 -b:a 448k", "eac3 -b:a 448k", "aac -b:a 400k"} {
		source := testutil.FFmpeg(t, strings.Fields("-f lavfi -i anoisesrc=d=0.5:seed=1,apad=whole_dur=1 -ac 2 -strict -2 -c:a "+encoder+
			" -movflags delay_moov+default_base_moof -frag_duration 300000 -f mp4 -")...)
		truth := readAll(t, source)
		largest := slices.MaxFunc(truth.samples, func(a, b sample) int { return a.Size - b.Size })
		if truth.count(intact) != len(truth.samples) || largest.Size < 700 {
			t.Fatalf("%s: %d of %d samples are intact, the largest of %d bytes", encoder, truth.count(intact), len(truth.samples), largest.Size)
		}
		clear(source[largest.Offset+50:][:600])
		got := readAll(t, source)
		if checkPromise(t, got, truth); got.count(intact) != len(truth.samples)-1 {
			t.Errorf("%s: %d of %d samples are intact", encoder, got.count(intact), len(truth.samples))
		}
	}
}

// Bytes cut out of, or put into, one fragment cost no more than that fragment.
func TestBytesMissingOrExtra(t *testing.T) {
	list := clips(t, "av", "absolute-offsets", "dash-video", "dash-audio", "hevc-open-gop")
	testutil.Property(t, 300, func(t *rapid.T) {
		c := rapid.SampledFrom(list).Draw(t, "clip")
		var boxes []box.Box
		for b := range box.Each(c.data) {
			if b.Type.String() == "mdat" {
				boxes = append(boxes, b)
			}
		}
		b := boxes[rapid.IntRange(0, len(boxes)-2).Draw(t, "mdat")]
		at := b.Offset + rapid.IntRange(8, len(b.Raw)-1).Draw(t, "at")
		n := rapid.IntRange(1, min(3000, b.Offset+len(b.Raw)-at)).Draw(t, "length")
		data := slices.Concat(c.data[:at], c.data[at+n:])
		if rapid.Bool().Draw(t, "extra") {
			data = slices.Concat(c.data[:at], noise(n), c.data[at:])
		}
		got := readAll(t, data)
		checkPromise(t, got, c.truth)
		elsewhere := c.truth.count(func(s sample) bool { return s.Offset < int64(b.Offset) || s.Offset >= int64(b.Offset+len(b.Raw)) })
		if got.count(intact) < elsewhere {
			t.Fatalf("%d samples are intact, but %d lie in other fragments", got.count(intact), elsewhere)
		}
	})
}

// A cut as long as the boxes that follow leaves a size that ends at a real box.
func TestCutThatSwallowsWholeBoxes(t *testing.T) {
	for _, c := range clips(t, "av", "dash-video", "dash-audio", "hevc-open-gop") {
		boxes := slices.Collect(box.Each(c.data))
		i := len(boxes)/2 + slices.IndexFunc(boxes[len(boxes)/2:], func(b box.Box) bool { return b.Type.String() == "mdat" })
		start, end := boxes[i].Offset, boxes[i+1].Offset
		elsewhere := c.truth.count(func(s sample) bool { return s.Offset < int64(start) || s.Offset >= int64(end) })
		for k := i + 1; k < i+5; k++ {
			if boxes[k+1].Offset-end > end-start-20 {
				break
			}
			got := readAll(t, slices.Concat(c.data[:start+20], c.data[start+20+boxes[k+1].Offset-end:]))
			if checkPromise(t, got, c.truth); got.count(intact) < elsewhere {
				t.Errorf("%s up to %s: %d samples are intact, but %d lie in other fragments", c.name, boxes[k].Type, got.count(intact), elsewhere)
			}
		}
	}
}
