package player

import "time"

const (
	// jitterMemory is how long a tardy arrival keeps the latency up.
	jitterMemory = 10 * time.Second
	// settleTime is the same for the first arrivals, which are often a backlog.
	settleTime = 500 * time.Millisecond
	// maxTrim is the most that the pace is changed to correct the latency. Beyond
	// maxExcess, playback skips instead.
	maxTrim   = 0.05
	maxExcess = 300 * time.Millisecond
)

// jitter tells where playback of live input should be: as far on as it could be
// without having run dry of late. That follows the sender's clock, whatever its
// drift, and suits a packet at a time as well as a segment at a time.
type jitter struct {
	start time.Time
	// limit is how far the input reaches.
	limit time.Duration
	// lows are the arrivals that no later one was as tardy as, in order.
	lows []arrival
}

// arrival says that just before more input came, it reached only up to limit.
type arrival struct {
	at    time.Time
	limit time.Duration
}

// reach is where a playback that ran dry exactly at a would be by now.
func (a arrival) reach(now time.Time) time.Duration { return a.limit + now.Sub(a.at) }

// restart forgets the past: the input begins anew at position.
func (j *jitter) restart(now time.Time, position time.Duration) {
	*j = jitter{start: now, limit: position, lows: []arrival{{now, position}}}
}

// observe takes in how far the input reaches now.
func (j *jitter) observe(now time.Time, limit time.Duration) {
	if limit <= j.limit {
		return
	}
	for n := len(j.lows); n > 0 && j.lows[n-1].reach(now) >= j.limit; n-- {
		j.lows = j.lows[:n-1]
	}
	j.lows, j.limit = append(j.lows, arrival{now, j.limit}), limit
	for {
		memory := jitterMemory
		if j.lows[0].at.Sub(j.start) < settleTime/2 {
			memory = settleTime
		}
		if now.Sub(j.lows[0].at) <= memory {
			return
		}
		j.lows = j.lows[1:]
	}
}

// target returns the position that leaves a reserve in hand.
func (j *jitter) target(now time.Time, reserve time.Duration) time.Duration {
	return j.lows[0].reach(now) - reserve
}

// trimmedSpeed returns the pace that makes up for being behind by excess.
func trimmedSpeed(excess time.Duration) float64 {
	if excess.Abs() < 15*time.Millisecond {
		return 1
	}
	return 1 + min(max(excess.Seconds(), -maxTrim), maxTrim)
}
