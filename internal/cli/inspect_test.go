package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/testutil"
)

type reportJSON struct {
	Video   struct{ Expected, Clean, Concealed, Missing int }
	Quality struct{ PSNR, SSIM float64 }
}

func reportOf(t *testing.T, args ...string) (r reportJSON) {
	t.Helper()
	out, _ := run(t, 0, append([]string{"report", "--json"}, args...)...)
	if err := json.Unmarshal([]byte(out), &r); err != nil {
		t.Fatal(err)
	}
	return r
}

func TestReportCountsEqualThoseOfFrames(t *testing.T) {
	for name, vector := range testutil.Vectors(t) {
		if len(vector.Tracks) == 0 {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			args := []string{testutil.Vector(name)}
			if vector.Init != "" {
				args = append(args, "--init", testutil.Vector(vector.Init))
			}
			frames, _ := run(t, 0, append([]string{"frames", "--json"}, args...)...)
			clean, concealed := strings.Count(frames, `"clean"`), strings.Count(frames, `"concealed"`)
			// Three vectors lose their last fragment without trace.
			if v := reportOf(t, args...).Video; v.Clean != clean || v.Concealed != concealed || (v.Expected != 200 && v.Expected != 175) {
				t.Errorf("report has %+v, and frames %d clean and %d concealed", v, clean, concealed)
			}
		})
	}
}

func TestReportQualityAgreesWithFFmpeg(t *testing.T) {
	t.Parallel()
	source, shown := testutil.Vector("sources/av.mp4"), filepath.Join(t.TempDir(), "shown.y4m")
	for _, name := range []string{"packet-bursts.pmff", "cut-short.paff"} {
		run(t, 0, "render", testutil.Vector(name), "-o", shown)
		// The filters print a line for each picture, and repeat the last of a short input.
		mean := func(filter, field string) (sum float64) {
			out := testutil.FFmpeg(t, "-i", shown, "-i", source, "-lavfi",
				"[0:v]settb=1/25,setpts=N[a];[1:v]settb=1/25,setpts=N[b];[a][b]"+filter+"=stats_file=-", "-an", "-f", "null", "-")
			rows := regexp.MustCompile(field+`:(\S+)`).FindAllSubmatch(out, -1)
			for _, row := range rows {
				v, _ := strconv.ParseFloat(string(row[1]), 64)
				sum += v
			}
			return sum / float64(len(rows))
		}
		psnr, ssim := 10*math.Log10(255*255/mean("psnr", "mse_avg")), mean("ssim", "All")
		r := reportOf(t, testutil.Vector(name), "--reference", source)
		if !(math.Abs(r.Quality.PSNR-psnr) < 0.001 && math.Abs(r.Quality.SSIM-ssim) < 1e-5) || r.Video.Expected != 200 {
			t.Errorf("%s: got %+v; FFmpeg has PSNR %v and SSIM %v", name, r, psnr, ssim)
		}
	}
}

func TestReportOnSeveralInputs(t *testing.T) {
	t.Parallel()
	clean, gap, junit := testutil.Vector("clean.pmff"), testutil.Vector("unknown-size-gap.pmff"), filepath.Join(t.TempDir(), "j.xml")
	out, message := run(t, 1, "report", clean, gap, "--max-freeze", "500ms", "--min-clean", "80%")
	if rows := strings.Split(out, "\n"); len(rows) != 4 || !strings.HasSuffix(rows[1], "pass") || !strings.HasSuffix(rows[2], "FAIL --max-freeze") {
		t.Errorf("table:\n%s", out)
	}
	if message != "pmff: 1 of 2 inputs missed a gate: --max-freeze\n" {
		t.Errorf("message = %q", message)
	}
	// An input that cannot be played does not stop the others.
	out, _ = run(t, 2, "report", testutil.Vector("not-media.paff"), clean, "--json", "--junit", junit)
	if rows := strings.Split(out, "\n"); !strings.Contains(rows[0], `"error":"not an MP4`) || !strings.Contains(rows[1], `"clean":200`) {
		t.Errorf("got %s", out)
	}
	if got := testutil.Read(t, junit); !bytes.Contains(got, []byte(`tests="2" failures="0" errors="1"`)) {
		t.Errorf("got %s", got)
	}
}

func TestInspectingVerbsRefuseInOneLine(t *testing.T) {
	t.Parallel()
	dir, clean := t.TempDir(), testutil.Vector("clean.pmff")
	file := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	source := testutil.Read(t, testutil.Vector("sources/av.mp4"))
	own, segment := file("own.html", source), file("1.m4s", source[1350:18548])
	cases := [][]string{
		{"--init", "info", segment},
		{"--init", "report", segment},
		{"no media", "report", testutil.Vector("sources/av-init.mp4")},
		{"--reference", "report", clean, "--min-ssim", "0.9"},
		{"reference", "report", clean, "--reference", testutil.Vector("sources/dash-audio.mp4")},
		{"no video", "report", testutil.Vector("sources/dash-audio.mp4"), "--reference", own},
		{"input", "report", clean, "--reference", own, "-o", own},
		{"same file", "report", clean, "-o", "a.xml", "--junit", "./a.xml"},
		{"input", "sweep", own, "-o", own},
		{".csv", "sweep", own, "-o", "sweep.pdf"},
		{"--seeds", "sweep", own, "--seeds", "0"},
		{"grid", "sweep", own, "--seeds", "1000000000"},
		{"100%", "sweep", own, "--rate", "1%,5"},
		{"--depth", "boxes", clean, "--depth", "-1"},
	}
	for _, verb := range []string{"info", "boxes", "report", "sweep"} {
		cases = append(cases, []string{"empty", verb, file("empty", nil)}, []string{"absent", verb, filepath.Join(dir, "absent")},
			[]string{"MP4", verb, file("photo.jpg", []byte("\xff\xd8\xff\xe0\x00\x10JFIF\x00"+strings.Repeat("\x01\xfe", 200)))})
	}
	for _, c := range cases {
		if out, message := run(t, 2, c[1:]...); out != "" || strings.Count(message, "\n") != 1 || !strings.Contains(message, c[0]) {
			t.Errorf("pmff %q: printed %q and %q", c[1:], out, message)
		}
	}
}

