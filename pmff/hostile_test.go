package pmff_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/check"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func partialFile(boxes ...[]byte) []byte {
	return append(box.Make("ftyp", []byte("paff\x00\x00\x00\x00paff")), slices.Concat(boxes...)...)
}

func pseg(chunks []pbox.Chunk, more ...[]byte) []byte {
	return box.Make("pseg", pbox.SegmentHeader{}.Append(nil), pbox.Location{Chunks: chunks}.Append(nil), slices.Concat(more...))
}

// explore reads all that f offers, and checks that every walk moves on and that
// the data is in proportion to the file. It returns how much data that is.
func explore(t *testing.T, f *pmff.File, fileSize int) (received int64) {
	for _, s := range f.Sources() {
		size, at, lost := s.Size(), int64(0), int64(0)
		for _, h := range s.Holes(nil, pmff.Range{End: size}) {
			if h.End > size || h.UnknownSize != (h.Len() == 0) || (h.Start < at && !h.UnknownSize) {
				t.Fatalf("hole %+v after byte %d of %d", h, at, size)
			}
			at, lost = max(at, h.End), lost+h.Len()
		}
		before := received
		for at = 0; s.NextData(at).Len() != 0; {
			r := s.NextData(at)
			if received += r.Len(); r.Start < at || r.Len() < 0 || received > 6*int64(fileSize) {
				t.Fatalf("data %v after byte %d makes %d bytes from a file of %d", r, at, received, fileSize)
			}
			if _, err := io.Copy(io.Discard, io.NewSectionReader(s, r.Start, r.Len())); err != nil {
				t.Fatal(err)
			}
			at = r.End
		}
		if received-before+lost != size {
			t.Fatalf("%d bytes of data and %d lost are not %d", received-before, lost, size)
		}
		for at = 0; ; {
			b, ok, err := s.Index(at)
			if err != nil || !ok || b.End == max(size, b.Start) {
				break
			}
			if _, _ = pbox.ParseIndex(b.Entry); b.End <= at {
				t.Fatalf("the index has %v after byte %d", b.Range, at)
			}
			at = b.End
		}
	}
	return received
}

func TestHostileFiles(t *testing.T) {
	const depth = 200000
	var nest []byte
	for i := range depth {
		nest = append(box.AppendHeader(nest, "bidx", int64(depth-i)*16-8), "\x00\x00\x10\x00moov"...)
	}
	if _, err := pbox.ParseIndex(nest[8:]); !errors.Is(err, pbox.ErrLimit) {
		t.Errorf("deep nesting gives %v", err)
	}
	data := box.Make("pdat", noise(100))
	good := pbox.Chunk{Present: true, Size: 100, Offset: -100}
	mutual := int64(len(pseg([]pbox.Chunk{good})))
	for name, c := range map[string]struct {
		file     []byte
		received int64 // at least
	}{
		"a hole of 2^62 bytes":        {partialFile(data, pseg([]pbox.Chunk{{Corrupted: true, Size: 1 << 62}, good})), 100},
		"holes that overflow":         {partialFile(data, pseg(append([]pbox.Chunk{good}, slices.Repeat([]pbox.Chunk{{Corrupted: true, Size: 1 << 49}}, 60000)...))), 100},
		"data of 2^64-1 bytes":        {partialFile(data, pseg([]pbox.Chunk{good, {Present: true, Size: 1<<64 - 1, Offset: -1 << 63}})), 100},
		"an index 200,000 deep":       {partialFile(data, pseg([]pbox.Chunk{good}, box.Make("fidx", nest))), 100},
		"one chunk 65,535 times":      {partialFile(box.Make("pdat", noise(1<<20)), pseg(slices.Repeat([]pbox.Chunk{{Present: true, Size: 1 << 20, Offset: -1 << 20}}, 65535))), 1 << 20},
		"segments in each other":      {partialFile(pseg([]pbox.Chunk{{Present: true, Size: uint64(mutual), Offset: mutual}}), pseg([]pbox.Chunk{{Present: true, Size: uint64(mutual), Offset: -mutual}})), 0},
		"2^32-1 entry points claimed": {partialFile(data, pseg([]pbox.Chunk{good}, box.Make("ptle", box.Words(0, 1<<32-1)))), 100},
	} {
		t.Run(name, func(t *testing.T) {
			f, err := pmff.New(bytes.NewReader(c.file), pmff.Options{})
			succeed(t, err)
			if got := explore(t, f, len(c.file)); got < c.received {
				t.Errorf("%d bytes are received, want %d", got, c.received)
			}
			if report, err := check.Run(t.Context(), bytes.NewReader(c.file), pmff.Options{}); err != nil || len(report.Findings) == 0 {
				t.Errorf("check: %+v, %v", report, err)
			}
		})
	}
}

// FuzzReader reads a file at once, and as it grows.
func FuzzReader(f *testing.F) {
	for _, pattern := range []string{"vectors/*.p?ff", "format/*.p?ff"} {
		paths, _ := filepath.Glob(filepath.Join(testutil.Root(), "testdata", pattern))
		for _, path := range paths {
			file, _ := os.ReadFile(path)
			// Media only slows the search, so keep the boxes that describe it.
			var seed []byte
			for b := range box.Each(file) {
				if typ := b.Type.String(); len(seed) < 2000 && typ[0] == 'p' && typ != "pdat" {
					seed = append(seed, b.Raw...)
				} else if len(seed) < 2000 {
					seed = append(seed, box.Make(typ, b.Body[:min(len(b.Body), 32)])...)
				}
			}
			f.Add(seed, uint8(100))
		}
	}
	f.Fuzz(func(t *testing.T, file []byte, step uint8) {
		options := pmff.Options{External: func(string) (pmff.Storage, error) { return bytes.NewReader(nil), nil }}
		static, err := pmff.New(bytes.NewReader(file), options)
		succeed(t, err)
		explore(t, static, len(file))

		pipe := pmff.NewPipe(len(file) + 1)
		live, err := pmff.New(pipe, options)
		succeed(t, err)
		for part := range slices.Chunk(file, 1+int(step)+len(file)/100) {
			_, err := pipe.Write(part)
			succeed(t, err, live.More(t.Context()))
		}
		if _ = pipe.Close(); !errors.Is(live.More(t.Context()), io.EOF) {
			t.Fatal("the closed pipe does not end")
		}
		explore(t, live, len(file))
	})
}
