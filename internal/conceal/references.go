package conceal

import (
	"cmp"
	"math"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
	"github.com/pmffplay/pmffplay/internal/nal"
)

// references follows which reference pictures the editor holds, and which it lacks.
type references struct {
	// running is set once the editor has had a picture since it was flushed.
	running bool
	// pts and order are those of the last picture, and latest is the greatest PTS.
	pts, latest int64
	order       int
	// tick is the time from one picture order count to the next, once known.
	tick float64
	// frameNum is that of H.264's last reference picture.
	frameNum int
	// held has the picture order counts of HEVC's reference pictures.
	held []int

	// What is missing since the last picture.
	lost []lostSample
	gap  bool
}

type lostSample struct {
	pts  int64
	sync bool
}

// maxLost is how many lost samples are remembered: more than can be referred to.
const maxLost = 64

func (r *references) restart() { *r = references{tick: r.tick} }

func (r *references) lose(s *demux.Sample) {
	if s.Disposable {
		return
	}
	if len(r.lost) == maxLost {
		r.lost, r.gap = slices.Delete(r.lost, 0, 1), true
	}
	r.lost = append(r.lost, lostSample{s.PTS, s.Sync})
}

// take notes that the editor has decoded s, whose first slice is p.
func (r *references) take(s *demux.Sample, p piece, stream *nal.Stream) {
	if step := centred(p.Order-r.order, p.OrderRange); r.running && !r.gap && r.lost == nil && !p.header.IDR && step != 0 {
		if tick := float64(s.PTS-r.pts) / float64(step); tick > 0 {
			r.tick = tick
		}
	}
	if !r.running || s.PTS > r.latest {
		r.latest = s.PTS
	}
	r.running, r.pts, r.order, r.lost, r.gap = true, s.PTS, p.Order, nil, false
	if !p.header.NonReference {
		r.frameNum = p.FrameNum
	}
	deltas, _ := stream.References(p.data)
	r.held = append(r.held[:0], p.Order)
	for _, delta := range deltas {
		r.held = append(r.held, wrap(p.Order+delta, p.OrderRange))
	}
}

// wrap returns v modulo a power of two, and centred the same around zero.
func wrap(v, modulus int) int    { return v & (modulus - 1) }
func centred(v, modulus int) int { return wrap(v+modulus/2, modulus) - modulus/2 }

// continues reports whether a picture's order count runs on from the last one's.
// If not, an IDR picture was lost between them.
func (r *references) continues(s *demux.Sample, p piece, tick float64) bool {
	switch {
	case !r.running:
		return false
	case !r.gap && r.lost == nil:
		return true
	case !r.gap && !slices.ContainsFunc(r.lost, func(l lostSample) bool { return l.sync }) && s.State == demux.Intact:
		return len(r.lost) < p.OrderRange/8 || p.Sequence.OrderBits == 0
	}
	steps := int(math.Round(max(min(float64(s.PTS-r.pts)/tick, 1<<20), -1<<20)))
	return steps < p.OrderRange/2 && abs(centred(p.Order-r.order-steps, p.OrderRange)) <= 2
}

func abs(v int) int { return max(v, -v) }

// standIn gives the editor the references of s that it lacks. p is its first slice.
func (m *mender) standIn(s *demux.Sample, p piece) {
	if p.header.IDR {
		return
	}
	r := &m.references
	tick := r.tick
	if tick == 0 {
		if tick = float64(max(s.Duration, 1)); !m.hevc() {
			tick /= 2 // H.264 counts fields
		}
	}
	if !r.continues(s, p, tick) {
		m.editor.Flush()
		r.running, r.held = false, nil
	}
	if m.hevc() {
		m.standInHEVC(s, p, tick)
	} else {
		m.standInH264(s, p, tick)
	}
}

