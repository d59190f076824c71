//go:build cgo

package cli

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/testutil"
)

type frameRow struct {
	Track      int
	PTS        int64
	State, MD5 string
}

func frameRows(t *testing.T, args ...string) (rows []frameRow) {
	t.Helper()
	for line := range bytes.Lines(runSaying(t, nil, 0, "", append([]string{"frames", "--json"}, args...)...)) {
		var row frameRow
		if err := json.Unmarshal(line, &row); err != nil {
			t.Fatal(err)
		}
		rows = append(rows, row)
	}
	return rows
}

func TestFramesOfEveryVector(t *testing.T) {
	for name, expected := range testutil.Vectors(t) {
		if len(expected.Tracks) == 0 {
			runSaying(t, nil, 2, "pmff: ", "frames", testutil.Vector(name))
			continue
		}
		args := []string{testutil.Vector(name)}
		if expected.Init != "" {
			args = append(args, "--init", testutil.Vector(expected.Init))
		}
		clean := map[int64]string{}
		for _, row := range frameRows(t, args...) {
			if row.State == "clean" {
				clean[row.PTS] = row.MD5
			}
		}
		for _, track := range expected.Tracks {
			for i, row := range testutil.Rows(t, track.Source) {
				owed := slices.ContainsFunc(track.Clean, func(r [2]int) bool { return r[0] <= i && i <= r[1] })
				if got, claimed := clean[row.PTS]; row.Kind == "video" && (owed || claimed && !expected.Unmapped) && got != row.PictureMD5 {
					t.Errorf("%s: the clean picture at %d is %q, want %s", name, row.PTS, got, row.PictureMD5)
				}
			}
		}
	}
}

func TestFramesStartAndLimit(t *testing.T) {
	file := testutil.Vector("sources/av.mp4")
	all := frameRows(t, file)
	for start, first := range map[string]int{"0": 0, "3": 75, "3.01": 76, "3.16": 79, "7.88": 197} {
		for _, limit := range []int{1, 3} {
			if rows := frameRows(t, file, "--start", start, "--limit", fmt.Sprint(limit)); !slices.Equal(rows, all[first:first+limit]) {
				t.Errorf("--start %s: %v, want %v", start, rows, all[first:first+limit])
			}
		}
	}
	runSaying(t, nil, 0, "no picture from 1m39s on", "frames", file, "--start", "99")
	runSaying(t, nil, 2, "not a time", "frames", file, "--start", "NaN")
	runSaying(t, nil, 2, "negative", "frames", file, "--limit", "-1")
	runSaying(t, nil, 2, "only audio tracks", "frames", testutil.Vector("sources/dash-audio.mp4"))
	runSaying(t, nil, 2, "pmff: ", "frames", testutil.Vector("sources/av-init.mp4"))
}

// One picture takes a shorter path than many, which must lead to the same.
func TestFramesGivesAnyOnePictureAsInTheWholeList(t *testing.T) {
	for _, name := range []string{"mdat-holes.pmff", "sources/hevc-open-gop.mp4"} {
		file := testutil.Vector(name)
		all := frameRows(t, file)
		for i := 23; i < 52; i += 2 {
			start := fmt.Sprint(float64(all[i].PTS-all[0].PTS)/12800 - 0.01*float64(i%4/2))
			if rows := frameRows(t, file, "--start", start, "--limit", "1"); !slices.Equal(rows, all[i:i+1]) {
				t.Errorf("%s from %s: %v, want %v", name, start, rows, all[i])
			}
		}
	}
}

