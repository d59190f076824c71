package player_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

func TestLoopHasNoSeam(t *testing.T) {
	clip := encode(t, "-f lavfi -i testsrc2=64x48:r=25:d=1 -f lavfi -i aevalsrc=0.25:s=48000:d=1 -c:a flac")
	items := []player.Item{inMemory("clip", clip), player.FileItem("no such file")}
	play(t, player.Options{Loop: true}, items, func(t *testing.T, r *rig) {
		n := r.after(5500 * ms).Stats
		for i, p := range r.pictures()[1:] {
			near(t, "the time of a picture", p.at, time.Duration(i+1)*frame+speakerDelay, 2*ms)
		}
		heard := r.speaker.between(speakerDelay, 5400*ms)
		if i := slices.IndexFunc(heard, func(v float32) bool { return v < 0.1 }); i >= 0 {
			t.Errorf("the sound breaks at frame %d", i)
		}
		if n.Loops != 5 || n.Started != 6 || n.Failed < 5 || n.Dropped != 0 {
			t.Errorf("%+v", n)
		}
	})
}

func TestPlaylistCommands(t *testing.T) {
	clip := beeping(t, "2", "")
	play(t, player.Options{Stay: true}, nil, func(t *testing.T, r *rig) {
		at := func(want string) {
			t.Helper()
			if st := r.after(500 * ms); st.Name != want || st.State != player.Playing || st.Position > time.Second {
				t.Errorf("%s is %s at %v, want the start of %s", st.Name, st.State, st.Position, want)
			}
		}
		if st := r.after(time.Second); st.State != player.Idle || r.Next() {
			t.Errorf("with no items: %+v", st)
		}
		r.Load(inMemory("a", clip), inMemory("b", clip), inMemory("c", clip))
		at("a")
		if r.Previous() || !r.Next() || !r.Next() || r.Next() || r.Play(3) {
			t.Error("the ends of the playlist are not where they should be")
		}
		at("c")
		r.Previous()
		at("b")
		r.after(1700 * ms)
		at("c")
		if st := r.after(2 * time.Second); st.State != player.Idle || st.Stats.Started != 4 {
			t.Errorf("at the end: %+v", st)
		}
	})
}

// failing is a file whose second half cannot be read.
type failing struct{ *bytes.Reader }

var errDisk = errors.New("disk on fire")

func (f failing) ReadAt(p []byte, off int64) (int, error) {
	if off+int64(len(p)) > f.Size()/2 && off < f.Size()*3/4 {
		return 0, errDisk
	}
	return f.Reader.ReadAt(p, off)
}

func TestUnplayableItems(t *testing.T) {
	clip := beeping(t, "2", "")
	header, pieces := fragments(clip)
	rename := func(data []byte, from string) []byte { return bytes.ReplaceAll(data, []byte(from), []byte("zzzz")) }
	for name, data := range map[string][]byte{
		"empty": nil, "jpeg": []byte("\xff\xd8\xff\xe0\x00\x10JFIF\x00\x01\x01\x00\x00\x01"), "header": header, "segment": pieces[0],
		"codec": rename(encode(t, "-f lavfi -i color=s=32x32:d=1"), "avc1"),
	} {
		play(t, player.Options{}, []player.Item{inMemory(name, data)}, func(t *testing.T, r *rig) {
			err := <-r.done
			if told := r.told(player.ItemFailed); err == nil || strings.Count(err.Error(), name+": ") != 1 || len(told) != 1 || len(r.notices) != 1 {
				t.Errorf("%s: error %v, and notices %+v", name, err, r.notices)
			}
		})
	}

	items := []player.Item{player.FileItem("absent"), inMemory("no picture", rename(clip, "avc1")), inMemory("empty", nil)}
	play(t, player.Options{}, items, func(t *testing.T, r *rig) {
		r.finish()
		failed := r.told(player.ItemFailed)
		if len(failed) != 2 || !errors.Is(failed[0].Err, fs.ErrNotExist) || len(r.told(player.TrackSkipped)) != 1 || len(r.speaker.beeps()) != 2 {
			t.Errorf("notices %+v, and beeps at %v", r.notices, r.speaker.beeps())
		}
	})

	data := testutil.Read(t, testutil.Vector("sources/av.mp4"))
	broken := player.Item{Open: func(context.Context) (*pmff.File, error) {
		return pmff.New(failing{bytes.NewReader(data)}, pmff.Options{})
	}}
	play(t, player.Options{}, []player.Item{broken}, func(t *testing.T, r *rig) {
		if err := <-r.done; !errors.Is(err, errDisk) || r.Status().Stats.Concealed != 0 {
			t.Errorf("a read error gave %v; %+v", err, r.Status().Stats)
		}
	})
}

