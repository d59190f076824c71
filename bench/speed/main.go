//go:build unix

// Command speed times pmff beside FFmpeg, GStreamer and cat, in one run, and prints
// the tables of docs/performance.md. Run it with 'make bench'. It needs 6 GB of
// disk, and as much free memory for the files to stay cached.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"time"

	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

func main() {
	log.SetFlags(0)
	var b bench
	flag.StringVar(&b.pmff, "pmff", "bin/pmff", "the `command` to time")
	flag.StringVar(&b.dir, "dir", "", "keep the generated files in this `folder` and use them again")
	flag.IntVar(&b.runs, "runs", 5, "runs of each command, of which the median counts")
	flag.Parse()
	if err := b.run(); err != nil {
		log.Fatal("speed: ", err)
	}
}

func (b *bench) run() error {
	if b.dir == "" {
		dir, err := os.MkdirTemp("", "pmff-bench")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		b.dir = dir
	}
	files := b.generate()
	b.compare(files)
	b.scale(files)
	b.scan(files.noise)
	return b.err
}

// compare gives FFmpeg the clean hour in every row. With no index to go by, it takes
// the first box header that is lost for the end of the file.
func (b *bench) compare(f files) {
	ffmpeg := func(args ...string) []string { return append([]string{"ffmpeg", "-nostdin", "-v", "quiet"}, args...) }
	remux := func(path string) []string {
		return ffmpeg("-i", path, "-c", "copy", "-movflags", "frag_keyframe+empty_moov", "-f", "mp4", "-")
	}
	first := func(path string, seek ...string) []string {
		return ffmpeg(append(seek, "-i", path, "-map", "0:v:0", "-frames:v", "1", "-f", "framemd5", "-")...)
	}
	fmt.Println("| Work | pmff | FFmpeg | Times as fast | Peak memory, pmff | FFmpeg |\n|---|---|---|---|---|---|")
	for _, row := range []struct {
		work         string
		ours, theirs []string
	}{
		{"`extract -o -`, clean", []string{"extract", f.hour, "-o", "-"}, remux(f.hour)},
		{"`extract -o -`, 1% loss with a map", []string{"extract", f.lossy, "-o", "-"}, remux(f.hour)},
		{"`extract -o -`, 1% loss as zeros", []string{"extract", f.zeroed, "-o", "-"}, remux(f.hour)},
		{"`frames --limit 1`, clean", []string{"frames", "--limit", "1", f.hour}, first(f.hour)},
		{"`frames --limit 1`, 1% loss", []string{"frames", "--limit", "1", f.lossy}, first(f.hour)},
		{"`frames --start 3000 --limit 1`, clean", []string{"frames", "--start", "3000", "--limit", "1", f.hour}, first(f.hour, "-ss", "3000")},
		{"`frames --start 3000 --limit 1`, 1% loss", []string{"frames", "--start", "3000", "--limit", "1", f.lossy}, first(f.hour, "-ss", "3000")},
		{"`frames`, 10 s clip", []string{"frames", f.clip}, ffmpeg("-i", f.clip, "-map", "0:v:0", "-f", "framemd5", "-")},
	} {
		r := b.measure(append([]string{b.pmff}, row.ours...), row.theirs)
		fmt.Printf("| %s | %s | %s | %.1f | %s | %s |\n", row.work, r[0].time(), r[1].time(), r[1].wall.Seconds()/r[0].wall.Seconds(), r[0].memory(), r[1].memory())
	}

	fmt.Println("\n| The clean hour | Time | Peak memory |\n|---|---|---|")
	names, commands := []string{"`cat`", "`pmff extract -o -`"}, [][]string{{"cat", f.hour}, {b.pmff, "extract", f.hour, "-o", "-"}}
	if _, err := exec.LookPath("gst-launch-1.0"); err == nil {
		names = append(names, "GStreamer, `qtdemux` into `fakesink`")
		commands = append(commands, []string{
			"gst-launch-1.0", "-q", "filesrc", "location=" + f.hour, "!", "qtdemux", "name=d",
			"d.video_0", "!", "fakesink", "async=false", "d.audio_0", "!", "fakesink", "async=false",
		})
	}
	for i, r := range b.measure(commands...) {
		fmt.Printf("| %s | %s | %s |\n", names[i], r.time(), r.memory())
	}
}

// scale shows how time and memory follow the length of the input and its holes.
func (b *bench) scale(f files) {
	fmt.Println("\n| `extract -o -` of small pictures | Holes | Time | Peak memory |\n|---|---|---|---|")
	for _, long := range f.long {
		r := b.measure([]string{b.pmff, "extract", long.path, "-o", "-"})[0]
		fmt.Printf("| %s | %d | %s | %s |\n", long.name, b.countHoles(long.path), r.time(), r.memory())
	}
}

func (b *bench) countHoles(path string) int {
	f, err := pmff.Open(path)
	if b.fail(err) {
		return 0
	}
	defer f.Close()
	s := f.Sources()[0]
	return len(s.Holes(nil, pmff.Range{End: s.Size()}))
}

// scan times the search for box structure through a file that has none.
func (b *bench) scan(path string) {
	f, err := pmff.Open(path)
	if b.fail(err) {
		return
	}
	defer f.Close()
	source, runs := f.Sources()[0], make([]result, b.runs)
	for i := range runs {
		start, w := time.Now(), resync.NewWalker(source)
		for err = nil; err == nil; {
			_, err = w.Next()
		}
		if runs[i].wall = time.Since(start); !errors.Is(err, io.EOF) {
			b.fail(err)
		}
	}
	rate := func(r result) float64 { return float64(source.Size()) / 1e9 / r.wall.Seconds() }
	fmt.Printf("\nScan through noise: %.1f GB/s; `cat` reads the same file at %.1f GB/s.\n", rate(median(runs)), rate(b.measure([]string{"cat", path})[0]))
}
