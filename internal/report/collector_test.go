package report

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	frame      = 40 * time.Millisecond
	sampleSize = 10
)

func ms(n int) Seconds { return Seconds(n) * Seconds(time.Millisecond) }

// script is a playback at 25 pictures a second, with a letter for each:
//
//	K  a clean key picture     .  a clean picture
//	d  damaged, and shown      b  the same, and disposable
//	c  concealed by reference  x  lost
type script struct {
	*Collector
	letters string
	track   *demux.Track
	source  *pmff.Source
}

func newScript(t testing.TB, letters string, o Options) *script {
	t.Helper()
	var holes []pmff.Range
	for i, letter := range letters {
		if at := int64(i) * sampleSize; letter == 'd' || letter == 'b' {
			holes = append(holes, pmff.Range{Start: at + 2, End: at + 5})
		} else if letter == 'x' {
			holes = append(holes, pmff.Range{Start: at, End: at + sampleSize})
		}
	}
	data, _, err := damage.Bytes(t.Context(), bytes.Repeat([]byte{1}, sampleSize*len(letters)), damage.Options{Drop: holes})
	if err != nil {
		t.Fatal(err)
	}
	if o.File, err = pmff.New(bytes.NewReader(data), pmff.Options{}); err != nil {
		t.Fatal(err)
	}
	o.Video = &demux.Track{ID: 1, Kind: demux.Video, Timescale: 25}
	return &script{NewCollector(o), letters, o.Video, o.File.Sources()[0]}
}

func (s *script) read(from, to int) {
	for i := from; i < to; i++ {
		letter := s.letters[i]
		e := demux.Sample{
			Track: s.track, Duration: 1, Time: time.Duration(i) * frame, Source: s.source, Offset: int64(i) * sampleSize, Size: sampleSize,
			State: demux.Intact, Exact: letter == 'K' || letter == '.', Entry: letter == 'K', Disposable: letter == 'b',
		}
		if state, hit := map[byte]demux.State{'d': demux.Damaged, 'b': demux.Damaged, 'x': demux.Lost}[letter]; hit {
			e.State, e.Cause = state, demux.BytesLost
		}
		s.Event(&e)
	}
}

func (s *script) show(from, to int, timing Timing) {
	for i := from; i < to; i++ {
		if letter := s.letters[i]; letter != 'x' {
			s.Picture(&pipeline.Picture{Time: time.Duration(i) * frame, Duration: frame, Clean: letter == 'K' || letter == '.'}, timing)
		}
	}
}

