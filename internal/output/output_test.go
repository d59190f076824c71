package output

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, path string, o Options) *File {
	t.Helper()
	f, err := Create(path, o)
	must(t, err)
	_, err = io.WriteString(f.Writer(), "new")
	must(t, err)
	return f
}

func wantContent(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %q (%v), want %q", path, got, err, want)
	}
}

func TestWholeOrNotAtAll(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("out", []byte("old"), 0o600))

	start(t, "out", Options{}).Abort()
	wantContent(t, "out", "old")

	f := start(t, "out", Options{})
	if _, ok := f.Writer().(*os.File); !ok {
		t.Errorf("the writer of a regular file is a %T", f.Writer())
	}
	wantContent(t, "out", "old")
	must(t, f.Commit())
	f.Abort()
	wantContent(t, "out", "new")

	if info, _ := os.Stat("out"); info.Mode().Perm() != 0o600 {
		t.Errorf("mode became %v", info.Mode())
	}
	if entries, _ := os.ReadDir("."); len(entries) != 1 {
		t.Errorf("left behind: %v", entries)
	}
}

func TestLinkIsFollowed(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.Mkdir("d", 0o777))
	must(t, os.Symlink("../target", "d/link"))
	must(t, start(t, "d/link", Options{}).Commit())
	wantContent(t, "target", "new")
	if _, err := os.Readlink("d/link"); err != nil {
		t.Error("the link was replaced:", err)
	}
}

func TestStreams(t *testing.T) {
	var stdout bytes.Buffer
	must(t, start(t, "-", Options{Stdout: &stdout}).Commit())
	if stdout.String() != "new" {
		t.Errorf("stdout got %q", &stdout)
	}

	r, w, err := os.Pipe()
	must(t, err)
	defer r.Close()
	defer w.Close()
	if _, ok := start(t, "-", Options{Stdout: w}).Writer().(io.Seeker); ok {
		t.Error("a pipe offers to seek")
	}

	if _, err := (stream{w: &stdout, terminal: true}).Write([]byte("\x00\x00\x00\x18ftyp")); !errors.Is(err, errTerminal) {
		t.Errorf("binary data to a terminal: %v", err)
	}
}

func TestRefusals(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.Mkdir("segments", 0o777))
	must(t, os.WriteFile("in", []byte("in"), 0o666))
	must(t, os.WriteFile("locked", nil, 0o444))
	must(t, os.WriteFile("segments/1.m4s", nil, 0o666))
	must(t, os.Link("in", "hard"))
	must(t, os.Symlink("in", "soft"))
	in, err := os.OpenFile("in", os.O_RDWR, 0)
	must(t, err)
	defer in.Close()

	for _, c := range []struct{ path, input, want string }{
		{"./in", "in", "also an input"},
		{"hard", "in", "also an input"},
		{"soft", "in", "also an input"},
		{"in", "-", "also an input"},
		{"-", "in", "also an input"},
		{"segments/1.m4s", "segments", "input folder"},
		{"segments", "in", "is a folder"},
		{"locked", "in", "read-only"},
		{"absent/out", "in", "folder does not exist"},
		{"", "in", "-o FILE"},
	} {
		_, err := Create(c.path, Options{Inputs: []string{"http://localhost/a", c.input}, Stdin: in, Stdout: in})
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("output %q, input %q: %v, want %q", c.path, c.input, err, c.want)
		}
	}
	wantContent(t, "in", "in")
}

func TestExplainNamesTheOutput(t *testing.T) {
	t.Chdir(t.TempDir())
	f := start(t, "out", Options{})
	defer f.Abort()
	_, err := f.Writer().(*os.File).Seek(-1, io.SeekStart)
	if got := f.Explain(err).Error(); !strings.HasPrefix(got, "cannot write out: ") || strings.Contains(got, ".tmp") {
		t.Errorf("got %q", got)
	}
}
