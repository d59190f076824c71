package demux_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// checkSteady fails unless all samples are intact, and each track's presented ones
// follow one another within slack of their durations, from about zero to about length.
func checkSteady(t *testing.T, o outcome, length, slack time.Duration) {
	t.Helper()
	if o.count(intact) != len(o.samples) || o.count(exactPicture) != len(o.of(demux.Video)) {
		t.Errorf("of %d samples, %d are intact and %d are exact pictures", len(o.samples), o.count(intact), o.count(exactPicture))
	}
	for _, kind := range []demux.Kind{demux.Video, demux.Audio} {
		shown := slices.DeleteFunc(o.of(kind), func(s sample) bool { return s.Hidden })
		slices.SortStableFunc(shown, func(a, b sample) int { return int(min(max(a.Time-b.Time, -1), 1)) })
		var end time.Duration
		for _, s := range shown {
			if (s.Time - end).Abs() > slack {
				t.Fatalf("%v follows a sample that ends at %v", s, end)
			}
			end = s.Time + s.Track.Duration(s.Duration)
		}
		if len(shown) > 0 && (end-length).Abs() > slack {
			t.Errorf("%s ends at %v, want %v", kind, end, length)
		}
	}
	if (o.duration - length).Abs() > slack {
		t.Errorf("duration %v, want %v", o.duration, length)
	}
}

const slack = 110 * time.Millisecond // two pictures of reordering and a frame of priming

func TestSecondHeader(t *testing.T) {
	first := generate(t, "160x90", "2", "-movflags", fragmented)
	for name, second := range map[string][]byte{
		"resolution":   generate(t, "320x180", "2", "-movflags", fragmented, "-video_track_timescale", "90000"),
		"codec":        generate(t, "320x180", "2", "-movflags", fragmented, "-c:v", "libx265", "-x265-params", "log-level=none", "-c:a", "libopus"),
		"absolute":     generate(t, "320x180", "2", "-movflags", "frag_keyframe+empty_moov"),
		"unfragmented": generate(t, "320x180", "2"),
	} {
		t.Run(name, func(t *testing.T) {
			got := readAll(t, slices.Concat(first, second))
			checkSteady(t, got, 4*time.Second+slack/2, 2*slack)
			video := got.of(demux.Video)
			if a, b := video[0], video[len(video)-1]; len(video) != 100 || a.Track.ID != b.Track.ID || a.Format.Width != 160 || b.Format.Width != 320 {
				t.Errorf("%d pictures, from %v to %v", len(video), a, b)
			}
			if len(got.discontinuities) != 2 {
				t.Errorf("discontinuities: %+v", got.discontinuities)
			}
		})
	}
}

// Pictures that may have been coded for another header are never exact.
func TestSecondHeaderLost(t *testing.T) {
	first, second := generate(t, "160x90", "2", "-movflags", fragmented), generate(t, "320x180", "2", "-movflags", fragmented)
	moov, _ := box.Find(second, "moov")
	at := int64(len(first) + moov.Offset)
	for _, lost := range []pmff.Range{{Start: at, End: at + int64(len(moov.Raw))}, {Start: at + 200, End: at + int64(len(moov.Raw)) - 200}} {
		if got := readAll(t, without(t, slices.Concat(first, second), lost)); got.count(exactPicture) != 50 {
			t.Errorf("without %v, %d pictures are exact", lost, got.count(exactPicture))
		}
	}
}

func TestUnfragmentedFilesJoinedEndToEnd(t *testing.T) {
	got := readAll(t, slices.Concat(generate(t, "160x90", "2"), generate(t, "320x180", "1", "-movflags", "faststart")))
	checkSteady(t, got, 3*time.Second, slack)
}

func TestClockJumps(t *testing.T) {
	const year, epoch = 365 * 86400, 1_797_000_000
	header, f := split(source(t, "av"))
	for name, c := range map[string]struct {
		data  []byte
		jumps int
	}{
		"present epoch":     {join(header, retime(f, epoch)), 0},
		"clock from 1900":   {join(header, retime(f, 70*year+epoch)), 0},
		"epoch, then years": {join(header, retime(f[:4], epoch), retime(f[4:], epoch+30*year)), 2},
		"forward by years":  {join(header, f[:4], retime(f[4:], 7*year)), 2},
		"back":              {join(header, retime(f[:4], 1000), f[4:]), 2},
		"back into itself":  {join(header, f[:4], retime(f[4:], -2)), 2},
		"there and back":    {join(header, f[:2], retime(f[2:5], year), f[5:]), 4},
	} {
		t.Run(name, func(t *testing.T) {
			got := readAll(t, c.data)
			checkSteady(t, got, 8*time.Second+slack/2, 2*slack)
			if len(got.samples) != 576 || len(got.discontinuities) != c.jumps || len(got.gaps) > 0 {
				t.Errorf("%d samples, %d discontinuities, gaps %+v", len(got.samples), len(got.discontinuities), got.gaps)
			}
			// Picture and sound stay as far apart as they were.
			video, audio := got.of(demux.Video), got.of(demux.Audio)
			truth := readAll(t, join(header, f))
			want := truth.of(demux.Video)[199].Time - truth.of(demux.Audio)[375].Time
			if skew := video[199].Time - audio[375].Time - want; skew.Abs() > time.Millisecond {
				t.Errorf("picture and sound have moved by %v", skew)
			}
		})
	}
}

