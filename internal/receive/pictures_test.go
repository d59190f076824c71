//go:build cgo

package receive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/receive/udp"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// decoded returns the hashes of a file's clean pictures, and how many others it has.
func decoded(t failer, f *pmff.File) (clean []string, concealed int) {
	t.Helper()
	defer f.Close()
	d, err := demux.New(context.Background(), f, demux.Options{})
	must(t, err)
	r := pipeline.NewReader(d, pipeline.Options{Video: demux.Main(d.Tracks(), demux.Video), Threads: 1})
	defer r.Close()
	for {
		out, err := r.Next(context.Background())
		if errors.Is(err, io.EOF) {
			return clean, concealed
		}
		if must(t, err); out.Picture.Clean {
			clean = append(clean, fmt.Sprintf("%x", out.Picture.MD5()))
		} else {
			concealed++
		}
		out.Picture.Release()
	}
}

func noneWrong(t failer, clean, want []string) {
	t.Helper()
	for _, sum := range clean {
		i := slices.Index(want, sum)
		if i < 0 {
			t.Fatalf("a picture that is wrong or out of order is labelled clean")
		}
		want = want[i+1:]
	}
}

func TestNoWrongPictureIsClean(t *testing.T) {
	streams := lossyStreams(t)
	want := [][]string{ffmpegSums(t, testutil.Vector("sources/av.mp4")), ffmpegSums(t, slicedClip(t)), ffmpegSums(t, testutil.Vector("sources/hevc-open-gop.mp4"))}
	for i, l := range streams {
		clean, _ := decoded(t, l.receive(t, fromCapture).open(t))
		same(t, "pictures without loss", clean, want[i])
	}
	testutil.Property(t, 12, func(t *rapid.T) {
		i := rapid.IntRange(0, len(streams)-1).Draw(t, "stream")
		tr, _ := streams[i].draw(t)
		clean, _ := decoded(t, tr.receive(t, rapid.SampledFrom(modes()).Draw(t, "mode")).open(t))
		noneWrong(t, clean, want[i])
	})
}

func TestWhatArrivedOfAPictureIsShown(t *testing.T) {
	// Packet 33 is the end of the second key picture.
	tr := ffmpegTrace(t).without(func(i int, _ udp.Packet) bool { return i == 33 })
	if clean, concealed := decoded(t, tr.receive(t, fromSocket).open(t)); len(clean) != 175 || concealed != 25 {
		t.Errorf("%d clean and %d concealed", len(clean), concealed)
	}
}

func TestParameterSetsChange(t *testing.T) {
	large, small := testutil.Vector("sources/av.mp4"), slicedClip(t)
	first, second := sendRTP(t, large, 1400), sendRTP(t, small, 1400)
	want := slices.Concat(ffmpegSums(t, large), ffmpegSums(t, small))
	clean, _ := decoded(t, first.then(time.Second, second).receive(t, fromSocket).open(t))
	same(t, "pictures", clean, want)
	// Without its delimiter and sets, the new stream's first group must not be decoded by the old sets.
	clean, _ = decoded(t, first.then(time.Second, second.without(func(i int, _ udp.Packet) bool { return i <= 3 })).receive(t, fromSocket).open(t))
	same(t, "pictures", clean, slices.Concat(want[:200], want[212:]))
}

// relay passes datagrams on to a port, less those that drop picks.
func relay(t *testing.T, conn *net.UDPConn, to uint16, drop func(int) bool) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		buf := make([]byte, 2000)
		for i := 0; ; i++ {
			n, err := conn.Read(buf)
			if err != nil {
				return
			}
			if !drop(i) {
				_, _ = conn.WriteToUDP(buf[:n], &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(to)})
			}
		}
	}()
	t.Cleanup(func() {
		_ = conn.Close()
		<-done
	})
}

func TestPlaysFFmpegThroughALossyRelay(t *testing.T) {
	clip := testutil.Vector("sources/av.mp4")
	want := ffmpegSums(t, clip)
	in, out := bindPorts(t, 4), bindPorts(t, 4)
	description := strings.NewReplacer("5004", portText(out[0]), "5006", portText(out[2])).Replace(string(testutil.Read(t, ffmpegSource())))
	recording := filepath.Join(t.TempDir(), "live.pmff")
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	closeAll(out)
	f, err := Open(ctx, saveFile(t, "live.sdp", []byte(description)), Options{Record: recording})
	must(t, err)
	for i, conn := range in {
		relay(t, conn, port(out[i]), func(n int) bool { return i == videoData && n%70 == 40 })
	}
	sender := exec.CommandContext(ctx, "ffmpeg", "-nostdin", "-v", "error", "-readrate", "8", "-i", clip,
		"-map", "0:v", "-c", "copy", "-payload_type", "96", "-f", "rtp", "rtp://127.0.0.1:"+portText(in[0])+"?localaddr=127.0.0.1",
		"-map", "0:a", "-c", "copy", "-payload_type", "97", "-f", "rtp", "rtp://127.0.0.1:"+portText(in[2])+"?localaddr=127.0.0.1")
	sent := make(chan error, 1)
	go func() {
		sent <- sender.Run()
		time.AfterFunc(time.Second, stop)
	}()
	clean, concealed := decoded(t, f)
	must(t, <-sent)
	if noneWrong(t, clean, want); len(clean) < 100 || concealed == 0 {
		t.Errorf("%d pictures are clean and %d concealed", len(clean), concealed)
	}
	recorded, err := pmff.Open(recording)
	must(t, err)
	kept, _ := decoded(t, recorded)
	same(t, "recorded pictures", kept, clean)
}
