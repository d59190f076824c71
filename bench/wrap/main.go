//go:build linux

// Command wrap measures the memory that pmff needs to wrap, check, repair and
// unwrap a large file, and prints the table in docs/damage.md. Run it from the top
// of the checkout; it needs three times the file's size in the temporary folder.
package main

import (
	"bufio"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
)

func main() {
	size := flag.Int64("size", 2<<30, "`bytes` in the source")
	fragment := flag.Int("fragment", 1e6, "least `bytes` in a fragment; 0 leaves them at about 22 kB")
	flag.Parse()
	if err := run(*size, *fragment); err != nil {
		log.Fatal(err)
	}
}

// generate repeats the fragments of a small clip, each 'mdat' padded to at least
// fragment bytes.
func generate(path string, size int64, fragment int) error {
	clip, err := os.ReadFile("testdata/vectors/sources/av.mp4")
	if err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	w, padding := bufio.NewWriter(file), make([]byte, fragment)
	for n := int64(0); n < size && err == nil; clip = clip[max(bytes.Index(clip, []byte("moof"))-4, 0):] {
		for b := range box.Each(clip) {
			pad := 0
			if b.Type.String() == "mdat" {
				pad = max(fragment-len(b.Body), 0)
			}
			// The writer keeps its first error.
			_, _ = w.Write(box.AppendHeader(nil, b.Type.String(), int64(len(b.Body)+pad)))
			_, _ = w.Write(b.Body)
			_, err = w.Write(padding[:pad])
			n += int64(len(b.Raw) + pad)
		}
	}
	return errors.Join(err, w.Flush(), file.Close())
}

func run(size int64, fragment int) error {
	dir, err := os.MkdirTemp("", "pmff-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	pmff := filepath.Join(dir, "pmff")
	if out, err := exec.Command("go", "build", "-o", pmff, "./cmd/pmff").CombinedOutput(); err != nil {
		return fmt.Errorf("build: %w\n%s", err, out)
	}
	if err := generate(filepath.Join(dir, "in.mp4"), size, fragment); err != nil {
		return err
	}
	server := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer server.Close()

	fmt.Println("| Command | Peak memory | CPU time |\n|---|---|---|")
	// A step in brackets is not measured.
	for _, step := range []string{
		"cp --reflink=never in.mp4 out.mp4",
		"(rm out.mp4)",
		"pmff damage in.mp4 -o a.pmff",
		"pmff unwrap a.pmff -o out.mp4",
		"(cmp in.mp4 out.mp4)",
		"(rm a.pmff out.mp4)",
		"pmff damage in.mp4 --rate 1% --index full --hash sha1 -o a.paff",
		"pmff unwrap a.paff -o out.mp4",
		"(rm out.mp4)",
		"pmff check a.paff",
		"pmff repair a.paff --url URL --in-place",
		"(pmff unwrap a.paff -o out.mp4)",
		"(cmp in.mp4 out.mp4)",
	} {
		args := strings.Fields(strings.Replace(strings.Trim(step, "()"), "URL", server.URL+"/in.mp4", 1))
		if args[0] == "pmff" {
			args[0] = pmff
		}
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", step, err, out)
		}
		if state := cmd.ProcessState; step[0] != '(' {
			peak := float64(state.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6
			fmt.Printf("| `%s` | %.0f MB | %v |\n", step, peak, (state.UserTime() + state.SystemTime()).Round(100*time.Millisecond))
		}
	}
	return nil
}
