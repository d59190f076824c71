//go:build cgo

package pipeline_test

import (
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/decode"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/pipeline"
)

// The collector does not see C memory, so each picture must be released by hand:
// on every path through damage, and when a stage is reset or closed in mid-stream.
func TestEveryPictureIsReleased(t *testing.T) {
	before := decode.LiveFrames()
	for _, name := range []string{"sources/av.mp4", "sources/hevc-open-gop.mp4"} {
		file := damaged(t, vector(t, name), damage.Options{Loss: loss.Model{Rate: 0.08, Burst: 2, Seed: 3}, Packet: 500, CorruptRate: 0.02, Silent: true})
		v, most := pipeline.NewVideo(pipeline.VideoOptions{Threads: 3}), int64(0)
		for i, s := range samples(t, file, demux.Video) {
			if i == 110 {
				v.Reset(5 * time.Second)
			}
			must(t, v.Push(s))
			for p := v.Pop(); p != nil; p = v.Pop() {
				p.Release()
			}
			most = max(most, decode.LiveFrames()-before)
		}
		v.Close()
		if left := decode.LiveFrames() - before; left != 0 || most == 0 || most > 32 {
			t.Errorf("%s: up to %d references at a time, and %d left", name, most, left)
		}
	}
}
