package prox

import (
	"errors"
	"fmt"
	"math"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// The errors that [New] wraps, for [errors.Is].
var (
	// ErrNoExactProx marks a combination whose proximal point cannot be computed exactly.
	ErrNoExactProx = errors.New("the pair has no exact prox")
	// ErrEmptyDomain marks constraints that no point meets.
	ErrEmptyDomain = errors.New("no point meets both the bounds and the regularizer's constraint")
)

// Operator evaluates a checked regularizer. Its methods do not allocate. It
// owns scratch space, so it serves one goroutine at a time. Every vector passed
// to it has the length given to [New]; with any other, the answer is NaN or false.
type Operator struct {
	handle
	size int
}

type handle = penalty.Handle

func (o *Operator) sum() *penalty.Sum { return penalty.Of(o) }

// fits reports whether the vectors have the operator's size. A bound may also be nil.
func (o *Operator) fits(lower, upper []float64, vectors ...[]float64) bool {
	for _, v := range vectors {
		if len(v) != o.size {
			return false
		}
	}
	return o.size > 0 && (lower == nil || len(lower) == o.size) && (upper == nil || len(upper) == o.size)
}

// New checks r as a function of n coordinates and returns its operator, which
// keeps none of r's slices. The error may wrap [ErrNoExactProx] or [ErrEmptyDomain].
func New(r Regularizer, n int) (*Operator, error) {
	if n < 1 {
		return nil, fmt.Errorf("prox: the size is %d; it must be at least 1", n)
	}
	b := builder{sum: penalty.NewSum(n), owner: make([]string, n)}
	if r != nil {
		all := make([]int, n)
		for i := range all {
			all[i] = i
		}
		if err := r.addTo(&b, all); err != nil {
			return nil, fmt.Errorf("prox: %w", err)
		}
	}
	if !b.sum.Project(make([]float64, n)) {
		return nil, fmt.Errorf("prox: %w", ErrEmptyDomain)
	}
	return &Operator{penalty.Hold(b.sum), n}, nil
}

// Value returns h(x), which is +Inf where x breaks a constraint.
func (o *Operator) Value(x []float64) float64 {
	if !o.fits(nil, nil, x) {
		return math.NaN()
	}
	return o.sum().Value(x)
}

// Convex reports whether h is of a convex kind.
func (o *Operator) Convex() bool { return o.size > 0 && o.sum().Convex() }

// Prox sets dst to a global minimizer of |x - q|^2 / (2 step) + h(x) over
// lower <= x <= upper. It returns false, and dst means nothing, if h is finite
// nowhere in that box. A nil bound is open, a step of 0 projects onto the
// domain, and dst may be q. In a tie between 0 and another value, a penalty picks 0.
//
// For the shifted prox in a max-norm region about x, pass x - radius and x + radius.
func (o *Operator) Prox(dst, q []float64, step float64, lower, upper []float64) bool {
	return o.fits(lower, upper, dst, q) && o.sum().Prox(dst, q, step, nil, lower, upper)
}

// ProxScaled is [Operator.Prox] with the step steps[i] > 0 for coordinate i.
// The coordinates of one [Custom] regularizer must have equal steps.
func (o *Operator) ProxScaled(dst, q, steps, lower, upper []float64) bool {
	return o.fits(lower, upper, dst, q, steps) && o.sum().Prox(dst, q, 1, steps, lower, upper)
}

// ProxInBall is [Operator.Prox] with the 2-norm region |x - center| <= radius
// added. It is exact only for a convex h, and returns false for any other.
func (o *Operator) ProxInBall(dst, q []float64, step float64, center []float64, radius float64, lower, upper []float64) bool {
	return o.fits(lower, upper, dst, q, center) && o.Convex() && o.sum().ProxInBall(dst, q, step, center, radius, lower, upper)
}
