package pmff_test

import (
	"bytes"
	"crypto/md5"
	"crypto/sha1"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/check"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

var freeze = flag.Bool("freeze", false, "add the files that testdata/format lacks")

// The source of the specimens is the header and first two fragments of av.mp4.
type specimen struct {
	name string
	// lead is how many lost bytes come before it.
	lead  int64
	mixed bool
}

var specimenHoles = []pmff.Range{{Start: 30000, End: 31400}, {Start: 35000, End: 35100}}

var specimens = []specimen{{"mixed-32.pmff", 0, true}, {"wrapped-32.paff", 0, false}, {"wrapped-64.paff", 5 << 30, false}}

// specimenHints has an entry point and an index entry for each box, and every kind
// of hash for the first 'moof'.
func specimenHints(t *testing.T, source []byte, lead int64) pmff.Hints {
	h := pmff.Hints{IndexStart: lead, IndexComplete: true, Priorities: []pmff.Priority{{Range: pmff.Range{Start: lead, End: lead + 1000}, Level: 9}}}
	var sizes, samples []byte
	for _, row := range testutil.Rows(t, "sources/av.mp4")[:25] {
		sizes, samples = append(sizes, box.Words(uint32(row.Size))...), append(samples, source[row.Offset:][:row.Size]...)
	}
	sum := func(data []byte) []byte { s := md5.Sum(data); return s[:] }
	for b := range box.Each(source) {
		e := pmff.IndexEntry{Header: b.Raw[:b.Len]}
		if len(h.Index) == 2 {
			whole := sha1.Sum(b.Raw)
			e.Hashes = []pmff.Hash{{Sum: whole[:]}, {Scope: pmff.HashChildren, Sum: sum(b.Body)}}
			for child := range box.Each(b.Body) {
				e.Children = append(e.Children, pmff.IndexEntry{Header: child.Raw[:child.Len]})
			}
			e.Children[0].Front = b.Body[8:16]
			e.Children[1].Hashes = []pmff.Hash{
				{Scope: pmff.HashSampleSizes, Sum: sum(sizes)},
				{Scope: pmff.HashSamples, Sum: sum(samples)},
				{Scope: pmff.HashSampleGroups, Type: "rap ", Groups: []uint32{1}, Sum: sum(nil)},
			}
		}
		h.EntryPoints, h.Index = append(h.EntryPoints, lead+int64(b.Offset)), append(h.Index, e)
	}
	return h
}

// writeSpecimen uses every box that the Writer has: with a lead in segments, and
// else in 'pfil'.
func writeSpecimen(t *testing.T, source []byte, mixed bool, lead int64) []byte {
	o := pmff.WriterOptions{Mixed: mixed, DataRefs: []string{"external.bin"}}
	info := pmff.ObjectInfo{URLs: []string{"https://a.invalid/av.mp4", "https://b.invalid/av.mp4"}, MIME: "video/mp4", Headers: map[string]string{"ETag": `"1"`}}
	hints := specimenHints(t, source, lead)
	if lead == 0 {
		o.Source, o.Hints, info, hints = info, hints, pmff.ObjectInfo{}, pmff.Hints{}
	}
	if ftyp, _ := box.Parse(source); mixed {
		o.OriginalType = ftyp.Raw
	}
	var file bytes.Buffer
	w, err := pmff.NewWriter(&file, o)
	succeed(t, err)
	object, err := w.Create(info)
	succeed(t, err)
	succeed(t, object.Hint(hints), object.WriteExternal(0, 0, lead+33000, 100))
	for _, r := range [][2]int{{0, 30000}, {31400, 35000}, {35100, len(source)}} {
		_, err = object.WriteAt(source[r[0]:r[1]], lead+int64(r[0]))
		succeed(t, err)
	}
	_, err = object.WriteCorruptAt(noise(100), lead+35000)
	succeed(t, err, w.Close())
	return file.Bytes()
}

func (s specimen) verify(t *testing.T, file, source []byte) {
	options := pmff.Options{External: func(string) (pmff.Storage, error) { return bytes.NewReader(source[33000:33100]), nil }}
	f, err := pmff.New(bytes.NewReader(file), options)
	succeed(t, err)
	got := f.Sources()[0]
	want, content := slices.Clone(source), make([]byte, len(source))
	var holes []pmff.Range
	if s.lead > 0 {
		holes = []pmff.Range{{End: s.lead}}
	}
	for _, r := range specimenHoles {
		clear(want[r.Start:r.End])
		holes = append(holes, pmff.Range{Start: s.lead + r.Start, End: s.lead + r.End})
	}
	if _, err := got.ReadAt(content, s.lead); err != nil || !bytes.Equal(content, want) || !slices.Equal(holesOf(got), holes) {
		t.Errorf("the content differs, or the holes %v do: %v", holesOf(got), err)
	}
	hints := specimenHints(t, source, s.lead)
	if len(got.URLs()) != 2 || got.MIME() != "video/mp4" || got.Header("etag") != `"1"` ||
		!slices.Equal(got.EntryPoints(), hints.EntryPoints) || got.Priorities()[0].Start != s.lead || got.Priorities()[0].Level != 9 {
		t.Errorf("hints: %q %q %q %v %v", got.URLs(), got.MIME(), got.Header("etag"), got.EntryPoints(), got.Priorities())
	}
	if report, err := check.Run(t.Context(), bytes.NewReader(file), options); err != nil || len(report.Findings) > 0 || report.Hashes != (check.Hashes{Matched: 5}) {
		t.Errorf("check: %+v, %v", report, err)
	}
}

// The files in testdata/format were written by earlier releases. They must open
// for ever, so never write them anew.
func TestEveryBoxAsWrittenNowAndBefore(t *testing.T) {
	source := testutil.Read(t, testutil.Vector("sources/av.mp4"))
	_, starts := topLevel(source)
	source = source[:starts[6]]
	for _, s := range specimens {
		t.Run(s.name, func(t *testing.T) {
			now, path := writeSpecimen(t, source, s.mixed, s.lead), filepath.Join(testutil.Root(), "testdata", "format", s.name)
			s.verify(t, now, source)
			if _, err := os.Stat(path); err != nil && *freeze && !t.Failed() {
				succeed(t, os.WriteFile(path, now, 0o644))
			}
			s.verify(t, testutil.Read(t, path), source)
		})
	}
}
