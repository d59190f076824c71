package pmff

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/segmap"
)

func init() {
	segmap.Of = func(source any) []segmap.Segment {
		s := source.(*Source)
		defer s.lock().unlock()
		return slices.Clone(s.segments)
	}
}
