package pmff_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

type failer interface {
	Helper()
	Fatal(args ...any)
}

func succeed(t failer, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func startWriter(t failer, w io.Writer, o pmff.WriterOptions) (*pmff.Writer, *pmff.Object) {
	t.Helper()
	writer, err := pmff.NewWriter(w, o)
	succeed(t, err)
	object, err := writer.Create(pmff.ObjectInfo{})
	succeed(t, err)
	return writer, object
}

func put(o *pmff.Object, source []byte, start, end int) error {
	_, err := o.WriteAt(source[start:end], int64(start))
	return err
}

func reopen(t failer, file []byte) []*pmff.Source {
	t.Helper()
	f, err := pmff.New(bytes.NewReader(file), pmff.Options{})
	succeed(t, err)
	return f.Sources()
}

// arrived returns a source's bytes, and for each whether it arrived.
func arrived(t failer, s *pmff.Source) (data []byte, good []bool) {
	t.Helper()
	data, err := io.ReadAll(io.NewSectionReader(s, 0, s.Size()))
	succeed(t, err)
	good = slices.Repeat([]bool{true}, len(data))
	for _, h := range s.Holes(nil, pmff.Range{End: s.Size()}) {
		clear(good[h.Start:h.End])
	}
	return data, good
}

func topLevel(file []byte) (types []string, starts []int) {
	for b := range box.Each(file) {
		types, starts = append(types, b.Type.String()), append(starts, b.Offset)
	}
	return types, starts
}

func noise(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func TestWriterKeepsWhatArrives(t *testing.T) {
	sources := [][]byte{testutil.Read(t, testutil.Vector("sources/av.mp4"))[:60000], noise(40000), testutil.Read(t, testutil.Vector("sources/dash-video.mp4"))[:50000]}
	testutil.Property(t, 100, func(t *rapid.T) {
		var file bytes.Buffer
		w, err := pmff.NewWriter(&file, pmff.WriterOptions{
			Mixed:     rapid.Bool().Draw(t, "mixed"),
			MaxBuffer: rapid.SampledFrom([]int{0, 1, 50000}).Draw(t, "buffer"),
		})
		succeed(t, err)
		var (
			objects [3]*pmff.Object
			want    [3][]bool
			flushed [3]int
		)
		for i, source := range sources {
			objects[i], err = w.Create(pmff.ObjectInfo{URLs: []string{string(rune('0' + i))}})
			succeed(t, err, objects[i].SetSize(int64(len(source))))
			want[i] = make([]bool, len(source))
		}
		for range rapid.IntRange(0, 40).Draw(t, "steps") {
			i := rapid.IntRange(0, 2).Draw(t, "object")
			o, source := objects[i], sources[i]
			start := rapid.IntRange(0, len(source)).Draw(t, "start")
			end := max(start, len(source)-rapid.IntRange(0, len(source)).Draw(t, "short"))
			switch rapid.IntRange(0, 4).Draw(t, "action") {
			case 3:
				succeed(t, o.Flush(int64(start)))
				flushed[i] = max(flushed[i], start)
				continue
			case 2:
				_, err := o.WriteCorruptAt(noise(end-start), int64(start))
				succeed(t, err)
				continue
			case 1:
				succeed(t, o.WriteFrom(bytes.NewReader(source), int64(start), int64(end-start)))
			default:
				succeed(t, put(o, source, start, end))
			}
			for at := max(start, flushed[i]); at < end; at++ {
				want[i][at] = true
			}
		}
		succeed(t, w.Close())
		got := reopen(t, file.Bytes())
		if len(got) != len(sources) {
			t.Fatalf("%d sources", len(got))
		}
		for _, s := range got {
			i := s.URLs()[0][0] - '0'
			data, good := arrived(t, s)
			if !slices.Equal(good, want[i]) {
				t.Fatalf("source %d has holes %v", i, s.Holes(nil, pmff.Range{End: s.Size()}))
			}
			for at, b := range data {
				if good[at] && b != sources[i][at] {
					t.Fatalf("source %d differs at %d", i, at)
				}
			}
		}
	})
}

func TestWriterCutAtAnyByte(t *testing.T) {
	init := testutil.Read(t, testutil.Vector("sources/av-init.mp4"))
	fragment := slices.Concat(box.Make("moof", box.Make("mfhd", box.Words(0, 1))), box.Make("mdat", noise(100)))
	source := slices.Concat(init, fragment, fragment, fragment)
	for _, mixed := range []bool{false, true} {
		var file bytes.Buffer
		w, o := startWriter(t, &file, pmff.WriterOptions{Mixed: mixed})
		lost := len(source) - 150
		succeed(t, put(o, source, 0, lost), put(o, source, lost+10, len(source)))
		settled := map[int]int{} // by length of the file
		for end := len(init); end <= len(source); end += len(fragment) {
			succeed(t, o.Flush(int64(end)))
			settled[file.Len()] = end
		}
		succeed(t, w.Close())
		must := 0
		for cut := 24; cut <= file.Len(); cut++ {
			must = max(must, settled[cut])
			var data []byte
			var good []bool
			if got := reopen(t, file.Bytes()[:cut]); len(got) > 0 {
				data, good = arrived(t, got[0])
				for _, h := range got[0].Holes(nil, pmff.Range{End: got[0].Size()}) {
					if h.UnknownSize {
						clear(good[h.Start:])
					}
				}
			}
			for at, b := range source {
				has := at < len(good) && good[at]
				if (has && data[at] != b) || (!has && at < must && (at < lost || at >= lost+10)) {
					t.Fatalf("mixed %v, cut at %d: byte %d is wrong or missing", mixed, cut, at)
				}
			}
		}
	}
}

func TestWriterLeavesOnlySafeBoxesAtFileLevel(t *testing.T) {
	for _, c := range []struct {
		name       string
		lose       int
		moofs      int
		compatible bool
	}{
		{"av.mp4", 24062, 7, true},
		{"sidx.mp4", 1000, 7, true},
		{"dash-video.mp4", 30000, 6, true},
		{"absolute-offsets.mp4", 24062, 0, false},
		{"unfragmented.mp4", 24062, 0, false},
		{"notes.txt", 5, 0, false},
	} {
		source := testutil.Read(t, testutil.Vector("sources/"+c.name))
		var file bytes.Buffer
		w, o := startWriter(t, &file, pmff.WriterOptions{Mixed: true})
		c.lose += 2000
		succeed(t, put(o, source, c.lose+1, len(source)), put(o, source, 0, c.lose), w.Close())
		types, _ := topLevel(file.Bytes())
		all := strings.Join(types, " ")
		if strings.Count(all, "moof mdat") != c.moofs || strings.Count(all, "mdat") != c.moofs || w.Compatible() != c.compatible ||
			strings.Count(all, "ftyp") != 1 || strings.Contains(all, "mfra") || (c.name == "sidx.mp4" && strings.Contains(all, "sidx")) {
			t.Errorf("%s: compatible %v: %s", c.name, w.Compatible(), all)
		}
	}
}

func TestWriterRecordsWhatNeverArrived(t *testing.T) {
	var file bytes.Buffer
	w, err := pmff.NewWriter(&file, pmff.WriterOptions{})
	succeed(t, err)
	create := func(url string) *pmff.Object {
		o, err := w.Create(pmff.ObjectInfo{URLs: []string{url}})
		succeed(t, err)
		return o
	}
	create("unknown")
	succeed(t, create("sized").SetSize(1<<40), create("empty").SetSize(0))
	gap := create("gap")
	succeed(t, put(gap, noise(9), 0, 4), gap.Gap(4), put(gap, noise(9), 4, 9), w.Close())
	want := map[string][]pmff.Hole{
		"unknown": {{UnknownSize: true}},
		"sized":   {{Range: pmff.Range{End: 1 << 40}}},
		"empty":   nil,
		"gap":     {{Range: pmff.Range{Start: 4, End: 4}, UnknownSize: true}},
	}
	for _, s := range reopen(t, file.Bytes()) {
		if got := s.Holes(nil, pmff.Range{End: s.Size()}); !slices.Equal(got, want[s.Name()]) {
			t.Errorf("%s has holes %v", s.Name(), got)
		}
		delete(want, s.Name())
	}
	if len(want) > 0 {
		t.Errorf("missing: %v", want)
	}
}

func TestWriterSplitsLongChunkLists(t *testing.T) {
	source := noise(70000)
	var file bytes.Buffer
	w, o := startWriter(t, &file, pmff.WriterOptions{})
	for at := 1; at < len(source); at += 2 {
		succeed(t, put(o, source, at, at+1))
	}
	succeed(t, w.Close())
	data, good := arrived(t, reopen(t, file.Bytes())[0])
	for at, b := range source {
		if good[at] != (at%2 == 1) || (good[at] && data[at] != b) {
			t.Fatalf("byte %d", at)
		}
	}
}

func TestWriterPassesOnALongObjectUnasked(t *testing.T) {
	source := testutil.Read(t, testutil.Vector("sources/av.mp4"))
	for _, mixed := range []bool{false, true} {
		var file bytes.Buffer
		w, o := startWriter(t, &file, pmff.WriterOptions{Mixed: mixed, MaxBuffer: 64 << 10})
		succeed(t, put(o, source, 0, len(source)))
		if file.Len() < len(source)-64<<10 {
			t.Errorf("mixed %v: only %d bytes were passed on", mixed, file.Len())
		}
		succeed(t, w.Close())
		if data, _ := arrived(t, reopen(t, file.Bytes())[0]); !bytes.Equal(data, source) || w.Compatible() != mixed {
			t.Errorf("mixed %v: the source did not survive", mixed)
		}
	}
}

type smallDisk struct{ room, refused int }

func (d *smallDisk) Write(p []byte) (int, error) {
	n := min(len(p), d.room)
	if d.room -= n; n < len(p) {
		d.refused++
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestWriterErrorSticks(t *testing.T) {
	disk := &smallDisk{room: 1000}
	w, o := startWriter(t, disk, pmff.WriterOptions{})
	succeed(t, put(o, noise(1<<20), 0, 1<<20))
	_, createErr := func() (*pmff.Object, error) { _ = o.Flush(1 << 20); return w.Create(pmff.ObjectInfo{}) }()
	for i, err := range []error{createErr, o.Flush(0), put(o, noise(1), 0, 1), o.Close(), w.Close(), w.Close()} {
		if !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "after 1000 bytes") {
			t.Errorf("call %d: %v", i, err)
		}
	}
	if disk.refused != 1 {
		t.Errorf("%d writes were refused", disk.refused)
	}
}

func TestWriterRefusesBadArguments(t *testing.T) {
	var file bytes.Buffer
	w, o := startWriter(t, &file, pmff.WriterOptions{Hints: pmff.Hints{EntryPoints: []int64{0}}})
	succeed(t, put(o, noise(8), 0, 8), o.SetSize(10))
	create := func(info pmff.ObjectInfo) error { _, err := w.Create(info); return err }
	index := func(e pmff.IndexEntry) error { return o.Hint(pmff.Hints{Index: []pmff.IndexEntry{e}}) }
	succeed(t, create(pmff.ObjectInfo{URLs: []string{"a"}}))
	free := box.Make("free")
	for name, err := range map[string]error{
		"past the end":    put(o, noise(11), 0, 11),
		"negative":        o.WriteFrom(nil, -1, 2),
		"another size":    o.SetSize(11),
		"no such file":    o.WriteExternal(0, 0, 8, 1),
		"second unnamed":  create(pmff.ObjectInfo{}),
		"same URL":        create(pmff.ObjectInfo{URLs: []string{"a"}}),
		"NUL":             create(pmff.ObjectInfo{URLs: []string{"b\x00"}}),
		"repeated kind":   o.Hint(pmff.Hints{EntryPoints: []int64{4}}),
		"level":           o.Hint(pmff.Hints{Priorities: []pmff.Priority{{Level: 1 << 16}}}),
		"no header":       index(pmff.IndexEntry{}),
		"long front":      index(pmff.IndexEntry{Header: free, Front: []byte{1}}),
		"odd hash":        index(pmff.IndexEntry{Header: free, Hashes: []pmff.Hash{{Sum: noise(32)}}}),
		"samples in free": index(pmff.IndexEntry{Header: free, Hashes: []pmff.Hash{{Scope: pmff.HashSamples, Sum: noise(16)}}}),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
	succeed(t, w.Close())
	if data, _ := arrived(t, reopen(t, file.Bytes())[0]); !bytes.Equal(data, append(noise(8), 0, 0)) {
		t.Errorf("the refusals changed the source: %x", data)
	}
}
