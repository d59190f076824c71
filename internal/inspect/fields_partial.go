package inspect

import (
	"encoding/hex"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
)

// partialParser returns the parser of a box of ISO/IEC 23001-14, or nil. A
// parser takes the whole body.
func partialParser(t box.Type) func([]byte) (Fields, error) {
	switch {
	case pbox.IsEntities(t):
		return entityFields
	case pbox.IsPriorities(t):
		return priorityFields
	}
	switch t.String() {
	case "ftyp", "styp":
		return fileTypeFields
	case "tyco":
		return func(body []byte) (Fields, error) { return Fields{{"compatible_brands", brands(body)}}, nil }
	case "pfhd":
		return fileHeaderFields
	case "pshd":
		return segmentHeaderFields
	case "ploc":
		return locationFields
	case "ptle":
		return entryPointFields
	case "surl":
		return sourceURLFields
	case "dihd":
		return hashFields
	case "frpa":
		return func(body []byte) (Fields, error) { return Fields{{"box_content", hexBytes(body)}}, nil }
	}
	return nil
}

// hexBytes is whole in JSON, and cut short for people.
type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

func (b hexBytes) String() string {
	const shown = 24
	if len(b) > shown {
		return hex.EncodeToString(b[:shown]) + "…"
	}
	return hex.EncodeToString(b)
}

func fullFields(f pbox.Full, more ...Field) Fields {
	return append(Fields{{"version", f.Version}, {"flags", hexFlags(f.Flags)}}, more...)
}

func brands(list []byte) []string {
	out := []string{}
	for c := box.NewCursor(list); c.Len() >= 4; {
		out = append(out, c.Type().String())
	}
	return out
}

func fileTypeFields(body []byte) (Fields, error) {
	c := box.NewCursor(body)
	return Fields{{"major_brand", c.Type().String()}, {"minor_version", c.U32()}, {"compatible_brands", brands(c.Rest())}}, c.Err()
}

func fileHeaderFields(body []byte) (Fields, error) {
	f, err := pbox.ParseFileHeader(body)
	return fullFields(f, Field{"complete_index", f.Flags&pbox.FileCompleteIndex != 0}), err
}

func segmentHeaderFields(body []byte) (Fields, error) {
	h, err := pbox.ParseSegmentHeader(body)
	f := fullFields(h.Full,
		Field{"last_segment", h.Flags&pbox.LastSegment != 0},
		Field{"no_further_repair", h.Flags&pbox.NoFurtherRepair != 0},
		Field{"complete_index", h.Flags&pbox.SegmentCompleteIndex != 0},
		Field{"source_byte_offset", h.SourceOffset},
		Field{"last_repair_time", h.LastRepairTime})
	if h.LastRepairTime != 0 {
		f.add("last_repair_utc", ntpTime(h.LastRepairTime))
	}
	return f, err
}

// ntpTime reads a timestamp as lying between 1968 and 2104 (RFC 4330, section 3).
func ntpTime(stamp uint64) string {
	const unixEpoch = 2208988800
	seconds := int64(stamp >> 32)
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	nanos := int64(stamp & (1<<32 - 1) * 1e9 >> 32)
	return time.Unix(seconds-unixEpoch, nanos).Round(time.Microsecond).UTC().Format(time.RFC3339Nano)
}

func locationFields(body []byte) (Fields, error) {
	l, err := pbox.ParseLocation(body)
	chunks := table(l.Chunks, func(k pbox.Chunk) Fields {
		f := Fields{{"corrupted_chunk", k.Corrupted}, {"data_present", k.Present}, {"chunk_size", k.Size}}
		if k.Present {
			f.add("chunk_offset", k.Offset)
		}
		return f
	})
	return fullFields(l.Full,
		Field{"length_size", l.LengthSize}, Field{"offset_size", l.OffsetSize},
		Field{"data_reference_index", l.DataReference}, Field{"chunk_count", len(chunks)}, Field{"chunks", chunks}), err
}

func entryPointFields(body []byte) (Fields, error) {
	e, err := pbox.ParseEntryPoints(body)
	return fullFields(e.Full,
		Field{"relative_offset", e.Flags&pbox.RelativeOffset != 0},
		Field{"entry_count", len(e.Offsets)}, Field{"index_offsets", e.Offsets}), err
}

func sourceURLFields(body []byte) (Fields, error) {
	u, err := pbox.ParseSourceURL(body)
	return Fields{{"url", u.URL}, {"mime", u.MIME}}, err
}

func entityFields(body []byte) (Fields, error) {
	list, err := pbox.ParseEntities(body)
	rows := table(list, func(e pbox.Entity) Fields { return Fields{{"name", e.Name}, {"body", e.Body}} })
	return Fields{{"entry_count", len(rows)}, {"entities", rows}}, err
}

func priorityFields(body []byte) (Fields, error) {
	p, err := pbox.ParsePriorities(body)
	f := fullFields(p.Full,
		Field{"relative_offset", p.Flags&pbox.RelativeOffset != 0},
		Field{"dependencies_present", p.Flags&pbox.DependenciesPresent != 0})
	if p.Flags&pbox.DependenciesPresent != 0 {
		return append(f, Field{"opaque", hexBytes(p.Opaque)}), err
	}
	rows := table(p.Ranges, func(r pbox.Priority) Fields {
		return Fields{{"byte_range_start", r.Start}, {"byte_range_length", r.Length}, {"priority_level", r.Level}}
	})
	return append(f, Field{"entry_count", len(rows)}, Field{"ranges", rows}), err
}

func hashFields(body []byte) (Fields, error) {
	h, err := pbox.ParseHash(body)
	f := Fields{{"mode", h.Mode}, {"algorithm", h.Algorithm}, {"algorithm_inferred", h.ShortAlgorithm}}
	if h.Mode == pbox.HashSamples {
		f.add("sub_mode", h.SubMode)
	}
	rows := table(h.Values, func(v pbox.HashValue) (row Fields) {
		switch {
		case h.SubMode == "sgpd":
			row = Fields{{"grouping_type", v.Type.String()}, {"group_description_indexes", append([]uint32{}, v.Groups...)}}
		case h.Mode == pbox.HashChildren && v.Type == box.Type{}:
			row.add("box_4cc", "")
		case h.Mode == pbox.HashChildren:
			row.add("box_4cc", v.Type.String())
		}
		return append(row, Field{"hash_value", hexBytes(v.Sum)})
	})
	return append(f, Field{"num_hashes", len(rows)}, Field{"hashes", rows}), err
}

// indexFields reads the start of a 'bidx', which is the header of another box.
func indexFields(c *box.Cursor) Fields {
	size, typ := c.U32(), c.Type().String()
	f := Fields{{"indexed_box_size", size}, {"indexed_box_type", typ}}
	if size == 1 {
		f.add("indexed_box_largesize", c.U64())
	}
	if typ == "uuid" {
		f.add("indexed_box_usertype", hexBytes(c.Bytes(16)))
	}
	return f
}
