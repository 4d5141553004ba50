package solve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/prox"
)

// ErrStart marks a start point at which the solve cannot begin.
var ErrStart = errors.New("bad start point")

// Limits ends a run. Zero means no limit, but for iterations: see Check.
type Limits struct {
	Absolute, Relative                          float64
	Default                                     float64 // the tolerance if both are 0; 0 means 1e-6
	MaxIterations, MaxEvaluations, MaxGradients int
	MaxTime                                     time.Duration
	Callback                                    func(Result) bool
}

// Check rejects negative limits and fills in the default for iterations.
func (l *Limits) Check() error {
	const defaultIterations = 10000
	err := errors.Join(
		CheckSize("Absolute", l.Absolute), CheckSize("Relative", l.Relative),
		CheckSize("MaxIterations", float64(l.MaxIterations)), CheckSize("MaxEvaluations", float64(l.MaxEvaluations)),
		CheckSize("MaxGradients", float64(l.MaxGradients)), CheckSize("MaxTime", l.MaxTime.Seconds()),
	)
	l.MaxIterations = cmp.Or(l.MaxIterations, defaultIterations)
	return err
}

// Tolerance returns the stationarity to stop at, given its first value. The
// default follows a small f down, so that its units do not end a solve early.
func (l *Limits) Tolerance(first float64) float64 {
	if l.Absolute == 0 && l.Relative == 0 {
		return cmp.Or(l.Default, 1e-6) * min(1, first)
	}
	return l.Absolute + l.Relative*first
}

// CheckSize rejects a setting that is negative or not finite.
func CheckSize(name string, v float64) error {
	if !(v >= 0) || math.IsInf(v, 1) {
		return fmt.Errorf("%s is %v; it must be finite and not negative", name, v)
	}
	return nil
}

// Penalty checks a regularizer and bounds, and returns their sum.
func Penalty(r prox.Regularizer, n int, lower, upper []float64) (*penalty.Sum, error) {
	if n < 1 {
		return nil, fmt.Errorf("the problem's Size is %d; it must be at least 1", n)
	}
	box := prox.Box{Lower: lower, Upper: upper}
	op, err := prox.New(prox.Blocks{{Kind: r}, {Kind: box}}, n)
	if err == nil {
		return penalty.Of(op), nil
	}
	// The part at fault says it best alone: the caller wrote no blocks.
	for _, part := range []prox.Regularizer{r, box} {
		if _, err := prox.New(part, n); err != nil {
			return nil, err
		}
	}
	return nil, err
}

// Run counts the work of one solve and holds it to its limits.
type Run struct {
	Result
	Limits

	ctx   context.Context
	began time.Time
}

// Begin starts a solve: it sets x to start, or to zeros for nil, moved into the domain of h.
func (r *Run) Begin(ctx context.Context, x, start []float64, h *penalty.Sum) error {
	r.Result, r.ctx = Result{}, ctx
	if r.MaxTime > 0 {
		r.began = time.Now()
	}
	if start == nil {
		clear(x)
	} else if len(start) != len(x) {
		return fmt.Errorf("%w: it has %d entries, and the problem's Size is %d", ErrStart, len(start), len(x))
	}
	if i := float.FirstNotFinite(start); i >= 0 {
		return fmt.Errorf("%w: entry %d is %v", ErrStart, i, start[i])
	}
	copy(x, start)
	if !h.Project(x) {
		return fmt.Errorf("%w: the regularizer's prox does not bring it to a finite value", ErrStart)
	}
	return nil
}

// Interrupted says whether the context or the clock has ended the solve.
func (r *Run) Interrupted() Status {
	switch err := r.ctx.Err(); {
	case errors.Is(err, context.DeadlineExceeded), r.MaxTime > 0 && time.Since(r.began) >= r.MaxTime:
		return TimeLimit
	case err != nil:
		return Canceled
	}
	return Running
}

// Exhausted says whether a limit forbids another step.
func (r *Run) Exhausted() Status {
	switch {
	case r.Iterations >= r.MaxIterations:
		return IterationLimit
	case r.MaxEvaluations > 0 && r.Evaluations >= r.MaxEvaluations, r.MaxGradients > 0 && r.Gradients >= r.MaxGradients:
		return EvaluationLimit
	}
	return r.Interrupted()
}

// Record notes the best point so far.
func (r *Run) Record(x []float64, smooth, penalty float64) {
	r.X, r.Smooth, r.Penalty, r.Objective = x, smooth, penalty, smooth+penalty
}

// Report passes the result so far to the callback, which may cancel.
func (r *Run) Report() Status {
	if r.Callback != nil && !r.Callback(r.Result) {
		return Canceled
	}
	return Running
}

// CheckStart rejects a value or a gradient that is not finite at the start.
func CheckStart(value float64, gradient []float64) error {
	if !float.Finite(value) {
		return fmt.Errorf("%w: the objective there is %v", ErrStart, value)
	}
	if i := float.FirstNotFinite(gradient); i >= 0 {
		return fmt.Errorf("%w: entry %d of the gradient there is %v", ErrStart, i, gradient[i])
	}
	return nil
}
