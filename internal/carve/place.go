package carve

import "slices"

const (
	// reorder is how far from its place in decoding order a picture may be shown.
	reorder = 16
	// reach is how far from where its bytes suggest a run is tried.
	reach = 300
	// maxWork bounds the slots tried for one span.
	maxWork = 1 << 24
)

// Span is a stretch of lost table. Its time is cut into equal slots, one for each
// picture that it held, numbered from 0 in presentation order.
type Span struct {
	Slots int
	// OpenEnded says that Slots is a guess, which the pictures may exceed.
	OpenEnded bool
	// Before and After are the slots of known pictures nearby. Where the span ends
	// in the middle of reordered pictures, some of them lie inside it.
	Before, After []int
	// Previous and Next are the known pictures on either side, or nil.
	Previous, Next *Known
	// Key is the latest known IDR picture, or nil, and Period is how many slots
	// lay between it and the one before, or 0.
	Key    *Known
	Period int
	// Position returns how far through the span's bytes a picture lies, from 0 to 1.
	Position func(Picture) float64
}

// Known is a picture whose slot is known.
type Known struct {
	Picture
	Slot int
}

// Placed is a picture with its places in presentation and in decoding order.
type Placed struct {
	Known
	Index int
}

// placer holds the state of Place.
type placer struct {
	Span
	step      int // of the picture order count from one slot to the next
	low, high int // the slots that may be used
	taken     map[int]bool
	top       int // the highest slot used
	work      int
}

// Place gives each picture a slot, and leaves out those that find none. Index
// rises from one to the next and stays below Slots, unless that is open-ended.
//
// Within a run of adjacent pictures the order counts give the distances, so only
// the run as a whole has to be placed. That is put to a vote among the evidence.
func Place(pictures []Picture, span Span) []Placed {
	p := placer{Span: span, step: orderStep(pictures), high: span.Slots, taken: map[int]bool{}, top: -1}
	for _, slot := range slices.Concat(span.Before, span.After) {
		p.taken[slot] = true
	}
	if len(span.Before) > 0 && slices.Max(span.Before) >= 0 {
		p.low = max(-reorder, slices.Min(span.Before))
	}
	if len(span.After) > 0 && slices.Min(span.After) < span.Slots {
		p.high = min(span.Slots+reorder, slices.Max(span.After))
	}
	room := span.Slots
	if span.OpenEnded {
		room = 2*max(span.Slots, len(pictures)) + reach
		p.high = room
	}
	var placed []Placed
	for len(pictures) > 0 && len(placed) < room {
		n := 1
		for n < len(pictures) && pictures[n].Follows && !pictures[n].Header.IDR {
			n++
		}
		run := pictures[:min(n, room-len(placed))]
		pictures = pictures[n:]
		placed = p.place(placed, run, len(pictures) > 0 && pictures[0].Follows)
	}
	for i := len(placed) - 1; i >= 0; i-- {
		placed[i].Index = min(placed[i].Index, room-1)
		room = placed[i].Index
	}
	return placed
}

// orderStep returns the usual difference in order count between neighbours in
// presentation order. H.264 counts fields, so that is 2 unless shown otherwise.
func orderStep(pictures []Picture) int {
	const enough = 8
	step, seen := 0, 0
	for i := 1; i < len(pictures); i++ {
		if p := pictures[i]; p.Follows && !p.Header.IDR {
			for d := abs(distance(pictures[i-1], p)); d != 0; {
				step, d = d, step%d
			}
			seen++
		}
	}
	switch {
	case step > 0 && (seen >= enough || step == 1):
		return step
	case len(pictures) > 0 && pictures[0].Slice.Sequence.FrameNumBits > 0:
		return 2
	}
	return 1
}

// distance returns the order count of b less that of a, by the shorter way round.
func distance(a, b Picture) int {
	size := b.Slice.OrderRange
	return modulo(b.Slice.Order-a.Slice.Order+size/2, size) - size/2
}

func modulo(a, n int) int { return (a%n + n) % n }

func abs(n int) int { return max(n, -n) }

// offsets returns the slot of each picture of a run, less that of its first.
func (p *placer) offsets(run []Picture) []int {
	offsets, order := make([]int, len(run)), 0
	for i := 1; i < len(run); i++ {
		order += distance(run[i-1], run[i])
		if offsets[i] = order / p.step; run[i].Slice.Sequence.OrderBits == 0 {
			offsets[i] = i
		}
	}
	return offsets
}

// ranks closes up offsets, for a run whose order counts do not follow time.
func ranks(offsets []int) []int {
	order := make([]int, len(offsets))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return offsets[a] - offsets[b] })
	out, first := make([]int, len(offsets)), slices.Index(order, 0)
	for rank, i := range order {
		out[i] = rank - first
	}
	return out
}

