package inspect

import (
	"encoding/binary"

	"github.com/pmffplay/pmffplay/internal/box"
)

// Declared is what a 'trak' says of its track beyond what demuxing needs.
type Declared struct {
	Handler string  `json:"handler"`
	Groups  []Group `json:"groups,omitempty"`
	// References name other tracks by their track_ID.
	References []Reference `json:"references,omitempty"`
	// URI names the form of the samples of a 'urim' metadata track.
	URI         string       `json:"uri,omitempty"`
	URIInitSize int          `json:"uri_init_size,omitempty"`
	Composition *Composition `json:"composition,omitempty"`
}

// Group is a track's membership of a track group ('trgr').
type Group struct {
	Type string `json:"type"`
	ID   uint32 `json:"id"`
}

// Composition holds the fields of 'cslg', in the track's time units.
type Composition struct {
	Shift         int64 `json:"shift"`
	LeastDelta    int64 `json:"least_delta"`
	GreatestDelta int64 `json:"greatest_delta"`
	Start         int64 `json:"start"`
	End           int64 `json:"end"`
}

// findTrak returns the body of the 'trak' with a track_ID in a whole 'moov'.
func findTrak(header []byte, id uint32) []byte {
	moov, _ := box.Find(header, "moov")
	for trak := range box.Each(moov.Body) {
		if trak.Type.String() == "trak" && trackID(trak.Body) == id {
			return trak.Body
		}
	}
	return nil
}

// trackID returns the track_ID in the body of a 'trak', or 0.
func trackID(trak []byte) uint32 {
	tkhd, _ := box.Find(trak, "tkhd")
	c := box.NewCursor(tkhd.Body)
	version, _ := c.Full()
	c.Versioned(version) // creation_time
	c.Versioned(version) // modification_time
	return c.U32()
}

// declare reads the body of a 'trak' and its first sample entry. It leaves out
// what is malformed.
func declare(trak, entry []byte) Declared {
	var d Declared
	if hdlr, _ := box.Find(trak, "mdia", "hdlr"); len(hdlr.Body) >= 12 {
		d.Handler = string(hdlr.Body[8:12])
	}
	trgr, _ := box.Find(trak, "trgr")
	for b := range box.Each(trgr.Body) {
		if len(b.Body) >= 8 {
			d.Groups = append(d.Groups, Group{b.Type.String(), binary.BigEndian.Uint32(b.Body[4:])})
		}
	}
	tref, _ := box.Find(trak, "tref")
	for b := range box.Each(tref.Body) {
		ref := Reference{Type: b.Type.String(), To: []uint32{}}
		for c := box.NewCursor(b.Body); c.Len() >= 4; {
			ref.To = append(ref.To, c.U32())
		}
		d.References = append(d.References, ref)
	}
	if cslg, ok := box.Find(trak, "mdia", "minf", "stbl", "cslg"); ok {
		d.Composition = parseComposition(cslg.Body)
	}
	const sampleEntryFields = 8
	if urim, _ := box.Find(entry, "urim"); len(urim.Body) >= sampleEntryFields {
		uri, _ := box.Find(urim.Body[sampleEntryFields:], "uri ")
		c := box.NewCursor(uri.Body)
		c.Full()
		d.URI = c.CString()
		data, _ := box.Find(urim.Body[sampleEntryFields:], "uriI")
		d.URIInitSize = max(0, len(data.Body)-4)
	}
	return d
}

func parseComposition(body []byte) *Composition {
	c := box.NewCursor(body)
	version, _ := c.Full()
	signed := func() int64 {
		if version == 0 {
			return int64(int32(c.U32()))
		}
		return int64(c.U64())
	}
	out := &Composition{signed(), signed(), signed(), signed(), signed()}
	if c.Err() != nil || version > 1 {
		return nil
	}
	return out
}