func TestRepeatsAreDropped(t *testing.T) {
	header, f := split(source(t, "av"))
	for name, data := range map[string][]byte{
		"reconnect":       join(header, f[:5], [][]byte{header}, f[3:]),
		"whole file":      slices.Concat(join(header, f), join(header, f)),
		"retried segment": join(header, f[:3], [][]byte{f[3][:5000]}, f[3:]),
	} {
		t.Run(name, func(t *testing.T) {
			got := readAll(t, data)
			if checkSteady(t, got, 8*time.Second, 25*time.Millisecond); len(got.samples) != 576 {
				t.Errorf("%d samples", len(got.samples))
			}
		})
	}
}

func TestLateFragmentIsNotANewClock(t *testing.T) {
	header, f := split(source(t, "av"))
	got := readAll(t, join(header, f[:2], f[3:5], f[2:3], f[5:]))
	if len(got.discontinuities) > 0 || got.duration != 8*time.Second || len(got.of(demux.Video)) != 175 {
		t.Errorf("%d pictures in %v, discontinuities %+v", len(got.of(demux.Video)), got.duration, got.discontinuities)
	}
}

func TestSamplesInHeaderDespiteMovieExtends(t *testing.T) {
	data := source(t, "unfragmented")
	moov, _ := box.Find(data, "moov")
	trex := func(id uint32) []byte { return box.Make("trex", box.Words(0, id, 1, 0, 0, 0)) }
	// The old header stays as padding, so that no offset moves.
	data = slices.Concat(data, box.Make("moov", moov.Body, box.Make("mvex", trex(1), trex(2))))
	copy(data[moov.Offset+4:], "free")
	if got := readAll(t, data); len(got.samples) != 576 {
		t.Errorf("%d samples", len(got.samples))
	} else {
		checkSteady(t, got, 8*time.Second, 25*time.Millisecond)
	}
}

// widen rewrites a fragment with 64-bit sizes on its 'moof' and 'mdat'.
func widen(fragment []byte) (out []byte) {
	for b := range box.Each(fragment) {
		body := slices.Clone(b.Body)
		for traf := range box.Each(body) {
			if trun, ok := box.Find(traf.Body, "trun"); ok && b.Type.String() == "moof" {
				binary.BigEndian.PutUint32(trun.Body[8:], binary.BigEndian.Uint32(trun.Body[8:])+16)
			}
		}
		out = slices.Concat(out, box.Words(1), b.Type[:], box.Words(0, uint32(len(body)+16)), body)
	}
	return out
}

func TestLargeSizes(t *testing.T) {
	header, f := split(source(t, "av"))
	for i := range f {
		f[i] = widen(f[i])
	}
	whole := readAll(t, join(header, f))
	checkSteady(t, whole, 8*time.Second, 25*time.Millisecond)
	clear(f[2][:1000])
	got := readAll(t, join(header, f))
	if checkPromise(t, got, whole); got.count(intact) != 576-72 {
		t.Errorf("%d samples are intact after a resynchronisation", got.count(intact))
	}
}

func TestOneTrackPauses(t *testing.T) {
	header, _ := split(source(t, "av"))
	var fragments [][]byte
	for second := range int64(40) {
		for track := uint32(1); track <= 2; track++ {
			if track == 1 || second < 10 || second >= 30 {
				fragments = append(fragments, synthetic(uint32(len(fragments)+1), track, 25*second, 25))
			}
		}
	}
	got := readAll(t, join(header, fragments))
	if g := got.gaps; len(g) != 1 || g[0].Cause != demux.Pause || g[0].Samples != 0 || g[0].Track.Duration(g[0].Duration) != 20*time.Second {
		t.Errorf("gaps: %+v", g)
	}
	checkMerged(t, got)
}

