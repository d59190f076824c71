package testutil

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

// Expected is what a reader must recover of one vector.
type Expected struct {
	// VectorSource is set in place of Tracks for a source that is not media.
	VectorSource
	Tracks   []VectorSource
	Init     string
	Unwrap   *bool
	Unmapped bool
}

// VectorSource gives the floors for one source. The last three fields are
// inclusive ranges of its Rows.
type VectorSource struct {
	Source        string
	LostBytes     [][2]int64 `json:"lost_bytes"`
	WholeFragment [][2]int   `json:"whole_fragment_samples"`
	Intact        [][2]int   `json:"intact_samples"`
	Clean         [][2]int   `json:"clean_pictures"`
}

// Vectors returns the description of every vector, by file name.
func Vectors(t testing.TB) (vectors map[string]Expected) {
	t.Helper()
	if err := json.Unmarshal(Read(t, Vector("expected.json")), &vectors); err != nil {
		t.Fatal(err)
	}
	return vectors
}

// Row is one sample of a vector's source.
type Row struct {
	Kind                   string
	DTS, PTS, Offset, Size int64
	Sync                   int
	MD5, PictureMD5        string
}

// Rows returns the samples of a source such as "sources/av.mp4", in file order.
func Rows(t testing.TB, source string) (rows []Row) {
	t.Helper()
	table := string(Read(t, Vector(strings.TrimSuffix(source, ".mp4")+".tsv")))
	for _, line := range strings.Split(strings.TrimSpace(table), "\n")[1:] {
		var r Row
		if n, err := fmt.Sscan(line, &r.Kind, &r.DTS, &r.PTS, &r.Offset, &r.Size, &r.Sync, &r.MD5, &r.PictureMD5); n < 7 {
			t.Fatalf("%q: %v", line, err)
		}
		rows = append(rows, r)
	}
	return rows
}
