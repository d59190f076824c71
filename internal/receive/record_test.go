package receive

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/receive/send"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func record(t *testing.T, source string, o Options) string {
	t.Helper()
	o.Record = filepath.Join(t.TempDir(), "out.pmff")
	_, err := Record(t.Context(), source, o)
	must(t, err)
	return o.Record
}

func TestOtherPlayersPlayTheUndamagedFragments(t *testing.T) {
	want := ffmpegSums(t, testutil.Vector("sources/av.mp4"))
	tr := ffmpegTrace(t).without(func(i int, _ udp.Packet) bool { return i == 40 })
	same(t, "pictures", ffmpegSums(t, record(t, ffmpegSource(), Options{Capture: tr.save(t)})), slices.Concat(want[:25], want[50:]))
}

func TestRotatedFilesPlayAlone(t *testing.T) {
	for _, c := range []struct {
		source, capture, vector string
	}{{gpacSource, "flute-dash.pcap", "sources/dash-video.mp4"}, {ffmpegSource(), "rtp-h264-aac.pcap", "sources/av.mp4"}} {
		for _, o := range []Options{{RotateTime: 3 * time.Second}, {RotateSize: 50_000}} {
			dir := t.TempDir()
			earlier := filepath.Join(dir, "out-000041.pmff")
			must(t, os.WriteFile(earlier, []byte("earlier"), 0o666))
			o.Capture, o.Record = capturePath(c.capture), filepath.Join(dir, "out.pmff")
			_, err := Record(t.Context(), c.source, o)
			must(t, err)
			paths, _ := filepath.Glob(filepath.Join(dir, "*"))
			if len(paths) < 3 || paths[0] != earlier || string(testutil.Read(t, earlier)) != "earlier" {
				t.Fatalf("%s: files: %q", c.capture, paths)
			}
			var pictures []string
			sound := 0
			for _, path := range paths[1:] {
				conforms(t, testutil.Read(t, path))
				m := openMedia(t, path)
				pictures, sound = append(pictures, m.exact(demux.Video)...), sound+len(m[demux.Audio])
			}
			if same(t, c.capture, pictures, sums(t, c.vector, demux.Video)); sound < 366 {
				t.Errorf("%s: %d frames of sound", c.capture, sound)
			}
		}
	}
}

// fullDisk takes so many bytes.
type fullDisk struct {
	bytes.Buffer
	room int
}

var errFull = errors.New("no space left")

func (d *fullDisk) Write(p []byte) (int, error) {
	n, _ := d.Buffer.Write(p[:min(len(p), d.room-d.Len())])
	if n < len(p) {
		return n, errFull
	}
	return n, nil
}

func TestFullDisk(t *testing.T) {
	for source, capture := range map[string]string{gpacSource: "flute-dash.pcap", ffmpegSource(): "rtp-h264-aac.pcap"} {
		disk := &fullDisk{room: 100_000}
		o := Options{Capture: capturePath(capture), Record: "-", Stdout: disk}
		if _, err := Record(t.Context(), source, o); !errors.Is(err, errFull) {
			t.Errorf("%s: got %v", capture, err)
		}
		if n := len(openMedia(t, saveFile(t, "cut.pmff", disk.Bytes())).exact(demux.Video)); n < 100 {
			t.Errorf("%s: %d pictures are left", capture, n)
		}
		// Playback goes on without the recording.
		o.Stdout = &fullDisk{room: 1000}
		var notes []string
		o.Notify = func(note string) { notes = append(notes, note) }
		f, err := Open(t.Context(), source, o)
		must(t, err)
		if n := len(readMedia(t, f).exact(demux.Video)); n != 200 || len(notes) != 1 || !strings.Contains(notes[0], errFull.Error()) {
			t.Errorf("%s: %d pictures played, with notes %q", capture, n, notes)
		}
	}
}

