package playlist

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/unicode/norm"
)

// describe returns a line for each entry, or the error.
func describe(content, location string) string {
	entries, err := Read(strings.NewReader(content), location)
	if err != nil {
		return err.Error()
	}
	var lines []string
	for _, e := range entries {
		if e.Err != nil {
			lines = append(lines, e.Err.Error())
		} else {
			lines = append(lines, fmt.Sprint(e.Title, e.Locations))
		}
	}
	return strings.Join(lines, "\n")
}

func inFolderWith(t *testing.T, files ...string) {
	t.Chdir(t.TempDir())
	for _, name := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o777); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, nil, 0o666); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAsPeopleSaveThem(t *testing.T) {
	inFolderWith(t, "lists/clips/café 1.mp4", "b.pmff")
	const (
		content = "#EXTM3U\n#EXTINF:4 group=\"a,b\",Café, open\nclips/café 1.mp4\n\n../b.pmff\n"
		want    = "Café, open[lists/clips/café 1.mp4]\n[b.pmff]"
	)
	in := func(e encoding.Encoding) string {
		s, err := e.NewEncoder().String(content)
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	for name, saved := range map[string]string{
		"plain":         content,
		"BOM":           "\ufeff" + content,
		"CRLF":          strings.ReplaceAll(content, "\n", "\r\n") + "\x1a",
		"CR":            strings.ReplaceAll(content, "\n", "\r"),
		"padded":        strings.ReplaceAll(content, "\n", " \u00a0\n\t"),
		"backslashes":   strings.ReplaceAll(content, "/", `\`),
		"quoted":        strings.ReplaceAll(content, "../b.pmff", `"../b.pmff"`),
		"escaped":       strings.ReplaceAll(content, "café 1", "caf%C3%A9%201"),
		"decomposed":    strings.ReplaceAll(content, "café", norm.NFD.String("café")),
		"Windows-1252":  in(charmap.Windows1252),
		"UTF-16LE":      in(utf16.UTF16(utf16.LittleEndian, utf16.UseBOM)),
		"UTF-16BE":      in(utf16.UTF16(utf16.BigEndian, utf16.UseBOM)),
		"bare UTF-16LE": in(utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)),
		"bare UTF-16BE": in(utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)),
		"UTF-32LE":      in(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
	} {
		if got := describe(saved, "lists/all.m3u"); got != want {
			t.Errorf("%s: got\n%s\nwant\n%s", name, got, want)
		}
		if !HasSignature([]byte(saved[:64])) {
			t.Errorf("%s: signature not seen", name)
		}
	}
}

func TestEntries(t *testing.T) {
	inFolderWith(t, "100%25.mp4")
	const web = "http://localhost/lists/a.m3u"
	for _, c := range []struct{ content, location, want string }{
		{"-", "a.m3u", "[./-]"},
		{"100%25.mp4", "a.m3u", "[100%25.mp4]"},
		{"later.mp4", "d/a.m3u", "[d/later.mp4]"},
		{"file:///media/a%20b#1.mp4", "a.m3u", "[/media/a b#1.mp4]"},
		{"file://server/a.mp4", "a.m3u", "line 1: file://server/a.mp4 names a file on another machine"},
		{"https://localhost/a.mp4?x=1", "a.m3u", "[https://localhost/a.mp4?x=1]"},
		{"C:\\a.mp4\nb.mp4", "a.m3u", "line 1: C:\\a.mp4 is on a Windows drive: use a path relative to the playlist\n[b.mp4]"},
		{"\n\xe9.mp4", "a.m3u", `line 2: no file is called "é.mp4", read as Windows-1252: save the playlist as UTF-8`},
		{"a b.mp4\n/etc/passwd\n-", web, "[http://localhost/lists/a%20b.mp4]\n[http://localhost/etc/passwd]\n[http://localhost/lists/-]"},
		{"file:///etc/passwd", web, "line 1: a playlist from the network may name only http and https URLs, not file:///etc/passwd"},
		{"#EXTM3U\n# nothing", "a.m3u", "the playlist has no entries"},
		{"\x00\x00\x00\x18ftypisom\x00\x00\x00\x00mp41", "a.m3u", "not an M3U playlist: it holds binary data"},
		{"#EXT-X-MAP:URI=\"i.mp4\"\n#EXTINF:2,\n1.m4s\n#EXTINF:2,\n2.m4s", "a.m3u8", "[i.mp4 1.m4s 2.m4s]"},
		{"#EXT-X-MAP:URI=\"a.mp4\",BYTERANGE=\"9@0\"\na.mp4\na.mp4", "a.m3u8", "[a.mp4]"},
		{"#EXT-X-TARGETDURATION:2\n1.ts", "a.m3u8", "an HLS playlist without #EXT-X-MAP: only fragmented MP4 segments can be played"},
	} {
		if got := describe(c.content, c.location); got != c.want {
			t.Errorf("%q: got\n%s\nwant\n%s", c.content, got, c.want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add("#EXTM3U\n#EXTINF:1,a\nfile:///a\n-\n#EXT-X-MAP:URI=\"i\"\n//localhost/b")
	f.Add("\xff\xfea\x00\n\x00")
	f.Fuzz(func(t *testing.T, content string) {
		entries, _ := Read(strings.NewReader(content), "http://localhost/a.m3u")
		for _, e := range entries {
			for _, location := range e.Locations {
				if !strings.HasPrefix(Scheme(location), "http") {
					t.Errorf("a playlist from the network names %q", location)
				}
			}
		}
	})
}
