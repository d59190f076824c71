package pipeline

import (
	"bytes"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/nal"
)

// The bounds of what parameterSets keeps: more sets than there are identifiers,
// each longer than any that is valid.
const (
	maxSets     = 320
	maxSetBytes = 4096
)

// parameterSets follows the parameter sets of H.264 and HEVC, for a decoder that
// starts in mid-stream and has not seen those that came in the samples.
type parameterSets struct {
	stream     *nal.Stream
	h264       bool
	lengthSize int
	units      [][]byte // each distinct one, the latest last
	// current is units in the form of a sample. It is replaced, never altered.
	current []byte
	// changed is set once a sample has had a set that the sample entry lacks.
	changed bool
}

func newParameterSets(f *demux.Format) *parameterSets {
	p := &parameterSets{stream: nal.NewStream(f.Codec, nil), h264: f.Codec == "h264", lengthSize: f.NALLengthSize}
	if p.stream != nil {
		for _, unit := range nal.ConfigUnits(f.Codec, f.Config) {
			p.add(unit)
		}
		p.pack()
	}
	p.changed = false
	return p
}

// learn takes in the sets of an intact sample, and reports whether it has any.
func (p *parameterSets) learn(sample []byte) (found bool) {
	if p.stream == nil {
		return false
	}
	for _, unit := range nal.Units(sample, p.lengthSize) {
		found = p.add(unit) || found
	}
	if found {
		p.pack()
	}
	return found
}

func (p *parameterSets) add(unit []byte) bool {
	if p.stream.Header(unit).Kind != nal.ParameterSet || len(unit) > maxSetBytes {
		return false
	}
	if i := slices.IndexFunc(p.units, func(old []byte) bool { return bytes.Equal(old, unit) }); i >= 0 {
		unit = p.units[i]
		p.units = slices.Delete(p.units, i, i+1)
	} else {
		unit, p.changed = slices.Clone(unit), true
	}
	if len(p.units) == maxSets {
		// Give up the oldest of this kind, and not one of a kind that is seldom repeated.
		kind := p.stream.Header(unit).Type
		i := max(slices.IndexFunc(p.units, func(old []byte) bool { return p.stream.Header(old).Type == kind }), 0)
		p.units = slices.Delete(p.units, i, i+1)
	}
	p.units = append(p.units, unit)
	return true
}

// maxPacked bounds the sets as one sample, since each sample in a backlog may have its own.
const maxPacked = 16 << 10

func (p *parameterSets) pack() {
	p.current = nil
	for _, unit := range p.units {
		p.current = nal.AppendUnit(p.current, unit, p.lengthSize)
	}
	if len(p.current) > maxPacked {
		p.units = p.units[len(p.units)/2:]
		p.pack()
	}
}

// opensH264Group reports whether an entry is of H.264 and no IDR picture.
func (p *parameterSets) opensH264Group(entry []byte) bool {
	for _, unit := range nal.Units(entry, p.lengthSize) {
		if p.h264 && p.stream.Header(unit).Kind == nal.CodedSlice {
			return !p.stream.Header(unit).IDR
		}
	}
	return false
}

// before returns what to put before c for a decoder that starts there.
func (p *parameterSets) before(c *coded) []byte {
	if !p.changed {
		return nil
	}
	return slices.Clip(c.sets)
}