func TestRefusalsNameTheCauseAndKeepTheOutput(t *testing.T) {
	capture, sdp := capturePath("flute-dash.pcap"), string(testutil.Read(t, ffmpegSource()))
	describe := func(text string) string { return saveFile(t, "a.sdp", []byte(text)) }
	for _, c := range []struct{ source, capture, want string }{
		{"flute://127.0.0.1", capture, "ADDRESS:PORT"},
		{"flute://::1:6000", capture, "[brackets]"},
		{"rtsp://127.0.0.1:554/a", capture, "an SDP file"},
		{capture, capture, "after --pcap"},
		{"flute://127.0.0.1:7000", capture, "it has some for port 6000"},
		{gpacSource, ffmpegSource(), "not a pcap"},
		{"flute://127.0.0.1:5004", capturePath("rtp-h264-aac.pcap"), "check that they are FLUTE"},
		{describe("v=0\nm=video 5004 RTP/AVP 96\na=rtpmap:96 VP8/90000"), capture, "VP8 is not supported"},
		{describe("v=0\nm=video 5004 RTP/AVP 33"), capture, "payload type 33"},
		{describe(strings.ReplaceAll(sdp, "RTP/AVP", "RTP/SAVP")), capture, "RTP/SAVP"},
		{describe(strings.NewReplacer("5004", "0", "5006", "0").Replace(sdp)), capture, "port 0"},
	} {
		old := saveFile(t, "old.pmff", []byte("precious"))
		fresh := filepath.Join(filepath.Dir(old), "new.pmff")
		for _, path := range []string{old, fresh} {
			if _, err := Record(t.Context(), c.source, Options{Capture: c.capture, Record: path}); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s: got %v, want %q", c.source, err, c.want)
			}
		}
		if _, err := os.Stat(fresh); err == nil || string(testutil.Read(t, old)) != "precious" {
			t.Errorf("%s: an output was changed or left behind", c.source)
		}
	}
	input := saveFile(t, "in.pcap", testutil.Read(t, capture))
	if _, err := Record(t.Context(), gpacSource, Options{Capture: input, Record: input}); err == nil {
		t.Error("the capture was overwritten")
	}
}

func TestDescriptionsAsPeopleSaveThem(t *testing.T) {
	sdp := strings.ReplaceAll(string(testutil.Read(t, ffmpegSource())), "\r", "")
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + sdp)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	want := ffmpegTrace(t).receive(t, fromCapture).data
	for name, text := range map[string]string{
		"with FFmpeg's title": "SDP:\n" + sdp + "\n\n",
		"UTF-8 mark":          "\ufeff" + sdp,
		"UTF-16":              string(wide),
		"UTF-16 unmarked":     string(wide[2:]),
		"indented":            strings.ReplaceAll(sdp, "\n", " \r\n\r\n\t"),
		"old Mac":             strings.ReplaceAll(sdp, "\n", "\r"),
		"streams only":        sdp[strings.Index(sdp, "m="):],
		"other case":          strings.NewReplacer("H264", "h264", "sizelength", "SizeLength").Replace(sdp),
		"more streams":        sdp + "\nm=application 9 UDP/DTLS/SCTP x\nm=audio 5010 RTP/AVP 0\n",
	} {
		path := saveFile(t, "stream.txt", []byte(text))
		if !IsLive(path) {
			t.Errorf("%s: not taken for a description", name)
		}
		if got := readTrace(t, path, capturePath("rtp-h264-aac.pcap")).receive(t, fromCapture).data; !bytes.Equal(got, want) {
			t.Errorf("%s: another recording", name)
		}
	}
	if IsLive(testutil.Vector("sources/av-init.mp4")) || IsLive(testutil.Vector("sources/notes.txt")) {
		t.Error("another file is taken for a description")
	}
}

