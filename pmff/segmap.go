package pmff

import "github.com/pmffplay/pmffplay/internal/segmap"

// placement is a segmap.Segment in little room.
type placement struct {
	at int64
	Range
	flags     uint32
	reference uint16
}

func init() {
	segmap.Of = func(source any) []segmap.Segment {
		s := source.(*Source)
		defer s.lock().unlock()
		list := make([]segmap.Segment, len(s.segments))
		for i, p := range s.segments {
			list[i] = segmap.Segment{At: p.at, Start: p.Start, End: p.End, Flags: p.flags, Store: s.file.layout.stores[p.reference].storage}
		}
		return list
	}
}
