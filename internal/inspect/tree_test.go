package inspect

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	gomp4 "github.com/abema/go-mp4"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

func collect(nodes *[]Node) Tree {
	return Tree{Visit: func(n Node) error { *nodes = append(*nodes, n); return nil }}
}

func stored(t testing.TB, data []byte) (nodes []Node) {
	t.Helper()
	if err := collect(&nodes).Stored(t.Context(), bytes.NewReader(data)); err != nil {
		t.Fatal(err)
	}
	return nodes
}

func open(t testing.TB, data []byte) *pmff.File {
	t.Helper()
	f, err := pmff.New(bytes.NewReader(data), pmff.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func sourceNodes(t testing.TB, data []byte) (nodes []Node) {
	t.Helper()
	if err := collect(&nodes).Source(t.Context(), 0, open(t, data).Sources()[0]); err != nil {
		t.Fatal(err)
	}
	return nodes
}

func vector(t testing.TB, name string) []byte { return testutil.Read(t, testutil.Vector(name)) }

func listing(nodes []Node) string {
	var b strings.Builder
	for _, n := range nodes {
		fmt.Fprintln(&b, strings.Join(strings.Fields(n.String()), " "))
	}
	return b.String()
}

func wantAll(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q is not in:\n%.3000s", part, got)
		}
	}
}

func TestTreeAgreesWithAnotherParser(t *testing.T) {
	for _, name := range []string{"sources/av.mp4", "sources/unfragmented.mp4", "sources/sidx.mp4", "sources/hevc-open-gop.mp4"} {
		data := vector(t, name)
		var got, want []string
		for _, n := range sourceNodes(t, data) {
			got = append(got, fmt.Sprint(n.Depth, n.Type, n.Offset, n.Size, n.Lost, n.Problem))
		}
		_, err := gomp4.ReadBoxStructure(bytes.NewReader(data), func(h *gomp4.ReadHandle) (any, error) {
			b := h.BoxInfo
			want = append(want, fmt.Sprint(len(h.Path)-1, string(b.Type[:]), b.Offset, b.Size, 0, ""))
			if !b.IsSupportedType() || b.Type == gomp4.BoxTypeIlst() {
				return nil, nil
			}
			return h.Expand()
		})
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %v\ngot  %q\nwant %q", name, err, got, want)
		}
	}
}

func TestFieldsOfPartialBoxes(t *testing.T) {
	wantAll(t, listing(stored(t, vector(t, "amendment-1.pmff"))),
		"32 28 ftyp major_brand=iso5", "surl url=https://media.example/show/av.mp4 mime=video/mp4",
		`- name=ETag body="\"v7\""`, "- byte_range_start=0 byte_range_length=1350 priority_level=9",
		"- corrupted_chunk chunk_size=121", "last_segment")
	wantAll(t, listing(stored(t, vector(t, "hash-of-track.paff"))),
		"bidx indexed_box_size=560 indexed_box_type=moof", "frpa box_content=0000000000000001",
		"dihd mode=2 algorithm=sha1 sub_mode=trak num_hashes=1 - hash_value=a9dbc18d521e1672100e05f5e564ca9e4a674f66")
	wantAll(t, listing(stored(t, vector(t, "moof-header-lost.paff"))), "ptle version=1 flags=0x0", " 18548 ")
	wantAll(t, listing(stored(t, vector(t, "cut-short.paff"))), "pdat ! 14,150 bytes lost")

	sum := make([]byte, 16)
	wantAll(t, listing(stored(t, slices.Concat(
		box.Make("pshd", box.Words(2, 7, 3976214400, 1<<31)),
		box.Make("dihd", box.Words(0), shorts(2), []byte("md5 sgpd"), box.Words(1), []byte("rap "), box.Words(2, 4, 5), sum),
		box.Make("dihd", box.Words(0), shorts(1, 0), box.Words(1), []byte("trun"), sum),
		box.Make("brti", box.Words(2), []byte{0xab}),
		box.Make("bidx", box.Words(1), []byte("uuid"), box.Words(1, 0), sum),
		box.Make("etyp", box.Make("tyco", []byte("abcdefgh"))),
		box.Make("ptle", box.Words(0, 99)),
		box.Make("surl", box.Words(0), []byte("\x1b[2J\x00\x00")),
	))),
		"no_further_repair source_byte_offset=7", "last_repair_utc=2026-01-01T00:00:00.5Z",
		`grouping_type="rap " group_description_indexes=[4 5]`, "algorithm_inferred num_hashes=1 - box_4cc=trun",
		"dependencies_present opaque=ab", "indexed_box_largesize=4294967296 indexed_box_usertype=0000",
		"tyco compatible_brands=[abcd efgh]", "ptle ! box ends before its fields do", `url="\x1b[2J"`)
}