// place appends a run. beforeKey says that an IDR picture follows it directly.
func (p *placer) place(placed []Placed, run []Picture, beforeKey bool) []Placed {
	offsets := p.offsets(run)
	slot, ok := 0, len(slices.Compact(slices.Sorted(slices.Values(offsets)))) == len(offsets)
	if ok {
		slot, ok = p.vote(run, offsets, beforeKey)
	}
	if !ok {
		offsets = ranks(offsets)
		if slot, ok = p.vote(run, offsets, beforeKey); !ok {
			return placed
		}
	}
	index := max(slot+slices.Min(offsets), 0)
	if len(placed) > 0 {
		if next := placed[len(placed)-1].Index + 1; run[0].Follows || index < next {
			index = next
		}
	} else if run[0].Follows {
		index = 0
	}
	for i, picture := range run {
		known := Known{picture, slot + offsets[i]}
		placed, p.taken[known.Slot], p.top = append(placed, Placed{known, index + i}), true, max(p.top, known.Slot)
		if p.Previous = &known; picture.Header.IDR {
			p.Key = &known
		}
	}
	return placed
}

// vote returns the best slot for the first picture of a run.
func (p *placer) vote(run []Picture, offsets []int, beforeKey bool) (best int, ok bool) {
	lowest, highest := slices.Min(offsets), slices.Max(offsets)
	guess := max(int(p.Position(run[0])*float64(p.Slots)), p.top)
	bestScore := -1
	from, to := max(p.low-lowest, p.top-reorder-lowest), p.high-highest
	guess = min(guess, to)
	for slot := max(from, guess-reach); slot < min(to, guess+reach) && p.work < maxWork; slot++ {
		p.work += len(run)
		if slices.ContainsFunc(offsets, func(o int) bool { return p.taken[slot+o] }) || (run[0].Header.IDR && slot <= p.top) {
			continue
		}
		score := p.score(run, slot, offsets, beforeKey)
		if score > bestScore || (score == bestScore && abs(slot-guess) < abs(best-guess)) {
			best, bestScore = slot, score
		}
	}
	return best, bestScore >= 0
}

func (p *placer) score(run []Picture, slot int, offsets []int, beforeKey bool) (score int) {
	add := func(points int, evidence bool) {
		if evidence {
			score += points
		}
	}
	first, last := Known{run[0], slot}, Known{run[len(run)-1], slot + offsets[len(run)-1]}
	end := slot + slices.Max(offsets) + 1
	// Where nothing is lost beside the run, no slot is left over there.
	add(4, first.Follows && slot+slices.Min(offsets) == p.free(max(p.top+1-reorder, p.low), first.Header.IDR))
	add(4, last.Last && !p.OpenEnded && (end == p.high || p.taken[end]) && end > p.Slots-reorder)
	add(2, p.Next != nil && !p.Next.Header.IDR && p.inPhase(last, *p.Next))
	key, due := p.keyBefore(slot)
	add(2, p.Previous != nil && !first.Header.IDR && p.inPhase(*p.Previous, first) && (!due || key <= p.Previous.Slot))
	add(1, p.Previous != nil && !first.Header.IDR && p.inPhase(*p.Previous, first))
	if due {
		add(3, (first.Header.IDR && slot == key) || (!first.Header.IDR && slot > key && p.inPhase(Known{Slot: key}, first)))
		next, _ := p.keyBefore(end)
		add(3, beforeKey && next == end)
	}
	// A fragment most often starts with a key frame.
	add(2, p.low == 0 && p.Key != nil && p.Key.Slot <= 0 && p.inPhase(Known{}, first) && first.Header.IDR == (slot == 0))
	return score
}

// free returns the first slot from slot on that is not taken, or for an IDR
// picture the first after all that are.
func (p *placer) free(slot int, idr bool) int {
	if idr {
		slot = max(p.top+1, 0)
	}
	for p.taken[slot] {
		slot++
	}
	return slot
}

// keyBefore returns the slot at or before slot at which an IDR picture is due.
func (p *placer) keyBefore(slot int) (key int, ok bool) {
	if p.Key == nil || p.Period <= 0 {
		return 0, false
	}
	return slot - modulo(slot-p.Key.Slot, p.Period), true
}

// inPhase reports whether two pictures' order counts agree with their slots.
func (p *placer) inPhase(a, b Known) bool {
	return modulo((b.Slot-a.Slot)*p.step-(b.Slice.Order-a.Slice.Order), b.Slice.OrderRange) == 0
}
