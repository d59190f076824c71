package receive

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/receive/send"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/pmff"
)

// This file builds packets and hint tracks from the standards' text, without the
// product's own senders.

func pattern(n int, seed byte) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func tinySegment() []byte {
	return slices.Concat(box.Make("styp", []byte("msdh\x00\x00\x00\x00")), box.Make("mdat", pattern(170, 9)))
}

func gzipped(data []byte) []byte {
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	_, _ = w.Write(data)
	_ = w.Close()
	return buf.Bytes()
}

// alc is how one FLUTE object is sent.
type alc struct {
	tsi, toi uint64
	// wide is the O field; with it the TSI has its 32-bit part. full leaves out the half words.
	wide int
	full bool
	// old adds the time fields of RFC 3451.
	old           bool
	scheme        byte
	symbol, block int
	// group is how many symbols a packet has, if more than one.
	group int
	fti   bool
}

func (a alc) next() alc {
	a.toi++
	return a
}

func field(v uint64, size int) []byte {
	all := binary.BigEndian.AppendUint64(make([]byte, 8), v)
	return all[len(all)-size:]
}

func (a alc) header(length int, extensions ...byte) []byte {
	half, long := 1, min(a.wide, 1)
	if a.full {
		half = 0
	}
	h := slices.Concat([]byte{0x14, byte(long<<7 | a.wide<<5 | half<<4), 0, a.scheme}, make([]byte, 8), field(a.tsi, 4*long+2*half), field(a.toi, 4*a.wide+2*half))
	if a.old {
		h[1] |= 0x0c
		h = append(h, "SCT ERT "...)
	}
	h = append(append(h, 2, 2, 0, 0, 0, 0, 0, 0), extensions...) // EXT_TIME, to be passed over
	if a.fti {
		h = slices.Concat(h, []byte{64, 4}, field(uint64(length), 6), field(uint64(a.symbol), 4), field(uint64(a.block), 4))
	}
	h[2] = byte(len(h) / 4)
	return h
}

// packets follows the partitioning algorithm of RFC 5052 section 9.1 step by step.
func (a alc) packets(data []byte, extensions ...byte) (packets [][]byte) {
	header := a.header(len(data), extensions...)
	total := (len(data) + a.symbol - 1) / a.symbol
	blocks := (total + a.block - 1) / a.block
	large, small := (total+blocks-1)/blocks, total/blocks
	for block := range blocks {
		count := small
		if block < total-small*blocks {
			count = large
		}
		for esi := 0; esi < count; esi += max(a.group, 1) {
			n := min(min(max(a.group, 1), count-esi)*a.symbol, len(data))
			packets, data = append(packets, slices.Concat(header, field(uint64(block), 2), field(uint64(esi), 2), data[:n])), data[n:]
		}
	}
	return packets
}

func (a alc) entry(location string, data []byte, more string) string {
	sum := md5.Sum(data)
	return fmt.Sprintf(`<File TOI="%d" Content-Location="%s" Transfer-Length="%d" Content-MD5="%s" FEC-OTI-Encoding-Symbol-Length="%d" FEC-OTI-Maximum-Source-Block-Length="%d" %s/>`,
		a.toi, location, len(data), base64.StdEncoding.EncodeToString(sum[:]), a.symbol, a.block, more)
}

func fdtDocument(entries ...string) []byte {
	return fmt.Appendf(nil, `<FDT-Instance xmlns:m="urn:x" Content-Type="video/mp4">%s</FDT-Instance>`, entries)
}

func (a alc) fdt(instance int, entries ...string) [][]byte {
	return a.encodedFDT(instance, 0, fdtDocument(entries...))
}

func (a alc) encodedFDT(instance int, encoding byte, document []byte) [][]byte {
	a.toi, a.fti, a.group, a.symbol = 0, true, 0, max(a.symbol, 200)
	return a.packets(document, slices.Concat([]byte{192}, field(2<<20|uint64(instance), 3), []byte{193, encoding, 0, 0})...)
}

// fluteTrace sends packets a millisecond apart.
func fluteTrace(t failer, lists ...[][]byte) trace {
	tr := newTrace(t, gpacSource)
	for i, data := range slices.Concat(lists...) {
		tr.packets = append(tr.packets, udp.Packet{Time: time.Unix(0, int64(i)*1e6), Data: data})
	}
	return tr
}

