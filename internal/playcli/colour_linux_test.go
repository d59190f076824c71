package playcli_test

import (
	"fmt"
	"image"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/testutil"
)

// testColour compares the screen with FFmpeg's conversion of the same pictures.
func testColour(th *theatre) {
	// Each case has strong colours of its own, which change slowly enough for the
	// way of scaling not to matter.
	const scene = "color=s=480x270:d=0.04,format=gbrp,geq=r=128+120*sin(5*X/W+%[2]d):g=128+120*sin(4*Y/H+2*%[2]d):b=128+120*cos(3*X/W+3*Y/H),"
	cases := []struct{ size, matrix, levels, format, more string }{
		{"480x270", "smpte170m", "tv", "yuv420p", ""},
		{"480x270", "smpte170m", "pc", "yuv420p", ""},
		{"480x270", "bt709", "tv", "yuv420p", ""},
		{"480x270", "bt709", "pc", "yuv444p", ""},
		{"480x270", "bt2020nc", "tv", "yuv420p10le", ""},
		{"480x270", "bt2020nc", "pc", "yuv444p10le", ""},
		{"224x126", "bt709", "tv", "yuv422p", ""},
		{"1280x5600", "bt709", "tv", "yuv420p", "tall"},
		{"360x270", "bt709", "tv", "yuv420p", "anamorphic"},
		{"270x480", "bt709", "tv", "yuv420p", "90"},
		{"480x270", "bt709", "tv", "yuv420p", "180"},
		{"270x480", "bt709", "tv", "yuv420p", "270"},
	}
	// One FFmpeg does each step for all cases, as it is slow to start.
	var paths, encode, turnIn, turnOut, convertIn, convertOut []string
	for i, c := range cases {
		path, matrix := filepath.Join(th.dir, fmt.Sprintf("case%d.mp4", i)), strings.TrimSuffix(c.matrix, "nc")
		paths = append(paths, path)
		graph := fmt.Sprintf(scene+"scale=s=%[1]s:out_color_matrix=%[3]s:out_range=%[4]s,format=%[5]s,setsar=1", c.size, i, matrix, c.levels, c.format)
		encoded := path
		if c.more == "anamorphic" {
			graph += ",setsar=4/3"
		} else if c.more == "tall" {
			graph += ",setdar=16/9" // too tall for a texture
		} else if c.more != "" {
			encoded += ".mp4"
			turnOut = append(turnOut, "-map", fmt.Sprint(len(turnIn)/2), "-c", "copy", "-metadata:s:v", "rotate="+c.more, path)
			turnIn = append(turnIn, "-i", encoded)
		}
		encode = append(encode, "-filter_complex", fmt.Sprintf("%s[v%d]", graph, i), "-map", fmt.Sprintf("[v%d]", i),
			"-c:v", "libx264", "-preset", "ultrafast", "-qp", "1", "-colorspace", c.matrix, "-color_range", c.levels, encoded)
		convertIn = append(convertIn, "-i", path)
		convertOut = append(convertOut, "-map", fmt.Sprint(i), "-vf",
			"scale=480:270:flags=bilinear+accurate_rnd+full_chroma_int:in_color_matrix="+matrix+":in_range="+c.levels, "-pix_fmt", "rgba", "-f", "rawvideo", path+".rgba")
	}
	testutil.FFmpeg(th, encode...)
	testutil.FFmpeg(th, append(turnIn, turnOut...)...)
	testutil.FFmpeg(th, append(convertIn, convertOut...)...)

	th.start(nil, append(paths, "--fs", "--pause")...)
	th.xdotool("mousemove 200 100")
	for i, c := range cases {
		want, err := os.ReadFile(paths[i] + ".rgba")
		check(th, err)
		th.titled(fmt.Sprintf("case%d.mp4", i))
		var worst int
		// A wrong matrix or range is out by 10 or more.
		for deadline := time.Now().Add(patience / 4); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
			if worst = difference(th.grab(), want); worst <= 4 {
				break
			}
		}
		if worst > 4 {
			th.Errorf("%v: the screen differs from FFmpeg's conversion by %d", c, worst)
		}
		th.xdotool("key greater")
	}
}

// difference returns the largest one between two images, above the seek bar.
func difference(got *image.RGBA, want []byte) (worst int) {
	for i, v := range got.Pix[:160*got.Stride] {
		worst = max(worst, int(v)-int(want[i]), int(want[i])-int(v))
	}
	return worst
}
