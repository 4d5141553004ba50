package condensed

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// cost returns item p's cost at the value y. An infinite price is left out.
func (c *convex) cost(p int, y float64) float64 {
	sum := c.kink[p] * math.Abs(y)
	if price := c.price[p]; price <= math.MaxFloat64 {
		sum += price * math.Abs(y-float.Clip(y, c.lo[p], c.hi[p]))
	}
	return sum
}

// share returns what item p adds to value: its cost, carried on in a straight
// line where it has left its piece.
func (c *convex) share(p int) float64 {
	if c.held[p] != 0 {
		return c.cost(p, c.in[p])
	}
	inside := float.Clip(c.out[p], c.low[p], c.high[p])
	return c.cost(p, inside) + c.in[p]*(c.out[p]-inside)
}

// below returns the slope of item p's cost just below y, and the corner where that piece ends.
func (c *convex) below(p int, y float64) (slope, corner float64) {
	switch lo, kink := c.lo[p], c.kink[p]; {
	case y > c.hi[p]:
		return c.price[p], c.hi[p]
	case y <= lo:
		return -c.price[p], math.Inf(-1)
	case y <= 0:
		return -kink, lo
	case kink > 0 && lo < 0:
		return kink, 0
	default:
		return kink, lo
	}
}

// above is the mirror image of below.
func (c *convex) above(p int, y float64) (slope, corner float64) {
	switch hi, kink := c.hi[p], c.kink[p]; {
	case y < c.lo[p]:
		return -c.price[p], c.lo[p]
	case y >= hi:
		return c.price[p], math.Inf(1)
	case y >= 0:
		return kink, hi
	case kink > 0 && hi > 0:
		return -kink, 0
	default:
		return -kink, hi
	}
}

// support returns the least of kink*|z| - f*z over [lo, hi].
func support(lo, hi, kink, f float64) float64 {
	z := float.Clip(0, lo, hi)
	if f > kink {
		z = hi
	} else if f < -kink {
		z = lo
	}
	if math.IsInf(z, 0) {
		return math.Inf(-1)
	}
	return kink*math.Abs(z) - f*z
}
