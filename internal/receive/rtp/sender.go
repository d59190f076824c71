package rtp

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pion/rtcp"
	pion "github.com/pion/rtp"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/nal"
)

// HeaderSize is how much longer a packet is than its payload.
const HeaderSize = 12

// Sender makes the packets of one stream.
type Sender struct {
	// Clock is the number of timestamp units in a second.
	Clock int64

	format *demux.Format
	limit  int // of a payload
	header pion.Header
	origin uint32 // the timestamp of time zero

	packets, bytes uint32
	buf            []byte
}

// NewSender returns a Sender of payloads of at most limit bytes. It fails for a
// format that it cannot send.
func NewSender(format *demux.Format, payloadType uint8, limit int) (*Sender, error) {
	s := &Sender{Clock: 90000, format: format, limit: limit, origin: rand.Uint32()}
	s.header = pion.Header{Version: 2, PayloadType: payloadType, SSRC: rand.Uint32(), SequenceNumber: uint16(rand.Uint32())}
	switch {
	case format.Codec == "h264" || format.Codec == "hevc":
	case format.Codec == "opus" && format.Channels <= 2:
		s.Clock = 48000
	case format.Codec == "aac" && len(format.Config) >= 2:
		if s.Clock = int64(format.SampleRate); s.Clock < 1000 {
			s.Clock, _ = (&aacFormat{config: format.Config}).readConfig()
		}
	default:
		return nil, fmt.Errorf("%s (%s) cannot be sent over RTP, only H.264, HEVC, AAC and Opus in mono or stereo", format.Codec, format.Type)
	}
	return s, nil
}

// Describe returns the session description of streams sent to those ports of host.
func Describe(host netip.Addr, hops int, senders []*Sender, ports []uint16) []byte {
	family, address := "IP4", host.WithZone("").String()
	if host.Is6() {
		family = "IP6"
	} else if host.IsMulticast() {
		address += fmt.Sprint("/", hops)
	}
	lines := []string{"v=0", "o=- 0 0 IN IP4 127.0.0.1", "s=pmff send", fmt.Sprintf("c=IN %s %s", family, address), "t=0 0"}
	for i, s := range senders {
		kind, encoding, parameters := s.describe()
		lines = append(lines, fmt.Sprintf("m=%s %d RTP/AVP %d", kind, ports[i], s.header.PayloadType),
			fmt.Sprintf("a=rtpmap:%d %s", s.header.PayloadType, encoding))
		if len(parameters) > 0 {
			lines = append(lines, fmt.Sprintf("a=fmtp:%d %s", s.header.PayloadType, strings.Join(parameters, ";")))
		}
	}
	return []byte(strings.Join(lines, "\r\n") + "\r\n")
}

func (s *Sender) describe() (kind, encoding string, parameters []string) {
	f, sets := s.format, new(parameterSets)
	for _, unit := range s.configUnits() {
		sets, _, _ = sets.with(f.Codec, unit)
	}
	add := func(name string, units [][]byte) {
		var list []string
		for _, unit := range units {
			list = append(list, base64.StdEncoding.EncodeToString(unit))
		}
		if len(list) > 0 {
			parameters = append(parameters, name+"="+strings.Join(list, ","))
		}
	}
	switch f.Codec {
	case "h264":
		parameters = []string{"packetization-mode=1"}
		if len(f.Config) >= 4 {
			parameters = append(parameters, fmt.Sprintf("profile-level-id=%X", f.Config[1:4]))
		}
		add("sprop-parameter-sets", slices.Concat(sets.units(sequenceSet), sets.units(pictureSet)))
		return "video", "H264/90000", parameters
	case "hevc":
		for kind, name := range []string{"sprop-vps", "sprop-sps", "sprop-pps"} {
			add(name, sets.units(setKind(kind)))
		}
		return "video", "H265/90000", parameters
	case "opus":
		return "audio", "opus/48000/2", []string{fmt.Sprintf("sprop-stereo=%d", f.Channels/2)}
	}
	// Many muxers put two channels in the sample entry, whatever the sound has.
	aac := aacFormat{config: f.Config}
	aac.readConfig()
	return "audio", fmt.Sprintf("MPEG4-GENERIC/%d/%d", s.Clock, aac.channels), []string{
		"streamtype=5", "profile-level-id=1", "mode=AAC-hbr", "sizelength=13", "indexlength=3", "indexdeltalength=3", fmt.Sprintf("config=%X", f.Config),
	}
}

