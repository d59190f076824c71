//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/pion/rtp"
)

var loopback = net.IPv4(127, 0, 0, 1)

// live has FFmpeg send the clip over RTP, and times each picture from its first
// packet to the screen.
func (b *bench) live() error {
	// The relay and the player each have ports for video and sound, RTP and RTCP.
	relay, err := listenOnFour()
	if err != nil {
		return err
	}
	defer closeAll(relay)
	ports, err := listenOnFour()
	if err != nil {
		return err
	}
	closeAll(ports)
	sdp := filepath.Join(b.dir, "live.sdp")
	if out, err := b.sender(port(ports[0]), "-sdp_file "+sdp, "-t 0.1").CombinedOutput(); err != nil {
		return fmt.Errorf("ffmpeg: %w\n%s", err, out)
	}

	var relaying sync.WaitGroup
	sent := map[int]time.Time{}
	for i, conn := range relay {
		log := sent
		if i > 0 {
			log = nil
		}
		relaying.Go(func() { forward(conn, port(ports[i]), log) })
	}
	var sendErr error
	player := b.screen.Command(b.program, "--fs", sdp)
	seen, _, err := b.watch(player, func(context.Context) {
		time.Sleep(3 * time.Second) // for the window
		sendErr = errors.Join(b.sender(port(relay[0]), "-re", "").Run(), player.Process.Signal(syscall.SIGTERM))
	})
	closeAll(relay)
	if relaying.Wait(); err != nil || sendErr != nil {
		return errors.Join(err, sendErr)
	}
	// The player starts further behind than it needs to stay, and catches up.
	const settled = 5 * rate
	var first, delays []time.Duration
	for _, s := range seen {
		if at, ok := sent[s.Number]; ok && s.Number < settled {
			first = append(first, s.At.Sub(at))
		} else if ok {
			delays = append(delays, s.At.Sub(at))
		}
	}
	fmt.Println("| From packet to picture | Pictures | Least | Median | Most |\n|---|--:|--:|--:|--:|")
	return errors.Join(row("RTP with B-frames and sound, the first 5 s", first), row("From then on", delays))
}

func (b *bench) sender(port int, before, each string) *exec.Cmd {
	// Each track is read by itself. From one input, FFmpeg would send a fragment's
	// sound after all its pictures, a second late.
	const stream = " -map %s -c copy %s -muxdelay 0 -f rtp rtp://127.0.0.1:%d"
	args := "-nostdin -v error " + before + " -an -i " + b.clip + " " + before + " -vn -i " + b.clip +
		fmt.Sprintf(stream, "0:v", each, port) + fmt.Sprintf(stream, "1:a", each, port+2)
	return exec.Command("ffmpeg", strings.Fields(args)...)
}

// forward passes packets on until conn is closed. If sent is not nil, it gets the
// time of each picture's first packet, by the picture's number.
func forward(conn *net.UDPConn, to int, sent map[int]time.Time) {
	var first uint32
	for buf := make([]byte, 1<<16); ; {
		n, err := conn.Read(buf)
		if err != nil {
			return
		}
		var h rtp.Header
		if _, err := h.Unmarshal(buf[:n]); err == nil && sent != nil {
			if len(sent) == 0 {
				first = h.Timestamp
			}
			if number := int(h.Timestamp-first) / (90000 / rate); sent[number].IsZero() {
				sent[number] = time.Now()
			}
		}
		_, _ = conn.WriteToUDP(buf[:n], &net.UDPAddr{IP: loopback, Port: to}) // a failure is loss
	}
}

// listenOnFour binds four free ports in a row, the first of them even.
func listenOnFour() ([]*net.UDPConn, error) {
	for range 100 {
		var conns []*net.UDPConn
		for next := 0; len(conns) < 4 && (len(conns) != 1 || next%2 == 1); next = port(conns[len(conns)-1]) + 1 {
			conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: loopback, Port: next})
			if err != nil {
				break
			}
			conns = append(conns, conn)
		}
		if len(conns) == 4 {
			return conns, nil
		}
		closeAll(conns)
	}
	return nil, errors.New("no four UDP ports in a row are free")
}

func port(conn *net.UDPConn) int { return conn.LocalAddr().(*net.UDPAddr).Port }

func closeAll(conns []*net.UDPConn) {
	for _, conn := range conns {
		_ = conn.Close()
	}
}