// standInHEVC has it easy: each slice lists the pictures that must be there.
func (m *mender) standInHEVC(s *demux.Sample, p piece, tick float64) {
	deltas, _ := m.stream.References(p.data)
	slices.Sort(deltas)
	var have, lack []int
	for _, delta := range deltas {
		if slices.Contains(m.references.held, wrap(p.Order+delta, p.OrderRange)) {
			have = append(have, delta)
		} else {
			lack = append(lack, delta)
		}
	}
	for _, delta := range slices.Compact(lack) {
		blank := nal.Blank{Sequence: p.Sequence, Order: p.Order + delta}
		for _, other := range have {
			blank.Keep = append(blank.Keep, other-delta)
		}
		m.insert(blank, s.PTS+int64(float64(delta)*tick))
		have = append(have, delta)
	}
}

// standInH264 learns from frame_num how many references are missing, and has to
// guess which of the lost pictures they were.
func (m *mender) standInH264(s *demux.Sample, p piece, tick float64) {
	r, q := &m.references, p.Sequence
	order := func(pts int64) int { return p.Order + int(math.Round(float64(pts-s.PTS)/tick)) }
	lost := r.lost
	if !r.running {
		if p.Intra && !r.gap && lost == nil {
			return // an entry of an open group
		}
		start := s.PTS - int64(float64(p.Order)*tick)
		for i, l := range r.lost {
			if l.sync {
				start, lost = l.pts, r.lost[i+1:]
			}
		}
		m.insert(nal.Blank{Sequence: q, IDR: true}, start)
		r.frameNum, r.latest = 0, start
	} else if p.FrameNum == r.frameNum {
		return
	}
	missing := min(wrap(p.FrameNum-r.frameNum-1, 1<<q.FrameNumBits), max(q.MaxReferences, 1))
	for i, pts := range guessReferences(lost, missing, r.latest, s, p) {
		m.insert(nal.Blank{Sequence: q, FrameNum: p.FrameNum - missing + i, Order: order(pts)}, pts)
	}
}

// guessReferences returns, in decoding order, the times of the n lost pictures that
// are likeliest to be the last references before s. latest is the greatest PTS
// before the loss.
func guessReferences(lost []lostSample, n int, latest int64, s *demux.Sample, p piece) (times []int64) {
	if len(lost) < n {
		// The table is lost too. A B picture lies before its last reference.
		step := max(s.Duration, 1)
		last := s.PTS - step
		if p.Bidirectional {
			last = s.PTS + step
		}
		for i := n - 1; i >= 0; i-- {
			times = append(times, last-2*step*int64(i))
		}
		return times
	}
	// A picture that is later than all before it is a P picture, and the one after
	// it is the middle of the B pictures between, if there are several.
	type candidate struct{ index, rank int }
	var candidates []candidate
	for i, l := range lost {
		rank := 2
		if l.pts > latest {
			rank, latest = 0, l.pts
		} else if i == 0 || candidates[i-1].rank == 0 {
			if rank = 1; i+1 < len(lost) && lost[i+1].pts > latest {
				rank = 2
			}
		}
		candidates = append(candidates, candidate{i, rank})
	}
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Or(a.rank-b.rank, b.index-a.index) })
	candidates = candidates[:n]
	slices.SortFunc(candidates, func(a, b candidate) int { return a.index - b.index })
	for _, c := range candidates {
		times = append(times, lost[c.index].pts)
	}
	return times
}

// insert has the editor decode a blank, and paints the estimate for pts into it.
func (m *mender) insert(b nal.Blank, pts int64) {
	var pieces []piece
	for _, unit := range m.stream.BlankUnits(b) {
		pieces = append(pieces, piece{data: unit})
	}
	if pieces == nil {
		return
	}
	f, _ := m.editor.Decode(m.pack(&m.sets, pieces, nil), decode.EditOptions{Backdrop: m.past.nearest(pts)})
	if f == nil {
		return
	}
	estimate := m.past.estimate(pts, 0)
	f.Paste(estimate, everything)
	estimate.Release()
	f.Release()
}
