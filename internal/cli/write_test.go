package cli

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

func TestDamageCheckRepairUnwrap(t *testing.T) {
	source := testutil.Vector("sources/av.mp4")
	server := httptest.NewServer(http.FileServer(http.Dir(filepath.Dir(source))))
	defer server.Close()
	t.Chdir(t.TempDir())

	var result damage.Result
	out := runSaying(t, nil, 0, "", "damage", source, "--rate", "5%", "--burst", "2", "--hash", "md5", "--url", server.URL+"/av.mp4", "--json", "-o", "a.pmff")
	if err := json.Unmarshal(out, &result); err != nil || len(result.Dropped) == 0 {
		t.Fatalf("%s: %v", out, err)
	}
	runSaying(t, nil, 0, "0 violations, 0 warnings", "check", "a.pmff")
	runSaying(t, nil, 2, "also an input", "repair", "a.pmff", "--allow-host", "127.0.0.1", "-o", "a.pmff")
	runSaying(t, nil, 1, "the budget is spent", "repair", "a.pmff", "--allow-host", "127.0.0.1", "--budget", "2k", "-o", "b.pmff")
	runSaying(t, nil, 0, `"complete":true`, "repair", "b.pmff", "--url", server.URL+"/av.mp4", "--in-place", "--json")
	runSaying(t, nil, 0, "0 failed, 0 could not be checked", "check", "b.pmff")
	runSaying(t, nil, 0, "c.mp4", "unwrap", "b.pmff", "-o", "c.mp4")
	if !bytes.Equal(testutil.Read(t, "c.mp4"), testutil.Read(t, source)) {
		t.Error("the result differs from the source")
	}
}

func TestDamageAndUnwrapInAPipe(t *testing.T) {
	source := testutil.Read(t, testutil.Vector("sources/notes.txt"))
	file := runSaying(t, source, 0, "100-199", "damage", "-", "--drop", "100-199", "-o", "-")
	clear(source[100:200])
	if !bytes.Equal(runSaying(t, file, 0, "100-199", "unwrap", "-", "-o", "-"), source) {
		t.Error("the result is not the source with zeros")
	}
}

func TestWriteVerbsSayWhatIsWrong(t *testing.T) {
	t.Chdir(t.TempDir())
	clip := testutil.Vector("sources/av.mp4")
	runSaying(t, nil, 1, "clause 5.2.5.3", "check", testutil.Vector("hash-of-box.paff"))
	runSaying(t, nil, 2, "no partial file", "check", clip)
	runSaying(t, nil, 2, "no partial file", "repair", clip, "-o", "x")
	runSaying(t, nil, 2, "no output is named", "damage", clip)
	runSaying(t, nil, 2, "no box moof:99", "damage", clip, "--drop-box", "moof:99", "-o", "x")
	runSaying(t, nil, 2, "-o FOLDER", "unwrap", testutil.Vector("dash-two-tracks.paff"), "-o", "-")
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("failures leave %v behind", left)
	}
	runSaying(t, nil, 0, "gap of unknown size", "unwrap", testutil.Vector("unknown-size-gap.pmff"), "-o", "x")
	runSaying(t, nil, 0, "other players will find nothing", "damage", testutil.Vector("sources/absolute-offsets.mp4"), "-o", "y.pmff")
}

func TestRepairSparesTheFileThatHoldsTheData(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"external-data.paff", "external-data.bin"} {
		if err := os.WriteFile(name, testutil.Read(t, testutil.Vector(name)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	runSaying(t, nil, 2, "also an input", "repair", "external-data.paff", "--url", server.URL, "-o", "external-data.bin")
}
