// Package rtp turns RTP streams of H.264, HEVC, AAC and Opus into a fragmented
// MP4 with holes where packets were lost, and makes such streams.
package rtp

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// MaxDescription bounds a session description, in bytes.
	MaxDescription = 256 << 10
	maxStreams     = 16
)

// Media is one stream of a session description.
type Media struct {
	// Codec is "h264", "hevc", "aac" or "opus".
	Codec       string
	PayloadType uint8
	// Clock is the number of timestamp units in a second.
	Clock    uint32
	Channels int
	// Parameters are those of the 'fmtp' attribute, by lower-case name.
	Parameters map[string]string

	// Host is empty when the description names none.
	Host              string
	Port, ControlPort uint16
	// Senders are the hosts of a source filter (RFC 4570).
	Senders []string
}

func (m Media) video() bool { return m.Codec == "h264" || m.Codec == "hevc" }

// number returns a parameter's value: 0 if it is absent, and -1 if it is no number.
func (m Media) number(name string) int {
	n, err := strconv.ParseUint(cmp.Or(m.Parameters[name], "0"), 10, 30)
	if err != nil {
		return -1
	}
	return int(n)
}

// descriptionLines returns the lines of a description, however it was saved.
func descriptionLines(data []byte) (lines []string) {
	encoding := transform.Transformer(transform.Nop)
	if i := bytes.IndexByte(data[:min(len(data), 2)], 0); i >= 0 {
		encoding = unicode.UTF16([]unicode.Endianness{unicode.BigEndian, unicode.LittleEndian}[i], unicode.IgnoreBOM).NewDecoder()
	}
	data, _, _ = transform.Bytes(unicode.BOMOverride(encoding), data) // bad bytes are replaced
	for line := range strings.FieldsFuncSeq(string(data), func(r rune) bool { return r == '\r' || r == '\n' }) {
		if line = strings.Join(strings.Fields(strings.Trim(line, "\x00\x1a\ufeff")), " "); line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

// IsDescription reports whether the start of a file looks like a session
// description. A title may come first, as when FFmpeg prints one.
func IsDescription(start []byte) bool {
	lines := descriptionLines(start)
	return len(start) > 0 && !bytes.Contains(start, []byte{0, 0, 0}) &&
		slices.ContainsFunc(lines[:min(len(lines), 8)], func(line string) bool {
			return line == "v=0" || strings.HasPrefix(line, "m=video ") || strings.HasPrefix(line, "m=audio ")
		})
}

// ParseSDP returns the streams of a description that can be received, and the
// reason for each audio or video stream that cannot. It fails if none can.
func ParseSDP(data []byte) (media []Media, refused []error, err error) {
	if len(data) > MaxDescription {
		return nil, nil, fmt.Errorf("a session description may have at most %d bytes", MaxDescription)
	}
	// Hand-written descriptions leave out lines and put the rest in any order, so
	// each stream is rewritten as a description of its own in the standard form.
	sections := [][]string{nil}
	for _, line := range descriptionLines(data) {
		if strings.HasPrefix(line, "m=") {
			sections = append(sections, nil)
		}
		sections[len(sections)-1] = append(sections[len(sections)-1], line)
	}
	for _, section := range sections[1:] {
		if !strings.HasPrefix(section[0], "m=video ") && !strings.HasPrefix(section[0], "m=audio ") {
			continue
		}
		if len(media)+len(refused) == maxStreams {
			refused = append(refused, fmt.Errorf("only the first %d streams are used", maxStreams))
			break
		}
		if m, err := parseMedia(sections[0], section); err != nil {
			refused = append(refused, fmt.Errorf("%.60q: %w", section[0], err))
		} else {
			media = append(media, m)
		}
	}
	switch {
	case len(media) > 0:
		return media, refused, nil
	case len(refused) > 0:
		return nil, nil, refused[0]
	}
	return nil, nil, errors.New("the session description has no 'm=video' or 'm=audio' line")
}

func parseMedia(session, section []string) (m Media, err error) {
	lines := []string{"v=0", "o=- 0 0 IN IP4 0.0.0.0", "s=-", "t=0 0", section[0]}
	all := slices.Concat(section, session)
	if i := slices.IndexFunc(all, func(line string) bool { return strings.HasPrefix(line, "c=") }); i >= 0 {
		lines = append(lines, all[i])
	}
	for _, line := range all {
		if strings.HasPrefix(line, "a=") && len(line) > 2 {
			lines = append(lines, line)
		}
	}
	var d sdp.SessionDescription
	if err := d.UnmarshalString(strings.Join(lines, "\r\n") + "\r\n"); err != nil {
		return m, err
	}
	if len(d.MediaDescriptions) != 1 {
		return m, errors.New("it cannot be read")
	}
	md := d.MediaDescriptions[0]
	if profile := strings.Join(md.MediaName.Protos, "/"); profile != "RTP/AVP" && profile != "RTP/AVPF" {
		return m, fmt.Errorf("%s is not supported, only plain RTP/AVP", profile)
	}
	// The first format that can be used is taken.
	err = errors.New("it lists no payload type")
	for i, format := range md.MediaName.Formats[:min(len(md.MediaName.Formats), 128)] {
		var formatErr error
		if m, formatErr = parseFormat(md, format); formatErr == nil {
			return m, m.locate(md)
		} else if i == 0 {
			err = formatErr
		}
	}
	return m, err
}

// formatAttribute returns what an attribute says of one payload type.
func formatAttribute(md *sdp.MediaDescription, key, format string) string {
	for _, a := range md.Attributes {
		if value, ok := strings.CutPrefix(strings.TrimSpace(a.Value), format+" "); ok && strings.EqualFold(a.Key, key) {
			return value
		}
	}
	return ""
}

func parseFormat(md *sdp.MediaDescription, format string) (m Media, err error) {
	number, err := strconv.ParseUint(format, 10, 7)
	if err != nil {
		return m, fmt.Errorf("%.20q is no payload type", format)
	}
	fields := append(strings.Split(formatAttribute(md, "rtpmap", format), "/"), "", "")
	m = Media{PayloadType: uint8(number), Parameters: map[string]string{}}
	m.Codec = map[string]string{"H264": "h264", "H265": "hevc", "MPEG4-GENERIC": "aac", "OPUS": "opus"}[strings.ToUpper(fields[0])]
	if m.Codec == "" || m.video() != (md.MediaName.Media == "video") {
		name := cmp.Or(fields[0], "payload type "+format+", which has no 'a=rtpmap' line,")
		return m, fmt.Errorf("%.60s is not supported, only H264, H265, MPEG4-GENERIC (AAC) and OPUS", name)
	}
	clock, err := strconv.ParseUint(fields[1], 10, 24)
	if err != nil || clock < 1000 {
		return m, fmt.Errorf("%.20q is no clock rate", fields[1])
	}
	channels, _ := strconv.ParseUint(fields[2], 10, 6) // optional
	m.Clock, m.Channels = uint32(clock), int(channels)
	for parameter := range strings.SplitSeq(formatAttribute(md, "fmtp", format), ";") {
		name, value, _ := strings.Cut(parameter, "=")
		m.Parameters[strings.ToLower(strings.TrimSpace(name))] = strings.Trim(value, ` "`)
	}
	switch {
	case m.Codec == "aac":
		_, err = parseAAC(m)
	case m.number("packetization-mode") > 1 || m.number("sprop-max-don-diff") > 0:
		err = errors.New("interleaved video is not supported: have the sender keep decoding order")
	}
	return m, err
}

// locate fills in the addresses.
func (m *Media) locate(md *sdp.MediaDescription) error {
	port := md.MediaName.Port.Value
	if port < 0 || port > 0xffff {
		return fmt.Errorf("%d is no port", port)
	}
	m.Port, m.ControlPort = uint16(port), uint16(min(port+1, 0xffff))
	if c := md.ConnectionInformation; c != nil && c.Address != nil {
		m.Host, _, _ = strings.Cut(c.Address.Address, "/")
	}
	for _, a := range md.Attributes {
		fields := strings.Fields(a.Value)
		switch {
		case a.Key == "rtcp-mux":
			m.ControlPort = m.Port
		case a.Key == "rtcp" && len(fields) > 0:
			if n, err := strconv.ParseUint(fields[0], 10, 16); err == nil && n > 0 {
				m.ControlPort = uint16(n)
			}
		case a.Key == "source-filter" && len(fields) > 4 && (fields[3] == "*" || strings.EqualFold(fields[3], m.Host)):
			if fields[0] != "incl" {
				return errors.New("a source filter that excludes senders is not supported: list the wanted ones with 'incl'")
			}
			m.Senders = append(m.Senders, fields[4:]...)
		}
	}
	return nil
}
