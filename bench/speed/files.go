//go:build unix

package main

import (
	"errors"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
)

// files are the inputs of the benchmark.
type files struct {
	clip, hour    string
	lossy, zeroed string // the hour with the same loss, as a partial file and as zeros
	long          []namedFile
	noise         string
}

type namedFile struct{ name, path string }

// noIndex makes FFmpeg write a fragment for each key frame, and neither 'sidx' nor 'mfra'.
const noIndex = "frag_keyframe+empty_moov+default_base_moof+skip_trailer"

func (b *bench) generate() (f files) {
	encode := func(name, picture, videoRate, audioRate string) string {
		return b.ffmpeg(name, "-f", "lavfi", "-i", "testsrc2=r=30:d=10:s="+picture, "-f", "lavfi", "-i", "sine=r=48000:d=10",
			"-c:v", "libx264", "-preset", "veryfast", "-b:v", videoRate, "-g", "60", "-sc_threshold", "0", "-c:a", "aac", "-b:a", audioRate)
	}
	loop := func(name, clip string, hours int) string {
		return b.ffmpeg(name, "-stream_loop", "-1", "-i", clip, "-t", strconv.Itoa(hours*3600), "-c", "copy", "-movflags", noIndex)
	}
	damage := func(name, source, rate string) string {
		return b.make(name, func(path string) {
			b.once(b.pmff, "damage", source, "--rate", rate, "--burst", "2", "--seed", "1", "-o", path)
		})
	}
	f.clip = encode("clip.mp4", "1920x1080", "3872k", "128k")
	f.hour = loop("hour.mp4", f.clip, 1)
	f.lossy, f.zeroed = damage("lossy.pmff", f.hour, "1%"), damage("zeroed.mp4", f.hour, "1%")

	// Ten hours at the full rate would not stay in the cache. These have as many
	// samples and fragments.
	small := encode("small.mp4", "160x90", "64k", "32k")
	for _, length := range []struct {
		name  string
		hours int
	}{{"One hour", 1}, {"Ten hours", 10}} {
		name := "small-" + strconv.Itoa(length.hours)
		whole := loop(name+".mp4", small, length.hours)
		f.long = append(f.long, namedFile{length.name, whole}, namedFile{length.name, b.make(name+".pmff", func(path string) {
			b.once(b.pmff, "damage", whole, "--rate", "5%", "--burst", "1", "--packet", "188", "--seed", "1", "-o", path)
		})})
	}
	f.noise = b.make("noise.bin", func(path string) {
		out, err := os.Create(path)
		if !b.fail(err) {
			_, err = io.CopyN(out, rand.NewChaCha8([32]byte{}), 512<<20)
			b.fail(errors.Join(err, out.Close()))
		}
	})
	return f
}

// make returns the path of a file, which it has write make unless it exists.
func (b *bench) make(name string, write func(path string)) string {
	path, partial := filepath.Join(b.dir, name), filepath.Join(b.dir, "unfinished-"+name)
	if _, err := os.Stat(path); err != nil && b.err == nil {
		log.Println("making", name)
		write(partial)
		b.fail(os.Rename(partial, path))
	}
	return path
}

func (b *bench) ffmpeg(name string, args ...string) string {
	return b.make(name, func(path string) {
		b.once(append(append([]string{"ffmpeg", "-nostdin", "-v", "error", "-y"}, args...), path)...)
	})
}