func TestLoopRetriesAMissingItem(t *testing.T) {
	good := inMemory("late", beeping(t, "2", ""))
	var tries atomic.Int32
	late := player.Item{Open: func(ctx context.Context) (*pmff.File, error) {
		if tries.Add(1) <= 5 {
			return nil, fs.ErrNotExist
		}
		return good.Open(ctx)
	}}
	play(t, player.Options{Loop: true}, []player.Item{late}, func(t *testing.T, r *rig) {
		r.after(6 * time.Second)
		near(t, "the first picture", r.pictures()[0].at, 5*time.Second, ms)
	})
}

func TestAHungItemIsLeftBehind(t *testing.T) {
	good := inMemory("good", beeping(t, "2", ""))
	play(t, player.Options{Stay: true}, nil, func(t *testing.T, r *rig) {
		release := make(chan struct{})
		defer close(release)
		r.Load(player.Item{Open: func(context.Context) (*pmff.File, error) { <-release; return nil, errDisk }}, good)
		if st := r.after(time.Minute); st.State != player.Loading {
			t.Errorf("%+v", st)
		}
		r.Next()
		if st := r.after(time.Second); st.State != player.Playing || st.Stats.Shown == 0 {
			t.Errorf("%+v", st)
		}
		asked := time.Now()
		r.stop()
		if err := <-r.done; !errors.Is(err, context.Canceled) || time.Since(asked) > 2*time.Second {
			t.Errorf("Run returned %v after %v", err, time.Since(asked))
		}
	})
}

// counting counts the bytes read of a file.
type counting struct {
	*bytes.Reader
	n *atomic.Int64
}

func (c counting) ReadAt(p []byte, off int64) (int, error) {
	c.n.Add(int64(len(p)))
	return c.Reader.ReadAt(p, off)
}

func TestFiveHoursStartAtOnce(t *testing.T) {
	// The fragments have no times of their own, so that copies follow one another.
	header, pieces := fragments(encode(t, "-f lavfi -i color=s=32x32:r=1:d=2"))
	piece := bytes.Replace(pieces[1], []byte("tfdt"), []byte("free"), 1)
	number := bytes.Index(piece, []byte("mfhd")) + 8
	data := slices.Concat(header, pieces[0])
	for n := 2; n <= 5*3600; n++ {
		piece[number+2], piece[number+3] = byte(n>>8), byte(n)
		data = append(data, piece...)
	}
	for _, scan := range []bool{false, true} {
		var read atomic.Int64
		item := player.Item{Open: func(context.Context) (*pmff.File, error) {
			return pmff.New(counting{bytes.NewReader(data), &read}, pmff.Options{})
		}}
		play(t, player.Options{Scan: scan}, []player.Item{item}, func(t *testing.T, r *rig) {
			st := r.after(time.Second)
			if r.pictures()[0].at != 0 || !scan && read.Load() > int64(len(data)/4) {
				t.Errorf("the first picture came at %v, and %d of %d bytes were read", r.pictures()[0].at, read.Load(), len(data))
			}
			if scan && (st.Duration != 5*time.Hour || !st.DurationFinal) {
				t.Errorf("the duration is %v, final %v", st.Duration, st.DurationFinal)
			}
		})
	}
}
