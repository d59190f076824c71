package mp4

import (
	"encoding/binary"
	"math"

	"github.com/pmffplay/pmffplay/internal/box"
)

// Entry is a sample entry of 'stsd'. demux.Format documents its fields.
type Entry struct {
	Raw         []byte
	Type, Codec string
	Encrypted   bool
	Config      []byte

	Width, Height    int
	AspectX, AspectY int
	NALLengthSize    int

	HasColor, FullRange         bool
	Primaries, Transfer, Matrix int

	SampleRate, Channels int
}

// codecOf returns FFmpeg's name for a sample entry type.
func codecOf(typ string) string {
	switch typ {
	case "avc1", "avc2", "avc3", "avc4", "dva1", "dvav":
		return "h264"
	case "hvc1", "hev1", "dvh1", "dvhe":
		return "hevc"
	}
	return map[string]string{
		"av01": "av1", "vp09": "vp9", "vp08": "vp8", "s263": "h263", "h263": "h263", "jpeg": "mjpeg",
		"Opus": "opus", "fLaC": "flac", "ac-3": "ac3", "ec-3": "eac3", "alac": "alac", ".mp3": "mp3",
		"samr": "amr_nb", "sawb": "amr_wb",
	}[typ]
}

// codecOfObject returns FFmpeg's name for an objectTypeIndication of 'esds'.
func codecOfObject(object byte) string {
	switch object {
	case 0x40, 0x66, 0x67, 0x68:
		return "aac"
	case 0x60, 0x61, 0x62, 0x63, 0x64, 0x65:
		return "mpeg2video"
	}
	return map[byte]string{0x20: "mpeg4", 0x69: "mp3", 0x6a: "mpeg1video", 0x6b: "mp3", 0x6c: "mjpeg", 0xa5: "ac3", 0xa6: "eac3"}[object]
}

func parseEntries(stbl []byte, handler string) (entries []Entry) {
	stsd, _ := box.Find(stbl, "stsd")
	c := box.NewCursor(stsd.Body)
	version, _ := c.Full()
	c.Skip(4)
	for b := range box.Each(c.Rest()) {
		e := Entry{Raw: b.Raw, Type: b.Type.String()}
		var children []byte
		switch handler {
		case "vide", "auxv", "pict":
			children = e.visual(b.Body)
		case "soun":
			children = e.audio(b.Body, version)
		}
		if e.Encrypted = e.Type[:3] == "enc" || e.Type == "drms" || e.Type == "drmi"; e.Encrypted {
			if frma, ok := box.Find(children, "sinf", "frma"); ok && len(frma.Body) == 4 {
				e.Type = string(frma.Body)
			}
		}
		e.Codec = codecOf(e.Type)
		if wave, ok := box.Find(children, "wave"); ok {
			e.configure(wave.Body) // QuickTime keeps 'esds' in there
		}
		e.configure(children)
		if entries = append(entries, e); len(entries) == maxEntries {
			break
		}
	}
	return entries
}

// visual reads the fields of a VisualSampleEntry and returns its boxes.
func (e *Entry) visual(body []byte) []byte {
	c := box.NewCursor(body)
	c.Skip(24)
	e.Width, e.Height = int(c.U16()), int(c.U16())
	c.Skip(50)
	return c.Rest()
}

// audio reads the fields of an AudioSampleEntry and returns its boxes. Under an
// 'stsd' of version 0, the entry's own version tells QuickTime's longer forms.
func (e *Entry) audio(body []byte, stsdVersion uint8) []byte {
	c := box.NewCursor(body)
	c.Skip(8)
	version := c.U16()
	c.Skip(6)
	e.Channels = int(c.U16())
	c.Skip(6)
	e.SampleRate = int(c.U32() >> 16)
	switch {
	case stsdVersion == 0 && version == 1:
		c.Skip(16)
	case stsdVersion == 0 && version == 2:
		c.Skip(4)
		if rate := math.Float64frombits(c.U64()); rate > 0 && rate < 1<<24 {
			e.SampleRate = int(rate)
		}
		e.Channels = int(c.U32() & 0xffff)
		c.Skip(20)
	}
	return c.Rest()
}

