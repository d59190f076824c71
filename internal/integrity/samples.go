package integrity

import (
	"encoding/binary"
	"hash"
	"iter"
	"slices"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxTableBox bounds the 'moov' or 'moof' that is read for its samples.
const maxTableBox = 256 << 20

// sampleTables is the 'traf' or 'stbl' boxes of one top-level box.
type sampleTables struct {
	list   []sampleTable
	budget *int64
}

type sampleTable struct {
	// holder is the 'traf', or the 'trak' around the 'stbl'.
	holder  pmff.Range
	body    []byte
	samples iter.Seq[mp4.Sample]
	passes  int
}

// tables parses the sample tables of b. There are none unless b is all at hand.
func (v *Verifier) tables(b pmff.IndexedBox) (*sampleTables, error) {
	tables := &sampleTables{budget: &v.budget}
	if b.Len() > maxTableBox || !v.Whole(b.Range) || (b.Type != "moov" && (b.Type != "moof" || v.Movie == nil)) {
		return tables, nil
	}
	data := make([]byte, b.Len())
	if err := v.read(data, b.Start); err != nil {
		return nil, err
	}
	add := func(offset, size int, body []byte, samples iter.Seq[mp4.Sample]) {
		at := b.Start + int64(offset)
		tables.list = append(tables.list, sampleTable{holder: pmff.Range{Start: at, End: at + int64(size)}, body: body, samples: samples})
	}
	if b.Type == "moof" {
		var f mp4.Fragment
		f.Parse(v.Movie, mp4.Input{Data: data, Offset: b.Start})
		for _, t := range f.Tracks {
			if !t.Incomplete {
				add(t.Offset, 8+len(t.Body), t.Body, slices.Values(t.Samples))
			}
		}
	} else if movie, err := mp4.ParseMovie(data, nil); err == nil {
		for _, t := range movie.Tracks {
			add(t.Box.Offset, len(t.Box.Raw), t.Table.Body, t.Table.All())
		}
	}
	return tables, nil
}

// selectSamples returns the bytes that a mode 2 hash in p is of. For sub-mode
// 'stsz' there are none: it writes the sizes to sum instead.
func (s *sampleTables) selectSamples(p pbox.Placed, subMode string, value pbox.HashValue, sum hash.Hash) (parts []pmff.Range, known bool) {
	if s == nil || (p.Type.String() != "traf" && p.Type.String() != "stbl") {
		return nil, false
	}
	i := slices.IndexFunc(s.list, func(t sampleTable) bool { return t.holder.Start <= p.Start && p.Start < t.holder.End })
	if i < 0 || s.list[i].passes == maxPasses {
		return nil, false
	}
	t := &s.list[i]
	t.passes++
	grouping := mp4.FindGrouping(t.body, value.Type.String())
	var size [4]byte
	total := int64(0)
	for sample := range t.samples {
		switch subMode {
		case "stsz":
			sum.Write(binary.BigEndian.AppendUint32(size[:0], sample.Size))
			continue
		case "sgpd":
			if group := grouping.Next(); group == 0 && len(value.Groups) == 0 || len(value.Groups) > 0 && !slices.Contains(value.Groups, group) {
				continue
			}
		}
		if n := len(parts); n > 0 && parts[n-1].End == sample.Offset {
			parts[n-1].End = sample.End()
		} else {
			parts = append(parts, pmff.Range{Start: sample.Offset, End: sample.End()})
		}
		total += int64(sample.Size)
	}
	// Samples lie outside the indexed box, so they bring their own allowance,
	// unless they are mostly the same bytes over and over.
	if total > 2*ranges.Of(parts...).Len() {
		return nil, false
	}
	*s.budget += total
	return parts, true
}
