package rtp

import "time"

// maxFrame bounds one picture or frame of sound. What is beyond it counts as lost.
const maxFrame = 16 << 20

// frame is a picture or a frame of sound on its way to becoming a sample.
type frame struct {
	// data is what arrived. The sample is that, with the holes put in.
	data  []byte
	holes []hole
	size  int

	// The times count in the stream's units: from the start of the epoch at first,
	// and on the movie's timeline once the frame is placed.
	pts, dts, duration int64
	epoch              *epoch
	arrival            time.Time

	// key marks a frame at which decoding can start, and closed one that no later
	// frame looks behind.
	key, closed bool
	// lost is how many packets just before the frame may have held other frames.
	// With doubt, the pictures after it cannot be exact if they did.
	lost  int
	doubt bool

	// sets are the parameter sets in force. They belong at offset setsAt.
	sets   *parameterSets
	setsAt int
}

// hole stands for lost bytes before data[at]. RTP does not say how many were
// lost, so size is an estimate.
type hole struct{ at, size int }

func (f *frame) append(data ...byte) {
	f.data = append(f.data, data...)
	f.size += len(data)
}

func (f *frame) lose(size int) {
	size = max(min(size, maxFrame-f.size), 1)
	if n := len(f.holes); n > 0 && f.holes[n-1].at == len(f.data) {
		f.holes[n-1].size += size
	} else {
		f.holes = append(f.holes, hole{len(f.data), size})
	}
	f.size += size
}

// placeholder returns a frame that stands for one lost just before f.
func (f *frame) placeholder(pts int64, size int) *frame {
	p := &frame{pts: pts, arrival: f.arrival}
	p.lose(size)
	return p
}

// cost is about the memory that a frame holds.
func (f *frame) cost() int {
	n := 256 + cap(f.data) + 16*len(f.holes)
	if f.sets != nil {
		n += f.sets.size // they may be its own
	}
	return n
}

// depacketizer makes frames, with their times, of a stream's packets.
type depacketizer interface {
	// packet takes the next packet, whose timestamp is pts, and the number lost just
	// before it. It returns false, having changed nothing, if the payload is malformed.
	packet(p packet, pts int64, lost int) bool
	// tick passes on the frames that have waited long enough.
	tick(now time.Time)
	// flush passes on all frames. The next packet starts another epoch.
	flush()
}