func (s *script) end(t testing.TB, position time.Duration) *Report {
	t.Helper()
	r, err := s.Finish(position)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func playScript(t testing.TB, letters string) *Report {
	t.Helper()
	s := newScript(t, letters, Options{Input: "script"})
	for i := range len(letters) {
		s.read(i, i+1)
		s.show(i, i+1, OnTime)
	}
	return s.end(t, End)
}

func TestFreezesFollowWebRTC(t *testing.T) {
	for _, c := range []struct {
		letters string
		count   int
		longest Seconds
	}{
		{"K.....xxxK..", 0, 0}, // 160 ms is under 40 + 150
		{"K.....xxxxK.", 1, ms(200)},
		{"K.....xxxxxx", 1, ms(280)},           // the last picture is held to the end
		{"xxxxxxK.....", 0, 0},                 // that is a late start
		{"KxxKxxKxxKxxKxxxxxxxK", 0, 0},        // at a mean of 120 ms, 320 is under 3 times
		{"KxxKxxKxxKxxKxxxxxxxxK", 1, ms(360)}, // and a tie counts
	} {
		if v := playScript(t, c.letters).Video; v.FreezeCount != c.count || v.FreezeLongest != c.longest {
			t.Errorf("%s: %d freezes, longest %v", c.letters, v.FreezeCount, v.FreezeLongest)
		}
	}
}

func TestCorruptionRunsFromGoodPictureToGoodPicture(t *testing.T) {
	v := playScript(t, "xxK..dccK.b..xc").Video
	want := Video{
		Track: 1, Expected: 15, Clean: 7, Concealed: 5, Missing: 3, FirstPicture: v.FirstPicture,
		CorruptionCount: 4, CorruptionTotal: ms(80 + 160 + 80 + 120), CorruptionLongest: ms(160),
	}
	if v != want || *v.FirstPicture != ms(80) {
		t.Errorf("got %+v, first picture at %v", v, v.FirstPicture)
	}
}

func TestIncidentsTraceHolesToPictures(t *testing.T) {
	r := playScript(t, "K.b.dcbcdcK..xxcc")
	type row struct {
		start             int64
		samples, pictures int
		span              Span
		recovery          Seconds
	}
	var got []row
	for _, in := range r.Incidents {
		recovery := Seconds(-1)
		if in.Recovery != nil {
			recovery = *in.Recovery
		}
		got = append(got, row{in.Bytes.Start, in.Samples, in.Pictures, in.Effects[0].Span, recovery})
	}
	want := []row{
		{22, 1, 1, Span{ms(80), ms(120)}, ms(40)},
		{42, 1, 6, Span{ms(160), ms(400)}, ms(240)},
		{62, 1, 1, Span{ms(240), ms(280)}, ms(160)},
		{82, 1, 2, Span{ms(320), ms(400)}, ms(80)},
		{130, 2, 4, Span{ms(520), ms(680)}, -1},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
	if want := (Bytes{Received: 138, Lost: 32}); r.Bytes != want {
		t.Errorf("bytes = %+v", r.Bytes)
	}
}

func TestOnlyWhatIsReachedCounts(t *testing.T) {
	s := newScript(t, "K...dcK...xxxxxxK..b..K.dc", Options{RealTime: true})
	s.read(0, 20) // a player reads ahead
	s.show(0, 7, Late)
	s.Seek(7*frame, 18*frame)
	s.read(16, 26) // and starts at the key picture before a seek's target
	s.show(18, 21, Dropped)
	r := s.end(t, 20*frame)
	v, p := r.Video, r.Playback
	if v.Expected != 10 || v.Clean != 7 || v.Concealed != 3 || v.FreezeCount != 0 || len(r.Incidents) != 2 {
		t.Errorf("video = %+v, with %d incidents", v, len(r.Incidents))
	}
	if p.Late != 7 || p.Dropped != 3 || p.Seeks != 1 {
		t.Errorf("playback = %+v", p)
	}
}

func TestAGapCountsAsFarAsItIsPlayed(t *testing.T) {
	s := newScript(t, "K....", Options{})
	s.read(0, 5)
	s.Event(&demux.Gap{Track: s.track, Time: 5 * frame, Duration: 100, Samples: 100, Source: s.source, Cause: demux.TableLost})
	s.show(0, 5, OnTime)
	if v := s.end(t, 25*frame).Video; v.Expected != 25 || v.Missing != 20 || v.FreezeLongest != ms(840) {
		t.Errorf("video = %+v", v)
	}
}

func TestLongPlaybackIsCountedInBatches(t *testing.T) {
	const repeats = 2500
	s := newScript(t, string(bytes.Repeat([]byte("K............................xxxxxcc"), repeats)), Options{})
	for i := range len(s.letters) {
		s.read(i, i+1)
		s.show(i, i+1, OnTime)
	}
	if held := max(len(s.waiting), len(s.video.shown), len(s.video.due)); held > 2*backlog+reorderDepth {
		t.Errorf("%d pictures are held", held)
	}
	r := s.end(t, End)
	if v := r.Video; v.Missing != 5*repeats || v.FreezeCount != repeats || v.CorruptionTotal != repeats*ms(320) || len(r.Incidents) != repeats {
		t.Errorf("video = %+v, with %d incidents", v, len(r.Incidents))
	}
}

func TestRejectedSoundIsConcealed(t *testing.T) {
	track := &demux.Track{ID: 2, Kind: demux.Audio, Timescale: 1000}
	s := newScript(t, "K", Options{Audio: track})
	for i, cause := range []demux.Cause{"", demux.BytesLost, demux.BytesLost, "", demux.TimeEstimated, ""} {
		e := demux.Sample{Track: track, Time: time.Duration(ms(20 * i)), Duration: 20, Source: s.source, State: demux.Intact, Cause: cause}
		if cause != "" {
			e.State = demux.Damaged
		}
		s.Event(&e)
	}
	s.Event(&demux.Gap{Track: track, Time: time.Duration(ms(120)), Duration: 5000, Cause: demux.Pause})
	s.Sound(&pipeline.Sound{Time: time.Duration(ms(100)), Duration: time.Duration(ms(20)), Lost: true})
	if got, want := s.end(t, End).Audio, (Audio{2, 2, ms(60), ms(40)}); got != want {
		t.Errorf("audio = %+v", got)
	}
}
