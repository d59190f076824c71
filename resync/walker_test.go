package resync_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

func ExampleWalker() {
	f, err := pmff.Open("../testdata/vectors/styp-lost.pmff")
	if err != nil {
		log.Fatal(err)
	}
	defer f.Close()
	w := resync.NewWalker(f.Sources()[0])
	for b, err := w.Next(); err == nil; b, err = w.Next() {
		if b.Method != "" {
			fmt.Printf("%q at %d, by %s\n", b.Type, b.Start, b.Method)
		}
	}
	// Output:
	// "" at 28667, by ptle
	// "moof" at 46884, by ptle
}

type countingStorage struct {
	*bytes.Reader
	read int64
}

func (c *countingStorage) ReadAt(p []byte, off int64) (int, error) {
	c.read += int64(len(p))
	return c.Reader.ReadAt(p, off)
}

// walk returns the boxes of data's sources. It fails unless they cover each source
// without overlap, and the bytes read are in proportion to the input.
func walk(t testing.TB, data []byte) (boxes []resync.Box) {
	t.Helper()
	storage := &countingStorage{Reader: bytes.NewReader(data)}
	f, err := pmff.New(storage, pmff.Options{})
	if err != nil {
		return nil
	}
	for _, s := range f.Sources() {
		w, end := resync.NewWalker(s), int64(0)
		for {
			b, err := w.Next()
			if errors.Is(err, io.EOF) {
				break
			}
			if err != nil || b.Start != end || b.End <= b.Start || storage.read > 1<<22+1024*int64(len(data)) {
				t.Fatalf("%+v follows byte %d, with %d bytes read: %v", b, end, storage.read, err)
			}
			if b.Type == "moof" {
				if _, _, err := w.Read(nil, b); err != nil {
					t.Fatal(err)
				}
			}
			boxes, end = append(boxes, b), b.End
		}
		if end < s.Size() {
			t.Fatalf("the walk ends at %d of %d", end, s.Size())
		}
	}
	return boxes
}

func topLevel(data []byte, typ string) (list []box.Box) {
	for b := range box.Each(data) {
		if b.Type.String() == typ {
			list = append(list, b)
		}
	}
	return list
}

