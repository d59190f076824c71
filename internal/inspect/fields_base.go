package inspect

import (
	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
)

// leading reads the fields that a box of ISO/IEC 14496-12 starts with: those
// that place and time media, and no tables. Where child boxes follow, it says
// so and leaves c at the first. handler is that of the enclosing track.
func leading(t box.Type, parent, handler string, c *box.Cursor) (f Fields, children bool) {
	if parent == "stsd" {
		return sampleEntry(t.String(), handler, c)
	}
	if pbox.HoldsOnlyBoxes(t) {
		return nil, true
	}
	switch t.String() {
	case "pfil", "pseg", "fidx", "dint", "otyp", "etyp", "udta", "meco", "sinf", "schi", "rinf", "iprp", "ipco", "grpl", "hnti":
		return nil, true
	case "bidx":
		return indexFields(c), true
	case "meta":
		// QuickTime's is no FullBox: it starts with the size of its first child.
		if ahead := *c; ahead.U32() == 0 {
			*c = ahead
		}
		return nil, true
	case "stsd", "dref":
		c.Full()
		return Fields{{"entry_count", c.U32()}}, true
	case "iinf":
		version, _ := c.Full()
		return Fields{{"entry_count", itemID(c, version > 0)}}, true
	case "iref":
		c.Full()
		return nil, true
	case "frma":
		return Fields{{"data_format", c.Type().String()}}, false
	}
	if parent == "tref" {
		ids := []uint32{}
		for c.Len() >= 4 {
			ids = append(ids, c.U32())
		}
		return Fields{{"track_IDs", ids}}, false
	}
	ahead := *c
	version, flags := ahead.Full()
	if parent == "trgr" {
		f = Fields{{"track_group_id", ahead.U32()}}
	} else if f = movieFields(t.String(), version, flags, &ahead); f == nil {
		f = fragmentFields(t.String(), version, flags, &ahead)
	}
	if f == nil {
		return nil, false
	}
	*c = ahead
	return fullFields(pbox.Full{Version: version, Flags: flags}, f...), false
}

func movieFields(typ string, version uint8, flags uint32, c *box.Cursor) Fields {
	switch typ {
	case "mvhd", "mdhd":
		c.Skip(8 << min(version, 1))
		return Fields{{"timescale", c.U32()}, {"duration", c.Versioned(version)}}
	case "tkhd":
		c.Skip(8 << min(version, 1))
		id, _ := c.U32(), c.U32()
		return Fields{{"track_ID", id}, {"duration", c.Versioned(version)}}
	case "hdlr":
		c.Skip(4)
		return Fields{{"handler_type", c.Type().String()}}
	case "elst", "stts", "ctts", "stsc", "stco", "co64", "stss":
		return Fields{{"entry_count", c.U32()}}
	case "stsz":
		return Fields{{"sample_size", c.U32()}, {"sample_count", c.U32()}}
	case "sbgp", "sgpd":
		return Fields{{"grouping_type", c.Type().String()}}
	case "uri ":
		return Fields{{"theURI", c.CString()}}
	case "url ", "urn ":
		f := Fields{}
		if typ == "urn " {
			f.add("name", c.CString())
		}
		if flags&pbox.SelfContained == 0 && c.Len() > 0 {
			f.add("location", c.CString())
		}
		return f
	}
	return nil
}

func fragmentFields(typ string, version uint8, flags uint32, c *box.Cursor) (f Fields) {
	optional := func(flag uint32, name string, size int) {
		if flags&flag != 0 {
			f.add(name, c.Uint(size))
		}
	}
	switch typ {
	case "mehd":
		f = Fields{{"fragment_duration", c.Versioned(version)}}
	case "trex":
		f = Fields{
			{"track_ID", c.U32()},
			{"default_sample_description_index", c.U32()},
			{"default_sample_duration", c.U32()},
			{"default_sample_size", c.U32()},
			{"default_sample_flags", hexFlags(c.U32())},
		}
	case "mfhd":
		f = Fields{{"sequence_number", c.U32()}}
	case "tfhd":
		f = Fields{{"track_ID", c.U32()}}
		optional(0x1, "base_data_offset", 8)
		optional(0x2, "sample_description_index", 4)
		optional(0x8, "default_sample_duration", 4)
		optional(0x10, "default_sample_size", 4)
	case "tfdt":
		f = Fields{{"baseMediaDecodeTime", c.Versioned(version)}}
	case "trun":
		f = Fields{{"sample_count", c.U32()}}
		if flags&0x1 != 0 {
			f.add("data_offset", int32(c.U32()))
		}
	case "sidx":
		f = Fields{
			{"reference_ID", c.U32()},
			{"timescale", c.U32()},
			{"earliest_presentation_time", c.Versioned(version)},
			{"first_offset", c.Versioned(version)},
			{"reference_count", c.U32() & 0xffff},
		}
	case "tfra":
		id, _ := c.U32(), c.U32()
		f = Fields{{"track_ID", id}, {"number_of_entry", c.U32()}}
	case "prft":
		f = Fields{{"reference_track_ID", c.U32()}, {"utc", ntpTime(c.U64())}, {"media_time", c.Versioned(version)}}
	case "emsg":
		f = messageFields(version, c)
	}
	return f
}

// messageFields reads 'emsg' (ISO/IEC 23009-1, 5.10.3.3).
func messageFields(version uint8, c *box.Cursor) Fields {
	names := func() Fields { return Fields{{"scheme_id_uri", c.CString()}, {"value", c.CString()}} }
	times := func(name string) Fields {
		return Fields{{"timescale", c.U32()}, {name, c.Versioned(version)}, {"event_duration", c.U32()}, {"id", c.U32()}}
	}
	if version == 0 {
		return append(names(), times("presentation_time_delta")...)
	}
	return append(times("presentation_time"), names()...)
}

func sampleEntry(typ, handler string, c *box.Cursor) (f Fields, children bool) {
	c.Skip(6)
	f = Fields{{"data_reference_index", c.U16()}}
	switch handler {
	case "vide", "auxv", "pict":
		c.Skip(16)
		f = append(f, Field{"width", c.U16()}, Field{"height", c.U16()})
		c.Skip(50)
		return f, true
	case "soun":
		version := c.U16()
		c.Skip(6)
		channels, _, _, rate := c.U16(), c.U16(), c.U32(), c.U32()>>16
		// Later versions have more fields in QuickTime's files than in ISO's.
		if version < 2 {
			f = append(f, Field{"channelcount", channels}, Field{"samplerate", rate})
		}
		return f, version == 0
	}
	return f, typ == "urim"
}
