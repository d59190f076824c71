package inspect

import (
	"encoding/binary"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/pmff"
)

func shorts(fields ...uint16) (out []byte) {
	for _, f := range fields {
		out = binary.BigEndian.AppendUint16(out, f)
	}
	return out
}

// located returns an entry of a version 1 'iloc' with 4-byte fields. Each
// extent is an index, an offset and a length.
func located(id, method uint16, extents ...uint32) []byte {
	return slices.Concat(shorts(id, method, 0, uint16(len(extents)/3)), box.Words(extents...))
}

func iloc(entries ...[]byte) []byte {
	return box.Make("iloc", box.Words(1<<24), shorts(0x4404, uint16(len(entries))), slices.Concat(entries...))
}

func metaBody(children ...[]byte) []byte {
	return slices.Concat(box.Words(0), box.Make("hdlr", box.Words(0, 0), []byte("pict")), slices.Concat(children...))
}

func fileWith(size int64, holes ...pmff.Range) content {
	return content{size, func(r pmff.Range) []pmff.Range { return clip(holes, r) }}
}

func sampleMeta() []byte {
	return metaBody(
		box.Make("pitm", box.Words(0), shorts(1)),
		box.Make("iinf", box.Words(0), shorts(1),
			box.Make("infe", box.Words(2<<24), shorts(1, 0), []byte("mimecover\x00image/png\x00"))),
		iloc(
			located(1, inFile, 0, 100, 50, 0, 300, 50),
			located(2, inItemData, 0, 2, 0),
			located(3, inItem, 1, 0, 50),
			located(4, inItem, 2, 60, 10),
			located(5, inItem, 1, 0, 1),
			located(6, inItem, 1, 0, 1),
			located(7, inFile, 0, 990, 20),
			located(8, inItemData, 0, 8, 8),
			located(9, 7, 0, 0, 1),
		),
		box.Make("iref", box.Words(0),
			box.Make("iloc", shorts(3, 1, 1)), box.Make("iloc", shorts(4, 2, 2, 1)),
			box.Make("iloc", shorts(5, 1, 6)), box.Make("iloc", shorts(6, 1, 5)),
			box.Make("cdsc", shorts(2, 1, 1))),
		box.Make("idat", []byte("0123456789")),
	)
}

func TestItemsSayWhetherTheyArrived(t *testing.T) {
	m := parseMeta("file", sampleMeta(), nil, fileWith(1000, pmff.Range{Start: 305, End: 330}))
	if m.Handler != "pict" || m.Problem != "" {
		t.Fatalf("meta = %+v", m)
	}
	first := Item{
		ID: 1, Type: "mime", Name: "cover", ContentType: "image/png", Primary: true,
		Construction: "file", Size: 100, Lost: 25, State: "damaged",
	}
	if !reflect.DeepEqual(m.Items[0], first) {
		t.Errorf("item 1 = %+v", m.Items[0])
	}
	for i, want := range []struct {
		size, lost     int64
		state, problem string
	}{
		{8, 0, "intact", ""},
		{50, 0, "intact", ""},
		{10, 10, "lost", ""},
		{0, 0, "unknown", "loop"},
		{0, 0, "unknown", "loop"},
		{20, 10, "damaged", ""},
		{0, 0, "unknown", "past the end"},
		{0, 0, "unknown", "method 7"},
	} {
		got := m.Items[i+1]
		if got.Size != want.size || got.Lost != want.lost || got.State != want.state || !strings.Contains(got.Problem, want.problem) {
			t.Errorf("item %d = %+v, want %+v", got.ID, got, want)
		}
	}
}

