package hint

import (
	"errors"
	"io"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxProbes bounds the box headers that Only reads.
const maxProbes = 4096

// Only reports whether a source's header declares a reception hint track and no
// enabled track of pictures or sound. It reads a few box headers, and none of the tables.
func Only(source *pmff.Source) (bool, error) {
	p := probe{source: source}
	hinted := false
	for moov := p.find(pmff.Range{End: source.Size()}, "moov"); ; {
		trak := p.find(moov, "trak")
		if trak.Len() == 0 {
			return hinted, p.err
		}
		moov.Start = trak.End
		const enabled = 1
		switch p.word(p.find(trak, "mdia", "hdlr"), 8) {
		case "vide", "soun":
			if p.word(p.find(trak, "tkhd"), 0)[3]&enabled != 0 {
				return false, p.err
			}
		case "hint":
			hinted = hinted || p.word(p.find(trak, "mdia", "minf", "stbl", "stsd"), 12) == "rrtp"
		}
	}
}

type probe struct {
	source *pmff.Source
	count  int
	err    error
}

func (p *probe) read(data []byte, at int64) []byte {
	n, err := p.source.ReadAt(data, at)
	if err != nil && !errors.Is(err, io.EOF) {
		p.err = err
	}
	return data[:n]
}

// word returns four bytes of a box's body, or zeros.
func (p *probe) word(body pmff.Range, at int64) string {
	var word [4]byte
	if at+4 <= body.Len() {
		p.read(word[:], body.Start+at)
	}
	return string(word[:])
}

// find descends along path from the boxes in r, and returns the last one's body.
// That is empty if there is none.
func (p *probe) find(r pmff.Range, path ...string) pmff.Range {
	for r.Len() > 0 && len(path) > 0 {
		p.count++
		h, err := box.ParseHeader(p.read(make([]byte, box.MaxHeader), r.Start))
		if err != nil || p.err != nil || p.count > maxProbes || !h.Type.Printable() || h.Type.String() == "moof" {
			return pmff.Range{}
		}
		end := r.End
		if h.Size > 0 {
			end = min(end, r.Start+h.Size)
		}
		if h.Type.String() == path[0] {
			r, path = pmff.Range{Start: min(r.Start+int64(h.Len), end), End: end}, path[1:]
		} else {
			r.Start = end
		}
	}
	return r
}
