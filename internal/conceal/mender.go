package conceal

import (
	"math"
	"slices"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
	"github.com/pmffplay/pmffplay/internal/nal"
)

// mender is the Decoder of H.264 and HEVC. It decodes what arrived of a picture,
// fills the rest with an estimate, and gives the decoder stand-ins for the
// references that are lost, so that later pictures are predicted from those.
type mender struct {
	format *demux.Format
	stream *nal.Stream
	editor *decode.Editor
	probe  *decode.Editor // opened for the first slice that is cut
	// sets go before the next sample for the editor, and probeSets for the probe.
	sets, probeSets []byte

	references references
	past       history
	// begin is the PTS of the first picture since Forget. What lies before it was
	// predicted from pictures that nobody has seen.
	begin int64
}

func openMender(f *demux.Format, stream *nal.Stream) (Decoder, error) {
	editor, err := decode.OpenEditor(f)
	if err != nil {
		return nil, err
	}
	return &mender{format: f, stream: stream, editor: editor, begin: math.MaxInt64}, nil
}

func (m *mender) hevc() bool { return m.format.Codec == "hevc" }

func (m *mender) Decode(s *demux.Sample, tag int64, afterGap bool) []*decode.Frame {
	m.references.gap = m.references.gap || afterGap
	sets, pieces := salvage(s, m.stream)
	for _, unit := range sets {
		m.addSet(unit)
	}
	if len(pieces) == 0 || m.hevc() && !pieces[0].First {
		m.references.lose(s)
		return nil
	}
	first := pieces[0]
	if m.past.empty() && !first.Intra && !s.Entry {
		m.references.lose(s) // there is nothing to predict it from
		return nil
	}
	m.standIn(s, first)

	f, lacked := m.decodePieces(s, pieces)
	if f == nil {
		m.references.lose(s)
		return nil
	}
	if lacked > 0 && m.hevc() && !first.Intra {
		f.Paste(m.past.nearest(s.PTS), everything)
	}
	m.references.take(s, first, m.stream)
	if m.past.empty() || s.Entry {
		m.begin = min(m.begin, s.PTS)
	}
	m.past.add(f, s.PTS)
	if f.Tag = tag; s.PTS < m.begin {
		f.Release()
		return nil
	}
	return []*decode.Frame{f}
}

func (m *mender) addSet(unit []byte) {
	// Sets that wait this long have been repeated or replaced many times over.
	const most = 1 << 16
	for _, sets := range []*[]byte{&m.sets, &m.probeSets} {
		if len(*sets) > most {
			*sets = nil
		}
		*sets = nal.AppendUnit(*sets, unit, m.format.NALLengthSize)
	}
}

// pack returns sets and pieces as a sample, with tail after each piece that is cut.
func (m *mender) pack(sets *[]byte, pieces []piece, tail []byte) []byte {
	sample := *sets
	*sets = nil
	for _, p := range pieces {
		unit := p.data
		if p.cut || p.header.Skipped {
			unit = slices.Clone(unit)
		}
		if p.cut {
			unit = append(unit, tail...)
		}
		if p.header.Skipped {
			// Relabel RASL as trailing: the decoder would pass it over after a restart.
			unit[0] &^= 8 << 1
		}
		sample = nal.AppendUnit(sample, unit, m.format.NALLengthSize)
	}
	return sample
}

func (m *mender) Restarts(s *demux.Sample) bool {
	for _, unit := range nal.Units(s.Data, m.format.NALLengthSize) {
		if h := m.stream.Header(unit); h.Kind == nal.CodedSlice {
			return h.IDR
		}
	}
	return false
}

func (m *mender) Restart(sets []byte) {
	m.editor.Flush()
	m.references.restart()
	for _, unit := range nal.Units(sets, m.format.NALLengthSize) {
		m.stream.Learn(unit)
		m.addSet(unit)
	}
}

func (m *mender) Remember(f *decode.Frame, pts int64) {
	m.begin = min(m.begin, pts)
	m.past.add(f, pts)
}

func (m *mender) Forget() {
	m.past.clear()
	m.begin = math.MaxInt64
}

func (m *mender) Close() {
	m.Forget()
	m.editor.Close()
	if m.probe != nil {
		m.probe.Close()
	}
}