func TestHolesInsideMeta(t *testing.T) {
	body := sampleMeta()
	end := int64(len(body))
	m := parseMeta("file", body, []pmff.Range{{Start: end - 3, End: end}}, fileWith(1000))
	if got := m.Items[1]; got.State != "damaged" || got.Lost != 3 {
		t.Errorf("with a hole in idat, item 2 = %+v", got)
	}
	at := int64(strings.Index(string(body), "iloc")) + 20
	m = parseMeta("file", body, []pmff.Range{{Start: at, End: at + 1}}, fileWith(1000))
	if !strings.Contains(m.Problem, "'iloc' is lost") || m.Items[0].State != "unknown" {
		t.Errorf("with a hole in iloc, meta = %+v", m)
	}
}

func TestAbsurdItemsAreRefused(t *testing.T) {
	// Extents of no bytes each: 65,535 items would claim 2^32 of them.
	empty := box.Make("iloc", box.Words(0), shorts(0, 0xffff), slices.Repeat(shorts(1, 0, 0xffff), 0xffff))
	if m := parseMeta("file", metaBody(empty), nil, fileWith(10)); !strings.Contains(m.Problem, "more than") {
		t.Errorf("problem = %q", m.Problem)
	}
	// Each item is its neighbour twice over, so the holes double at each step.
	entries, refs := [][]byte{located(1, inFile, 0, 0, 10)}, [][]byte{box.Words(0)}
	for id := uint16(2); id < 100; id++ {
		entries = append(entries, located(id, inItem, 1, 0, 0, 1, 0, 0))
		refs = append(refs, box.Make("iloc", shorts(id, 1, id-1)))
	}
	m := parseMeta("file", metaBody(iloc(entries...), box.Make("iref", refs...)), nil, fileWith(10, pmff.Range{Start: 1, End: 2}))
	if m.Items[4].Lost != 16 || m.Items[98].State != "unknown" {
		t.Errorf("items 5 and 99 = %+v, %+v", m.Items[4], m.Items[98])
	}
}

func sampleTrak() (trak, entry []byte) {
	minus := func(v uint32) uint32 { return -v }
	entry = box.Make("urim", box.Words(0, 1),
		box.Make("uri ", box.Words(0), []byte("urn:example:gps\x00")), box.Make("uriI", box.Words(0), []byte("abc")))
	return slices.Concat(
		box.Make("tkhd", box.Words(0, 0, 0, 7)),
		box.Make("tref", box.Make("cdsc", box.Words(1, 2))),
		box.Make("trgr", box.Make("msrc", box.Words(0, 9))),
		box.Make("mdia", box.Make("hdlr", box.Words(0, 0), []byte("meta")),
			box.Make("minf", box.Make("stbl", box.Make("cslg", box.Words(0, 512, minus(512), 1024, 0, 9000))))),
	), entry
}

func TestDeclared(t *testing.T) {
	trak, entry := sampleTrak()
	got := declare(findTrak(box.Make("moov", box.Make("trak"), box.Make("trak", trak)), 7), entry)
	want := Declared{
		Handler: "meta", Groups: []Group{{"msrc", 9}}, References: []Reference{{"cdsc", []uint32{1, 2}}},
		URI: "urn:example:gps", URIInitSize: 3, Composition: &Composition{512, -512, 1024, 0, 9000},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func FuzzMetaAndTrak(f *testing.F) {
	trak, entry := sampleTrak()
	f.Add(sampleMeta(), uint16(0), uint16(0))
	f.Add(sampleMeta(), uint16(300), uint16(9))
	f.Add(slices.Concat(trak, entry), uint16(0), uint16(0))
	f.Fuzz(func(t *testing.T, data []byte, start, length uint16) {
		declare(findTrak(box.Make("moov", box.Make("trak", data)), 7), data)
		holes := []pmff.Range{{Start: int64(start), End: int64(start) + int64(length) + 1}}
		for _, item := range parseMeta("file", data, holes, fileWith(1000, holes...)).Items {
			if item.Lost < 0 || item.Lost > item.Size || (item.State == "unknown") != (item.Problem != "") {
				t.Fatalf("item = %+v", item)
			}
		}
	})
}
