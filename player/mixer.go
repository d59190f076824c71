package player

import "time"

// soundLead is how much sound a Speaker is given ahead, its own delay included.
const soundLead = 250 * time.Millisecond

// mixer keeps a Speaker supplied, and tells from it what is being heard.
type mixer struct {
	speaker Speaker
	stretch stretcher
	// marks tie the sound written to the item's timeline. There are none before
	// the first write after a reset.
	marks []mark
	gain  float32
	hop   [hopFrames * Channels]float32
}

// mark says that after so many frames of output, sound had reached a time.
type mark struct {
	written int64
	time    time.Duration
}

// reset silences the Speaker. The next fill starts from its position.
func (m *mixer) reset() {
	if len(m.marks) > 0 {
		m.speaker.Clear()
		m.marks = m.marks[:0]
	}
}

// rebase makes the time origin the start of the timeline.
func (m *mixer) rebase(origin time.Duration) {
	for i := range m.marks {
		m.marks[i].time -= origin
	}
	m.stretch.actual -= frameAt(origin)
	m.stretch.nominal -= float64(frameAt(origin))
}

// heard returns the time that the Speaker has reached. ok is false if it is silent.
func (m *mixer) heard() (t time.Duration, ok bool) {
	if len(m.marks) < 2 {
		return 0, false
	}
	buffered := m.speaker.Buffered()
	at := m.marks[len(m.marks)-1].written - frameAt(buffered)
	for len(m.marks) > 2 && m.marks[1].written <= at {
		m.marks = m.marks[1:]
	}
	a, b := m.marks[0], m.marks[1]
	return a.time + (b.time-a.time)*time.Duration(at-a.written)/time.Duration(b.written-a.written), buffered > 0
}

// fill writes sound from read, which has it up to limit, until the Speaker is
// soundLead ahead of position.
func (m *mixer) fill(read soundSource, position, limit time.Duration, speed, gain float64) {
	buffered := m.speaker.Buffered()
	if n := len(m.marks); n == 0 || buffered == 0 && m.marks[n-1].time < position {
		m.stretch.moveTo(frameAt(position))
		m.marks, m.gain = append(m.marks[:0], mark{0, position}), float32(gain)
	}
	// A Speaker that holds nothing back must not draw sound ahead without end.
	if buffered == 0 {
		limit = min(limit, position+time.Duration(float64(soundLead)*speed))
	}
	for ; buffered < soundLead; buffered += frameTime(hopFrames) {
		frames := int(min(hopFrames, (float64(frameAt(limit))-m.stretch.nominal)/speed))
		if frames <= 0 {
			return
		}
		out := m.hop[:frames*Channels]
		m.stretch.next(out, read, speed)
		m.amplify(out, float32(gain))
		m.speaker.Write(out)
		m.marks = append(m.marks, mark{m.marks[len(m.marks)-1].written + int64(frames), frameTime(int64(m.stretch.nominal))})
	}
}

// amplify slides to a new gain, since a step would click.
func (m *mixer) amplify(pcm []float32, gain float32) {
	step := (gain - m.gain) / float32(len(pcm))
	for i, v := range pcm {
		if v *= m.gain + step*float32(i); v != v {
			v = 0 // a damaged frame can decode to NaN
		}
		pcm[i] = min(max(v, -1), 1)
	}
	m.gain = gain
}