func (e *Entry) configure(children []byte) {
	for b := range box.Each(children) {
		c := box.NewCursor(b.Body)
		switch b.Type.String() {
		case "avcC":
			c.Skip(4)
			e.Config, e.NALLengthSize = b.Body, int(c.U8()&3)+1
		case "hvcC":
			c.Skip(21)
			e.Config, e.NALLengthSize = b.Body, int(c.U8()&3)+1
		case "av1C":
			e.Config = b.Body
		case "alac":
			e.Config = b.Raw
		case "esds":
			e.elementaryStream(c)
		case "dOps":
			e.opus(c)
		case "dfLa":
			c.Skip(8)
			if e.Config = c.Bytes(34); e.Config != nil {
				fields := binary.BigEndian.Uint32(e.Config[10:])
				e.SampleRate, e.Channels = int(fields>>12), int(fields>>9&7)+1
			}
		case "dac3":
			e.dolbyChannels(c.Uint(3) >> 10)
		case "dec3":
			e.dolbyChannels(c.Uint(4))
		case "pasp":
			if x, y := c.U32(), c.U32(); x > 0 && y > 0 && x|y <= math.MaxInt32 {
				e.AspectX, e.AspectY = int(x), int(y)
			}
		case "vpcC":
			if version, _ := c.Full(); version == 1 && !e.HasColor && c.Len() >= 6 {
				e.HasColor, e.FullRange = true, c.Uint(3)&1 != 0
				e.Primaries, e.Transfer, e.Matrix = int(c.U8()), int(c.U8()), int(c.U8())
			}
		case "colr":
			if kind := c.Type().String(); (kind == "nclx" || kind == "nclc") && c.Len() >= 6 {
				e.Primaries, e.Transfer, e.Matrix = int(c.U16()), int(c.U16()), int(c.U16())
				e.HasColor, e.FullRange = true, c.U8()&0x80 != 0
			}
		}
	}
}

// dolbyChannels takes acmod and lfeon from the low four bits.
func (e *Entry) dolbyChannels(bits uint64) {
	e.Channels = [8]int{2, 1, 2, 3, 3, 4, 4, 5}[bits>>1&7] + int(bits&1)
}

// elementaryStream reads the descriptors of 'esds' (ISO/IEC 14496-1, 7.2.6),
// each of which holds the next.
func (e *Entry) elementaryStream(c box.Cursor) {
	descriptor := func() (tag byte, size int) {
		tag = c.U8()
		for range 4 {
			b := c.U8()
			if size = size<<7 | int(b&0x7f); b&0x80 == 0 {
				break
			}
		}
		return tag, size
	}
	c.Skip(4)
	tag, _ := descriptor()
	if c.Skip(2); tag == 3 {
		flags := c.U8()
		c.Skip(int(flags>>7) * 2) // dependsOn_ES_ID
		if flags&0x40 != 0 {
			c.Skip(int(c.U8())) // URL
		}
		c.Skip(int(flags>>5&1) * 2) // OCR_ES_Id
	}
	if tag, _ = descriptor(); tag != 4 {
		return
	}
	e.Codec = codecOfObject(c.U8())
	c.Skip(12)
	if tag, size := descriptor(); tag == 5 {
		e.Config = c.Bytes(size)
	}
	// The entry says two channels whatever there are, and the AudioSpecificConfig
	// says one for parametric stereo, so only a larger count is taken from it.
	if e.Codec == "aac" && len(e.Config) >= 2 && e.Config[0]>>3 != 31 && binary.BigEndian.Uint16(e.Config)>>7&15 != 15 {
		if layout := int(e.Config[1] >> 3 & 15); layout >= 3 && layout <= 7 {
			e.Channels = layout + layout/7
		}
	}
}

// opus turns 'dOps' into the OpusHead of RFC 7845, which is little-endian.
func (e *Entry) opus(c box.Cursor) {
	c.Skip(1)
	channels := c.U8()
	head := append([]byte("OpusHead"), 1, channels)
	head = binary.LittleEndian.AppendUint16(head, c.U16())
	head = binary.LittleEndian.AppendUint32(head, c.U32())
	head = binary.LittleEndian.AppendUint16(head, c.U16())
	if head = append(head, c.Rest()...); c.Err() == nil {
		e.Config, e.Channels, e.SampleRate = head, int(channels), 48000
	}
}
