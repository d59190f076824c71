// Package remux writes samples as a fragmented MP4, without re-encoding them.
package remux

import (
	"encoding/binary"
	"slices"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/mp4"
)

// movieTimescale divides by the usual rates of pictures and sound, so that edits
// keep their lengths.
const movieTimescale = 705_600_000

// Track is a track to be written.
type Track struct {
	ID uint32
	// Original is the track to copy the description of, and EditScale is the
	// timescale of its movie.
	Original  *mp4.Track
	EditScale uint32
	// OpenEnded says that the last edit runs to the end of the media.
	OpenEnded bool
	// Entries are the whole sample entries.
	Entries [][]byte
}

// fileType returns 'ftyp' or 'styp'.
func fileType(typ string, brands ...string) []byte {
	parts := [][]byte{[]byte(brands[0]), box.Words(0)}
	for _, b := range brands {
		parts = append(parts, []byte(b))
	}
	return box.Make(typ, parts...)
}

// header returns 'ftyp' and a 'moov' with no samples in it.
func header(tracks []Track) []byte {
	nextID, scale := uint32(1), tracks[0].EditScale
	renumbered := false
	for _, t := range tracks {
		nextID, renumbered = max(nextID, t.ID+1), renumbered || t.ID != t.Original.ID
		if t.EditScale != scale || scale == 0 {
			scale = movieTimescale
		}
	}
	const unitRate, fullVolume = 1 << 16, 1 << 24
	identity := box.Words(1<<16, 0, 0, 0, 1<<16, 0, 0, 0, 1<<30)
	moov := [][]byte{box.Make("mvhd", box.Words(0, 0, 0, scale, 0, unitRate, fullVolume, 0, 0), identity, make([]byte, 24), box.Words(nextID))}
	var extends [][]byte
	for _, t := range tracks {
		moov = append(moov, t.box(scale, func(id uint32) bool {
			return !renumbered && slices.ContainsFunc(tracks, func(t Track) bool { return t.ID == id })
		}))
		extends = append(extends, box.Make("trex", box.Words(0, t.ID, 1, 0, 0, 0)))
	}
	return append(fileType("ftyp", "iso6", "isom", "mp41"), box.Make("moov", append(moov, box.Make("mvex", extends...))...)...)
}

// box returns the track's 'trak'. kept reports whether a track that it refers to is
// in the output under the same ID.
func (t Track) box(scale uint32, kept func(id uint32) bool) []byte {
	var rewrite func(b box.Box) []byte
	rewrite = func(b box.Box) []byte {
		switch typ := b.Type.String(); typ {
		case "trak", "mdia", "minf":
			var children [][]byte
			for child := range box.Each(b.Body) {
				children = append(children, rewrite(child))
			}
			return box.Make(typ, children...)
		case "tkhd":
			return box.Make(typ, withoutDuration(b.Body, 8, t.ID))
		case "mdhd":
			return box.Make(typ, withoutDuration(b.Body, 4, t.Original.Timescale))
		case "edts":
			return t.edits(scale)
		case "stbl":
			return t.emptyTable(b.Body)
		case "tref":
			for reference := range box.Each(b.Body) {
				for c := box.NewCursor(reference.Body); c.Len() > 0; {
					if !kept(c.U32()) {
						return nil
					}
				}
			}
		case "meta":
			return nil // its items may lie at offsets in the old file
		}
		return b.Raw
	}
	return rewrite(t.Original.Box)
}

// withoutDuration copies the body of a 'tkhd' or 'mdhd'. It sets the field after the
// two dates, and zeroes the duration, which starts gap bytes after that field does.
func withoutDuration(body []byte, gap int, field uint32) []byte {
	body = slices.Clone(body)
	width := 4 + 4*int(min(body[0], 1))
	if at := 4 + 2*width; at+gap+width <= len(body) {
		binary.BigEndian.PutUint32(body[at:], field)
		clear(body[at+gap : at+gap+width])
	}
	return body
}

func (t Track) edits(scale uint32) []byte {
	edits := t.Original.Edits
	if len(edits) == 0 {
		return nil
	}
	list := box.Words(1<<24, uint32(len(edits)))
	for i, e := range edits {
		duration := e.Duration
		if t.EditScale != scale {
			duration = uint64(float64(duration)*float64(scale)/float64(max(t.EditScale, 1)) + 0.5)
		}
		if t.OpenEnded && i == len(edits)-1 && e.MediaTime >= 0 {
			duration = 0
		}
		list = binary.BigEndian.AppendUint64(list, duration)
		list = append(binary.BigEndian.AppendUint64(list, uint64(e.MediaTime)), box.Words(1<<16)...)
	}
	return box.Make("edts", box.Make("elst", list))
}

func (t Track) emptyTable(original []byte) []byte {
	stsd, _ := box.Find(original, "stsd")
	descriptions := append([][]byte{stsd.Body[:4], box.Words(uint32(len(t.Entries)))}, t.Entries...)
	return box.Make("stbl",
		box.Make("stsd", descriptions...), box.Make("stts", box.Words(0, 0)), box.Make("stsc", box.Words(0, 0)),
		box.Make("stsz", box.Words(0, 0, 0)), box.Make("stco", box.Words(0, 0)))
}
