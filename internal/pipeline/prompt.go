package pipeline

import (
	"math"
	"time"
)

// prompt presents the first picture if c, the sample after it, shows that none leads
// it. c itself then waits for the next call.
func (v *Video) prompt(c *coded) bool {
	if !v.options.Prompt || len(v.backlog.samples) != 2 || v.order.passed != math.MinInt64 {
		return false
	}
	first := v.backlog.samples[0]
	if !first.Entry || !first.Exact || c.afterGap || c.PTS < first.PTS || v.before(first.Time, first.Track.Duration(first.Duration)) {
		return false
	}
	v.stop()
	v.presentBefore(first.PTS + 1)
	return true
}

// promptWithinGroup presents the pictures up to the first that begins at or after
// the time of a Reset, as soon as no sample to come can precede that one.
func (v *Video) promptWithinGroup() {
	if v.awaited == math.MinInt64 {
		return
	}
	for _, c := range v.backlog.samples[max(len(v.backlog.samples)-maxReorder, 0):] {
		late := c.Time + time.Microsecond - v.awaited
		if late >= 0 && late < c.Track.Duration(c.Duration) && c.PTS <= v.order.earliest {
			v.awaited = math.MinInt64
			v.stop()
			v.presentBefore(c.PTS + 1)
			return
		}
	}
}
