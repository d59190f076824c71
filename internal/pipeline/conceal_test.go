//go:build cgo

package pipeline_test

import (
	"bytes"
	"testing"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/decode"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/quality"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

// panning is a fixed texture that moves by two samples from picture to picture.
const panning = "nullsrc=size=80x32:rate=25:duration=0.04,geq=lum='random(1)*255':cb='random(2)*100+20':cr='random(3)*100+130'," +
	"scale=480:192,loop=44:1,crop=320:192:2*n:0"

// Whatever part of whichever picture is lost, what follows must be nearly right:
// grey, green, a repeat of the last picture and shifted times would all fail.
func TestConcealedPicturesFollowTheMotion(t *testing.T) {
	const keyFrame, reference = 15, 20 // in decoding order
	// HEVC may take vectors from a reference, and those are lost with it for good.
	for name, options := range map[string]string{
		"h264":          x264 + "-x264-params b-adapt=0:bframes=3",
		"h264 baseline": x264 + "-profile:v baseline -slices 3",
		"h264 10-bit":   x264 + "-pix_fmt yuv444p10le -bf 0",
		"hevc":          x265 + ":b-adapt=0:bframes=3:open-gop=0:temporal-mvp=0",
		"hevc open":     x265 + ":b-adapt=0:bframes=2:temporal-mvp=0",
	} {
		source := testutil.Read(t, encode(t, panning, options))
		truth := map[int64]*decode.Frame{}
		d, track := open(t, source, demux.Conceal, demux.Video)
		readAll(t, d, pipeline.Options{Video: track}, func(out pipeline.Output) {
			f := out.Picture.Frame.Clone()
			truth[out.Picture.PTS] = f
			t.Cleanup(f.Release)
		})
		all := samples(t, source, demux.Video)
		next := func(from int, wanted func(*demux.Sample) bool) pmff.Range {
			for !wanted(all[from]) {
				from++
			}
			return bytesOf(all[from])
		}
		key := next(keyFrame-3, func(s *demux.Sample) bool { return s.Entry })
		predicted := next(reference, func(s *demux.Sample) bool { return !s.Disposable })
		moof := int64(bytes.LastIndex(source[:key.Start], []byte("moof")) - 4)
		tail := func(r pmff.Range) pmff.Range { return pmff.Range{Start: r.Start + r.Len()*2/3, End: r.End} }

		for harm, drop := range map[string]pmff.Range{
			"key frame lost": key, "key frame cut": tail(key),
			"reference lost": predicted, "reference cut": tail(predicted),
			"table and key frame lost":        {Start: key.Start - 150, End: key.End},
			"table and top of key frame lost": {Start: moof, End: key.Start + key.Len()/5},
		} {
			t.Run(name+"/"+harm, func(t *testing.T) {
				var comparer quality.Comparer
				defer comparer.Close()
				d, track := open(t, damaged(t, source, damage.Options{Drop: []pmff.Range{drop}}), demux.Conceal, demux.Video)
				shown, concealed, worst := 0, 0, 1.0
				readAll(t, d, pipeline.Options{Video: track}, func(out pipeline.Output) {
					if shown++; truth[out.Picture.PTS] == nil {
						t.Fatalf("the source has no picture at %d", out.Picture.PTS)
					}
					score, err := comparer.Compare(truth[out.Picture.PTS], out.Picture.Frame)
					must(t, err)
					if worst = min(worst, score.SSIM); !out.Picture.Clean {
						concealed++
					}
				})
				if shown < len(truth)-1 || concealed == 0 || worst < 0.8 {
					t.Errorf("%d of %d pictures, %d concealed, the worst with an SSIM of %.3f", shown, len(truth), concealed, worst)
				}
			})
		}
	}
}

func TestNothingIsShownBeforeTheFirstKeyFrame(t *testing.T) {
	for _, name := range []string{"sources/av.mp4", "sources/hevc-open-gop.mp4"} {
		source := vector(t, name)
		all := samples(t, source, demux.Video)
		rows := list(t, damaged(t, source, damage.Options{Drop: []pmff.Range{bytesOf(all[0])}}), demux.Conceal, pipeline.Options{})
		if !rows[0].clean {
			t.Errorf("%s starts with %v, which is predicted from grey", name, rows[0])
		}
	}
}

func TestFirstPictureWithoutItsFirstSliceIsNotGrey(t *testing.T) {
	source := testutil.Read(t, encode(t, "nullsrc=size=192x192:duration=0.2,geq=lum='200+random(1)*20':cb=90:cr=160", x264+"-slices 3"))
	key := bytesOf(samples(t, source, demux.Video)[0])
	key.End = key.Start + key.Len()/4
	d, track := open(t, damaged(t, source, damage.Options{Drop: []pmff.Range{key}}), demux.Conceal, demux.Video)
	var corners []int
	readAll(t, d, pipeline.Options{Video: track}, func(out pipeline.Output) { corners = append(corners, int(out.Picture.Row(0, 0)[0])) })
	if len(corners) != 5 || corners[0] < 190 {
		t.Errorf("the corners are %v", corners)
	}
}

// What is lost of a key frame that nothing else resembles takes its colours from
// what arrived: not grey, and not the scene before.
func TestCutKeyFrameOfANewScene(t *testing.T) {
	const scenes = "nullsrc=size=192x192:rate=25:duration=0.8,geq=lum='if(lt(N,15),40,200)+random(1)*20':cb=90:cr=160"
	for _, options := range []string{x264 + "-bf 0", x265 + ":bframes=0:scenecut=0"} {
		source := testutil.Read(t, encode(t, scenes, options))
		all := samples(t, source, demux.Video)
		var o damage.Options
		for _, s := range []*demux.Sample{all[0], all[15]} {
			o.Drop = append(o.Drop, pmff.Range{Start: s.Offset + int64(s.Size)*2/3, End: bytesOf(s).End})
		}
		d, track := open(t, damaged(t, source, o), demux.Conceal, demux.Video)
		var corners []int
		readAll(t, d, pipeline.Options{Video: track}, func(out pipeline.Output) {
			corners = append(corners, int(out.Picture.Row(0, 191)[191]), int(out.Picture.Row(1, 95)[95]))
		})
		for i, want := range map[int]int{0: 50, 1: 90, 30: 210, 31: 90} {
			if len(corners) != 40 || corners[i] < want-12 || corners[i] > want+12 {
				t.Fatalf("%s: the corners are %v", options, corners)
			}
		}
	}
}
