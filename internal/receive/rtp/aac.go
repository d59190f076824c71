package rtp

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// bitReader reads fields of up to 32 bits. Past the end it gives zeros.
type bitReader struct {
	data []byte
	at   int
}

func (r *bitReader) read(n int) (v int64) {
	for ; n > 0; n, r.at = n-1, r.at+1 {
		if v <<= 1; r.at < 8*len(r.data) {
			v |= int64(r.data[r.at/8] >> (7 - r.at%8) & 1)
		}
	}
	return v
}

func (r *bitReader) overrun() bool { return r.at > 8*len(r.data) }

// aacFormat is how a description says that AAC is sent (RFC 3640 section 4.1).
type aacFormat struct {
	config   []byte // an AudioSpecificConfig
	channels int
	duration int64 // of a frame
	// displacement is how far interleaving may move a frame.
	displacement int64

	// The widths of the fields of an AU header.
	size, index, indexDelta, ctsDelta, dtsDelta, flags, auxiliary int
}

func parseAAC(m Media) (a aacFormat, err error) {
	mode := strings.ToLower(m.Parameters["mode"])
	if mode != "" && mode != "generic" && !strings.HasPrefix(mode, "aac") {
		return a, fmt.Errorf("mode %.20q is not AAC", mode)
	}
	a.config, err = hex.DecodeString(m.Parameters["config"])
	if err != nil || len(a.config) < 2 || len(a.config) > 1024 {
		return a, errors.New("AAC needs its set-up, in hexadecimal, as 'config=' in the 'a=fmtp' line")
	}
	a.size, a.index, a.indexDelta = m.number("sizelength"), m.number("indexlength"), m.number("indexdeltalength")
	if a.size == 0 && mode == "aac-lbr" {
		a.size, a.index, a.indexDelta = 6, 2, 2
	} else if a.size == 0 && mode == "aac-hbr" {
		a.size, a.index, a.indexDelta = 13, 3, 3
	}
	a.ctsDelta, a.dtsDelta, a.auxiliary = m.number("ctsdeltalength"), m.number("dtsdeltalength"), m.number("auxiliarydatasizelength")
	a.flags = m.number("randomaccessindication") + m.number("streamstateindication")
	for _, width := range []int{a.size - 1, a.index, a.indexDelta, a.ctsDelta, a.dtsDelta, a.flags, a.auxiliary} {
		if width < 0 || width > 32 {
			return a, errors.New("AAC needs a 'sizelength=' in the 'a=fmtp' line, and field lengths of at most 32")
		}
	}
	rate, samples := a.readConfig()
	if rate < 1000 {
		return a, errors.New("'config=' gives no sampling rate")
	}
	if a.duration = int64(m.number("constantduration")); a.duration <= 0 || a.duration > int64(m.Clock) {
		a.duration = max((samples*int64(m.Clock)+rate/2)/rate, 1)
	}
	a.displacement = min(max(int64(m.number("maxdisplacement")), 0), 2*int64(m.Clock))
	return a, nil
}

// readConfig returns the core's sampling rate and the samples in a frame
// (ISO/IEC 14496-3, 1.6.2.1), and sets the channels.
func (a *aacFormat) readConfig() (rate, samples int64) {
	r := bitReader{data: a.config}
	objectType := func() int64 {
		if t := r.read(5); t != 31 {
			return t
		}
		return 32 + r.read(6)
	}
	frequency := func() int64 {
		if i := r.read(4); i != 15 {
			return [15]int64{96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350}[i]
		}
		return r.read(24)
	}
	const sbr, parametricStereo, lowDelay, enhancedLowDelay = 5, 29, 23, 39
	kind, rate := objectType(), frequency()
	a.channels = [16]int{2, 1, 2, 3, 4, 5, 6, 8, 2, 2, 2, 7, 8, 24, 8, 2}[r.read(4)]
	if kind == sbr || kind == parametricStereo {
		frequency()
		kind = objectType()
	}
	samples = 1024 - 64*r.read(1)
	if kind == lowDelay || kind == enhancedLowDelay {
		samples /= 2
	}
	return rate, samples
}

// accessUnit is a frame of sound in a packet. It is a fragment if data is shorter than size.
type accessUnit struct {
	offset int64 // from the packet's timestamp
	size   int
	data   []byte
}

// split returns the frames of a packet (RFC 3640 section 3.2).
func (a *aacFormat) split(payload []byte) (units []accessUnit, ok bool) {
	r := bitReader{data: payload}
	for end, index := 16+int(r.read(16)), int64(0); r.at < end; {
		u := accessUnit{size: int(min(r.read(a.size), maxFrame))}
		if len(units) == 0 {
			r.read(a.index)
		} else {
			index += 1 + r.read(a.indexDelta)
		}
		u.offset = min(index, 1<<16) * a.duration
		if a.ctsDelta > 0 && r.read(1) == 1 {
			u.offset = r.read(a.ctsDelta) << (64 - a.ctsDelta) >> (64 - a.ctsDelta)
		}
		if a.dtsDelta > 0 && r.read(1) == 1 {
			r.read(a.dtsDelta)
		}
		if r.read(a.flags); r.at > end || r.overrun() || u.size == 0 {
			return nil, false
		}
		units = append(units, u)
	}
	r.at = (r.at + 7) &^ 7
	skip := r.read(a.auxiliary)
	at := (int64(r.at) + skip + 7) / 8
	if at >= int64(len(payload)) {
		return nil, false
	}
	rest := payload[at:]
	for i := range units {
		n := min(units[i].size, len(rest))
		if n < units[i].size && len(units) > 1 {
			return nil, false
		}
		units[i].data, rest = rest[:n], rest[n:]
	}
	return units, len(units) > 0
}
