package receive

import (
	"bytes"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// hinted returns av.mp4 with FFmpeg's hint tracks, relabelled as received or not,
// and with its media tracks enabled or not.
func hinted(t *testing.T, received, enabled bool) []byte {
	path := filepath.Join(t.TempDir(), "hinted.mp4")
	testutil.FFmpeg(t, "-i", testutil.Vector("sources/av.mp4"), "-c", "copy", "-movflags", "rtphint", path)
	data := testutil.Read(t, path)
	moov, _ := box.Find(data, "moov")
	for trak := range box.Each(moov.Body) {
		tkhd, _ := box.Find(trak.Body, "tkhd")
		stsd, ok := box.Find(trak.Body, "mdia", "minf", "stbl", "stsd")
		switch {
		case !ok:
		case string(stsd.Body[12:16]) != "rtp " && !enabled:
			tkhd.Body[3] = 0
		case string(stsd.Body[12:16]) == "rtp " && received:
			copy(stsd.Body[12:], "rrtp")
		}
	}
	return data
}

func fromHints(t *testing.T, data []byte) (*pmff.File, bool, error) {
	in, err := pmff.New(bytes.NewReader(data), pmff.Options{})
	must(t, err)
	out, err := FromHints(t.Context(), in)
	return out, out != in, err
}

func hintedMedia(t *testing.T, data []byte) media {
	f, converted, err := fromHints(t, data)
	if must(t, err); !converted {
		t.Fatal("the hint tracks were not used")
	}
	return readMedia(t, f)
}

func TestReceptionHintTracksPlay(t *testing.T) {
	data, want, sound := hinted(t, true, false), sums(t, "sources/av.mp4", demux.Video), sums(t, "sources/av.mp4", demux.Audio)
	got := hintedMedia(t, data)
	same(t, "pictures", got.exact(demux.Video), want)
	same(t, "sound", got.exact(demux.Audio), sound[:362]) // FFmpeg does not hint the last frames
	near(t, "sound against pictures", got.offset(t, 175, sound[360]), 360*1024*time.Second/48000-7*time.Second)

	// A hole in the media that the hints refer to is a lost packet.
	var buf bytes.Buffer
	w, err := pmff.NewWriter(&buf, pmff.WriterOptions{})
	must(t, err)
	object, err := w.Create(pmff.ObjectInfo{})
	must(t, err)
	key := slices.DeleteFunc(testutil.Rows(t, "sources/av.mp4"), func(r testutil.Row) bool { return r.Kind != "video" })[25]
	at := int64(bytes.Index(data, testutil.Read(t, testutil.Vector("sources/av.mp4"))[key.Offset:][:100]) + 2000)
	must(t, object.WriteFrom(bytes.NewReader(data), 0, at))
	must(t, object.WriteFrom(bytes.NewReader(data), at+10, int64(len(data))-at-10))
	must(t, w.Close())
	got = hintedMedia(t, buf.Bytes())
	if same(t, "pictures", got.exact(demux.Video), slices.Concat(want[:25], want[50:])); got[demux.Video][25].state != demux.Damaged {
		t.Errorf("the picture that was hit is %s", got[demux.Video][25].state)
	}
}

func TestRecordedPacketsPlayWithTheirLosses(t *testing.T) {
	want := sums(t, "sources/av.mp4", demux.Video)
	tr := ffmpegTrace(t).without(func(i int, _ udp.Packet) bool { return i == 33 })
	same(t, "pictures", hintedMedia(t, recordedHints(tr)).exact(demux.Video), slices.Concat(want[:25], want[50:]))
}

func TestOtherHintTracksAreLeftAlone(t *testing.T) {
	for name, data := range map[string][]byte{"a server's": hinted(t, false, false), "beside enabled media": hinted(t, true, true), "none": nil} {
		if _, converted, err := fromHints(t, data); converted || err != nil {
			t.Errorf("%s: converted, or %v", name, err)
		}
	}
}

func TestHintTrackOfAnotherCodecIsRefused(t *testing.T) {
	data := bytes.Replace(recordedHints(ffmpegTrace(t)), []byte("H264/"), []byte("H263/"), 1)
	if _, _, err := fromHints(t, data); err == nil || !strings.Contains(err.Error(), "H263 is not supported") {
		t.Errorf("got %v", err)
	}
}
