package demux_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// trickle is a file that grows by step bytes whenever it is waited for.
type trickle struct {
	data       []byte
	size, step int64
}

func (g *trickle) Size() int64 { return g.size }

func (g *trickle) ReadAt(p []byte, off int64) (int, error) {
	return bytes.NewReader(g.data[:g.size]).ReadAt(p, off)
}

func (g *trickle) Wait(ctx context.Context, size int64) error {
	switch {
	case g.size > size:
		return nil
	case g.size == int64(len(g.data)):
		return io.EOF
	case ctx.Err() == nil:
		g.size = min(g.size+g.step, int64(len(g.data)))
	}
	return ctx.Err()
}

func sameSamples(t *testing.T, got, want outcome) {
	t.Helper()
	for _, kind := range []demux.Kind{demux.Video, demux.Audio} {
		a, b := got.of(kind), want.of(kind)
		for i := range min(len(a), len(b)) {
			if a[i].md5 != b[i].md5 || a[i].String() != b[i].String() {
				t.Fatalf("%v, want %v", a[i], b[i])
			}
		}
		if len(a) != len(b) {
			t.Fatalf("%d %s samples, want %d", len(a), kind, len(b))
		}
	}
}

func playableVectors(t *testing.T, run func(t *testing.T, data []byte)) {
	for name, v := range testutil.Vectors(t) {
		if v.Init == "" && len(v.Tracks) > 0 && name != "external-data.paff" {
			t.Run(name, func(t *testing.T) { run(t, testutil.Read(t, testutil.Vector(name))) })
		}
	}
}

func TestGrowingInputGivesTheSame(t *testing.T) {
	playableVectors(t, func(t *testing.T, data []byte) {
		want := readAll(t, data)
		for _, step := range []int64{61, 4099} {
			f := must(pmff.New(&trickle{data: data, step: step}, pmff.Options{}))(t)
			sameSamples(t, drain(t, must(demux.New(t.Context(), f, demux.Options{}))(t)), want)
		}
	})
}

// A long stream passes through a small Pipe, so the Demuxer must release as it goes.
func TestLiveInputIsReleased(t *testing.T) {
	header, f := split(source(t, "av"))
	var fragments [][]byte
	for loop := range int64(20) {
		fragments = append(fragments, retime(f, 8*loop)...)
	}
	data, pipe := join(header, fragments), pmff.NewPipe(256<<10)
	go func() {
		_, err := pipe.Write(data)
		_ = pipe.CloseWithError(err)
	}()
	d := must(demux.New(t.Context(), must(pmff.New(pipe, pmff.Options{}))(t), demux.Options{}))(t)
	if err := d.Seek(t.Context(), 0); !errors.Is(err, demux.ErrLive) {
		t.Errorf("Seek: %v", err)
	}
	sameSamples(t, drain(t, d), readAll(t, data))
}

func TestPipeThatIsFullAtTheStartLosesNothing(t *testing.T) {
	const limit = 256 << 10
	header, f := split(source(t, "av"))
	data, pipe := join(header, f, retime(f, 8)), pmff.NewPipe(limit)
	must(pipe.Write(data[:limit]))(t)
	d := must(demux.New(t.Context(), must(pmff.New(pipe, pmff.Options{}))(t), demux.Options{}))(t)
	go func() {
		_, err := pipe.Write(data[limit:])
		_ = pipe.CloseWithError(err)
	}()
	sameSamples(t, drain(t, d), readAll(t, data))
}

// flaky fails one read in every few.
type flaky struct {
	*bytes.Reader
	reads, every int
}

var errFlaky = errors.New("the disk is unwell")

func (f *flaky) ReadAt(p []byte, off int64) (int, error) {
	if f.reads++; f.every > 0 && f.reads%f.every == 0 {
		return 0, errFlaky
	}
	return f.Reader.ReadAt(p, off)
}