func checkMerged(t *testing.T, o outcome) {
	t.Helper()
	for i := 1; i < len(o.samples); i++ {
		if a, b := o.samples[i-1], o.samples[i]; b.Time < a.Time-200*time.Millisecond {
			t.Fatalf("%v comes after %v", b, a)
		}
	}
}

func TestBadInterleaving(t *testing.T) {
	header, _ := split(source(t, "av"))
	var fragments [][]byte
	for track := uint32(1); track <= 2; track++ {
		for second := range int64(300) {
			fragments = append(fragments, synthetic(uint32(len(fragments)+1), track, 25*second, 25))
		}
	}
	got := readAll(t, join(header, fragments))
	if checkMerged(t, got); len(got.samples) != 15000 || len(got.gaps) > 0 {
		t.Errorf("%d samples, gaps %+v", len(got.samples), got.gaps)
	}
}

// countingStorage counts the bytes that are read.
type countingStorage struct {
	*bytes.Reader
	read int64
}

func (c *countingStorage) ReadAt(p []byte, off int64) (int, error) {
	c.read += int64(len(p))
	return c.Reader.ReadAt(p, off)
}

func longRecording(t *testing.T, seconds int64) []byte {
	t.Helper()
	data, _ := split(source(t, "av"))
	for i := range seconds / 2 {
		data = append(data, synthetic(uint32(2*i+1), 1, 50*i, 50)...)
		data = append(data, synthetic(uint32(2*i+2), 2, 50*i, 50)...)
	}
	return data
}

func TestFiveHoursWithNoIndex(t *testing.T) {
	const length = 5 * time.Hour
	storage := &countingStorage{Reader: bytes.NewReader(longRecording(t, int64(length/time.Second)))}
	d := must(demux.New(t.Context(), must(pmff.New(storage, pmff.Options{}))(t), demux.Options{}))(t)
	must(d.Next(t.Context()))(t)
	if guess, final := d.Duration(); storage.read > 64<<10 || final || guess < length/4 || guess > 2*length {
		t.Errorf("after reading %d bytes: duration %v, final %t", storage.read, guess, final)
	}
	if got := must(d.Measure(t.Context()))(t); (got - length).Abs() > slack {
		t.Errorf("measured %v", got)
	}
	if _, final := d.Duration(); !final {
		t.Error("the duration is not final after Measure")
	}
}

