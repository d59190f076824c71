package demux_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// exhaust reads all events, and fails if there are too many for the input or too
// much is read: bounds on work that hold on any machine.
func exhaust(t testing.TB, data []byte, o demux.Options, seek bool) (samples int) {
	t.Helper()
	storage := &countingStorage{Reader: bytes.NewReader(data)}
	f, err := pmff.New(storage, pmff.Options{})
	if err != nil {
		return 0
	}
	d, err := demux.New(context.Background(), f, o)
	if err != nil {
		return 0
	}
	if seek {
		if err := d.Seek(context.Background(), 40*time.Second); err != nil {
			t.Fatal(err)
		}
	}
	for events := 0; ; events++ {
		event, err := d.Next(context.Background())
		if errors.Is(err, io.EOF) {
			return samples
		} else if err != nil {
			t.Fatal(err)
		}
		if s, ok := event.(*demux.Sample); ok {
			if samples++; (s.State != demux.Lost && len(s.Data) != s.Size) || (s.State == demux.Intact && len(s.Holes) > 0) {
				t.Fatalf("%+v", s)
			}
		}
		if events > 1<<21+8*len(data) || storage.read > 1<<27+512*int64(len(data)) {
			t.Fatalf("%d events and %d bytes read, for %d bytes", events, storage.read, len(data))
		}
	}
}

func claim(sequence uint32, tfhd, trun []byte) []byte {
	return box.Make("moof", box.Make("mfhd", box.Words(0, sequence)), box.Make("traf", box.Make("tfhd", tfhd), box.Make("trun", trun)))
}

func TestAbsurdInput(t *testing.T) {
	header, f := split(source(t, "av"))
	const flood = 1 << 17
	repeat := func(unit []byte) []byte { return bytes.Repeat(unit, flood/len(unit)) }
	selfReference := box.Make("sidx", box.Words(0, 1, 1000, 0, 0, 2, 1<<31, 1000, 0, 1<<31, 1000, 0))
	for name, junk := range map[string][]byte{
		"a run of 2^32-1 samples":   claim(9, box.Words(0x020018, 1, 1, 1), box.Words(0, math.MaxUint32)),
		"many long runs":            repeat(claim(9, box.Words(0x020018, 1, 1, 1), box.Words(0, 1<<17))),
		"the same bytes many times": repeat(claim(9, box.Words(0x000019, 1, 0, 0, 1, flood), box.Words(0, 1))),
		"a sample of 4 GB":          claim(9, box.Words(0x020018, 1, 1, math.MaxUint32), box.Words(0, 1)),
		"false headers":             repeat([]byte("\x00\x10\x00\x00moof")),
		"plausible false headers":   repeat([]byte("\x00\x10\x00\x01moof\x00\x00\x00\x10mfhd\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x10\x00traf")),
		"false children":            repeat([]byte("\x00\x00\x00\x10tfhd\x00\x02\x00\x00\x00\x00\x00\x01\x00\x00\x00\x10trun\x00\x00\x00\x00\x00\x00\x00\x00")),
		"false media data":          repeat([]byte("\x00\x01\x00\x01mdat")),
		"indexes that loop":         repeat(selfReference),
		"a box of 2^62 bytes":       slices.Concat(box.Words(1), []byte("moof"), box.Words(1<<30-1, 0)),
		"repeated headers":          repeat(header),
	} {
		t.Run(name, func(t *testing.T) {
			data := join(header, f[:4], [][]byte{junk}, f[4:])
			got := exhaust(t, data, demux.Options{}, false)
			if exhaust(t, data, demux.Options{Policy: demux.Skip}, true); got < 570 {
				t.Errorf("only %d samples of the real fragments were delivered", got)
			}
		})
	}
}

func TestFloodOfFalseBoxesIsOneResync(t *testing.T) {
	header, f := split(source(t, "av"))
	junk := bytes.Repeat([]byte("\x00\x01\x00\x01moof\x00\x00\x00\x10mfhd\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x10\x00traf"), 4096)
	if got := readAll(t, join(header, f[:4], [][]byte{junk}, f[4:])); len(got.resyncs) > 10 || got.count(intact) != 576 {
		t.Errorf("%d resynchronisations, %d intact samples", len(got.resyncs), got.count(intact))
	}
}

func FuzzDemux(f *testing.F) {
	for _, name := range []string{"av", "absolute-offsets", "dash-video", "hevc-open-gop", "no-tfdt"} {
		data := source(f, name)
		header, fragments := split(data)
		short := func(i int) []byte { return fragments[i][:1200] }
		f.Add(slices.Concat(header, short(0), short(1)[600:], short(2)), byte(0))
		f.Add(without(f, data[:6000], pmff.Range{Start: 1400, End: 1500}), byte(1))
	}
	header, _ := split(source(f, "av"))
	f.Add(slices.Concat(header, synthetic(1, 1, 0, 3), synthetic(2, 2, 0, 3), synthetic(4, 1, 9, 3), synthetic(5, 1, 0, 2)), byte(4))
	moov, _ := box.Find(source(f, "unfragmented"), "moov")
	f.Add(slices.Concat(moov.Raw, box.Make("mdat", make([]byte, 100))), byte(2))
	f.Add(testutil.Read(f, testutil.Vector("moov-from-frpa.paff"))[:8000], byte(8))
	f.Fuzz(func(t *testing.T, data []byte, mode byte) {
		o := demux.Options{Policy: demux.Policy(mode & 3 % 3), FileOrder: mode&4 != 0}
		if exhaust(t, data, o, mode&8 != 0) > 1<<16 || mode&16 == 0 {
			return
		}
		if file, err := pmff.New(&trickle{data: data, step: 997}, pmff.Options{}); err == nil {
			if d, err := demux.New(t.Context(), file, o); err == nil {
				_ = d.Extract(t.Context(), io.Discard)
			}
		}
	})
}