func damaged(t testing.TB, source []byte, o damage.Options) []byte {
	t.Helper()
	data, _, err := damage.Bytes(t.Context(), source, o)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func methodAt(boxes []resync.Box, off int) resync.Method {
	if i := slices.IndexFunc(boxes, func(b resync.Box) bool { return b.Start == int64(off) && b.Type != "" }); i >= 0 {
		return boxes[i].Method
	}
	return resync.NotFound
}

func TestMostTrustedMethodWins(t *testing.T) {
	av := testutil.Read(t, testutil.Vector("sources/av.mp4"))
	mfra, _ := box.Find(av, "mfra")
	for want, c := range map[resync.Method]struct {
		source []byte
		o      damage.Options
	}{
		resync.ByEntryPoint:   {av, damage.Options{}},
		resync.BySegmentIndex: {testutil.Read(t, testutil.Vector("sources/sidx.mp4")), damage.Options{NoEntryPoints: true}},
		resync.ByRandomAccess: {av, damage.Options{NoEntryPoints: true}},
		resync.ByScan:         {av[:mfra.Offset], damage.Options{Format: damage.Plain}},
	} {
		moofs := topLevel(c.source, "moof")
		c.o.Drop = []pmff.Range{{Start: int64(moofs[2].Offset), End: int64(moofs[3].Offset)}}
		if got := methodAt(walk(t, damaged(t, c.source, c.o)), moofs[3].Offset); got != want {
			t.Errorf("found by %q, want %q", got, want)
		}
	}
}

// A 'sidx' that points at others gives landmarks at every level.
func TestHierarchicalAndChainedIndexes(t *testing.T) {
	moof := box.Make("moof", box.Make("mfhd", box.Words(0, 1)), box.Make("traf"))
	fragment := slices.Concat(moof, box.Make("mdat", make([]byte, 100)))
	const indexBit = 1 << 31
	sidx := func(sizes ...uint32) []byte {
		fields := []uint32{0, 1, 1000, 0, 0, uint32(len(sizes))}
		for _, size := range sizes {
			fields = append(fields, size, 1000, 0)
		}
		return box.Make("sidx", box.Words(fields...))
	}
	n := uint32(len(fragment))
	leaf := slices.Concat(sidx(n, n), fragment, fragment)
	for name, data := range map[string][]byte{
		"hierarchy": slices.Concat(sidx(indexBit|uint32(len(leaf)), indexBit|uint32(len(leaf))), leaf, leaf),
		"chain":     slices.Concat(sidx(n, n, indexBit|uint32(len(leaf))), fragment, fragment, leaf),
	} {
		moofs, indexes := topLevel(data, "moof"), topLevel(data, "sidx")
		clear(data[moofs[1].Offset:][:len(fragment)])
		clear(data[moofs[2].Offset:][:len(fragment)])
		boxes := walk(t, data)
		for _, off := range []int{indexes[len(indexes)-1].Offset, moofs[3].Offset} {
			if got := methodAt(boxes, off); got != resync.BySegmentIndex {
				t.Errorf("%s: the box at %d was found by %q", name, off, got)
			}
		}
	}
}

func TestScanDoesNotOverruleAnEntryPoint(t *testing.T) {
	genuine := topLevel(testutil.Read(t, testutil.Vector("sources/decoy.mp4")), "moof")
	found := slices.DeleteFunc(walk(t, testutil.Read(t, testutil.Vector("decoy.paff"))), func(b resync.Box) bool { return b.Type != "moof" })
	if !slices.EqualFunc(genuine, found, func(a box.Box, b resync.Box) bool { return int64(a.Offset) == b.Start }) {
		t.Errorf("fragments at %+v", found)
	}
}

func TestReadRebuildsFromTheIndex(t *testing.T) {
	source := testutil.Read(t, testutil.Vector("sources/av.mp4"))
	for _, name := range []string{"moof-from-frpa.paff", "moov-from-frpa.paff"} {
		f, err := pmff.Open(testutil.Vector(name))
		if err != nil {
			t.Fatal(err)
		}
		w, rebuilt := resync.NewWalker(f.Sources()[0]), 0
		for b, err := w.Next(); err == nil; b, err = w.Next() {
			if b.Method == resync.ByIndex && b.Type != "mdat" {
				data, holes, err := w.Read(nil, b)
				if rebuilt++; err != nil || len(holes) > 0 || !bytes.Equal(data, source[b.Start:b.End]) {
					t.Errorf("%s: %q has holes %v: %v", name, b.Type, holes, err)
				}
			}
		}
		if err := f.Close(); err != nil || rebuilt == 0 {
			t.Errorf("%s: %d boxes were rebuilt: %v", name, rebuilt, err)
		}
	}
}

func noise(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
}

func TestNoiseHasNoBoxes(t *testing.T) {
	if boxes := walk(t, noise(4<<20)); len(boxes) != 1 || boxes[0].Type != "" || boxes[0].Method != resync.NotFound {
		t.Errorf("%+v", boxes)
	}
}

func BenchmarkScan(b *testing.B) {
	data := noise(64 << 20)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		walk(b, data)
	}
}

func FuzzWalker(f *testing.F) {
	for _, name := range []string{"av", "sidx", "dash-video"} {
		source := testutil.Read(f, testutil.Vector("sources/"+name+".mp4"))
		var small []byte
		for b := range box.Each(source) {
			if small = append(small, b.Raw...); b.Type.String() == "mdat" || b.Type.String() == "moov" {
				small = append(small[:len(small)-len(b.Raw)], box.Make(b.Type.String(), b.Body[:120])...)
			}
		}
		f.Add(small)
		for _, index := range []damage.Index{damage.NoIndex, damage.FullIndex} {
			f.Add(damaged(f, small[:1500], damage.Options{Format: damage.Wrapped, Index: index, Drop: []pmff.Range{{Start: 150, End: 200}, {Start: 700, End: 900}}}))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) { walk(t, data) })
}
