package conceal

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/decode"
)

// maxHistory is enough to have pictures on both sides of any B picture.
const maxHistory = 6

// history holds the last pictures that were decoded.
type history struct{ pictures []dated }

type dated struct {
	*decode.Frame
	pts int64
}

func (h *history) empty() bool { return len(h.pictures) == 0 }

// add keeps a reference to f, and gives up the earliest picture if it must.
func (h *history) add(f *decode.Frame, pts int64) {
	h.pictures = slices.DeleteFunc(h.pictures, func(old dated) bool {
		stale := old.pts == pts || old.Shape() != f.Shape()
		if stale {
			old.Release()
		}
		return stale
	})
	if len(h.pictures) == maxHistory {
		h.pictures[0].Release()
		h.pictures = slices.Delete(h.pictures, 0, 1)
	}
	h.pictures = slices.Insert(h.pictures, h.after(pts), dated{f.Clone(), pts})
}

// after returns the index of the first picture later than pts.
func (h *history) after(pts int64) int {
	if i := slices.IndexFunc(h.pictures, func(p dated) bool { return p.pts > pts }); i >= 0 {
		return i
	}
	return len(h.pictures)
}

// nearest returns the picture closest in time, or nil. It stays the history's.
func (h *history) nearest(pts int64) *decode.Frame {
	switch i := h.after(pts); {
	case h.empty():
		return nil
	case i == 0 || i < len(h.pictures) && h.pictures[i].pts-pts < pts-h.pictures[i-1].pts:
		return h.pictures[i].Frame
	default:
		return h.pictures[i-1].Frame
	}
}

func (h *history) clear() {
	for _, p := range h.pictures {
		p.Release()
	}
	h.pictures = nil
}

// estimate returns a new reference to the best guess at the picture for pts, or nil.
func (h *history) estimate(pts int64) *decode.Frame {
	if h.empty() {
		return nil
	}
	return h.nearest(pts).Clone()
}
