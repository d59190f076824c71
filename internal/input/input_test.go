package input

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"go.uber.org/goleak"

	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func vector(t *testing.T, name string) []byte { return testutil.Read(t, testutil.Vector(name)) }

func write(t *testing.T, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// hasty is an opener that retries at once.
func hasty(t *testing.T, o Options) *opener {
	op := newOpener(t.Context(), o)
	op.patience.pause, op.patience.settle = time.Millisecond, 2*followPoll
	return op
}

func mustOpen(t *testing.T, o Options, args ...string) *pmff.File {
	t.Helper()
	f, err := hasty(t, o).open(args)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// content returns the bytes of all sources, once f has ended.
func content(ctx context.Context, f *pmff.File) ([]byte, error) {
	if err := AwaitEnd(ctx, f); err != nil {
		return nil, err
	}
	var all bytes.Buffer
	for _, s := range f.Sources() {
		if _, err := io.Copy(&all, io.NewSectionReader(s, 0, s.Size())); err != nil {
			return nil, err
		}
	}
	return all.Bytes(), nil
}

func wantContent(t *testing.T, f *pmff.File, want []byte) {
	t.Helper()
	if got, err := content(t.Context(), f); err != nil || !bytes.Equal(got, want) {
		t.Errorf("read %d bytes and %v, want the source's %d bytes", len(got), err, len(want))
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) || strings.Contains(err.Error(), "\n") {
		t.Errorf("got error %v, want one line with %q", err, part)
	}
}

func TestEveryWayInGivesTheSource(t *testing.T) {
	source := vector(t, "sources/av.mp4")
	for _, name := range []string{"clean.paff", "clean.pmff", "sources/av.mp4"} {
		t.Run(name, func(t *testing.T) {
			path := testutil.Vector(name)
			wantContent(t, mustOpen(t, Options{}, path), source)
			wantContent(t, mustOpen(t, Options{}, "file://"+filepath.ToSlash(path)), source)
			wantContent(t, mustOpen(t, Options{Stdin: iotest.HalfReader(bytes.NewReader(vector(t, name)))}, "-"), source)
			redirected, err := os.Open(path)
			if err != nil {
				t.Fatal(err)
			}
			defer redirected.Close()
			wantContent(t, mustOpen(t, Options{Stdin: redirected}, "-"), source)
		})
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	empty := t.TempDir()
	for _, c := range []struct {
		args    []string
		options Options
		want    string
	}{
		{nil, Options{}, "no input"},
		{[]string{filepath.Join(empty, "gone.mp4")}, Options{}, "cannot open"},
		{[]string{empty}, Options{}, "holds no MP4 segments"},
		{[]string{os.DevNull}, Options{}, "device"},
		{[]string{"rtsp://user:secret@camera/1"}, Options{}, "user:xxxxx@"},
		{[]string{"flute://239.0.0.1:6000"}, Options{}, "pmff receive"},
		{[]string{"-", "-"}, Options{}, "--init"},
		{[]string{empty}, Options{Follow: true}, "single file"},
	} {
		_, err := Open(t.Context(), c.args, c.options)
		wantError(t, err, c.want)
	}
}

func TestABrokenPipeIsNotTheEnd(t *testing.T) {
	for _, cause := range []error{errors.New("bad sector"), io.ErrUnexpectedEOF} {
		stdin := io.MultiReader(bytes.NewReader(vector(t, "clean.paff")[:5000]), iotest.ErrReader(cause))
		_, err := content(t.Context(), mustOpen(t, Options{Stdin: stdin}, "-"))
		wantError(t, err, "reading standard input")
	}
}

func TestAFileThatShrinksIsAReadError(t *testing.T) {
	path := write(t, t.TempDir(), "a.mp4", vector(t, "sources/av.mp4"))
	f := mustOpen(t, Options{}, path)
	if err := os.Truncate(path, 1000); err != nil {
		t.Fatal(err)
	}
	_, err := content(t.Context(), f)
	wantError(t, err, "shorter")
}

func TestSpoolKeepsTheHeadAndTheLatest(t *testing.T) {
	data := vector(t, "sources/av.mp4")
	s, err := newSpool("the pipe", io.NopCloser(bytes.NewReader(data)), 16<<10)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	var got []byte
	for s.Wait(t.Context(), int64(len(got))) == nil {
		buf := make([]byte, 777)
		n, err := s.ReadAt(buf, int64(len(got)))
		if err != nil && !errors.Is(err, io.EOF) {
			t.Fatal(err)
		}
		got = append(got, buf[:n]...)
	}
	if !bytes.Equal(got, data) {
		t.Errorf("read %d bytes, want the stream's %d", len(got), len(data))
	}
	head := make([]byte, s.head)
	if _, err := s.ReadAt(head, 0); err != nil || !bytes.HasPrefix(data, head) {
		t.Errorf("the head is gone: %v", err)
	}
	_, err = s.ReadAt(head, s.head)
	wantError(t, err, "save it to a file")
}

func TestHeaderComesFromAnyFileOfTheStream(t *testing.T) {
	want := vector(t, "sources/av-init.mp4")
	for _, name := range []string{"sources/av-init.mp4", "sources/av.mp4", "clean.paff"} {
		if got, err := (Options{Init: testutil.Vector(name)}).Header(t.Context()); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: got %d bytes and %v, want %d bytes", name, len(got), err, len(want))
		}
	}
	_, err := Options{Init: testutil.Vector("moov-lost.paff")}.Header(t.Context())
	wantError(t, err, "no intact moov")
}

func TestDataReferencesStayInTheFolder(t *testing.T) {
	want, err := content(t.Context(), mustOpen(t, Options{}, testutil.Vector("external-data.paff")))
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	outside := write(t, dir, "ternal-dat.bin", vector(t, "external-data.bin"))
	escaping := bytes.Replace(vector(t, "external-data.paff"), []byte("external-data.bin"), []byte("../ternal-dat.bin"), 1)
	path := write(t, dir, "in/a.paff", escaping)

	_, err = Open(t.Context(), []string{path}, Options{})
	wantError(t, err, "--allow-external")
	_, err = Open(t.Context(), []string{serve(t, dir).URL + "/in/a.paff"}, Options{})
	wantError(t, err, "--allow-external")

	var opened string
	wantContent(t, mustOpen(t, Options{AllowExternal: true, Opened: func(p string) { opened = p }}, path), want)
	if opened != outside {
		t.Errorf("told of %q, want %q", opened, outside)
	}
	wantContent(t, mustOpen(t, Options{}, serve(t, testutil.Vector("")).URL+"/external-data.paff"), want)
}
