package pmff_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func holesOf(s *pmff.Source) (out []pmff.Range) {
	for _, h := range s.Holes(nil, pmff.Range{End: s.Size()}) {
		out = append(out, h.Range)
	}
	return out
}

func contentOf(t testing.TB, s *pmff.Source) []byte {
	t.Helper()
	data, err := io.ReadAll(io.NewSectionReader(s, 0, s.Size()))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// The vectors come from an independent writer.
func TestVectorsReadAsTheirSource(t *testing.T) {
	for name, v := range testutil.Vectors(t) {
		if strings.HasSuffix(name, ".mp4") || (v.Unwrap != nil && !*v.Unwrap) {
			continue
		}
		t.Run(name, func(t *testing.T) {
			truth := append(v.Tracks, v.VectorSource)[0]
			f, err := pmff.Open(testutil.Vector(name))
			if err != nil {
				t.Fatal(err)
			}
			defer f.Close()
			want := testutil.Read(t, testutil.Vector(truth.Source))
			var lost []pmff.Range
			for _, r := range truth.LostBytes {
				clear(want[r[0]:r[1]])
				lost = append(lost, pmff.Range{Start: r[0], End: r[1]})
			}
			if n := len(f.Sources()); n != 1 {
				t.Fatalf("%d sources", n)
			}
			s := f.Sources()[0]
			if got := holesOf(s); !slices.Equal(got, lost) {
				t.Errorf("holes %v, want %v", got, lost)
			}
			if !bytes.Equal(contentOf(t, s), want) {
				t.Error("content differs from the source")
			}
		})
	}
}

// However a file trickles in, it ends up as it would have opened.
func TestGrowingEqualsStatic(t *testing.T) {
	for name := range testutil.Vectors(t) {
		if name == "external-data.paff" {
			continue
		}
		data := testutil.Read(t, testutil.Vector(name))
		static, err := pmff.New(bytes.NewReader(data), pmff.Options{})
		if err != nil {
			t.Fatal(err)
		}
		for _, step := range []int{7, 1400, 50000} {
			pipe := pmff.NewPipe(1 << 20)
			live, err := pmff.New(pipe, pmff.Options{})
			if err != nil {
				t.Fatal(err)
			}
			for part := range slices.Chunk(data, step*(1+len(data)/(step*3000))) {
				_, _ = pipe.Write(part)
				if err := live.More(t.Context()); err != nil {
					t.Fatal(name, err)
				}
			}
			_ = pipe.Close()
			if err := live.More(t.Context()); !errors.Is(err, io.EOF) {
				t.Fatal(name, err)
			}
			if !slices.EqualFunc(live.Sources(), static.Sources(), func(a, b *pmff.Source) bool {
				return slices.Equal(holesOf(a), holesOf(b)) && bytes.Equal(contentOf(t, a), contentOf(t, b))
			}) {
				t.Errorf("%s in steps of %d differs", name, step)
			}
		}
	}
}

func TestFillOnlyHoles(t *testing.T) {
	f, err := pmff.Open(testutil.Vector("packet-bursts.pmff"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	s, want := f.Sources()[0], testutil.Read(t, testutil.Vector("sources/av.mp4"))
	patch := make([]byte, len(want))
	for _, h := range holesOf(s) {
		copy(patch[h.Start:h.End], want[h.Start:])
	}
	s.Fill(14000, bytes.NewReader(patch), 14000, 1<<40)
	if got := holesOf(s); !slices.Equal(got, []pmff.Range{{Start: 13950, End: 14000}}) {
		t.Errorf("holes %v", got)
	}
	clear(want[13950:14000])
	if !bytes.Equal(contentOf(t, s), want) {
		t.Error("content differs from the source")
	}
}

func TestWithinStaysInItsFolder(t *testing.T) {
	top := t.TempDir()
	dir := filepath.Join(top, "in")
	if err := errors.Join(os.Mkdir(dir, 0o755), os.WriteFile(filepath.Join(top, "out"), nil, 0o644),
		os.WriteFile(filepath.Join(dir, "a b"), nil, 0o644), os.Symlink("../out", filepath.Join(dir, "link"))); err != nil {
		t.Fatal(err)
	}
	for location, want := range map[string]bool{
		"a b": true, "a%20b": true, "file://" + filepath.ToSlash(dir) + "/a%20b": true,
		"../out": false, "%2e%2e/out": false, "link": false, filepath.Join(top, "out"): false, "http://example.invalid/a": false, ".": false,
	} {
		s, err := pmff.Within(dir)(location)
		if (err == nil) != want {
			t.Errorf("%q: %v", location, err)
		}
		if err == nil {
			_ = s.(io.Closer).Close()
		}
	}
}

func TestOnCloseRunsOnceAfterThePipeCloses(t *testing.T) {
	pipe, calls := pmff.NewPipe(0), 0
	f, err := pmff.New(pipe, pmff.Options{OnClose: func() error {
		calls++
		_, err := pipe.Write([]byte{0})
		return err
	}})
	if err != nil {
		t.Fatal(err)
	}
	if first, second := f.Close(), f.Close(); !errors.Is(first, io.ErrClosedPipe) || second != nil || calls != 1 {
		t.Errorf("got %v, then %v, in %d calls", first, second, calls)
	}
}

// A long file is placed in batches, which must not change what its boxes mean.
func TestLongFilesInAnyLayout(t *testing.T) {
	const n = 700
	var source []byte
	for i := range n {
		source = append(source, box.Make("mdat", box.Words(uint32(i)))...)
	}
	describe := func(offset int) []byte { return pseg([]pbox.Chunk{{Present: true, Size: 12, Offset: int64(offset)}}) }
	size := len(describe(0))
	for name, step := range map[string]func(i int, b []byte) []byte{
		"segment first": func(_ int, b []byte) []byte { return append(describe(size), b...) },
		"segment last":  func(_ int, b []byte) []byte { return slices.Concat(b, describe(-12)) },
		"some without": func(i int, b []byte) []byte {
			if i%300 == 299 {
				return b
			}
			return append(describe(size), b...)
		},
		"segments at the end": func(i int, _ []byte) []byte {
			if i == 0 {
				return slices.Concat(source, describe(-len(source)))
			}
			return describe(12*i - len(source) - size*i)
		},
	} {
		file := box.Make("ftyp", []byte("pmff\x00\x00\x00\x00pmff"))
		for i := range n {
			file = append(file, step(i, source[12*i:][:12])...)
		}
		if !bytes.Equal(contentOf(t, reopen(t, file)[0]), source) {
			t.Errorf("%s: the content differs", name)
		}
	}
}