func TestReadErrorIsNotLoss(t *testing.T) {
	for _, name := range []string{"clean.paff", "mdat-holes.pmff", "hash-of-track.paff", "unfragmented.paff", "unmapped-truncated.mp4", "decoy.paff"} {
		t.Run(name, func(t *testing.T) {
			data := testutil.Read(t, testutil.Vector(name))
			storage := &flaky{Reader: bytes.NewReader(data)}
			d := must(demux.New(t.Context(), must(pmff.New(storage, pmff.Options{}))(t), demux.Options{}))(t)
			storage.reads, storage.every = 0, 13
			var got outcome
			failures := 0
			for failures < 1000 {
				event, err := d.Next(t.Context())
				if errors.Is(err, io.EOF) {
					break
				} else if errors.Is(err, errFlaky) {
					failures++
				} else if got.add(event); err != nil {
					t.Fatal(err)
				}
			}
			if sameSamples(t, got, readAll(t, data)); failures == 0 {
				t.Error("no read failed")
			}
		})
	}
}

func TestSegmentsJoinTheirHeaders(t *testing.T) {
	videoInit, video := split(source(t, "dash-video"))
	audioInit, audio := split(source(t, "dash-audio"))
	smallInit, small := split(generate(t, "64x36", "2", "-an", "-movflags", fragmented))
	named := func(name string, data []byte) *pmff.File {
		return must(pmff.New(bytes.NewReader(data), pmff.Options{Name: name}))(t)
	}
	// Media comes before its header, names do not tell sound from pictures, and a
	// second rendition runs beside the first.
	parts := []*pmff.File{named("x1.m4s", audio[0]), named("hi/init.mp4", videoInit), named("lo/init.mp4", smallInit), named("y.mp4", audioInit)}
	for i := range video {
		number := string(rune('1' + i))
		parts = append(parts, named("hi/"+number+".m4s", video[i]))
		if i < len(small) {
			parts = append(parts, named("lo/"+number+".m4s", small[i]))
		}
		if i+1 < len(audio) {
			parts = append(parts, named("x"+string(rune('2'+i))+".m4s", audio[i+1]))
		}
	}
	d := must(demux.New(t.Context(), pmff.Join(parts...), demux.Options{}))(t)
	got := drain(t, d)
	var counts []int
	for _, track := range d.Tracks() {
		counts = append(counts, got.count(func(s sample) bool { return s.Track.ID == track.ID && intact(s) }))
	}
	if slices.Sort(counts); !slices.Equal(counts, []int{50, 200, 376}) || len(got.discontinuities) > 0 {
		t.Errorf("samples per track %v, discontinuities %+v", counts, got.discontinuities)
	}
}

func TestSegmentsOfAnotherKindStayUnread(t *testing.T) {
	_, video := split(source(t, "dash-video"))
	audioInit, audio := split(source(t, "dash-audio"))
	named := func(name string, data []byte) *pmff.File {
		return must(pmff.New(bytes.NewReader(data), pmff.Options{Name: name}))(t)
	}
	f := pmff.Join(named("a.mp4", audioInit), named("v1.m4s", video[0]), named("a1.m4s", audio[0]))
	got, want := drain(t, must(demux.New(t.Context(), f, demux.Options{}))(t)), readAll(t, join(audioInit, audio[:1]))
	if checkPromise(t, got, want); len(got.samples) != len(want.samples) {
		t.Errorf("%d samples, want %d", len(got.samples), len(want.samples))
	}
	if _, err := demux.New(t.Context(), openBytes(t, video[0]), demux.Options{Init: audioInit}); !errors.Is(err, demux.ErrNoHeader) {
		t.Errorf("with the wrong header supplied: %v", err)
	}
}

func TestNothingIsAllocatedPerSample(t *testing.T) {
	header, f := split(source(t, "av"))
	var fragments [][]byte
	for loop := range int64(8) {
		fragments = append(fragments, retime(f, 9*loop)...)
	}
	for _, data := range [][]byte{join(header, fragments), without(t, join(header, fragments))} {
		d := open(t, data, demux.Options{})
		const samples = 2000
		perRun := testing.AllocsPerRun(1, func() {
			for range samples {
				if _, err := d.Next(t.Context()); err != nil {
					t.Fatal(err)
				}
			}
		})
		// Checkpoints and the record of fragments grow now and then.
		if perRun > samples/25 {
			t.Errorf("%v allocations for %d samples", perRun, samples)
		}
	}
}
