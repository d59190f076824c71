package rtp

import (
	"encoding/binary"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
)

// movieBox returns the 'moov' that declares the tracks, numbered from 1.
func movieBox(tracks []*track) []byte {
	const one, fullVolume = 0x10000, 0x01000000
	matrix := box.Words(one, 0, 0, 0, one, 0, 0, 0, 0x40000000)
	boxes := [][]byte{box.Make("mvhd", box.Words(0, 0, 0, 1000, 0, one, fullVolume, 0, 0), matrix, make([]byte, 24), box.Words(uint32(len(tracks)+1)))}
	var extends [][]byte
	for i, t := range tracks {
		if !t.declared {
			continue
		}
		id := uint32(i + 1)
		volume, size, handler, mediaHeader := uint32(fullVolume), box.Words(0, 0), "soun", box.Make("smhd", box.Words(0, 0))
		if t.video() {
			s := t.headerSets.sequence
			volume, size = 0, box.Words(uint32(s.Width)<<16, uint32(s.Height)<<16)
			handler, mediaHeader = "vide", box.Make("vmhd", box.Words(1, 0, 0))
		}
		const enabledInMovie, undetermined, selfContained = 3, 0x55c40000, 1
		boxes = append(boxes, box.Make("trak",
			box.Make("tkhd", box.Words(enabledInMovie, 0, 0, id, 0, 0, 0, 0, 0, volume), matrix, size),
			box.Make("mdia",
				box.Make("mdhd", box.Words(0, 0, 0, t.Clock, 0, undetermined)),
				box.Make("hdlr", box.Words(0, 0), []byte(handler), make([]byte, 13)),
				box.Make("minf", mediaHeader,
					box.Make("dinf", box.Make("dref", box.Words(0, 1), box.Make("url ", box.Words(selfContained)))),
					box.Make("stbl",
						box.Make("stsd", box.Words(0, 1), t.sampleEntry()),
						box.Make("stts", box.Words(0, 0)), box.Make("stsc", box.Words(0, 0)),
						box.Make("stsz", box.Words(0, 0, 0)), box.Make("stco", box.Words(0, 0)))))))
		extends = append(extends, box.Make("trex", box.Words(0, id, 1, 0, 0, 0)))
	}
	return box.Make("moov", append(boxes, box.Make("mvex", extends...))...)
}

// sampleEntry uses 'avc3' and 'hev1', which let parameter sets change in band.
func (t *track) sampleEntry() []byte {
	switch t.Codec {
	case "h264":
		return visualEntry("avc3", t.headerSets, box.Make("avcC", avcConfig(t.headerSets)))
	case "hevc":
		return visualEntry("hev1", t.headerSets, box.Make("hvcC", hevcConfig(t.headerSets)))
	case "aac":
		a := t.unpack.(*audio).aac
		return audioEntry("mp4a", a.channels, t.Clock, box.Make("esds", box.Words(0), streamDescriptor(a.config)))
	}
	// Any packet of an Opus stream may be stereo (RFC 7587 section 7).
	const channels = 2
	return audioEntry("Opus", channels, 48000, box.Make("dOps", []byte{0, channels, 0, 0}, box.Words(48000), []byte{0, 0, 0}))
}

func visualEntry(typ string, sets *parameterSets, config []byte) []byte {
	const dpi = 72 << 16
	s := sets.sequence
	return box.Make(typ, box.Words(0, 1, 0, 0, 0, 0, uint32(s.Width)<<16|uint32(s.Height)&0xffff, dpi, dpi, 0),
		[]byte{0, 1}, make([]byte, 32), []byte{0, 24, 0xff, 0xff}, config)
}

func audioEntry(typ string, channels int, rate uint32, config []byte) []byte {
	if rate > 0xffff {
		rate = 0 // too high for the field; the configuration has it
	}
	return box.Make(typ, box.Words(0, 1, 0, 0, uint32(channels)<<16|16, 0, rate<<16), config)
}

func appendUnits(dst []byte, units [][]byte) []byte {
	for _, unit := range units {
		dst = append(binary.BigEndian.AppendUint16(dst, uint16(len(unit))), unit...)
	}
	return dst
}

// avcConfig returns an AVCDecoderConfigurationRecord (ISO/IEC 14496-15, 5.3.3.1).
func avcConfig(sets *parameterSets) []byte {
	sequences, pictures, s := sets.units(sequenceSet), sets.units(pictureSet), sets.sequence
	sequences, pictures = sequences[:min(len(sequences), 31)], pictures[:min(len(pictures), 255)]
	profile := sequences[0][1:4]
	config := slices.Concat([]byte{1}, profile, []byte{0xfc | (lengthSize - 1), 0xe0 | byte(len(sequences))})
	config = appendUnits(append(appendUnits(config, sequences), byte(len(pictures))), pictures)
	if !slices.Contains([]byte{66, 77, 88}, profile[0]) {
		config = append(config, 0xfc|byte(s.ChromaFormat), 0xf8|byte(s.LumaDepth-8), 0xf8|byte(s.ChromaDepth-8), 0)
	}
	return config
}

// hevcConfig returns an HEVCDecoderConfigurationRecord (ISO/IEC 14496-15, 8.3.3.1).
func hevcConfig(sets *parameterSets) []byte {
	s := sets.sequence
	config := slices.Concat([]byte{1}, s.Profile[:], []byte{
		0xf0, 0, 0xfc, 0xfc | byte(s.ChromaFormat), 0xf8 | byte(s.LumaDepth-8), 0xf8 | byte(s.ChromaDepth-8),
		0, 0, byte(s.SubLayers&7)<<3 | (lengthSize - 1), 3,
	})
	for kind := videoSet; kind <= pictureSet; kind++ {
		units := sets.units(kind)
		config = appendUnits(binary.BigEndian.AppendUint16(append(config, 32+byte(kind)), uint16(len(units))), units)
	}
	return config
}

// streamDescriptor returns the ES_Descriptor for AAC (ISO/IEC 14496-1, 7.2.6.5).
func streamDescriptor(config []byte) []byte {
	descriptor := func(tag byte, parts ...[]byte) []byte {
		body := slices.Concat(parts...)
		return append([]byte{tag, 0x80 | byte(len(body)>>7), byte(len(body) & 0x7f)}, body...)
	}
	const mpeg4Audio, audioStream, predefinedForMP4 = 0x40, 5<<2 | 1, 2
	return descriptor(3, []byte{0, 0, 0},
		descriptor(4, []byte{mpeg4Audio, audioStream}, make([]byte, 11), descriptor(5, config)),
		descriptor(6, []byte{predefinedForMP4}))
}
