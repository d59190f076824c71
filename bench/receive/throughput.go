//go:build unix

package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"
)

// clipRate is the bit rate of the clip in Mbit/s. It is sent faster than real time.
const clipRate = 50

// throughput sends a clip to each receiver, which runs on one core.
func (b bench) throughput() error {
	pmff, clip, sdp := b.path("pmff"), b.path("clip.mp4"), b.path("clip.sdp")
	const encode = "-f lavfi -i testsrc2=s=1280x720:r=25:d=2,noise=alls=30:allf=t -f lavfi -i sine=r=48000:d=2 " +
		"-c:v libx264 -preset ultrafast -g 25 -bf 2 -b:v %[1]dM -maxrate %[1]dM -bufsize %[1]dM -c:a aac %%"
	if _, err := run("go", "build", "-o", pmff, "./cmd/pmff"); err != nil {
		return err
	}
	loops := max(int(b.rate)*b.seconds/clipRate/2, 1)
	if err := cmp.Or(ffmpeg(fmt.Sprintf(encode, clipRate), b.path("short.mp4")),
		ffmpeg(fmt.Sprintf("-stream_loop %d -i %% -c copy -movflags frag_keyframe+empty_moov+default_base_moof %%", loops-1), b.path("short.mp4"), clip)); err != nil {
		return err
	}
	info, err := os.Stat(clip)
	port, portErr := freePorts()
	if err = cmp.Or(err, portErr); err != nil {
		return err
	}
	speed := fmt.Sprint(b.rate * 1e6 / (float64(info.Size()) * 8 / float64(2*loops)))
	flute, rtp := fmt.Sprint("flute://127.0.0.1:", port), fmt.Sprint("rtp://127.0.0.1:", port)
	if _, err := run(pmff, "send", clip, rtp, "--sdp", sdp, "-o", os.DevNull); err != nil {
		return err
	}
	want, err := sampleSums(pmff, clip)
	if err != nil {
		return err
	}
	fmt.Println("| Receiver | Sent at | Pictures recorded exactly | Share of one core | Peak memory |\n|---|--:|--:|--:|--:|")
	out := b.path("recording.mp4")
	for _, r := range []struct {
		name, destination string
		command           []string
	}{
		{"`pmff receive`, FLUTE", flute, []string{pmff, "receive", flute, "--idle", "2s", "-o", out}},
		{"`pmff receive`, RTP", rtp, []string{pmff, "receive", sdp, "--idle", "2s", "-o", out}},
		{"`ffmpeg -c copy`, RTP", rtp, []string{
			"ffmpeg", "-nostdin", "-y", "-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1", "-buffer_size", "8M",
			"-listen_timeout", "3", "-i", sdp, "-c", "copy", "-movflags", "frag_keyframe+empty_moov", out,
		}},
	} {
		took, state, err := transfer(r.command, []string{pmff, "send", clip, r.destination, "--speed", speed, "--sdp", os.DevNull})
		if err != nil {
			return err
		}
		got, err := sampleSums(pmff, out)
		if err = cmp.Or(err, os.Remove(out)); err != nil {
			return err
		}
		right, all := 0, 0
		for sum, count := range want {
			right, all = right+min(got[sum], count), all+count
		}
		fmt.Printf("| %s | %.0f Mbit/s | %d of %d | %.0f%% | %d MB |\n", r.name, float64(info.Size())*8/1e6/took.Seconds(),
			right, all, 100*(state.UserTime()+state.SystemTime()).Seconds()/took.Seconds(), peakMemory(state)/1e6)
	}
	return nil
}

// transfer runs a receiver and a sender, and returns how long the sender took.
func transfer(receive, send []string) (time.Duration, *os.ProcessState, error) {
	if _, err := exec.LookPath("taskset"); err == nil && runtime.NumCPU() > 1 {
		receive, send = append([]string{"taskset", "-c", "0"}, receive...), append([]string{"taskset", "-c", "1"}, send...)
	}
	var stderr strings.Builder
	receiver := exec.Command(receive[0], receive[1:]...)
	receiver.Env, receiver.Stderr = append(os.Environ(), "GOMAXPROCS=1"), &stderr
	if err := receiver.Start(); err != nil {
		return 0, nil, err
	}
	time.Sleep(1500 * time.Millisecond) // for its sockets
	start := time.Now()
	_, err := run(send...)
	took := time.Since(start)
	if err != nil {
		_ = receiver.Process.Kill() // the sender's failure is the one to tell
	}
	if waitErr := receiver.Wait(); err == nil && waitErr != nil {
		err = fmt.Errorf("%q: %w\n%s", receive, waitErr, &stderr)
	}
	return took, receiver.ProcessState, err
}

// sampleSums counts a file's pictures by the hash of their slices, which leaves
// out the parameter sets that a receiver may keep or drop.
func sampleSums(pmff, path string) (map[string]int, error) {
	extracted := path + ".extracted.mp4"
	defer os.Remove(extracted)
	if _, err := run(pmff, "extract", path, "-o", extracted); err != nil {
		return nil, err
	}
	out, err := run("ffmpeg", "-nostdin", "-v", "quiet", "-i", extracted, "-an", "-c", "copy", "-bsf:v", "filter_units=pass_types=1|5", "-f", "framemd5", "-")
	sums := map[string]int{}
	for line := range strings.Lines(string(out)) {
		if fields := strings.Fields(line); strings.HasPrefix(line, "0,") && len(fields) > 5 {
			sums[strings.TrimSuffix(fields[5], ",")]++
		}
	}
	return sums, err
}

func peakMemory(state *os.ProcessState) int64 {
	peak := int64(state.SysUsage().(*syscall.Rusage).Maxrss) //nolint:unconvert // it has 32 bits on some systems
	if runtime.GOOS == "darwin" {
		return peak
	}
	return peak * 1024
}