func TestBoxesAndInfoAsJSON(t *testing.T) {
	t.Parallel()
	out, _ := run(t, 0, "boxes", "--json", "--source", "--depth", "1", testutil.Vector("dash-two-tracks.paff"))
	if !strings.HasPrefix(out, `{"source":0,"depth":0,"path":"ftyp"`) || !strings.Contains(out, `{"source":9,`) || strings.Contains(out, "traf") {
		t.Errorf("got %s", out)
	}
	out, _ = run(t, 0, "boxes", "--json", testutil.Vector("mdat-holes.pmff"))
	if want := `{"corrupted_chunk":true,"data_present":false,"chunk_size":121}`; !strings.Contains(out, want) {
		t.Errorf("%s is missing", want)
	}
	out, _ = run(t, 0, "info", "--json", testutil.Vector("not-media.paff"))
	if want := `"holes":[{"start":2000,"end":3400},{"start":9000,"end":9001}]`; !strings.Contains(out, want) {
		t.Errorf("got %s", out)
	}
}

func TestSweepsWorstCaseReproduces(t *testing.T) {
	source := testutil.Vector("sources/av.mp4")
	t.Chdir(t.TempDir())
	t.Setenv("TMPDIR", ".")
	args := []string{"sweep", source, "--rates", "8%", "--seeds", "2", "--loss", "clean", "--json"}
	out, _ := run(t, 0, append(args, "--jobs", "3")...)
	if serial, _ := run(t, 0, append(args, "--jobs", "1")...); serial != out {
		t.Error("the results depend on the number of jobs")
	}
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("%v is left behind", left)
	}
	var sweep struct {
		Worst struct {
			reportJSON
			SSIM   float64
			Damage string `json:"damage_command"`
			Report string `json:"report_command"`
		}
	}
	if err := json.Unmarshal([]byte(out), &sweep); err != nil {
		t.Fatal(err)
	}
	words := func(command string) []string {
		command = strings.ReplaceAll(strings.Replace(command, source, "SOURCE", 1), "'", "")
		list := strings.Fields(command)
		list[slices.Index(list, "SOURCE")] = source
		return list
	}
	run(t, 0, words(sweep.Worst.Damage)[1:]...)
	if r := reportOf(t, words(sweep.Worst.Report)[2:]...); r.Video != sweep.Worst.Video || r.Quality.SSIM != sweep.Worst.SSIM || r.Video.Missing == 0 {
		t.Errorf("got %+v, want %+v", r, sweep.Worst)
	}
}

// TestQAWalkThrough runs the console blocks of docs/qa.md from the top of a
// checkout. A line of "…" stands for any lines, and "…" in a line for any text.
func TestQAWalkThrough(t *testing.T) {
	doc := string(testutil.Read(t, filepath.Join(testutil.Root(), "docs", "qa.md")))
	t.Chdir(t.TempDir())
	if err := os.Symlink(filepath.Join(testutil.Root(), "testdata"), "testdata"); err != nil {
		t.Fatal(err)
	}
	commands, status := 0, 0
	for _, block := range regexp.MustCompile("(?s)```console(\n.*?)\n```").FindAllStringSubmatch(doc, -1) {
		for _, step := range strings.Split(block[1], "\n$ ")[1:] {
			command, want, _ := strings.Cut(step+"\n", "\n")
			var out bytes.Buffer
			switch args := strings.Fields(command); {
			case args[0] == "pmff":
				status = Run(t.Context(), args[1:], nil, &out, &out)
			case args[0] == "cp":
				if err := os.WriteFile(args[2], testutil.Read(t, args[1]), 0o600); err != nil {
					t.Fatal(err)
				}
			case command == "echo $?":
				fmt.Fprintln(&out, status)
			default:
				t.Fatalf("cannot run %q", command)
			}
			pattern := strings.NewReplacer("\n…\n", "\n(?:.*\n)*", "…", ".*").Replace(regexp.QuoteMeta("\n" + want))
			if commands++; status == statusUsage || !regexp.MustCompile("^"+pattern+"$").MatchString("\n"+out.String()) {
				t.Errorf("$ %s\n%s\nwant:\n%s", command, &out, want)
			}
		}
	}
	for _, name := range []string{"report.html", "results.xml", "sweep.html"} {
		if _, err := os.Stat(name); err != nil {
			t.Errorf("after %d commands: %v", commands, err)
		}
	}
}
