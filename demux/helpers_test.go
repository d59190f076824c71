package demux_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/pmff"
)

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// sample is a demux.Sample that outlives the next call.
type sample struct {
	demux.Sample
	md5 string
}

func (s sample) String() string {
	return fmt.Sprintf("track %d dts %d pts %d at %v, %d bytes at %d, %s %s exact=%t",
		s.Track.ID, s.DTS, s.PTS, s.Time, s.Size, s.Offset, s.State, s.Cause, s.Exact)
}

// outcome is all that a Demuxer delivered.
type outcome struct {
	samples         []sample
	gaps            []demux.Gap
	resyncs         []demux.Resync
	discontinuities []demux.Discontinuity
	messages        []demux.Message
	duration        time.Duration
}

func (o outcome) of(kind demux.Kind) []sample {
	return slices.DeleteFunc(slices.Clone(o.samples), func(s sample) bool { return s.Track.Kind != kind })
}

func (o outcome) count(is func(sample) bool) (n int) {
	for _, s := range o.samples {
		if is(s) {
			n++
		}
	}
	return n
}

func intact(s sample) bool { return s.State == demux.Intact }

func exactPicture(s sample) bool { return s.Exact && s.Track.Kind == demux.Video }

func must[T any](v T, err error) func(failer) T {
	return func(t failer) T {
		if err != nil {
			t.Helper()
			t.Fatalf("%v", err)
		}
		return v
	}
}

func openBytes(t failer, data []byte) *pmff.File {
	t.Helper()
	return must(pmff.New(bytes.NewReader(data), pmff.Options{}))(t)
}

func open(t failer, data []byte, o demux.Options) *demux.Demuxer {
	t.Helper()
	return must(demux.New(context.Background(), openBytes(t, data), o))(t)
}

func readAll(t failer, data []byte) outcome {
	t.Helper()
	return drain(t, open(t, data, demux.Options{}))
}

func drain(t failer, d *demux.Demuxer) (o outcome) {
	t.Helper()
	for {
		event, err := d.Next(context.Background())
		if errors.Is(err, io.EOF) {
			o.duration, _ = d.Duration()
			return o
		} else if err != nil {
			t.Fatalf("%v", err)
		}
		o.add(event)
	}
}

func (o *outcome) add(event demux.Event) {
	switch e := event.(type) {
	case *demux.Sample:
		s := sample{*e, fmt.Sprintf("%x", md5.Sum(e.Data))}
		s.Data, s.Holes = nil, slices.Clone(e.Holes)
		o.samples = append(o.samples, s)
	case *demux.Gap:
		o.gaps = append(o.gaps, *e)
	case *demux.Resync:
		o.resyncs = append(o.resyncs, *e)
	case *demux.Discontinuity:
		o.discontinuities = append(o.discontinuities, *e)
	case *demux.Message:
		o.messages = append(o.messages, *e)
	}
}

// damaged returns source as a partial file with losses.
func damaged(t failer, source []byte, o damage.Options) ([]byte, []pmff.Range) {
	t.Helper()
	data, result, err := damage.Bytes(context.Background(), source, o)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return data, result.Dropped
}

// without returns source as a partial file that lacks some ranges.
func without(t failer, source []byte, lost ...pmff.Range) []byte {
	t.Helper()
	data, _ := damaged(t, source, damage.Options{Format: damage.Wrapped, Drop: lost})
	return data
}

type sampleKey struct {
	track int
	dts   int64
}

// checkPromise fails unless every intact sample of got is one of truth, at the same
// time, and no time comes twice.
func checkPromise(t failer, got, truth outcome) {
	t.Helper()
	known := map[sampleKey]sample{}
	for _, s := range truth.samples {
		known[sampleKey{s.Track.ID, s.DTS}] = s
	}
	last, shown := map[int]int64{}, map[sampleKey]bool{}
	for _, s := range got.samples {
		want, ok := known[sampleKey{s.Track.ID, s.DTS}]
		if intact(s) && (!ok || want.md5 != s.md5 || want.PTS != s.PTS || want.Sync != s.Sync) {
			t.Fatalf("wrongly intact: %v; the source has %v", s, want)
		}
		if s.Exact && !intact(s) {
			t.Fatalf("exact but not intact: %v", s)
		}
		if before, ok := last[s.Track.ID]; (ok && s.DTS <= before) || shown[sampleKey{s.Track.ID, s.PTS}] {
			t.Fatalf("time is delivered twice: %v", s)
		}
		last[s.Track.ID], shown[sampleKey{s.Track.ID, s.PTS}] = s.DTS, true
	}
}
