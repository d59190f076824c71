package nal

import (
	"cmp"
	"math/bits"
	"slices"
)

// maxReferences is the size of the largest decoded picture buffer.
const maxReferences = 16

// referenceSet is an HEVC short-term reference picture set: differences in
// picture order count, the negative ones first, each kind from the nearest on.
type referenceSet struct {
	count  int8
	deltas [maxReferences]int16
}

// tools holds what else of an SPS shapes a slice header.
type tools struct {
	// unknown is set when the header has fields that this package cannot write.
	unknown                         bool
	sampleOffsets, temporal         bool
	longTerm, longTermInSequenceSet bool
	setCount                        int
	sets                            [64]referenceSet
}

// hevcTools parses an SPS (7.3.2.2.1) from its transform block sizes to its
// sps_temporal_mvp_enabled_flag.
func hevcTools(r Reader, orderBits int) (t tools) {
	for range 4 {
		r.Golomb(AnyValue)
	}
	if lists := r.Flag(); lists && r.Flag() {
		skipHEVCScalingLists(&r)
	}
	r.Skip(1)
	if t.sampleOffsets = r.Flag(); r.Flag() {
		r.Skip(8) // PCM
		r.Golomb(AnyValue)
		r.Golomb(AnyValue)
		r.Skip(1)
	}
	t.setCount = r.Golomb(len(t.sets))
	for i := range t.setCount {
		t.sets[i] = t.readSet(&r, i)
	}
	if t.longTerm = r.Flag(); t.longTerm {
		count := r.Golomb(32)
		t.longTermInSequenceSet = count > 0
		r.Skip(count * (orderBits + 1))
	}
	t.temporal = r.Flag()
	t.unknown = r.Failed
	return t
}

// skipHEVCScalingLists passes over scaling_list_data (7.3.4).
func skipHEVCScalingLists(r *Reader) {
	for size, lists := range [...]int{6, 6, 6, 2} {
		for range lists {
			if !r.Flag() {
				r.Golomb(AnyValue)
				continue
			}
			for range min(64, 16<<(2*size)) + size/2 {
				r.Signed()
			}
		}
	}
}

// readSet parses st_ref_pic_set(index) (7.3.7).
func (t *tools) readSet(r *Reader, index int) (set referenceSet) {
	const farthest = 1<<15 - 1
	var deltas []int
	if index > 0 && r.Flag() {
		from := index - 1
		if index == t.setCount {
			from -= r.Golomb(from)
		}
		sign := 1 - 2*r.Bits(1)
		shift := sign * (1 + r.Golomb(farthest))
		for _, delta := range append(t.sets[from].list(), 0) {
			if used := r.Flag(); (used || r.Flag()) && delta+shift != 0 {
				deltas = append(deltas, delta+shift)
			}
		}
	} else {
		counts := [...]int{r.Golomb(maxReferences), r.Golomb(maxReferences)}
		for i, sign := range [...]int{-1, 1} {
			delta := 0
			for range counts[i] {
				delta += sign * (1 + r.Golomb(farthest))
				deltas = append(deltas, delta)
				r.Skip(1)
			}
		}
	}
	if r.Failed = r.Failed || len(deltas) > maxReferences; r.Failed {
		return set
	}
	sortReferences(deltas)
	for i, delta := range deltas {
		set.deltas[i] = int16(delta)
	}
	set.count = int8(len(deltas))
	return set
}

func sortReferences(deltas []int) {
	slices.SortFunc(deltas, func(a, b int) int {
		if a < 0 && b < 0 {
			return cmp.Compare(b, a)
		}
		return cmp.Compare(a, b)
	})
}

func (s *referenceSet) list() (deltas []int) {
	for _, delta := range s.deltas[:s.count] {
		deltas = append(deltas, int(delta))
	}
	return deltas
}

// References returns the short-term reference pictures that an HEVC slice keeps,
// as differences from its own picture order count.
func (s *Stream) References(unit []byte) (deltas []int, ok bool) {
	h := s.Header(unit)
	if !s.hevc || h.Kind != CodedSlice || h.IDR {
		return nil, h.IDR
	}
	r := NewReader(unit[s.HeaderSize():])
	slice := s.hevcSlice(&r, h)
	if r.Failed || slice.Continues || slice.Sequence.tools.unknown {
		return nil, false
	}
	t := &slice.Sequence.tools
	if !r.Flag() {
		set := t.readSet(&r, t.setCount)
		return set.list(), !r.Failed
	}
	index := r.Bits(bits.Len(uint(max(t.setCount, 1) - 1)))
	if r.Failed || index >= t.setCount {
		return nil, false
	}
	return t.sets[index].list(), true
}
