//go:build unix

// Command receive measures the receivers on the loopback interface, and prints the
// tables of docs/receive.md. Run it from the top of the checkout. It needs FFmpeg.
package main

import (
	"cmp"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	rate := flag.Float64("rate", 210, "Mbit/s to send")
	seconds := flag.Int("seconds", 10, "how long to send each stream")
	flag.Parse()
	dir, err := os.MkdirTemp("", "pmff-bench-")
	if err == nil {
		b := bench{dir: dir, rate: *rate, seconds: *seconds}
		if err = b.throughput(); err == nil {
			err = b.latency()
		}
		err = cmp.Or(err, os.RemoveAll(dir))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "receive:", err)
		os.Exit(1)
	}
}

type bench struct {
	dir     string
	rate    float64
	seconds int
}

func (b bench) path(name string) string { return filepath.Join(b.dir, name) }

// run runs a command to its end, and returns its output.
func run(command ...string) ([]byte, error) {
	var stderr strings.Builder
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%q: %w\n%s", command, err, &stderr)
	}
	return out, nil
}

// ffmpeg runs FFmpeg with the given words, of which each "%" stands for the next path.
func ffmpeg(words string, paths ...string) error {
	command := append([]string{"ffmpeg", "-nostdin", "-v", "error", "-y"}, strings.Fields(words)...)
	for i, word := range command {
		if word == "%" {
			command[i], paths = paths[0], paths[1:]
		}
	}
	_, err := run(command...)
	return err
}

// freePorts returns the first, even, of four loopback ports that are free now.
func freePorts() (int, error) {
	for first, free := 0, 0; ; {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: first + free})
		if err != nil && first == 0 {
			return 0, err
		} else if err != nil {
			first, free = 0, 0
			continue
		}
		if port := conn.LocalAddr().(*net.UDPAddr).Port; first == 0 {
			first = port &^ 1
		} else {
			free++
		}
		if err := conn.Close(); err != nil || free == 4 {
			return first, err
		}
	}
}