func (s *Sender) configUnits() [][]byte {
	if s.format.NALLengthSize == 0 {
		return nil
	}
	return nal.ConfigUnits(s.format.Codec, s.format.Config)
}

func (s *Sender) stamp(at time.Duration) uint32 {
	return s.origin + uint32(toUnits(at, s.Clock))
}

// Report returns a sender report that says what the wall clock shows at a time of the media.
func (s *Sender) Report(at time.Duration, wall time.Time) ([]byte, error) {
	const ntpEpoch = 2208988800
	ntp := uint64(wall.Unix()+ntpEpoch)<<32 | uint64(wall.Nanosecond())<<32/uint64(time.Second)
	return rtcp.Marshal([]rtcp.Packet{
		&rtcp.SenderReport{SSRC: s.header.SSRC, NTPTime: ntp, RTPTime: s.stamp(at), PacketCount: s.packets, OctetCount: s.bytes},
		rtcp.NewCNAMESourceDescription(s.header.SSRC, "pmff"),
	})
}

// Skip leaves out a sequence number, so that a receiver sees a loss.
func (s *Sender) Skip() { s.header.SequenceNumber++ }

// Send emits the packets of a sample that is presented at the given time. A
// packet is valid until emit returns.
func (s *Sender) Send(sample *demux.Sample, at time.Duration, emit func([]byte) error) error {
	s.header.Timestamp = s.stamp(at)
	data := sample.Data
	switch f := sample.Format; {
	case f.Codec != s.format.Codec || f.NALLengthSize == 0 && !slices.Equal(f.Config, s.format.Config):
		return fmt.Errorf("the format changes at %v, which RTP cannot announce", sample.Time)
	case f.Codec == "opus":
		return s.packet(false, emit, data)
	case f.Codec == "aac":
		if len(data) >= 1<<13 {
			return fmt.Errorf("an AAC frame of %d bytes is too long for RTP", len(data))
		}
		header := binary.BigEndian.AppendUint32(nil, 16<<16|uint32(len(data))<<3)
		for part := range slices.Chunk(data, s.limit-len(header)) {
			data = data[len(part):]
			if err := s.packet(len(data) == 0, emit, header, part); err != nil {
				return err
			}
		}
		return nil
	}
	s.format = sample.Format
	list := s.nalUnits(sample)
	for i, unit := range list {
		if err := s.unit(unit, i == len(list)-1, emit); err != nil {
			return err
		}
	}
	return nil
}

// nalUnits returns a picture's NAL units, with the parameter sets before a picture
// at which a receiver can join.
func (s *Sender) nalUnits(sample *demux.Sample) (units [][]byte) {
	stream, due := nal.NewStream(s.format.Codec, nil), sample.Sync || s.packets == 0
	for _, unit := range nal.Units(sample.Data, s.format.NALLengthSize) {
		if len(unit) < stream.HeaderSize() {
			continue
		}
		if h := stream.Header(unit); due && !isDelimiter(h) {
			// The sample's own sets come after these, and so prevail.
			units, due = append(units, s.configUnits()...), false
		}
		units = append(units, unit)
	}
	return units
}

func (s *Sender) unit(unit []byte, last bool, emit func([]byte) error) error {
	if len(unit) <= s.limit {
		return s.packet(last, emit, unit)
	}
	header, rest := []byte{unit[0]&0xe0 | h264Fragment, unit[0]&31 | fragmentStart}, unit[1:]
	if s.format.Codec == "hevc" {
		header, rest = []byte{unit[0]&0x81 | hevcFragment<<1, unit[1], unit[0]>>1&63 | fragmentStart}, unit[2:]
	}
	flags := &header[len(header)-1]
	for part := range slices.Chunk(rest, s.limit-len(header)) {
		if rest = rest[len(part):]; len(rest) == 0 {
			*flags |= fragmentEnd
		}
		if err := s.packet(last && len(rest) == 0, emit, header, part); err != nil {
			return err
		}
		*flags &^= fragmentStart
	}
	return nil
}

func (s *Sender) packet(marker bool, emit func([]byte) error, payload ...[]byte) error {
	s.header.Marker = marker
	s.buf = append(s.buf[:0], make([]byte, HeaderSize)...)
	if _, err := s.header.MarshalTo(s.buf); err != nil {
		return err
	}
	for _, part := range payload {
		s.buf = append(s.buf, part...)
	}
	s.header.SequenceNumber++
	s.packets, s.bytes = s.packets+1, s.bytes+uint32(len(s.buf)-HeaderSize)
	return emit(s.buf)
}
