package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/model"
)

// pace makes rate limits hold for each Dt, however often steps come. An input may
// move by the share of its limit that has passed of a Dt. Inputs that switch cannot
// move by a share, so they wait until a whole Dt has passed since the last move.
type pace struct {
	At float64 `json:"t"` // of the last action that counts
	// How things stood before it, for a step that takes its place.
	BeforeAt float64   `json:"before_t"`
	Before   []float64 `json:"before"`
}

const (
	// never is the time of what has not happened. Unlike an infinity, JSON can hold it.
	never = -math.MaxFloat64
	// earlyShare is how much of a Dt a switching input need not wait, since clocks jitter.
	earlyShare = 0.05
)

func (p *pace) forget() {
	p.At, p.BeforeAt = never, never
	clear(p.Before)
}

// notePace records that u is about to follow the previous inputs at time t.
func (c *Controller) notePace(t float64, u []float64) {
	p, counts := &c.pace, c.switching.rules == nil
	for i := range u {
		counts = counts || u[i] != c.previous[i] && c.variables[model.Input][i].rateLimit != open
	}
	if counts && t != p.At {
		p.At, p.BeforeAt = t, p.At
		copy(p.Before, c.previous)
	}
}

// reach returns the values that input i's rate limit allows at time t.
func (c *Controller) reach(i int, t float64) interval {
	limit, p, u := c.variables[model.Input][i].rateLimit, &c.pace, c.previous[i]
	if limit == open {
		return open
	}
	if t != p.At {
		return reachable(u, c.share(limit, t-p.At))
	}
	whole := reachable(u, limit)
	if !c.timed { // a caller with no clock passes the same time at every step
		return whole
	}
	first := reachable(p.Before[i], c.share(limit, t-p.BeforeAt))
	if first.clamp(u) != u {
		return interval{u, u}
	}
	return interval{max(first.min, whole.min), min(first.max, whole.max)}
}

// share returns what a rate limit allows in the elapsed time.
func (c *Controller) share(limit interval, elapsed float64) interval {
	share := elapsed / c.config.Dt
	switch switches := c.switching.rules != nil; {
	case share <= 0, share >= 1-timeSlack, switches && share >= 1-earlyShare:
		return limit
	case switches:
		still := func(side float64) float64 {
			if math.IsInf(side, 0) {
				return side
			}
			return 0
		}
		return interval{still(limit.min), still(limit.max)}
	}
	return interval{share * limit.min, share * limit.max}
}

// reachable returns the values whose difference from u, as rounded, is within rate.
func reachable(u float64, rate interval) interval {
	reach := interval{u + rate.min, u + rate.max}
	if reach.min-u < rate.min {
		reach.min = math.Nextafter(reach.min, u)
	}
	if reach.max-u > rate.max {
		reach.max = math.Nextafter(reach.max, u)
	}
	return reach
}

// admit moves u into what the limits, the rate limits and the regularizers allow at
// time t, for which the inputs have been bound. A limit outranks a rate limit.
func (c *Controller) admit(u []float64, t float64) {
	for i := range u {
		u[i] = c.variables[model.Input][i].hard.clamp(c.reach(i, t).clamp(u[i]))
	}
	c.obey(u)
}
