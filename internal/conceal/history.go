package conceal

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/decode"
)

// maxHistory is enough to have pictures on both sides of any B picture.
const maxHistory = 6

// maxTravel is how many times over a motion may be carried on.
const maxTravel = 4 * one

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

// estimate returns a new reference to the best guess at the picture for pts, or nil
// if there is nothing to go by. Only the rows from top down are of use.
func (h *history) estimate(pts int64, top int) *decode.Frame {
	if h.empty() {
		return nil
	}
	i := h.after(pts)
	if i == 0 || h.pictures[i-1].pts == pts || len(h.pictures) == 1 {
		return h.nearest(pts).Clone()
	}
	before := h.pictures[i-1]
	estimate, err := before.Copy()
	if err != nil {
		return before.Clone()
	}
	if i < len(h.pictures) {
		next := h.pictures[i]
		done := share(pts-before.pts, next.pts-before.pts)
		warp(estimate, top, findMotion(next.Frame, before.Frame), done-one,
			[]layer{{before.Frame, done, one - done}, {next.Frame, done - one, done}})
		return estimate
	}
	// Motion over a span as long as the one to cover does not magnify its errors.
	earlier := h.pictures[0]
	for _, p := range h.pictures[:i-1] {
		if before.pts-p.pts >= pts-before.pts {
			earlier = p
		}
	}
	travel := share(pts-before.pts, before.pts-earlier.pts)
	warp(estimate, top, findMotion(before.Frame, earlier.Frame), travel, []layer{{before.Frame, travel, one}})
	return estimate
}

// share returns part/whole in fixed point, and no more than is of any use.
func share(part, whole int64) int { return int(min(one*float64(part)/float64(whole), maxTravel)) }
