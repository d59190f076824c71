package rtp

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/pmffplay/pmffplay/internal/nal"
)

// maxSets bounds the bytes of a stream's parameter sets.
const maxSets = 60 << 10

// setKind is a kind of parameter set, in the order that a decoder needs them.
type setKind int

const (
	videoSet setKind = iota
	sequenceSet
	pictureSet
)

type parameterSet struct {
	kind setKind
	id   int
	unit []byte
}

// parameterSets are those in force at some point of a stream. They never change:
// another set makes another value.
type parameterSets struct {
	list     []parameterSet // by kind and id
	size     int
	sequence *nal.Sequence // of the latest SPS
}

// identify returns the kind and number of a VPS, SPS or PPS. ok is false for other units.
func identify(codec string, unit []byte) (set parameterSet, sequence *nal.Sequence, ok bool) {
	stream := nal.NewStream(codec, nil)
	h := stream.Header(unit)
	if h.Kind != nal.ParameterSet || len(unit) <= stream.HeaderSize() {
		return set, nil, false
	}
	body := unit[stream.HeaderSize():]
	switch h.Type {
	case 32:
		return parameterSet{videoSet, int(body[0] >> 4), unit}, nil, true
	case 7, 33:
		stream.Learn(unit)
		if sequence = stream.Sequence(); sequence != nil {
			return parameterSet{sequenceSet, sequence.ID, unit}, sequence, true
		}
	case 8, 34:
		r := nal.NewReader(body)
		id := r.Golomb(255)
		return parameterSet{pictureSet, id, unit}, nil, !r.Failed
	}
	return set, nil, false
}

// with returns the sets once unit has come, which are s itself if it brings
// nothing new. ok is false for a unit that is no usable parameter set.
func (s *parameterSets) with(codec string, unit []byte) (next *parameterSets, kind setKind, ok bool) {
	// Some senders leave the zeros of a start code at the end.
	unit = bytes.TrimRight(unit, "\x00")
	if i := slices.IndexFunc(s.list, func(p parameterSet) bool { return bytes.Equal(p.unit, unit) }); i >= 0 {
		return s, s.list[i].kind, true
	}
	set, sequence, ok := identify(codec, bytes.Clone(unit))
	if !ok {
		return s, 0, false
	}
	next = &parameterSets{list: slices.Clone(s.list), size: s.size + len(unit) + 4, sequence: cmp.Or(sequence, s.sequence)}
	i, found := slices.BinarySearchFunc(s.list, set, func(a, b parameterSet) int {
		return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.id, b.id))
	})
	if found {
		next.list[i], next.size = set, next.size-len(s.list[i].unit)-4
	} else {
		next.list = slices.Insert(next.list, i, set)
	}
	if next.size > maxSets {
		return s, 0, false
	}
	return next, set.kind, true
}

// describedSets returns the sets that a description gives.
func describedSets(m Media) *parameterSets {
	sets := new(parameterSets)
	for _, name := range []string{"sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps"} {
		for field := range strings.SplitSeq(m.Parameters[name], ",") {
			if unit, err := base64.RawStdEncoding.DecodeString(strings.Trim(field, "= ")); err == nil {
				unit, _ = bytes.CutPrefix(bytes.TrimLeft(unit, "\x00"), []byte{1}) // a start code
				sets, _, _ = sets.with(m.Codec, unit)
			}
		}
	}
	return sets
}

// units returns the sets of one kind.
func (s *parameterSets) units(kind setKind) (units [][]byte) {
	for _, p := range s.list {
		if p.kind == kind {
			units = append(units, p.unit)
		}
	}
	return units
}

// usable reports whether there are enough to decode with.
func (s *parameterSets) usable() bool {
	return s.sequence != nil && s.list[len(s.list)-1].kind == pictureSet
}

// inBand returns the sets as they stand in a sample.
func (s *parameterSets) inBand() (data []byte) {
	for _, p := range s.list {
		data = append(binary.BigEndian.AppendUint32(data, uint32(len(p.unit))), p.unit...)
	}
	return data
}
