package receive

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/receive/hint"
	"github.com/pmffplay/pmffplay/internal/receive/rtp"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// pack joins packets for the fuzzer: each follows its endpoint, its delay and its length.
func pack(packets []udp.Packet, limit int) (data []byte) {
	for _, p := range packets {
		body := p.Data[:min(len(p.Data), limit)]
		data = append(binary.BigEndian.AppendUint16(append(data, byte(p.Endpoint), 6), uint16(len(body))), body...)
	}
	return data
}

func (tr trace) unpack(data []byte) trace {
	now := time.Unix(0, 0)
	for len(data) >= 4 {
		n := min(int(binary.BigEndian.Uint16(data[2:])), len(data)-4)
		now = now.Add(time.Duration(data[1]) * time.Duration(data[1]) * time.Millisecond)
		tr.packets = append(tr.packets, udp.Packet{Endpoint: int(data[0]) % len(tr.endpoints), Time: now, Data: data[4 : 4+n : 4+n]})
		data = data[4+n:]
	}
	return tr
}

// FuzzFLUTE asserts that whatever arrives, reception goes on: the output is a
// valid partial file, and a good object that follows is in it.
func FuzzFLUTE(f *testing.F) {
	file := pattern(150, 1)
	plain := alc{tsi: 1, toi: 1, symbol: 32, block: 2, fti: true}
	zipped := alc{tsi: 2, toi: 1 << 40, wide: 3, symbol: 64, block: 9}
	for i, packets := range [][][]byte{
		slices.Concat(plain.fdt(1, plain.entry("a", file, `IndependentUnitPositions="0 9"`)), plain.packets(file)[1:], plain.packets(file)),
		slices.Concat(zipped.packets(gzipped(file)), zipped.fdt(2, zipped.entry("b", gzipped(file), `Content-Encoding="gzip"`))),
		slices.Concat(plain.encodedFDT(3, 3, gzipped(fdtDocument(plain.entry("c", file, "")))), plain.packets(file), plain.packets(pattern(150, 2))),
		slices.Concat(zipped.packets(tinySegment()), zipped.next().next().packets(tinySegment()), zipped.packets(tinySegment())),
	} {
		for m := range modes() {
			f.Add(byte(m), pack(fluteTrace(f, packets).packets, 2000+i))
		}
	}
	good := alc{tsi: 0x7e57ab1e, toi: 77, wide: 1, symbol: 100, block: 9}
	last := fluteTrace(f, good.fdt(1, good.entry("http://origin.test/last", tinySegment(), "")), good.packets(tinySegment()))
	f.Fuzz(func(t *testing.T, m byte, data []byte) {
		tr := newTrace(t, gpacSource).unpack(data)
		if len(tr.packets) == 0 || bytes.Contains(data, []byte("\x7e\x57\xab\x1e")) {
			return
		}
		o := tr.then(time.Second, last).receive(t, modes()[int(m)%3])
		// What is played may hold a source twice, which a stored file must not.
		if must(t, o.open(t).Close()); o.mode != played {
			conforms(t, o.data)
		}
		if !bytes.Contains(o.data, tinySegment()) {
			t.Fatal("the good object is missing")
		}
	})
}

const fuzzDescription = `v=0
m=video 5004 RTP/AVP 96
a=rtpmap:96 H264/90000
a=fmtp:96 sprop-parameter-sets=Z2QADKzZQUGfnwEQAAADABAAAAMDIPFCmWA=,aOvssiw=
m=audio 5006 RTP/AVP 97
a=rtpmap:97 MPEG4-GENERIC/48000/1
a=fmtp:97 mode=AAC-hbr;config=1188
m=video 5008 RTP/AVP 96
a=rtpmap:96 H265/90000
m=audio 5010 RTP/AVP 97
a=rtpmap:97 opus/48000/2
m=audio 5012 RTP/AVP 97
a=rtpmap:97 MPEG4-GENERIC/48000/1
a=fmtp:97 config=1188;sizelength=6;indexlength=2;indexdeltalength=2;ctsdeltalength=16;auxiliarydatasizelength=8;maxdisplacement=4096
`