func TestSourceAcrossHoles(t *testing.T) {
	wantAll(t, listing(sourceNodes(t, vector(t, "moof-from-frpa.paff"))),
		"125901 568 moof ! 568 bytes lost; found by bidx; rebuilt from the index", "mfhd version=0 flags=0x0 sequence_number=7")
	wantAll(t, listing(sourceNodes(t, vector(t, "unknown-size-gap.pmff"))), "125901 0 ???? ! an unknown number of bytes is lost")
	wantAll(t, listing(sourceNodes(t, vector(t, "unmapped-zeros.mp4"))), "18548 18945 ???? ! no box found", "found by mfra")

	// The first hole takes a sequence number, and the second the header of an 'mdat'.
	data, _, err := damage.Bytes(t.Context(), vector(t, "sources/av.mp4"), damage.Options{
		NoEntryPoints: true, Drop: []pmff.Range{{Start: 1370, End: 1374}, {Start: 19112, End: 19200}},
	})
	if err != nil {
		t.Fatal(err)
	}
	wantAll(t, listing(sourceNodes(t, data)), "1358 16 mfhd ! 4 bytes lost\n", "19112 18381 mdat ! 88 bytes lost; found by trun")
}

func TestDeepNestingIsCutOff(t *testing.T) {
	const depth = 200_000
	var data []byte
	for i := range uint32(depth) {
		data = append(append(append(data, box.Words(16*(depth-i))...), "bidx"...), "\x00\x00\x00\x08moov"...)
	}
	nodes := stored(t, data)
	if len(nodes) != maxDepth || !strings.Contains(nodes[maxDepth-1].Problem, "nested") {
		t.Errorf("%d boxes, the last %v", len(nodes), nodes[len(nodes)-1])
	}
}

type failingStorage struct{ *bytes.Reader }

var errDisk = errors.New("bad sector")

func (s failingStorage) ReadAt(p []byte, off int64) (int, error) {
	if off > 5000 {
		return 0, errDisk
	}
	return s.Reader.ReadAt(p, off)
}

func TestReadErrorIsNoLoss(t *testing.T) {
	s := failingStorage{bytes.NewReader(vector(t, "sources/av.mp4"))}
	f, err := pmff.New(s, pmff.Options{})
	if err != nil {
		t.Fatal(err)
	}
	tree := collect(new([]Node))
	for _, err := range []error{tree.Stored(t.Context(), s), tree.Source(t.Context(), 0, f.Sources()[0])} {
		if !errors.Is(err, errDisk) {
			t.Errorf("got %v", err)
		}
	}
}

func FuzzTree(f *testing.F) {
	for _, name := range []string{"amendment-1.pmff", "hash-of-track.paff", "moof-header-lost.paff", "sources/sidx.mp4"} {
		f.Add(vector(f, name)[:2500])
	}
	trak, entry := sampleTrak()
	f.Add(slices.Concat(box.Make("meta", sampleMeta()), box.Make("moov", box.Make("trak", trak, box.Make("stsd", box.Words(0, 1), entry)))))
	f.Add(slices.Concat(box.Make("emsg", box.Words(0), []byte("a\x00b\x00"), box.Words(1, 2, 3, 4)), box.Make("prft", box.Words(0, 1, 2, 3, 4))))
	f.Fuzz(func(t *testing.T, data []byte) {
		nodes := stored(t, data)
		if len(nodes) > len(data) {
			t.Fatalf("%d boxes in %d bytes", len(nodes), len(data))
		}
		if file, err := pmff.New(bytes.NewReader(data), pmff.Options{}); err == nil {
			for _, s := range file.Sources() {
				if err := collect(&nodes).Source(t.Context(), 0, s); err != nil {
					t.Fatal(err)
				}
			}
		}
		for _, n := range nodes {
			_, err := json.Marshal(n)
			if err != nil || n.Lost < 0 || n.Lost > n.Size || strings.ContainsAny(n.String(), "\x1b\r\x00") {
				t.Fatalf("%q: %v", n, err)
			}
		}
	})
}
