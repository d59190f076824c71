package demux

import (
	"bytes"
	"math"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/resync"
)

const (
	maxMessage = 1 << 20
	// maxPending bounds the messages that wait for a fragment.
	maxPending = 64
)

// pendingMessage waits for the fragment after it, which settles its time.
type pendingMessage struct {
	*Message
	// ticks counts from the fragment's start if relative is set, and else on the media
	// timeline. It is in units of timescale or, for a 'prft', of track.
	ticks, timescale int64
	relative         bool
	track            uint32
}

// handleHint reads a 'sidx', 'emsg' or 'prft' that arrived whole.
func (l *lane) handleHint(b resync.Box) error {
	if b.Len() > mp4.MaxIndexBox || (b.Type != "sidx" && (b.Len() > maxMessage || l.demuxer.skimming)) {
		return nil
	}
	data, holes, err := l.walker.Read(l.hint, b)
	if l.hint = data; err != nil || len(holes) > 0 {
		return err
	}
	c := box.NewCursor(data[b.HeaderLen:])
	m := pendingMessage{Message: &Message{Box: b.Type}}
	switch b.Type {
	case "sidx":
		l.index.Add(c.Rest(), b.End)
		return nil
	case "emsg":
		if !m.readEvent(&c) {
			return nil
		}
	default:
		m.readReferenceTime(&c)
	}
	if len(l.messages) == maxPending {
		l.flushMessages()
	}
	if c.Err() == nil {
		l.messages = append(l.messages, m)
	}
	return nil
}

// readEvent reads 'emsg' (ISO/IEC 23009-1, 5.10.3.3).
func (m *pendingMessage) readEvent(c *box.Cursor) bool {
	version, _ := c.Full()
	if m.relative = version == 0; m.relative {
		m.Scheme, m.Value = c.CString(), c.CString()
	}
	scale, at, duration := int64(c.U32()), c.Versioned(version), c.U32()
	if m.ID = c.U32(); !m.relative {
		m.Scheme, m.Value = c.CString(), c.CString()
	}
	if scale == 0 || version > 1 {
		return false
	}
	m.Data, m.ticks, m.timescale = bytes.Clone(c.Rest()), int64(min(at, maxTime)), scale
	if m.Duration = time.Duration(rescale(int64(duration), int64(time.Second), scale)); duration == math.MaxUint32 {
		m.Duration = -1
	}
	return true
}

// readReferenceTime reads 'prft' (8.16.5).
func (m *pendingMessage) readReferenceTime(c *box.Cursor) {
	const unixEpoch = 2208988800 // in NTP's seconds, which wrap in 2036
	version, _ := c.Full()
	m.track = c.U32()
	seconds, fraction := int64(c.U32()), int64(c.U32())
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	m.Clock = time.Unix(seconds-unixEpoch, fraction*int64(time.Second)>>32).UTC()
	m.ticks = int64(min(c.Versioned(version), maxTime))
}

// flushMessages times the waiting messages by the fragment just read.
func (l *lane) flushMessages() {
	for _, m := range l.messages {
		c := &l.header.views[0].stream.clock
		for _, v := range l.header.views {
			if v.HeaderID == m.track || (m.Box == "emsg" && v.stream.clock.started && !c.started) {
				c = &v.stream.clock
			}
		}
		switch {
		case m.Box == "prft":
			m.Time = c.view.edits.time(m.ticks) + c.shift
		case m.relative:
			m.Time = c.at(c.first) + time.Duration(rescale(m.ticks, int64(time.Second), m.timescale))
		default:
			m.Time = l.demuxer.timeline.since(m.ticks, m.timescale) + c.shift
		}
		l.demuxer.notes = append(l.demuxer.notes, m.Message)
	}
	clear(l.messages)
	l.messages = l.messages[:0]
}
