package repair

import (
	"bytes"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// touched returns the headers of the segments that bear marks of repair.
func touched(file []byte) (list []pbox.SegmentHeader) {
	for b := range box.Each(file) {
		if pshd, ok := box.Find(b.Raw, "pseg", "pshd"); ok {
			if h, _ := pbox.ParseSegmentHeader(pshd.Body); h.LastRepairTime != 0 || h.Flags&pbox.NoFurtherRepair != 0 {
				list = append(list, h)
			}
		}
	}
	return list
}

func TestRecordsTheRepair(t *testing.T) {
	data := media(t, "av.mp4")
	file := harm(t, data, damage.Options{Drop: drop(9000, 1400)})
	for status, final := range map[int]bool{200: true, 404: true, 410: true, 403: false, 500: false} {
		before := ntp(time.Now())
		out, _ := mend(t, file, from(serve(t, func(w http.ResponseWriter, _ *http.Request, _ int) {
			w.WriteHeader(status)
			_, _ = w.Write(data)
		})))
		got := touched(out)
		if len(got) != 1 || got[0].LastRepairTime-before > ntp(time.Now())-before || (got[0].Flags&pbox.NoFurtherRepair != 0) != final {
			t.Fatalf("after %d: %+v", status, got)
		}
		if status != 404 {
			continue
		}
		o := from(serveFile(t, data, ""))
		again, result := mend(t, out, o)
		if result.Stop != NoFurtherRepair || result.Requests > 0 || !bytes.Equal(again, out) {
			t.Errorf("no_further_repair is not honoured: %+v", result)
		}
		o.Force = true
		again, result = mend(t, out, o)
		restored(t, again, result, data)
	}
	if got := ntp(time.Unix(0, 5e8)); got != 0x83aa7e80_80000000 {
		t.Errorf("half a second into 1970 is %#x", got)
	}
}

func TestKeepsWhatItDoesNotUnderstand(t *testing.T) {
	data := []byte("A source of which a little is lost, and a little more is wrong.")
	odd := func(name string) []byte { return box.Make("odd!", []byte(name)) }
	opaque := box.Make("brti", box.Words(pbox.DependenciesPresent), []byte("opaque"))
	chunks := []pbox.Chunk{{Present: true, Size: 40, Offset: -50}, {Corrupted: true, Size: 13}, {Corrupted: true, Present: true, Size: 10, Offset: -10}}
	file := slices.Concat(
		box.Make("ftyp", []byte("paff\x00\x00\x00\x00paffmine")), box.Make("pfil", box.Make("pfhd", box.Words(0x80)), odd("in pfil")), odd("at file level"),
		box.Make("pdat", data[:40], []byte("kept wrong")),
		box.Make("pseg", pbox.SegmentHeader{Full: pbox.Full{Flags: 0x81}}.Append(nil), pbox.Location{Chunks: chunks}.Append(nil), odd("in pseg"), opaque))
	o := from(serveFile(t, data, ""))
	o.Budget = 45
	out, result := mend(t, file, o)
	for _, want := range [][]byte{file[:24], box.Make("pfhd", box.Words(0x80)), odd("in pfil"), odd("at file level"), odd("in pseg"), opaque, []byte("kept wrong")} {
		if !bytes.Contains(out, want) {
			t.Errorf("%q is gone", want)
		}
	}
	if lost := left(t, out, data); lost.Len() != 18 || touched(out)[0].Flags != 0x81 {
		t.Errorf("%v is lost: %+v, %+v", lost, result, touched(out))
	}
}

// A repair that gets nothing must lose nothing.
func TestRewritingKeepsTheVectors(t *testing.T) {
	forbidden := serve(t, func(w http.ResponseWriter, _ *http.Request, _ int) { w.WriteHeader(http.StatusForbidden) })
	for name := range testutil.Vectors(t) {
		f, err := pmff.Open(testutil.Vector(name))
		if err != nil {
			t.Fatal(err)
		}
		if f.Brand() != "" {
			out, _ := mend(t, testutil.Read(t, testutil.Vector(name)), from(forbidden))
			if !slices.EqualFunc(f.Sources(), open(t, out).Sources(), same) {
				t.Errorf("%s has changed", name)
			}
		}
		_ = f.Close()
	}
}

func same(a, b *pmff.Source) bool {
	all := pmff.Range{End: a.Size()}
	if a.Size() != b.Size() || !slices.Equal(a.Holes(nil, all), b.Holes(nil, all)) || a.Header("ETag") != b.Header("ETag") ||
		!slices.Equal(a.URLs(), b.URLs()) || !slices.Equal(a.EntryPoints(), b.EntryPoints()) || !slices.Equal(a.Priorities(), b.Priorities()) {
		return false
	}
	for at := int64(0); ; {
		x, ok, _ := a.Index(at)
		if y, _, _ := b.Index(at); x.Range != y.Range || !bytes.Equal(x.Entry, y.Entry) {
			return false
		}
		if at = x.End; !ok {
			break
		}
	}
	return sameData(a, b)
}

func sameData(a, b *pmff.Source) bool {
	return a.Size() == b.Size() && slices.Equal(holes(a), holes(b)) && !slices.ContainsFunc(ranges.Of(pmff.Range{End: a.Size()}).Minus(holes(a)), func(r pmff.Range) bool {
		x, y := make([]byte, r.Len()), make([]byte, r.Len())
		_, _ = a.ReadAt(x, r.Start)
		_, _ = b.ReadAt(y, r.Start)
		return !bytes.Equal(x, y)
	})
}

// FuzzRewrite checks that no file, however odd, loses or gains data by being rewritten.
func FuzzRewrite(f *testing.F) {
	small := slices.Concat(box.Make("ftyp", []byte("isom")), box.Make("moov"), box.Make("styp"), box.Make("moof"), box.Make("mdat", []byte("12345678")))
	for _, format := range []damage.Format{damage.Mixed, damage.Wrapped} {
		f.Add(harm(f, small, damage.Options{Format: format, Drop: drop(30, 3), Corrupt: drop(46, 2), Hash: "md5", Index: damage.FullIndex, OriginalType: true}))
		f.Add(harm(f, small, damage.Options{Format: format, URLs: []string{"a"}, ETag: "1"}))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		before, err := pmff.New(bytes.NewReader(file), pmff.Options{})
		if err != nil || before.Brand() == "" {
			return
		}
		s := newSession(before, Options{})
		var targets []*target
		for _, source := range before.Sources() {
			targets = append(targets, s.newTarget(source, nil))
		}
		var out bytes.Buffer
		if err := rewrite(&out, bytes.NewReader(file), before.Brand() == "pmff", targets, time.Now()); err != nil {
			t.Fatal(err)
		}
		if !slices.EqualFunc(before.Sources(), open(t, out.Bytes()).Sources(), sameData) {
			t.Fatalf("%q has become %q", file, &out)
		}
	})
}