// FuzzRTP asserts that whatever arrives, the output is a valid partial file whose
// samples can all be read, at times that only move forward.
func FuzzRTP(f *testing.F) {
	avc := ffmpegTrace(f)
	hevc := sendRTP(f, testutil.Vector("sources/hevc-open-gop.mp4"), 100).edited(func(p *udp.Packet) { p.Endpoint += 4 })
	var sound []udp.Packet
	for i := range uint16(6) {
		sound = append(sound,
			udp.Packet{Endpoint: 2, Data: rtpPacket(97, i*i, uint32(i)*2048, true, 0, 32, 0, 16, 0, 8, 1, 2, 3)},
			udp.Packet{Endpoint: 6, Data: rtpPacket(97, i*i, uint32(i*i)*960, false, 0xfc, 1, 2)},
			udp.Packet{Endpoint: 8, Data: rtpPacket(97, i, uint32(i)*1024, true, 0, 18, 4, 2, 0x80, 0, 1, 2)})
	}
	for m := range modes() {
		f.Add(byte(m), pack(avc.packets[:40], 52))
		f.Add(byte(m), pack(avc.without(func(i int, _ udp.Packet) bool { return i%4 == 2 || i > 40 }).packets, 52))
		f.Add(byte(m), pack(slices.Concat(hevc.packets[:6], hevc.packets[70:85]), 120))
		f.Add(byte(m), pack(slices.Concat(avc.packets[:5], sound), 40))
	}
	empty := newTrace(f, saveFile(f, "fuzz.sdp", []byte(fuzzDescription)))
	f.Fuzz(func(t *testing.T, m byte, data []byte) {
		o := empty.unpack(data).receive(t, modes()[int(m)%3])
		if !o.store.Used() {
			return
		}
		must(t, o.err)
		conforms(t, o.data)
		advances(t, o.open(t))
	})
}

// advances reads a file, and fails if a track's time stands still or restarts.
func advances(t *testing.T, f *pmff.File) {
	defer f.Close()
	d, err := demux.New(t.Context(), f, demux.Options{})
	must(t, err)
	next := map[int]int64{}
	for {
		event, err := d.Next(t.Context())
		if errors.Is(err, io.EOF) {
			return
		}
		must(t, err)
		if s, ok := event.(*demux.Sample); ok {
			if s.DTS < next[s.Track.ID] || s.Duration <= 0 {
				t.Fatalf("track %d: a sample at %d of length %d follows one that ends at %d", s.Track.ID, s.DTS, s.Duration, next[s.Track.ID])
			}
			next[s.Track.ID] = s.DTS + s.Duration
		}
	}
}

// FuzzHints asserts that a conversion ends, with an error or with a valid file.
func FuzzHints(f *testing.F) {
	f.Add(testutil.Read(f, capturePath("rrtp-tiny.mp4")))
	f.Add(recordedHints(ffmpegTrace(f).without(func(i int, p udp.Packet) bool { return i > 12 || len(p.Data) > 300 })))
	f.Fuzz(func(t *testing.T, data []byte) {
		in, err := pmff.New(bytes.NewReader(data), pmff.Options{})
		if err != nil || len(in.Sources()) == 0 {
			return
		}
		only, err := hint.Only(in.Sources()[0])
		must(t, err)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var out bytes.Buffer
		if !only || hint.Convert(ctx, in, &out) != nil {
			must(t, ctx.Err())
			return
		}
		conforms(t, out.Bytes())
		converted, err := pmff.New(bytes.NewReader(out.Bytes()), pmff.Options{})
		must(t, err)
		advances(t, converted)
	})
}

// FuzzSDP asserts that a description that is accepted can be received with.
func FuzzSDP(f *testing.F) {
	f.Add([]byte(fuzzDescription))
	f.Add(append(testutil.Read(f, ffmpegSource()), "a=rtcp:9\na=source-filter: incl IN IP4 * 127.0.0.1\n"...))
	packets := ffmpegTrace(f).packets[24:33]
	f.Fuzz(func(t *testing.T, data []byte) {
		rtp.IsDescription(data)
		media, _, err := rtp.ParseSDP(data)
		if err != nil {
			return
		}
		route := rtp.Route{Data: []int{0, len(media) - 1}}
		if o := (trace{source{media: media, routes: slices.Repeat([]rtp.Route{route}, 4)}, packets}).receive(t, fromCapture); o.store.Used() {
			advances(t, o.open(t))
		}
	})
}