func TestUnusableInputIsExplained(t *testing.T) {
	header, f := split(source(t, "av"))
	plain := generate(t, "160x90", "1")
	moov, _ := box.Find(plain, "moov")
	mdat, _ := box.Find(plain, "mdat")
	unsized := slices.Clone(plain[:moov.Offset])
	clear(unsized[mdat.Offset:][:4])
	for name, c := range map[string]struct {
		data []byte
		is   error
		says string
	}{
		"empty":                     {nil, demux.ErrNotMedia, "empty"},
		"JPEG":                      {testutil.FFmpeg(t, "-f", "lavfi", "-i", "testsrc2", "-frames:v", "1", "-f", "mjpeg", "-"), demux.ErrNotMedia, "no box structure"},
		"lone segment":              {f[0], demux.ErrNoHeader, "media segment"},
		"recording with no moov":    {plain[:moov.Offset], demux.ErrNoHeader, "never written"},
		"and no size on its mdat":   {unsized, demux.ErrNoHeader, "never written"},
		"cut off inside the header": {header[:300], demux.ErrNoHeader, "ends in the middle"},
	} {
		if _, err := demux.New(t.Context(), openBytes(t, c.data), demux.Options{}); !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestWhatRecordersLeaveBehind(t *testing.T) {
	header, f := split(source(t, "av"))
	lastUnsized := slices.Clone(f[7])
	moof, _ := box.Parse(lastUnsized)
	clear(lastUnsized[len(moof.Raw):][:4])
	junk := []byte("HTTP/1.1 206 Partial Content\r\nContent-Type: video/mp4\r\n\r\n")
	for name, c := range map[string]struct {
		data  []byte
		least int
	}{
		"junk before the header":        {slices.Concat(junk, join(header, f)), 576},
		"junk between fragments":        {join(header, f[:3], [][]byte{junk}, f[3:]), 570},
		"unknown boxes":                 {join(header, f[:3], [][]byte{box.Make("abcd", junk), box.Make("free")}, f[3:]), 576},
		"no size on the last mdat":      {join(header, f[:7], [][]byte{lastUnsized}), 576},
		"preallocated space":            {slices.Concat(join(header, f), make([]byte, 1<<20)), 576},
		"joined midway, header follows": {join(nil, f[:2], [][]byte{header}, f[2:]), 576},
	} {
		t.Run(name, func(t *testing.T) {
			got := readAll(t, c.data)
			if checkPromise(t, got, readAll(t, join(header, f))); got.count(intact) < c.least || got.duration != 8*time.Second {
				t.Errorf("%d intact samples in %v", got.count(intact), got.duration)
			}
		})
	}
}

func TestUnfragmentedWithBytesMissing(t *testing.T) {
	for _, flags := range []string{"+faststart", "-faststart"} {
		data := generate(t, "160x90", "4", "-movflags", flags)
		got, truth := readAll(t, slices.Concat(data[:len(data)/3], data[len(data)/3+500:])), readAll(t, data)
		checkPromise(t, got, truth)
		if n := got.count(func(s sample) bool { return s.State != demux.Lost }); n < len(truth.samples)-10 {
			t.Errorf("%s: only %d of %d samples were found again", flags, n, len(truth.samples))
		}
	}
}

func TestEditListTrims(t *testing.T) {
	in, out := filepath.Join(t.TempDir(), "in.mp4"), filepath.Join(t.TempDir(), "out.mp4")
	if err := os.WriteFile(in, generate(t, "160x90", "3"), 0o600); err != nil {
		t.Fatal(err)
	}
	testutil.FFmpeg(t, "-ss", "1.4", "-i", in, "-c", "copy", out)
	got := compareWithFFprobe(t, out)
	shown := bytes.Count(testutil.FFmpeg(t, "-i", out, "-map", "0:v", "-fps_mode", "passthrough", "-f", "framecrc", "-"), []byte("\n0,"))
	if n := got.count(func(s sample) bool { return s.Track.Kind == demux.Video && !s.Hidden }); n != shown || n == len(got.of(demux.Video)) {
		t.Errorf("%d of %d pictures are presented; FFmpeg shows %d", n, len(got.of(demux.Video)), shown)
	}
}

func TestMessages(t *testing.T) {
	header, f := split(source(t, "av"))
	relative := box.Make("emsg", box.Words(0), []byte("urn:a\x00v\x00"), box.Words(1000, 250, 500, 7), []byte("hello"))
	absolute := box.Make("emsg", box.Words(1<<24, 1000, 0, 5500, 1<<32-1, 8), []byte("urn:b\x00\x00"))
	reference := box.Make("prft", box.Words(1<<24, 1, 2208988800+1_700_000_000, 1<<31, 0, 3*12800+1024))
	got := readAll(t, join(header, f[:2], [][]byte{relative, absolute}, f[2:3], [][]byte{reference}, f[3:])).messages
	if len(got) != 3 {
		t.Fatalf("%+v", got)
	}
	if m := got[0]; m.Time != 2250*time.Millisecond || m.Duration != 500*time.Millisecond || m.ID != 7 || m.Scheme != "urn:a" || string(m.Data) != "hello" {
		t.Errorf("%+v", m)
	}
	if m := got[1]; m.Time != 5500*time.Millisecond || m.Duration >= 0 || m.Scheme != "urn:b" {
		t.Errorf("%+v", m)
	}
	if m := got[2]; m.Time != 3*time.Second || !m.Clock.Equal(time.Unix(1_700_000_000, 5e8)) {
		t.Errorf("%+v", m)
	}
}

func TestFirstFragmentLostKeepsTime(t *testing.T) {
	for _, name := range []string{"av", "absolute-offsets", "dash-audio", "no-tfdt", "hevc-open-gop"} {
		data := source(t, name)
		moof, _ := box.Find(data, "moof")
		mdat, _ := box.Find(data, "mdat")
		got, truth := readAll(t, without(t, data, pmff.Range{Start: int64(moof.Offset), End: int64(mdat.Offset + len(mdat.Raw))})), readAll(t, data)
		if a, b := got.samples[len(got.samples)-1], truth.samples[len(truth.samples)-1]; a.Time != b.Time || len(got.gaps) == 0 || got.gaps[0].Time > slack {
			t.Errorf("%s ends with %v, not %v; gaps %+v", name, a, b, got.gaps)
		}
	}
}

func TestTimeWithNoDecodeTimeAndNoIndex(t *testing.T) {
	header, f := split(source(t, "no-tfdt"))
	got := readAll(t, join(header, f[:3], f[5:]))
	last := got.samples[len(got.samples)-1]
	if len(got.gaps) != 1 || !got.gaps[0].Estimated || last.Cause != demux.TimeEstimated || got.duration != 8*time.Second {
		t.Errorf("gaps %+v, then %v, in %v", got.gaps, last, got.duration)
	}
}
