package receive

import (
	"bytes"
	"compress/flate"
	"compress/zlib"
	"encoding/binary"
	"fmt"
	"io"
	"net/url"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func contentOf(t failer, s *pmff.Source) []byte {
	data, err := io.ReadAll(io.NewSectionReader(s, 0, s.Size()))
	must(t, err)
	return data
}

// listing describes each source as "name size holes", and fails if a byte that
// counts as received is not that of the file at the same index.
func listing(t *testing.T, o *outcome, files ...[]byte) string {
	t.Helper()
	conforms(t, o.data)
	var lines []string
	for i, s := range o.open(t).Sources() {
		line := fmt.Sprint(s.Name(), " ", s.Size())
		for _, h := range s.Holes(nil, pmff.Range{End: s.Size()}) {
			switch {
			case h.UnknownSize:
				line += fmt.Sprint(" gap@", h.Start)
			case h.Corrupt:
				line += fmt.Sprint(" corrupt ", h.Range)
			default:
				line += fmt.Sprint(" ", h.Range)
			}
		}
		for run := s.NextData(0); run.Len() > 0; run = s.NextData(run.End) {
			if i >= len(files) || run.End > int64(len(files[i])) || !bytes.Equal(contentOf(t, s)[run.Start:run.End], files[i][run.Start:run.End]) {
				t.Fatalf("%s has wrong bytes in %v", line, run)
			}
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "; ")
}

func expect(t *testing.T, tr trace, want string, files ...[]byte) {
	t.Helper()
	for _, m := range []mode{fromCapture, fromSocket} {
		if got := listing(t, tr.receive(t, m), files...); got != want {
			t.Errorf("from a %s:\n got %s\nwant %s", m, got, want)
		}
	}
}

func except(packets [][]byte, indexes ...int) (kept [][]byte) {
	for i, p := range packets {
		if !slices.Contains(indexes, i) {
			kept = append(kept, p)
		}
	}
	return kept
}

func TestGPACCaptureGivesEverySample(t *testing.T) {
	eachMode(t, func(t *testing.T, m mode) {
		o := gpacTrace(t).receive(t, m)
		got := o.media(t)
		same(t, "pictures", got.exact(demux.Video), sums(t, "sources/dash-video.mp4", demux.Video))
		same(t, "sound", got.exact(demux.Audio), sums(t, "sources/dash-audio.mp4", demux.Audio))
		if conforms(t, o.data); o.tally.Lost+o.tally.Malformed > 0 || len(o.notes) > 0 {
			t.Errorf("a whole capture gives %+v and %q", o.tally, o.notes)
		}
	})
}

// A group of pictures is exact if its bytes, its fragment's table and a header
// arrived, whichever FDTs did not.
func TestGPACCaptureUnderLoss(t *testing.T) {
	whole, rows := gpacTrace(t), testutil.Rows(t, "sources/dash-video.mp4")
	const videoTSI, symbol, header, group = 10, 1416, 835, 25
	starts := []int64{header}
	for _, s := range whole.receive(t, fromCapture).open(t).Sources() {
		if strings.Contains(s.Name(), "chunk-stream0") {
			starts = append(starts, starts[len(starts)-1]+s.Size())
		}
	}
	known := slices.Concat(sums(t, "sources/dash-video.mp4", demux.Video), sums(t, "sources/dash-audio.mp4", demux.Audio))
	testutil.Property(t, 60, func(t *rapid.T) {
		m := rapid.SampledFrom(modes()).Draw(t, "mode")
		drop := rapid.SliceOfN(rapid.IntRange(0, len(whole.packets)-1), 1, 12).Draw(t, "drop")
		var holes []pmff.Range
		tr := whole.without(func(i int, p udp.Packet) bool {
			lost := slices.Contains(drop, i*37%len(whole.packets))
			if toi := binary.BigEndian.Uint16(p.Data[10:]); lost && toi > 0 && p.Data[9] == videoTSI {
				at := starts[toi-1] + symbol*int64(p.Data[15])
				if holes = append(holes, pmff.Range{Start: at, End: min(at+symbol, starts[toi])}); p.Data[15] == 0 {
					holes = append(holes, pmff.Range{Start: at, End: starts[toi]})
				}
			}
			return lost
		})
		got := tr.receive(t, m).media(t)
		for _, s := range slices.Concat(got[demux.Video], got[demux.Audio]) {
			if s.state == demux.Intact && !slices.Contains(known, s.md5) {
				t.Fatalf("a wrong sample is intact: %+v", s)
			}
		}
		exact := got.exact(demux.Video)
		var start, end int64
		for gop := range slices.Chunk(rows, group) {
			start, end = end, gop[group-1].Offset+gop[group-1].Size
			hit := slices.ContainsFunc(holes, func(h pmff.Range) bool { return h.Start < end && h.End > start })
			if !hit && slices.ContainsFunc(gop, func(r testutil.Row) bool { return !slices.Contains(exact, r.MD5) }) {
				t.Fatalf("the group at %d lost nothing, and is not exact", gop[0].DTS)
			}
		}
	})
}

func TestEveryHeaderLayout(t *testing.T) {
	file := pattern(1000, 1)
	for wide := range 4 {
		for _, a := range []alc{
			{tsi: 7, toi: 300, wide: wide, symbol: 30, block: 5},
			{tsi: 7, toi: 300, wide: wide, symbol: 30, block: 7, old: true, fti: true, group: 3},
			{tsi: 1 << 31, toi: 1<<(min(max(wide, 1), 2)*32-1) + 9, wide: max(wide, 1), full: true, symbol: 1000, block: 1},
		} {
			expect(t, fluteTrace(t, a.fdt(1, a.entry("f", file, "")), a.packets(file)), "f 1000", file)
		}
	}
}

func TestTOIsThatDifferOnlyAbove64Bits(t *testing.T) {
	a, low, high := alc{toi: 5, wide: 3, symbol: 100, block: 9}, pattern(200, 1), pattern(200, 2)
	packets := a.packets(high)
	for _, p := range packets {
		p[4+8+6+5] = 1
	}
	entry := strings.Replace(a.entry("high", high, ""), `"5"`, `"18446744073709551621"`, 1)
	expect(t, fluteTrace(t, a.fdt(1, a.entry("low", low, ""), entry), a.packets(low), packets), "low 200; high 200", low, high)
}

func TestFDTInAnyState(t *testing.T) {
	a, file := alc{tsi: 1, toi: 1, symbol: 100, block: 4}, pattern(950, 1)
	entry, packets := a.entry("f", file, ""), a.packets(file)
	fdt := a.fdt(1, entry, "<!--"+strings.Repeat("-x", 200)+"-->")
	var zlibbed, deflated bytes.Buffer
	deflater, _ := flate.NewWriter(&deflated, 5)
	for _, w := range []io.WriteCloser{zlib.NewWriter(&zlibbed), deflater} {
		_, _ = w.Write(fdtDocument(entry))
		must(t, w.Close())
	}
	backwards := slices.Concat(fdt, packets, packets)
	slices.Reverse(backwards)
	for name, tr := range map[string]trace{
		"late":           fluteTrace(t, packets).then(3*time.Second, fluteTrace(t, fdt)),
		"repeated":       fluteTrace(t, fdt, packets[:5], fdt, packets[5:], a.fdt(2, entry)),
		"in two rounds":  fluteTrace(t, except(fdt, 1), packets, except(fdt, 0)),
		"backwards":      fluteTrace(t, backwards),
		"zlib":           fluteTrace(t, a.encodedFDT(1, 1, zlibbed.Bytes()), packets),
		"deflate":        fluteTrace(t, a.encodedFDT(1, 2, deflated.Bytes()), packets),
		"gzip":           fluteTrace(t, a.encodedFDT(1, 3, gzipped(fdtDocument(entry))), packets),
		"with a BOM":     fluteTrace(t, a.encodedFDT(1, 0, append([]byte("\ufeff"), fdtDocument(entry)...)), packets),
		"after nonsense": fluteTrace(t, a.encodedFDT(1, 0, []byte("<FDT-Instance><File")), [][]byte{{}, {0x10, 0, 9, 0}}, fdt, packets),
	} {
		t.Run(name, func(t *testing.T) { expect(t, tr, "f 950", file) })
	}
}

func TestObjectWithoutFDT(t *testing.T) {
	file := tinySegment()
	one, many := alc{tsi: 1, toi: 4, symbol: 20, block: 99}, alc{tsi: 1, toi: 4, symbol: 20, block: 4}
	told := many
	told.fti = true
	const name = "unnamed:tsi-1#toi=4"
	expect(t, fluteTrace(t, except(told.packets(file), 3)), name+" 194 {60 80}", file)
	expect(t, fluteTrace(t, except(one.packets(file), 3)), name+" 194 {60 80}", file)
	expect(t, fluteTrace(t, except(one.packets(file), 9)), name+" 180 gap@180", file)
	expect(t, fluteTrace(t, except(many.packets(file), 5)), name+" 194 {100 120}", file)
	// Nothing says how long the first block was, so the others cannot be placed.
	expect(t, fluteTrace(t, except(many.packets(file), 3)), name+" 60 gap@60", file)
}

func TestCarouselFillsHoles(t *testing.T) {
	a, x, y := alc{tsi: 1, toi: 1, symbol: 100, block: 4}, pattern(950, 1), pattern(300, 2)
	b := a.next()
	fdt := a.fdt(1, a.entry("x", x, ""), b.entry("y", y, ""))
	first := fluteTrace(t, fdt, except(a.packets(x), 0, 4, 9), b.packets(y))
	second := fluteTrace(t, fdt, except(a.packets(x), 1, 4), except(b.packets(y), 0))
	expect(t, first, "x 950 {0 100} {400 500} {900 950}; y 300", x, y)
	expect(t, first.then(20*time.Second, second), "x 950 {400 500}; y 300", x, y)
	all := first.then(20*time.Second, second).then(5*time.Minute, fluteTrace(t, a.packets(x), b.packets(y)))
	expect(t, all, "x 950; y 300", x, y)
	if o := all.receive(t, fromSocket); o.tally.Lost != 0 {
		t.Errorf("%d packets count as lost", o.tally.Lost)
	}
	// Joined in the middle of a round.
	expect(t, fluteTrace(t, a.packets(x)[6:], b.packets(y), fdt, a.packets(x)), "x 950; y 300", x, y)
}

func TestObjectThatNeverArrivedIsAGap(t *testing.T) {
	a, file := alc{tsi: 1, toi: 1, symbol: 100, block: 4}, pattern(200, 1)
	b, c := a.next(), a.next().next()
	first, last := slices.Concat(a.fdt(1, a.entry("a", file, "")), a.packets(file)), c.packets(file)
	expect(t, fluteTrace(t, first, b.fdt(2, b.entry("b", file, "")), c.fdt(3, c.entry("c", file, "")), last), "a 200; b 200 {0 200}; c 200", file, nil, file)
	expect(t, fluteTrace(t, first, c.fdt(3, c.entry("c", file, "")), last), "a 200; unnamed:c#toi=2 0 gap@0; c 200", file, nil, file)
	// No FDT is missing, so this sender just does not use the number.
	expect(t, fluteTrace(t, first, c.fdt(2, c.entry("c", file, "")), last), "a 200; c 200", file, file)
}

func TestNumberOrLocationUsedAgain(t *testing.T) {
	a, old, young := alc{tsi: 1, toi: 1, symbol: 100, block: 9}, pattern(400, 1), pattern(400, 2)
	tagged := func(tag string) [][]byte {
		return a.fdt(1, strings.Replace(a.entry("f", old, `ETag="`+tag+`"`), "Content-MD5", "Other", 1))
	}
	first, fdt := fluteTrace(t, tagged("old"), except(a.packets(old), 0)), tagged("young")
	const want = "f 400 {0 100}; f#2 400"
	expect(t, first.then(time.Minute, fluteTrace(t, fdt, a.packets(young))), want, old, young)
	// The new object's first packet would fill the old one's hole.
	for _, pause := range []time.Duration{10 * time.Second, time.Hour} {
		for _, m := range []mode{fromCapture, fromSocket} {
			if got := listing(t, first.then(pause, fluteTrace(t, a.packets(young), fdt)).receive(t, m), old, young); !strings.HasSuffix(got, "}; f#2 400") {
				t.Errorf("from a %s after %v: %s", m, pause, got)
			}
		}
	}
}

func TestFileSentAgainUnderAnotherNumber(t *testing.T) {
	a, file := alc{tsi: 1, toi: 1, symbol: 100, block: 9}, pattern(400, 1)
	as := func(a alc, lost ...int) trace {
		return fluteTrace(t, a.fdt(int(a.toi), a.entry("f", file, "")), except(a.packets(file), lost...))
	}
	expect(t, as(a, 1).then(time.Minute, as(a.next())).then(time.Minute, as(a.next().next())), "f 400", file)
}

func TestLiveWaitsForAnInitSegmentThatIsLostAtFirst(t *testing.T) {
	tr := gpacTrace(t).without(func(i int, _ udp.Packet) bool { return i == 12 })
	same(t, "pictures", tr.receive(t, played).media(t).exact(demux.Video), sums(t, "sources/dash-video.mp4", demux.Video))
}

func TestContentMD5(t *testing.T) {
	a, file := alc{tsi: 1, toi: 1, symbol: 100, block: 9}, pattern(400, 1)
	wrong := bytes.Clone(file)
	wrong[250]++
	bad := fluteTrace(t, a.fdt(1, a.entry("f", file, "")), a.packets(wrong))
	expect(t, bad, "f 400 corrupt {0 400}")
	expect(t, bad.then(time.Minute, fluteTrace(t, a.packets(wrong)[1:])), "f 400 corrupt {0 400}")
	expect(t, bad.then(time.Minute, fluteTrace(t, a.packets(file))), "f 400", file)
	if notes := bad.receive(t, fromCapture).notes; len(notes) != 1 || !strings.Contains(notes[0], "Content-MD5") {
		t.Errorf("notes: %q", notes)
	}
}

func TestContentEncoding(t *testing.T) {
	a, file := alc{tsi: 1, toi: 1, symbol: 100, block: 99}, pattern(1000, 1)
	packed := gzipped(file)
	fdt := a.fdt(1, a.entry("f", packed, `Content-Encoding="gzip" Content-Length="1000"`))
	expect(t, fluteTrace(t, fdt, a.packets(packed)), "f 1000", file)
	// What comes before the hole is stored after headers of 10 and 5 bytes.
	expect(t, fluteTrace(t, fdt, except(a.packets(packed), 5)), "f 1000 {485 1000}", file)
}

func TestWhatTheFDTSaysIsKept(t *testing.T) {
	a, file := alc{tsi: 1, toi: 1, symbol: 100, block: 9}, pattern(400, 1)
	for location, want := range map[string]string{
		"https://other.test/a.m4s":   "https://other.test/a.m4s",
		"tag:service.2025/v/a b.m4s": "http://origin.test/live/v/a%20b.m4s",
		"file:///a%20b.m4s":          "http://origin.test/live/a%20b.m4s",
		"../../secret?x=1":           "http://origin.test/live/secret?x=1",
		"urn:dvb:configuration":      "urn:dvb:configuration",
	} {
		tr := fluteTrace(t, a.fdt(1, a.entry(location, file, `m:File-ETag="&quot;v1&quot;" m:IndependentUnitPositions="0 120  333"`)), a.packets(file)[1:])
		tr.base, _ = url.Parse("http://origin.test/live/")
		s := tr.receive(t, fromCapture).open(t).Sources()[0]
		if got := fmt.Sprint(s.URLs(), s.MIME(), s.Header("ETag"), s.EntryPoints()); got != "["+want+`]video/mp4"v1"[0 120 333]` {
			t.Errorf("%s: %s", location, got)
		}
	}
}

func TestOtherFECSchemesAreNamed(t *testing.T) {
	raptor, plain, file := alc{tsi: 1, toi: 1, symbol: 100, block: 9, scheme: 6}, alc{tsi: 1, toi: 1, symbol: 100, block: 9}, pattern(400, 1)
	for _, tr := range []trace{
		fluteTrace(t, raptor.packets(file)),
		fluteTrace(t, plain.fdt(1, plain.entry("f", file, `FEC-OTI-FEC-Encoding-ID="6"`)), plain.packets(file)),
	} {
		if err := tr.receive(t, fromCapture).err; err == nil || !strings.Contains(err.Error(), "RaptorQ") {
			t.Errorf("got %v", err)
		}
	}
}

func TestLivePlaysAgainWhenTheSenderRestarts(t *testing.T) {
	once, want := gpacTrace(t), sums(t, "sources/dash-video.mp4", demux.Video)
	for _, pause := range []time.Duration{0, 30 * time.Second} {
		twice := once.then(pause, once)
		same(t, "played", twice.receive(t, played).media(t).exact(demux.Video), slices.Repeat(want, 2))
		same(t, "recorded", twice.receive(t, fromSocket).media(t).exact(demux.Video), want)
	}
}

func TestLongSessionKeepsItsOrder(t *testing.T) {
	const count = 4200 // more objects than a receiver holds
	carousel, a := alc{tsi: 1, toi: 1, symbol: 100, block: 9, fti: true}, alc{tsi: 2, symbol: 100, block: 9, fti: true}
	var packets [][]byte
	for range count {
		a = a.next()
		packets = append(packets, carousel.packets([]byte("kept alive"))[0], a.packets([]byte("passing"))[0])
	}
	sources := fluteTrace(t, packets).receive(t, fromCapture).open(t).Sources()
	for i, s := range sources {
		if want := fmt.Sprintf("unnamed:tsi-%d#toi=%d", min(i+1, 2), max(i, 1)); s.Name() != want || len(sources) != count+1 {
			t.Fatalf("source %d of %d is %s", i, len(sources), s.Name())
		}
	}
}

func TestObjectLargerThanMemory(t *testing.T) {
	const symbol, count = 60000, 1200
	a, packet := alc{tsi: 1, toi: 1, symbol: symbol, block: count, fti: true}, pattern(symbol, 1)
	path := filepath.Join(t.TempDir(), "large.paff")
	c, err := (&reception{source: newTrace(t, gpacSource).source}).newConsumer(store.Options{Path: path}, false)
	must(t, err)
	for i := range count {
		if i != 7 && i != count-7 {
			must(t, c.receiver.Packet(udp.Packet{Time: time.Unix(0, int64(i)), Data: slices.Concat(a.header(symbol*count), field(uint64(i), 4), packet)}))
		}
	}
	must(t, c.close())
	f, err := pmff.Open(path)
	must(t, err)
	defer f.Close()
	s, last := f.Sources()[0], make([]byte, symbol)
	_, err = s.ReadAt(last, symbol*(count-1))
	must(t, err)
	holes := fmt.Sprint(s.Holes(nil, pmff.Range{End: s.Size()}))
	if holes != "[{{420000 480000} false false} {{71580000 71640000} false false}]" || !bytes.Equal(last, packet) || len(f.Sources()) != 1 || c.tally.Lost != 2 {
		t.Errorf("%d sources, %d packets lost, holes %s", len(f.Sources()), c.tally.Lost, holes)
	}
}

func heap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// flood passes count packets to a receiver, and fails if it then holds more than limit bytes.
func flood(t *testing.T, s source, count int, limit int64, packet func(i int) []byte) {
	t.Helper()
	c, err := (&reception{source: s, stored: true}).newConsumer(store.Options{Stream: io.Discard}, false)
	must(t, err)
	before := heap()
	for i := range count {
		must(t, c.receiver.Packet(udp.Packet{Time: time.Unix(0, int64(i)), Data: packet(i)}))
	}
	if held := heap() - before; held > limit {
		t.Errorf("%d MiB are held", held>>20)
	}
	must(t, c.close())
}

func TestFLUTEMemoryIsBounded(t *testing.T) {
	s := newTrace(t, gpacSource).source
	packet := func(a alc, length, esi, size int, extensions ...byte) []byte {
		return slices.Concat(a.header(length, extensions...), field(uint64(esi), 4), make([]byte, size))
	}
	t.Run("one huge object", func(t *testing.T) {
		flood(t, s, 2500, 110<<20, func(i int) []byte {
			return packet(alc{toi: 1, symbol: 60000, block: 60000, fti: true}, 1<<39, i, 60000)
		})
	})
	t.Run("many objects and sessions", func(t *testing.T) {
		flood(t, s, 9000, 16<<20, func(i int) []byte {
			return packet(alc{tsi: uint64(i / 6000 * i), toi: uint64(i + 1), wide: 1, symbol: 9, block: 9, fti: true}, 1<<30, 0, 9)
		})
	})
	t.Run("unfinished FDTs", func(t *testing.T) {
		flood(t, s, 2000, 24<<20, func(i int) []byte {
			return packet(alc{symbol: 60000, block: 99, fti: true}, 1<<20, i%16, 60000, 192, 0x20, 0, byte(i/16))
		})
	})
}
