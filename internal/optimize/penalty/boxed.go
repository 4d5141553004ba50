package penalty

import "github.com/proxmpc/proxmpc/internal/float"

// BoxedAbs is Weight*|x| for x in [Lower, Upper]: the convex regularizer of one
// coordinate. It is the prox of package prox's L1 and Box, and the form in which
// the controller's solver meets the limits and the l1 price of an input.
type BoxedAbs struct{ Weight, Lower, Upper float64 }

// Prox returns the proximal point of x - step*slope. It returns x itself, with no
// rounding, if slope is one that holds x in place.
func (h BoxedAbs) Prox(x, slope, step float64) float64 {
	v := x - step*(slope+h.Weight)
	if h.Weight != 0 && v < 0 {
		v = min(x-step*(slope-h.Weight), 0)
	}
	return float.Clip(v, h.Lower, h.Upper)
}

// Holding returns the slope nearest to slope at which x is stationary: the
// projection onto minus the subdifferential.
func (h BoxedAbs) Holding(x, slope float64) float64 {
	least, most := -h.Weight, h.Weight
	if x > 0 {
		most = -h.Weight
	} else if x < 0 {
		least = h.Weight
	}
	if slope < least && x < h.Upper {
		return least
	}
	if slope > most && x > h.Lower {
		return most
	}
	return slope
}

// Piece names a face of a convex, piecewise linear function of one variable.
type Piece uint8

// The pieces.
const (
	Inside  Piece = iota // the function is flat here
	AtLower              // on the lower end of an interval
	AtUpper
	Below // where the function falls
	Above // where it rises
	AtZero
)

// Held returns the point that p stands for, if it is a single point.
func (p Piece) Held(lower, upper float64) (float64, bool) {
	switch p {
	case AtLower:
		return lower, true
	case AtUpper:
		return upper, true
	}
	return 0, p == AtZero
}

// Face returns the piece that x is on.
func (h BoxedAbs) Face(x float64) Piece {
	switch {
	case x <= h.Lower:
		return AtLower
	case x >= h.Upper:
		return AtUpper
	case h.Weight == 0:
		return Inside
	case x > 0:
		return Above
	case x < 0:
		return Below
	}
	return AtZero
}
