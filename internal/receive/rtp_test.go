package receive

import (
	"encoding/binary"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

// The endpoints of a description with video and then sound.
const videoData, videoControl, soundData, soundControl = 0, 1, 2, 3

const picture = 40 * time.Millisecond

func stampOf(p udp.Packet) uint32 { return binary.BigEndian.Uint32(p.Data[4:]) }

// renumbered returns the trace as a sender with other starting values would send it.
func (tr trace) renumbered(ssrc uint32, sequence uint16, stamp uint32) trace {
	add := func(field []byte, n uint32) { binary.BigEndian.PutUint32(field, binary.BigEndian.Uint32(field)+n) }
	return tr.edited(func(p *udp.Packet) {
		if p.Endpoint%2 == 1 {
			add(p.Data[4:], ssrc)
			add(p.Data[16:], stamp)
			return
		}
		binary.BigEndian.PutUint16(p.Data[2:], binary.BigEndian.Uint16(p.Data[2:])+sequence)
		add(p.Data[4:], stamp)
		add(p.Data[8:], ssrc)
	})
}

// offset returns how much later than the picture at index the sound with that hash is.
func (m media) offset(t *testing.T, index int, sum string) time.Duration {
	t.Helper()
	for _, s := range slices.Backward(m[demux.Audio]) {
		if s.md5 == sum {
			return s.time - m[demux.Video][index].time
		}
	}
	t.Fatal("the sound is missing")
	return 0
}

func near(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if (got - want).Abs() > 2*time.Millisecond {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// In the FFmpeg capture, frame 360 of the sound is this far from picture 175,
// which is shown 79 ms and seven seconds after the first frame.
const soundAfterLastKey = 360*1024*time.Second/48000 - 7079*time.Millisecond

func TestFFmpegCaptureGivesTheSourcesSamples(t *testing.T) {
	rows, sound := testutil.Rows(t, "sources/av.mp4"), sums(t, "sources/av.mp4", demux.Audio)
	rows = slices.DeleteFunc(rows, func(r testutil.Row) bool { return r.Kind != "video" })
	whole := ffmpegTrace(t)
	// Repeat every packet, and swap neighbours.
	jumbled := whole.edited(func(*udp.Packet) {})
	for i := 1; i+1 < len(jumbled.packets); i += 3 {
		if a, b := &jumbled.packets[i], &jumbled.packets[i+1]; b.Time.Sub(a.Time) < 50*time.Millisecond {
			a.Data, b.Data, a.Endpoint, b.Endpoint = b.Data, a.Data, b.Endpoint, a.Endpoint
		}
	}
	for i := len(jumbled.packets) - 1; i > 5; i-- {
		again := jumbled.packets[i-5]
		again.Time = jumbled.packets[i].Time
		jumbled.packets = slices.Insert(jumbled.packets, i, again)
	}
	for name, tr := range map[string]trace{
		"as sent": whole, "jumbled": jumbled, "wrapping": whole.renumbered(0, 0xffff-100, -stampOf(whole.packets[100])),
	} {
		t.Run(name, func(t *testing.T) {
			eachMode(t, func(t *testing.T, m mode) {
				o := tr.receive(t, m)
				got := o.media(t)
				same(t, "pictures", got.exact(demux.Video), sums(t, "sources/av.mp4", demux.Video))
				want := sound[:366]
				if m == played {
					// Four frames are from before the first picture and come after it. The fifth overlaps them.
					want = want[5:]
				}
				same(t, "sound", got.exact(demux.Audio), want)
				for i, s := range got[demux.Video] {
					near(t, fmt.Sprint("picture ", i), s.time-got[demux.Video][0].time, time.Duration(rows[i].PTS-rows[0].PTS)*picture/512)
				}
				near(t, "sound against pictures", got.offset(t, 175, sound[360]), soundAfterLastKey)
				if conforms(t, o.data); o.tally.Lost+o.tally.Malformed > 0 {
					t.Errorf("counts: %+v", o.tally)
				}
			})
		})
	}
}

func TestLateSenderReportsAlignTheTracks(t *testing.T) {
	tr := ffmpegTrace(t)
	start := tr.packets[0].Time
	tr = tr.without(func(_ int, p udp.Packet) bool { return p.Endpoint%2 == 1 && p.Time.Sub(start) < 2*time.Second })
	eachMode(t, func(t *testing.T, m mode) {
		got := tr.receive(t, m).media(t)
		near(t, "sound against pictures", got.offset(t, 175, sums(t, "sources/av.mp4", demux.Audio)[360]), soundAfterLastKey)
	})
}

func TestSenderRestarts(t *testing.T) {
	once, want := ffmpegTrace(t), sums(t, "sources/av.mp4", demux.Video)
	count := uint16(len(once.without(func(_ int, p udp.Packet) bool { return p.Endpoint != videoData }).packets))
	for name, again := range map[string]trace{
		"another SSRC":      once.renumbered(1, 30000, 1<<30),
		"the same SSRC":     once.renumbered(0, 50000, 3<<30),
		"the same numbers":  once.renumbered(0, 0, 1<<29),
		"only a time stamp": once.renumbered(0, count, 1<<29).without(func(_ int, p udp.Packet) bool { return p.Endpoint >= soundData }),
	} {
		t.Run(name, func(t *testing.T) {
			eachMode(t, func(t *testing.T, m mode) {
				for _, pause := range []time.Duration{0, 20 * time.Second} {
					got := once.then(pause, again).receive(t, m).media(t)
					same(t, "pictures", got.exact(demux.Video), slices.Repeat(want, 2))
					if n := len(got[demux.Video]); n != 400 || got[demux.Video][200].time < got[demux.Video][199].time {
						t.Fatalf("%d pictures, or time runs back", n)
					}
					if len(got[demux.Audio]) > 400 {
						near(t, "sound against pictures", got.offset(t, 375, sums(t, "sources/av.mp4", demux.Audio)[360]), soundAfterLastKey)
					}
				}
			})
		})
	}
	// What follows a restart must not be taken to follow from what came before it.
	again := once.renumbered(1, 30000, 1<<30).without(func(i int, _ udp.Packet) bool { return i >= 1 && i <= 3 })
	same(t, "pictures", once.then(time.Second, again).receive(t, fromCapture).media(t).exact(demux.Video), slices.Concat(want, want[25:]))
}

func TestLostPicturesAndSoundKeepTheirPlace(t *testing.T) {
	whole := ffmpegTrace(t)
	for name, drop := range map[string][]int{"a P": {7}, "a B": {9}, "the last of a group": {27}, "a run": {40, 41, 42, 43, 44, 45, 46}, "two apart": {10, 13}, "sound": {58}} {
		t.Run(name, func(t *testing.T) {
			for _, m := range []mode{fromCapture, fromSocket} {
				want := whole.receive(t, m).media(t)
				o := whole.without(func(i int, _ udp.Packet) bool { return slices.Contains(drop, i) }).receive(t, m)
				for kind, got := range o.media(t) {
					times := func(samples []sample) (list []string) {
						for _, s := range samples {
							list = append(list, fmt.Sprintf("%012d", s.time))
						}
						return slices.Sorted(slices.Values(list))
					}
					same(t, "times of "+string(kind), times(got), times(want[kind]))
				}
				if o.tally.Lost != int64(len(drop)) {
					t.Errorf("%d packets count as lost", o.tally.Lost)
				}
			}
		})
	}
}

func TestLongOutage(t *testing.T) {
	whole := sendRTP(t, testutil.Vector("sources/av.mp4"), 64)
	var count uint16
	// Far more packets are lost in the second from 3 s than a step is believed for.
	tr := whole.edited(func(p *udp.Packet) {
		if p.Endpoint == videoData && p.Time.Unix() == 3 {
			count += 50
		} else if p.Endpoint == videoData {
			binary.BigEndian.PutUint16(p.Data[2:], binary.BigEndian.Uint16(p.Data[2:])+count)
		}
	}).without(func(_ int, p udp.Packet) bool { return p.Endpoint == videoData && p.Time.Unix() == 3 })
	want := whole.receive(t, fromCapture).media(t)[demux.Video]
	eachMode(t, func(t *testing.T, m mode) {
		got := tr.receive(t, m).media(t)[demux.Video]
		// Who cannot wait for the outage to end does not learn of the last pictures before it.
		last := got[len(got)-1]
		if len(got) < 198 || len(got) > 200 || m == fromCapture && len(got) != 200 || !last.exact {
			t.Fatalf("%d pictures, ending in %+v", len(got), last)
		}
		near(t, "length", last.time-got[0].time, want[199].time-want[0].time)
	})
}

// lossy is a stream, and what it gives without loss.
type lossy struct {
	trace
	want []sample
	// index gives the picture that each packet is of.
	index map[uint32]int
	// open says that a group's first pictures may depend on the group before.
	open bool
}

func newLossy(t *testing.T, tr trace, open bool) lossy {
	l := lossy{tr, tr.receive(t, fromCapture).media(t)[demux.Video], map[uint32]int{}, open}
	for _, p := range tr.packets {
		if _, seen := l.index[stampOf(p)]; p.Endpoint == videoData && !seen {
			l.index[stampOf(p)] = len(l.index)
		}
	}
	if len(l.want) != len(l.index) || slices.ContainsFunc(l.want, func(s sample) bool { return !s.exact }) {
		t.Fatalf("%d pictures of %d, or some not exact", len(l.want), len(l.index))
	}
	return l
}

// draw loses bursts of packets. It returns the pictures that lost some.
func (l lossy) draw(t *rapid.T) (tr trace, hit map[int]bool) {
	drop, hit := map[int]bool{}, map[int]bool{}
	for range rapid.IntRange(1, 6).Draw(t, "bursts") {
		at := rapid.IntRange(0, len(l.packets)-1).Draw(t, "at") * 7919 % len(l.packets)
		for i := range rapid.IntRange(1, 5).Draw(t, "length") {
			drop[at+i] = true
		}
	}
	return l.without(func(i int, p udp.Packet) bool {
		if drop[i] && p.Endpoint == videoData {
			hit[l.index[stampOf(p)]] = true
		}
		return drop[i]
	}), hit
}

func slicedClip(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "sliced.mp4")
	testutil.FFmpeg(t, "-f", "lavfi", "-i", "testsrc2=s=128x96:r=30000/1001:d=2", "-c:v", "libx264", "-threads", "1", "-x264-params", "slices=3:keyint=12:bframes=3:aud=1", path)
	return path
}

func lossyStreams(t *testing.T) []lossy {
	return []lossy{
		newLossy(t, ffmpegTrace(t), false),
		newLossy(t, sendRTP(t, slicedClip(t), 150), false),
		newLossy(t, sendRTP(t, testutil.Vector("sources/hevc-open-gop.mp4"), 400), true),
	}
}

func TestGroupsThatLostNothingAreExact(t *testing.T) {
	streams := lossyStreams(t)
	testutil.Property(t, 120, func(t *rapid.T) {
		l := streams[rapid.IntRange(0, len(streams)-1).Draw(t, "stream")]
		tr, hit := l.draw(t)
		o := tr.receive(t, rapid.SampledFrom(modes()).Draw(t, "mode"))
		conforms(t, o.data)
		exact := o.media(t).exact(demux.Video)
		var group, previous int // where they start
		for end := 1; end <= len(l.want); end++ {
			if end < len(l.want) && !l.want[end].sync {
				continue
			}
			from, whole := group, true
			if l.open {
				from = previous
			}
			for i := from; i < end; i++ {
				whole = whole && !hit[i]
			}
			for i := group; i < end && whole; i++ {
				if !slices.Contains(exact, l.want[i].md5) {
					t.Fatalf("picture %d is not exact, though only %v lost packets", i, hit)
				}
			}
			previous, group = group, end
		}
	})
}

func TestParameterSetsInBandOnly(t *testing.T) {
	tr := ffmpegTrace(t).without(func(i int, _ udp.Packet) bool { return i == 1 }) // the first group's sets
	tr.media = slices.Clone(tr.media)
	tr.media[0].Parameters = nil
	eachMode(t, func(t *testing.T, m mode) {
		same(t, "pictures", tr.receive(t, m).media(t).exact(demux.Video), sums(t, "sources/av.mp4", demux.Video)[25:])
	})
	if err := tr.without(func(i int, _ udp.Packet) bool { return i > 20 }).receive(t, fromCapture).err; err == nil || !strings.Contains(err.Error(), "parameter sets") {
		t.Errorf("got %v", err)
	}
}

func TestVideoThatStartsLongAfterTheSound(t *testing.T) {
	tr := sendRTP(t, testutil.Vector("sources/av.mp4"), 1400).without(func(_ int, p udp.Packet) bool {
		return p.Endpoint == videoData && p.Time.Before(time.Unix(5, 5e8))
	})
	tr.media[0].Parameters = nil
	eachMode(t, func(t *testing.T, m mode) {
		got := tr.receive(t, m).media(t)
		same(t, "pictures", got.exact(demux.Video), sums(t, "sources/av.mp4", demux.Video)[150:])
		same(t, "sound", got.exact(demux.Audio), sums(t, "sources/av.mp4", demux.Audio))
	})
}

func soundTrace(t *testing.T, format string, packets ...[]byte) trace {
	tr := newTrace(t, saveFile(t, "a.sdp", []byte("m=audio 5004 RTP/AVP 97\na=rtpmap:97 "+format)))
	for i, data := range packets {
		tr.packets = append(tr.packets, udp.Packet{Time: time.Unix(0, int64(i)*2e7), Data: data})
	}
	return tr
}

func TestSoundPackets(t *testing.T) {
	const aac = "mpeg4-generic/48000\na=fmtp:97 mode=AAC-hbr;config=1188"
	for name, c := range map[string]struct {
		tr   trace
		want string
	}{
		"AAC in fragments, of which one is lost": {soundTrace(t, aac,
			rtpPacket(97, 1, 0, false, 0, 16, 0, 3<<3, 'a', 'b'), rtpPacket(97, 2, 0, true, 0, 16, 0, 3<<3, 'c'),
			rtpPacket(97, 4, 1024, true, 0, 16, 0, 3<<3, 'f'), rtpPacket(97, 5, 2048, true, 0, 16, 0, 1<<3, 'g'),
			rtpPacket(97, 6, 3075, true, 0, 16, 0, 1<<3, 'h'),
		), "0 abc, 1024 lost, 2048 g, 3072 h"},
		"interleaved AAC": {soundTrace(t, aac+";maxDisplacement=3072",
			rtpPacket(97, 1, 0, true, 0, 32, 0, 8, 0, 9, 'a', 'c'), rtpPacket(97, 2, 1024, true, 0, 32, 0, 8, 0, 9, 'b', 'd'),
		), "0 a, 1024 b, 2048 c, 3072 d"},
		"malformed AAC": {soundTrace(t, aac,
			rtpPacket(97, 1, 0, true, 0, 16, 0, 8, 'a'), rtpPacket(97, 2, 1024, true, 0xff, 0xff, 0, 8, 'b'), rtpPacket(97, 3, 2048, true, 0, 16, 0, 8, 'c'),
		), "0 a, 1024 lost, 2048 c"},
		"Opus with a loss, a pause and a tone": {soundTrace(t, "opus/48000/2",
			rtpPacket(97, 1, 0, false, 'x'), rtpPacket(97, 3, 1920, false, 'x'), rtpPacket(101, 4, 1920, false, 1, 2, 3, 4), rtpPacket(97, 5, 9600, true, 'x'),
		), "0 x, 960 lost, 1920 x, 9600 x"},
	} {
		d, err := demux.New(t.Context(), c.tr.receive(t, fromSocket).open(t), demux.Options{})
		must(t, err)
		var got []string
		for event, err := d.Next(t.Context()); err == nil; event, err = d.Next(t.Context()) {
			if s, ok := event.(*demux.Sample); ok && s.State == demux.Lost {
				got = append(got, fmt.Sprint(s.PTS, " lost"))
			} else if ok {
				got = append(got, fmt.Sprintf("%d %s", s.PTS, s.Data))
			}
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s: got %q, want %s", name, got, c.want)
		}
	}
}

func TestRTPMemoryIsBounded(t *testing.T) {
	s := newTrace(t, ffmpegSource()).source
	filler := make([]byte, 60000)
	t.Run("a picture without end", func(t *testing.T) {
		flood(t, s, 1500, 40<<20, func(i int) []byte {
			return rtpPacket(96, uint16(i), 0, false, append([]byte{0x7c, 5}, filler...)...)
		})
	})
	t.Run("every second packet lost", func(t *testing.T) {
		flood(t, s, 2000, 100<<20, func(i int) []byte {
			return rtpPacket(96, uint16(2*i), uint32(i)*3000, true, append([]byte{0x65, 0x88}, filler...)...)
		})
	})
	t.Run("a new source for each packet", func(t *testing.T) {
		flood(t, s, 1000, 10<<20, func(i int) []byte {
			p := rtpPacket(96, uint16(i), 0, true, append([]byte{0x65, 0x88}, filler...)...)
			binary.BigEndian.PutUint32(p[8:], uint32(i))
			return p
		})
	})
}