func rtpPacket(payloadType byte, sequence uint16, stamp uint32, marker bool, payload ...byte) []byte {
	if marker {
		payloadType |= 0x80
	}
	return slices.Concat([]byte{0x80, payloadType}, field(uint64(sequence), 2), box.Words(stamp, 0x55), payload)
}

// recordedHints returns the file that a recorder would make of the video packets
// of the FFmpeg capture: each in a hint sample of its own, with its payload.
func recordedHints(tr trace) []byte {
	var data, sizes []byte
	var count, first uint32
	for _, p := range tr.packets {
		if p.Endpoint != 0 {
			continue
		}
		stamp := binary.BigEndian.Uint32(p.Data[4:])
		if count++; count == 1 {
			first = stamp
		}
		sample := slices.Concat([]byte{0, 1, 0, 0, 0, 0, 0, 0}, p.Data[:4], []byte{0, 4, 0, 3},
			box.Words(16), box.Make("rtpo", box.Words(stamp-first-(count-1)*3000)),
			make([]byte, 16), []byte{1, 1, p.Data[12]}, make([]byte, 13),
			[]byte{2, 0xff}, field(uint64(len(p.Data)-13), 2), box.Words(count, 80, 0x10001), p.Data[13:])
		data, sizes = append(data, sample...), append(sizes, box.Words(uint32(len(sample)))...)
	}
	m := tr.media[0]
	ftyp := box.Make("ftyp", []byte("isom\x00\x00\x00\x00"))
	return slices.Concat(ftyp, box.Make("mdat", data), box.Make("moov",
		box.Make("mvhd", box.Words(0, 0, 0, 1000), make([]byte, 84)),
		box.Make("trak", box.Make("tkhd", box.Words(3, 0, 0, 1), make([]byte, 68)),
			box.Make("mdia", box.Make("mdhd", box.Words(0, 0, 0, 90000, 0, 0)), box.Make("hdlr", box.Words(0, 0), []byte("hint"), make([]byte, 13)),
				box.Make("minf", box.Make("stbl",
					box.Make("stsd", box.Words(0, 1), box.Make("rrtp", box.Words(0, 1, 0x10001, 1500), box.Make("tims", box.Words(90000)))),
					box.Make("stts", box.Words(0, 1, count, 3000)), box.Make("stsc", box.Words(0, 1, 1, count, 1)),
					box.Make("stsz", box.Words(0, 0, count), sizes), box.Make("stco", box.Words(0, 1, uint32(len(ftyp)+8)))))),
			box.Make("udta", box.Make("hnti", box.Make("sdp ",
				[]byte("m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=fmtp:96 sprop-parameter-sets="+m.Parameters["sprop-parameter-sets"])))))))
}

// collector is a udp.Sink that keeps what is sent to consecutive ports.
type collector struct {
	port    uint16
	packets []udp.Packet
}

func (c *collector) Send(_ context.Context, at time.Duration, to netip.AddrPort, data []byte) error {
	c.packets = append(c.packets, udp.Packet{Endpoint: int(to.Port() - c.port), Time: time.Unix(0, 0).Add(at), Data: bytes.Clone(data)})
	return nil
}

func (*collector) Close() error { return nil }

func sendOptions(port uint16, packet int) send.Options {
	return send.Options{Host: netip.MustParseAddr("127.0.0.1"), Ports: []uint16{port}, Packet: packet, Speed: 1, Repeat: 1}
}

func newRTP(t testing.TB, path string, o send.Options) *send.RTP {
	f, err := pmff.Open(path)
	must(t, err)
	t.Cleanup(func() { _ = f.Close() })
	d, err := demux.New(t.Context(), f, demux.Options{})
	must(t, err)
	r, err := send.NewRTP(d, o, func(note string) { t.Error(note) })
	must(t, err)
	return r
}

// sendRTP returns what the product sends of a file.
func sendRTP(t testing.TB, path string, packet int) trace {
	r, c := newRTP(t, path, sendOptions(5004, packet)), collector{port: 5004}
	_, err := r.Send(t.Context(), &c)
	must(t, err)
	tr := newTrace(t, saveFile(t, "sent.sdp", r.Description()))
	tr.packets = c.packets
	return tr
}
