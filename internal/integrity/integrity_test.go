package integrity

import (
	"bytes"
	"crypto/md5"
	"crypto/sha1"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// TestEveryMode hashes a fragment of three samples in each way, by hand, and then
// flips one byte after another.
func TestEveryMode(t *testing.T) {
	moov, _ := box.Find(testutil.Read(t, testutil.Vector("sources/av-init.mp4")), "moov")
	movie, err := mp4.ParseMovie(moov.Raw, nil)
	if err != nil {
		t.Fatal(err)
	}
	const dataAt = 8 + 16 + 8 + 16 + 32 + 36 + 8
	mfhd, tfhd := box.Make("mfhd", box.Words(0, 1)), box.Make("tfhd", box.Words(0x020000, 1))
	trun := box.Make("trun", box.Words(0x201, 3, dataAt, 2, 3, 4))
	traf := box.Make("traf", tfhd, trun, box.Make("sbgp", box.Words(0), []byte("tele"), box.Words(2, 1, 0, 1, 2)))
	moof := box.Make("moof", mfhd, traf)
	source := append(slices.Clone(moof), box.Make("mdat", []byte("aabbbcccc"))...)

	sum := func(data []byte) []byte { s := md5.Sum(data); return s[:] }
	long := sha1.Sum(moof)
	dihd := func(mode byte, algorithm string, rest ...[]byte) []byte {
		return box.Make("dihd", box.Words(0), []byte{0, mode}, []byte(algorithm), slices.Concat(rest...))
	}
	entry := slices.Concat(moof[:8],
		box.Make("dint", dihd(0, "sha1", long[:]), dihd(1, "md5 ", box.Words(1), []byte("mfhd"), sum(mfhd))),
		box.Make("bidx", mfhd[:8]),
		box.Make("bidx", traf[:8], box.Make("dint",
			dihd(1, "md5 ", box.Words(1), []byte("tfhd"), sum(tfhd)),
			dihd(2, "md5 ", []byte("stsz"), sum(box.Words(2, 3, 4))),
			dihd(2, "md5 ", []byte("trak"), sum([]byte("aabbbcccc"))),
			dihd(2, "md5 ", []byte("sgpd"), box.Words(1), []byte("tele"), box.Words(1, 2), sum([]byte("bbb"))))))

	span := func(start, end int64) pmff.Range { return pmff.Range{Start: start, End: end} }
	for name, c := range map[string]struct {
		flip int
		want ranges.Set
	}{
		"nothing":                  {dataAt - 1, nil},
		"a sample in the group":    {dataAt + 3, ranges.Set{span(dataAt, dataAt+9)}},
		"a sample outside it":      {dataAt, ranges.Set{span(dataAt, dataAt+2), span(dataAt+5, dataAt+9)}},
		"the sequence number":      {23, ranges.Set{span(0, 32), span(48, dataAt-8)}},
		"the last row of the trun": {79, ranges.Set{span(0, 8), span(24, 32), span(48, dataAt-8)}},
	} {
		data := slices.Clone(source)
		data[c.flip] ^= 1
		v := Verifier{Data: bytes.NewReader(data), Movie: movie, Whole: func(r pmff.Range) bool { return r.End <= int64(len(data)) }}
		results, err := v.Box(t.Context(), pmff.IndexedBox{Range: span(0, int64(len(moof))), Type: "moof", Entry: entry})
		if got := Condemned(results); err != nil || len(results) != 6 || !slices.Equal(got, c.want) {
			t.Errorf("%s: %d results condemn %v, want %v: %v", name, len(results), got, c.want, err)
		}
		if c.want == nil && slices.ContainsFunc(results, func(r Result) bool { return r.Outcome != Match }) {
			t.Errorf("%+v", results)
		}
	}
}
