package input

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// split cuts a fragmented vector into its header and media segments.
func split(t *testing.T, name string) (header []byte, media [][]byte) {
	var pending []byte
	for b := range box.Each(vector(t, name)) {
		switch pending = append(pending, b.Raw...); b.Type.String() {
		case "moov":
			header, pending = pending, nil
		case "mdat":
			media, pending = append(media, pending), nil
		}
	}
	return header, media
}

// folder makes files of the given names: "init" in a name makes a header, ".txt"
// text, "clip" a whole file, and anything else a media segment.
func folder(t *testing.T, names ...string) (dir string, paths []string) {
	header, media := split(t, "sources/av.mp4")
	dir = t.TempDir()
	for _, name := range names {
		data := media[0]
		switch {
		case strings.Contains(name, "init"):
			data = header
		case strings.HasSuffix(name, ".txt"):
			data = []byte("notes")
		case strings.Contains(name, "clip"):
			data = slices.Concat(header, media[0])
		}
		paths = append(paths, write(t, dir, name, data))
	}
	return dir, paths
}

// order names the sources of f, with "_" for a missing one.
func order(f *pmff.File) string {
	var names []string
	for _, s := range f.Sources() {
		if s.Size() == 0 {
			names = append(names, "_")
		} else {
			names = append(names, filepath.Base(s.Name()))
		}
	}
	return strings.Join(names, " ")
}

func TestSegmentsPlayInNaturalOrderWithGaps(t *testing.T) {
	for files, want := range map[string]string{
		"init.mp4 s10.m4s s11.m4s s8.m4s s9.m4s":        "init.mp4 s8.m4s s9.m4s s10.m4s s11.m4s",
		"1.m4s 2.m4s 5.m4s init.mp4":                    "init.mp4 1.m4s 2.m4s _ _ 5.m4s",
		"init.mp4 t0.m4s t180000.m4s t90000.m4s":        "init.mp4 t0.m4s t90000.m4s t180000.m4s",
		"a-1.m4s a-2.m4s a-init.mp4 v-1.m4s v-init.mp4": "a-init.mp4 v-init.mp4 a-1.m4s a-2.m4s v-1.m4s",
	} {
		dir, paths := folder(t, strings.Fields(files)...)
		write(t, dir, "notes.txt", []byte("not a segment"))
		write(t, dir, "s12.m4s.tmp", nil)
		for _, args := range [][]string{paths, {dir}} {
			if got := order(mustOpen(t, Options{}, args...)); got != want {
				t.Errorf("%q: got %s, want %s", args, got, want)
			}
		}
	}
}

func TestANamedSegmentThatIsMissingIsAGap(t *testing.T) {
	dir, paths := folder(t, "init.mp4", "1.m4s", "3.m4s")
	base := serve(t, dir).URL
	for _, args := range [][]string{
		slices.Insert(paths, 2, filepath.Join(dir, "2.m4s")),
		{base + "/init.mp4", base + "/1.m4s", base + "/2.m4s", base + "/3.m4s"},
	} {
		var notice string
		f := mustOpen(t, Options{Notify: func(m string) { notice = m }}, args...)
		if got := order(f); got != "init.mp4 1.m4s _ 3.m4s" || !strings.Contains(notice, "2.m4s") {
			t.Errorf("got %s and the notice %q", got, notice)
		}
	}
}

func TestManySegmentsHoldFewDescriptors(t *testing.T) {
	before, err := os.ReadDir("/dev/fd")
	if err != nil {
		t.Skip("descriptors cannot be counted here")
	}
	header, media := split(t, "sources/av.mp4")
	dir := t.TempDir()
	write(t, dir, "init.mp4", header)
	want := slices.Clone(header)
	for i := range 10 * maxOpenSegments {
		write(t, dir, fmt.Sprintf("%d.m4s", i), media[i%len(media)])
		want = append(want, media[i%len(media)]...)
	}
	wantContent(t, mustOpen(t, Options{}, dir), want)
	if after, _ := os.ReadDir("/dev/fd"); len(after) > len(before)+2*maxOpenSegments {
		t.Errorf("%d descriptors are open, and %d were", len(after), len(before))
	}
}

// describe opens each item, and gives its sources or "!" for an error.
func describe(t *testing.T, o Options, args ...string) string {
	var all []string
	for _, item := range Items(t.Context(), args, o) {
		f, err := item.Open(t.Context(), o)
		if err != nil {
			all = append(all, "!")
			continue
		}
		all = append(all, order(f))
		_ = f.Close()
	}
	return strings.Join(all, " | ")
}

func TestItemsTellPresentationsApart(t *testing.T) {
	dir, _ := folder(t, "clip10.mp4", "clip9.mp4", "notes.txt", "a/init.mp4", "a/1.m4s", "a/2.m4s", "b/init.mp4", "b/1.m4s")
	write(t, dir, "list.m3u", []byte("\ufeff#EXTM3U\r\nclip9.mp4\r\ngone.mp4\r\nb\r\nlist.m3u\r\n"))
	write(t, dir, "a/hls.m3u8", []byte("#EXTM3U\n#EXT-X-MAP:URI=\"init.mp4\"\n#EXTINF:1,\n1.m4s\n#EXTINF:1,\n2.m4s\n"))
	t.Chdir(dir)
	for args, want := range map[string]string{
		".":                                      "clip9.mp4 | clip10.mp4",
		"a b":                                    "init.mp4 1.m4s 2.m4s | init.mp4 1.m4s",
		"clip10.mp4 a/init.mp4 a/1.m4s gone.mp4": "clip10.mp4 | init.mp4 1.m4s | !",
		"a/init.mp4 a/1.m4s b/init.mp4 b/1.m4s":  "init.mp4 1.m4s | init.mp4 1.m4s",
		"file://other/x clip9.mp4":               "! | clip9.mp4",
		"list.m3u":                               "clip9.mp4 | ! | init.mp4 1.m4s | !",
		"a/hls.m3u8":                             "init.mp4 1.m4s 2.m4s",
		serve(t, dir).URL + "/a/hls.m3u8":        "init.mp4 1.m4s 2.m4s",
	} {
		if got := describe(t, Options{}, strings.Fields(args)...); got != want {
			t.Errorf("%s: got %s, want %s", args, got, want)
		}
	}
	_, err := Open(t.Context(), []string{"list.m3u"}, Options{})
	wantError(t, err, "playlist of 4 inputs")
}

func TestLiveSourcesGoToTheReceiver(t *testing.T) {
	o := Options{Live: &Live{
		Is:   func(location string) bool { return strings.HasPrefix(location, "flute://") },
		Open: func(context.Context, string) (*pmff.File, error) { return pmff.Open(testutil.Vector("sources/av.mp4")) },
	}}
	list := write(t, t.TempDir(), "list.m3u", []byte("flute://127.0.0.1:6000\n"))
	if items := Items(t.Context(), []string{list}, o); !items[0].Live || describe(t, o, list) != "av.mp4" {
		t.Errorf("got %+v", items)
	}
}
