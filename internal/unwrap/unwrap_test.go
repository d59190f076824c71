package unwrap_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/internal/unwrap"
	"github.com/pmffplay/pmffplay/pmff"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func vector(t *testing.T, name string) []*pmff.Source {
	f, err := pmff.Open(testutil.Vector(name))
	must(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f.Sources()
}

// lost returns sources that have a URL and a size, and no bytes.
func lost(t *testing.T, size int64, urls ...string) []*pmff.Source {
	var file bytes.Buffer
	w, err := pmff.NewWriter(&file, pmff.WriterOptions{})
	must(t, err)
	for _, url := range urls {
		o, err := w.Create(pmff.ObjectInfo{URLs: []string{url}})
		must(t, err)
		must(t, o.SetSize(size), o.Close())
	}
	must(t, w.Close())
	f, err := pmff.New(bytes.NewReader(file.Bytes()), pmff.Options{})
	must(t, err)
	return f.Sources()
}

func TestVectorsUnwrapToAFileAndAStream(t *testing.T) {
	for name, v := range testutil.Vectors(t) {
		if v.Unwrap != nil && !*v.Unwrap {
			continue
		}
		truth := append(v.Tracks, v.VectorSource)[0]
		want := testutil.Read(t, testutil.Vector(truth.Source))
		for _, r := range truth.LostBytes {
			clear(want[r[0]:r[1]])
		}
		dir, sources := t.TempDir(), vector(t, name)
		var stream bytes.Buffer
		_, err1 := unwrap.Write(t.Context(), &stream, sources[0])
		written, err2 := unwrap.Folder(t.Context(), dir, sources)
		must(t, err1, err2)
		if !bytes.Equal(stream.Bytes(), want) || !bytes.Equal(testutil.Read(t, filepath.Join(dir, written[0].Path)), want) {
			t.Errorf("%s differs from its source", name)
		}
	}
}

func TestReportsAGapOfUnknownSize(t *testing.T) {
	got, err := unwrap.Write(t.Context(), new(bytes.Buffer), vector(t, "unknown-size-gap.pmff")[0])
	if err != nil || len(got.Gaps) != 1 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestFolderReplacesNothing(t *testing.T) {
	dir, sources := filepath.Join(t.TempDir(), "new"), vector(t, "dash-two-tracks.paff")
	written, err := unwrap.Folder(t.Context(), dir, sources)
	must(t, err)
	for i, s := range written {
		if info, err := os.Stat(filepath.Join(dir, s.Path)); err != nil || info.Size() != sources[i].Size() {
			t.Errorf("%s: %v", s.Path, err)
		}
	}
	if _, err := unwrap.Folder(t.Context(), dir, sources); err == nil || !strings.Contains(err.Error(), "already exists") {
		t.Errorf("a second run gives %v", err)
	}
}

func TestNames(t *testing.T) {
	for _, c := range []struct{ urls, want []string }{
		{[]string{"http://a.invalid/x/v/1.m4s?k=1", "http://a.invalid/x/a/1.m4s", "http://a.invalid/x/m.mpd"}, []string{"v/1.m4s", "a/1.m4s", "m.mpd"}},
		{[]string{"../../up", "/etc/%2e%2e/.rc", `C:\a\b`, "NUL.txt", "-rf", "..", "a\x1b[2J"}, []string{"up", "etc/rc", "C_a_b", "_NUL.txt", "rf", "source-6", "a_2J"}},
		{[]string{"a", "a/b.ts", "A/B.ts", "a/b.ts?2"}, []string{"a~1", "a/b.ts", "A/B~3.ts", "a/b~4.ts"}},
	} {
		if got := unwrap.Names(lost(t, 1, c.urls...)); !slices.Equal(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestRefusesToStreamAnAbsurdHole(t *testing.T) {
	if _, err := unwrap.Write(t.Context(), new(bytes.Buffer), lost(t, 1<<49, "a")[0]); err == nil {
		t.Error("no error")
	}
}
