package pipeline

import (
	"math"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
)

// exact is the source of clean pictures: a threaded decoder that is never given a
// damaged byte, and starts afresh at an entry after every break. So nothing that
// damage does to a decoder's state can reach a clean picture.
type exact struct {
	decoder *decode.Video
	options decode.VideoOptions
	// running is set while the decoder has had all it needs since the entry base.
	running bool
	base    int64
	// broken is set when samples were left out since base.
	broken bool
	flying []*coded // samples whose pictures are awaited
	// last is the PTS of the latest picture. shuffled is set once one came out
	// before it, which shows that the container's times are in decoding order.
	last     int64
	shuffled bool
	frames   []*decode.Frame // scratch

	// emit gets each picture. inOrder says that no earlier one is still to come.
	emit func(f *decode.Frame, c *coded, inOrder bool)
}

func (x *exact) open(f *demux.Format, o decode.VideoOptions) error {
	decoder, err := decode.OpenVideo(f, o)
	if err != nil {
		return err
	}
	x.close()
	x.decoder, x.options = decoder, o
	return nil
}

// setThreads replaces the decoder, unless no other can be opened.
func (x *exact) setThreads(f *demux.Format, threads int) bool {
	o := x.options
	o.Threads = threads
	return x.open(f, o) == nil
}

func (x *exact) close() {
	if x.decoder != nil {
		x.decoder.Close()
	}
	x.decoder, x.running, x.flying = nil, false, nil
}

// flush stops the decoder and loses the pictures in it.
func (x *exact) flush() {
	if x.running {
		x.decoder.Flush()
	}
	x.running, x.flying = false, nil
}

// drain stops the decoder and emits the pictures in it.
func (x *exact) drain() (err error) {
	if !x.running {
		return nil
	}
	x.frames, err = x.decoder.Drain(x.frames[:0])
	x.deliver(false)
	if err == nil {
		for _, c := range x.flying {
			c.settled = true
		}
		x.running, x.flying = false, nil
	}
	return err
}

// start has the stopped decoder catch up on the samples before c. The first of
// them, or else c, is an entry.
func (x *exact) start(before []*coded, c *coded, sets *parameterSets) error {
	entry := append(slices.Clip(before), c)[0]
	// After an H.264 entry other than an IDR picture, valid slices speak of pictures
	// that the decoder has not seen, which it would call errors.
	if o := x.options; o.Strict == sets.opensH264Group(entry.Data) {
		o.Strict = !o.Strict
		_ = x.open(c.Format, o) // failing that, the old one may do
	}
	x.running, x.broken, x.base, x.last = true, false, c.serial-int64(len(before)), math.MinInt64
	prefix := sets.before(entry)
	for _, old := range before {
		if old.State != demux.Intact || old.Disposable {
			continue
		}
		if err := x.send(old, append(prefix, old.Data...)); err != nil {
			return err
		}
		prefix = nil
	}
	return x.send(c, append(prefix, c.Data...))
}

func (x *exact) send(c *coded, data []byte) (err error) {
	if c.Exact && !c.settled {
		x.flying = append(x.flying, c)
	}
	x.frames, err = x.decoder.Decode(x.frames[:0], data, c.serial)
	x.deliver(true)
	return err
}

func (x *exact) deliver(inOrder bool) {
	for _, f := range x.frames {
		i := slices.IndexFunc(x.flying, func(c *coded) bool { return c.serial == f.Tag })
		if i < 0 {
			f.Release() // decoded only for others to refer to
			continue
		}
		c := x.flying[i]
		if x.shuffled = x.shuffled || c.PTS < x.last; x.shuffled {
			x.retime(i)
		}
		x.flying = slices.DeleteFunc(x.flying, func(other *coded) bool {
			// Some samples give no picture, such as the second field of a frame.
			return other == c || other.PTS < c.PTS && other.serial < c.serial-2*maxReorder
		})
		if c.settled = c.Exact; !c.Exact {
			f.Release() // the decoder rejected it after all
			continue
		}
		x.last = c.PTS
		x.emit(f, c, inOrder)
	}
}

// retime gives sample i of those flying the earliest of their times.
func (x *exact) retime(i int) {
	c := x.flying[i]
	for _, other := range x.flying {
		if other.PTS < c.PTS {
			c.PTS, other.PTS = other.PTS, c.PTS
			c.Time, other.Time = other.Time, c.Time
		}
	}
}

// pending returns the least PTS of the pictures that are awaited.
func (x *exact) pending() int64 {
	least := int64(math.MaxInt64)
	for _, c := range x.flying {
		if c.PTS > x.last {
			least = min(least, c.PTS)
		}
	}
	return least
}