func TestCaptureFormats(t *testing.T) {
	classic := testutil.Read(t, capturePath("flute-dash.pcap"))
	r, err := pcapgo.NewReader(bytes.NewReader(classic))
	must(t, err)
	var ng bytes.Buffer
	w, err := pcapgo.NewNgWriter(&ng, layers.LinkTypeLinuxSLL)
	must(t, err)
	for frame, info, err := r.ReadPacketData(); err == nil; frame, info, err = r.ReadPacketData() {
		if r.LinkType() == layers.LinkTypeEthernet {
			frame = frame[14:]
		}
		frame = slices.Concat(make([]byte, 14), []byte{8, 0}, frame) // as "tcpdump -i any" has it
		info.Length, info.CaptureLength = len(frame), len(frame)
		must(t, w.WritePacket(info, frame))
	}
	must(t, w.Flush())
	want := sums(t, "sources/dash-video.mp4", demux.Video)
	for name, o := range map[string]Options{
		"pcapng":  {Capture: saveFile(t, "a.pcapng", ng.Bytes())},
		"gzipped": {Capture: saveFile(t, "a.pcap.gz", gzipped(classic))},
		"stdin":   {Capture: "-", Stdin: bytes.NewReader(classic)},
	} {
		same(t, name, openMedia(t, record(t, gpacSource, o)).exact(demux.Video), want)
	}
	var notes []string
	cut := Options{Capture: saveFile(t, "cut.pcap", classic[:len(classic)/2]), Notify: func(note string) { notes = append(notes, note) }}
	if n := len(openMedia(t, record(t, gpacSource, cut)).exact(demux.Video)); n < 75 || len(notes) != 1 {
		t.Errorf("half a capture gives %d pictures, and notes %q", n, notes)
	}
}

func TestSendFLUTE(t *testing.T) {
	transmit := func(name string, o send.Options, fo send.FLUTEOptions) (trace, send.Result) {
		data, c, tr := testutil.Read(t, testutil.Vector(name)), collector{port: 6000}, newTrace(t, gpacSource)
		result, err := send.FLUTE(t.Context(), &c, name, io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))), o, fo)
		must(t, err)
		tr.packets = c.packets
		return tr, result
	}
	o := sendOptions(6000, 1000)
	for name, sources := range map[string]int{"av": 9, "sidx": 9, "absolute-offsets": 1, "unfragmented": 1} {
		name = "sources/" + name + ".mp4"
		tr, _ := transmit(name, o, send.FLUTEOptions{})
		got := tr.receive(t, fromSocket)
		same(t, name, got.media(t).exact(demux.Video), sums(t, name, demux.Video))
		if n, last := len(got.open(t).Sources()), tr.packets[len(tr.packets)-1].Time.Unix(); n != sources || last != 8 {
			t.Errorf("%s: %d objects in %d s", name, n, last)
		}
	}
	// The rounds of a lossy carousel add up to the file, and a seed always loses the same.
	o.Loss.Rate, o.Loss.Seed, o.Repeat = 0.1, 3, 5
	for _, name := range []string{"sources/av.mp4", "sources/notes.txt"} {
		tr, result := transmit(name, o, send.FLUTEOptions{Whole: true})
		if _, again := transmit(name, o, send.FLUTEOptions{Whole: true}); again != result || result.Dropped < result.Packets/20 {
			t.Errorf("%s: sent %+v, then %+v", name, result, again)
		}
		s := tr.receive(t, fromSocket).open(t).Sources()[0]
		if !bytes.Equal(contentOf(t, s), testutil.Read(t, testutil.Vector(name))) || len(s.Holes(nil, pmff.Range{End: s.Size()})) > 0 {
			t.Errorf("%s did not come whole", name)
		}
	}
}

func TestByteSize(t *testing.T) {
	for text, want := range map[string]byteSize{"1500": 1500, "50k": 50e3, "500M": 500e6, "1.5 GB": 15e8, "2GiB": 2 << 30, "-1": -1, "M": -1, "NaN": -1} {
		got := byteSize(-1)
		if err := got.Set(text); got != want || (err != nil) != (want < 0) {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
}