func TestRenderHoldsPicturesOverGaps(t *testing.T) {
	file := testutil.Vector("unknown-size-gap.pmff")
	header, body, _ := bytes.Cut(runSaying(t, nil, 0, "", "render", file, "-o", "-"), []byte("\n"))
	const size = len("FRAME\n") + 320*180*3/2
	if !bytes.HasPrefix(header, []byte("YUV4MPEG2 W320 H180 F25:1 Ip A1:1 C420")) || len(body) != 200*size {
		t.Fatalf("%s, and %d bytes", header, len(body))
	}
	rows := frameRows(t, file)
	for slot := range 200 {
		if len(rows) > 1 && rows[1].PTS == int64(1024+512*slot) {
			rows = rows[1:]
		}
		if got := fmt.Sprintf("%x", md5.Sum(body[slot*size:][len("FRAME\n"):size])); got != rows[0].MD5 {
			t.Fatalf("slot %d is not the picture at %d", slot, rows[0].PTS)
		}
	}
	out := filepath.Join(t.TempDir(), "out.y4m")
	runSaying(t, nil, 2, "--max-gap raises it", "render", file, "--max-gap", "500ms", "-o", out)
	if _, err := os.Stat(out); err == nil {
		t.Error("a refusal leaves a file")
	}
	runSaying(t, nil, 2, "use y4m or wav", "render", file, "-o", "out.mp4")
	runSaying(t, nil, 2, "no output is named", "render", file)
}

func TestRenderTurnsPicturesAsFFmpegDoes(t *testing.T) {
	t.Chdir(t.TempDir())
	testutil.FFmpeg(t, "-f", "lavfi", "-i", "testsrc2=size=68x36:duration=0.08", "-pix_fmt", "yuv420p10le", "-bf", "0", "flat.mp4")
	for name, matrix := range map[string][4]int32{"90": {0, 1, -1, 0}, "180": {-1, 0, 0, -1}, "270": {0, -1, 1, 0}} {
		data := testutil.Read(t, "flat.mp4")
		at := bytes.Index(data, []byte("tkhd")) + 44
		for i, offset := range []int{0, 4, 12, 16} {
			binary.BigEndian.PutUint32(data[at+offset:], uint32(matrix[i]<<16))
		}
		if err := os.WriteFile("turned.mp4", data, 0o600); err != nil {
			t.Fatal(err)
		}
		_, got, _ := bytes.Cut(runSaying(t, nil, 0, "C420p10", "render", "turned.mp4", "-o", "-"), []byte("\n"))
		_, want, _ := bytes.Cut(testutil.FFmpeg(t, "-i", "turned.mp4", "-strict", "-1", "-f", "yuv4mpegpipe", "-"), []byte("\n"))
		if !bytes.Equal(got, want) {
			t.Errorf("turned by %s degrees, the pictures differ from FFmpeg's", name)
		}
	}
}

func TestRenderKeepsTheLengthOfSound(t *testing.T) {
	t.Chdir(t.TempDir())
	runSaying(t, nil, 0, "", "render", testutil.Vector("sources/av.mp4"), "-o", "whole.WAV")
	runSaying(t, nil, 0, "", "render", testutil.Vector("packet-bursts.pmff"), "-o", "lossy.wav")
	whole, lossy := testutil.Read(t, "whole.WAV"), testutil.Read(t, "lossy.wav")
	if len(lossy) != len(whole) || bytes.Equal(lossy, whole) || int(binary.LittleEndian.Uint32(lossy[40:])) != len(lossy)-44 {
		t.Errorf("%d bytes with loss, %d without, header %q", len(lossy), len(whole), lossy[:44])
	}
	probe := testutil.Run(t, "ffprobe", "-v", "error", "-show_entries", "stream=codec_name,sample_rate,duration", "-of", "csv", "lossy.wav")
	if got := strings.TrimSpace(string(probe)); got != "stream,pcm_s16le,48000,8.000000" {
		t.Errorf("ffprobe says %s", got)
	}
	if piped := runSaying(t, nil, 0, "", "render", testutil.Vector("packet-bursts.pmff"), "--format", "wav", "-o", "-"); !bytes.Equal(piped[44:], lossy[44:]) {
		t.Error("standard output gets other sound than a file")
	}
}
