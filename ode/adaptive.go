package ode

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// The errors of an [Adaptive].
var (
	ErrArgument  = errors.New("ode: the times must be finite and must not go back, and the slices must fit the system")
	ErrNotFinite = errors.New("ode: the state or its derivative is not finite")
	ErrBreakdown = errors.New("ode: no step is short enough: the solution grows without bound, or leaves the range where its equations are defined")
	ErrMaxSteps  = errors.New("ode: too many steps: the plant oscillates or chatters far faster than the interval is long")
)

const (
	// An explicit step times the plant's fastest rate: above the first, stability
	// is what limits it, and below the second, an implicit step is not worth its cost.
	stiffAbove = 1.0
	calmBelow  = 5.0

	// The method changes after this many steps speak for it, and it takes longer each time.
	firstPatience = 15

	// The implicit method's estimate is of order 3, and overstates its error.
	implicitAllowance = 10
)

// AdaptiveConfig sets the accuracy and the work of an [Adaptive]. A zero field
// takes its default.
type AdaptiveConfig struct {
	// A step's error in each state x stays below Absolute + Relative*|x|.
	// The defaults are 1e-10 and 1e-12.
	Relative, Absolute float64

	// MaxSteps bounds the steps that one call tries. The default is 200,000.
	MaxSteps int
}

// Work describes a call of an [Adaptive].
type Work struct {
	Reached  float64 // the time that it got to
	Steps    int     // all that it tried
	Implicit int     // how many of them were implicit
}

// Adaptive integrates to a tolerance with the Dormand-Prince method, and with
// the [Implicit] one for as long as the plant is stiff.
type Adaptive struct {
	config   AdaptiveConfig
	held     int
	explicit dormand
	implicit *sdirk
	work     Work

	x, estimate, scale []float64

	stiff           bool
	votes, patience int
}

// NewAdaptive returns an integrator for s.
func NewAdaptive(s System, c AdaptiveConfig) (*Adaptive, error) {
	n, held, err := size(s)
	c = AdaptiveConfig{cmp.Or(c.Relative, 1e-10), cmp.Or(c.Absolute, 1e-12), cmp.Or(c.MaxSteps, 200000)}
	switch {
	case err != nil:
		return nil, err
	case !(1e-15 <= c.Relative && c.Relative < 1):
		return nil, fmt.Errorf("ode: the relative tolerance is %v; it must be from 1e-15 to below 1", c.Relative)
	case c.Absolute < 0 || !float.Finite(c.Absolute):
		return nil, fmt.Errorf("ode: the absolute tolerance is %v; it must be positive and finite", c.Absolute)
	case c.MaxSteps < 0:
		return nil, fmt.Errorf("ode: MaxSteps is %d; it must be positive", c.MaxSteps)
	}
	return &Adaptive{
		config: c, held: held, explicit: newDormand(s, n), implicit: newSDIRK(s, n, held),
		x: make([]float64, n), estimate: make([]float64, n), scale: make([]float64, n),
	}, nil
}

// Work describes the last call, which tells where a failure happened.
func (a *Adaptive) Work() Work { return a.work }

// Integrate advances x from t to t+dt. If it fails, with [ErrArgument],
// [ErrNotFinite], [ErrBreakdown] or [ErrMaxSteps], x is unchanged.
func (a *Adaptive) Integrate(x []float64, t, dt float64, u []float64) error {
	if a.x == nil {
		return ErrArgument
	}
	return a.run(nil, nil, x, t, dt, u)
}

// Sample is Integrate up to the last of times, and also writes the state at
// each of them to a row of dst. The times must be in order, from t on. Explicit
// steps are interpolated, so more times cost no more of them.
func (a *Adaptive) Sample(dst, times, x []float64, t float64, u []float64) error {
	if a.x == nil {
		return ErrArgument
	}
	last := t
	for _, at := range times {
		if !(at >= last) {
			return ErrArgument
		}
		last = at
	}
	return a.run(dst, times, x, t, last-t, u)
}

// run counts time from t, so that short steps stay possible on a late clock.
func (a *Adaptive) run(dst, times, x []float64, t, dt float64, u []float64) error {
	n := len(a.x)
	a.work = Work{Reached: t}
	if dt < 0 || !float.Finite(t+dt) || len(x) < n || len(u) < a.held || len(dst) < n*len(times) {
		return ErrArgument
	}
	u = u[:a.held]
	copy(a.x, x)
	if !a.restart(t, u) {
		return ErrNotFinite
	}
	a.stiff, a.votes, a.patience = false, 0, firstPatience
	done, h, growth, rescued := 0.0, dt, 5.0, false
	for {
		for ; len(times) > 0 && times[0]-t <= done; times, dst = times[1:], dst[n:] {
			copy(dst, a.x)
		}
		if done == dt {
			copy(x, a.x)
			return nil
		}
		if a.work.Steps == a.config.MaxSteps {
			return ErrMaxSteps
		}
		if h <= 1e-15*done+1e-40*dt {
			if rescued {
				return ErrBreakdown
			}
			rescued, h = true, dt-done
			a.change(t+done, u)
		}
		stop := dt
		if a.stiff && len(times) > 0 {
			stop = times[0] - t
		}
		end := min(done+h, stop)
		step := end - done
		excess, order := a.attempt(t+done, step, u)
		if !(excess <= 1) {
			h, growth = step*a.shrink(excess, order, t+done, u), 1
			continue
		}
		for ; len(times) > 0 && times[0]-t < end; times, dst = times[1:], dst[n:] {
			a.explicit.interpolate(dst[:n], (times[0]-t-done)/step, step, a.x)
		}
		if next := step * min(growth, 0.9*math.Pow(excess, -1/order)); end < stop || next > h {
			h = next
		}
		done, growth, a.work.Reached = end, 5, t+end
		a.accept(t+done, h, dt-done, u)
	}
}

// restart finds the slope that an explicit step begins with.
func (a *Adaptive) restart(t float64, u []float64) bool {
	a.explicit.system.Derivative(a.explicit.slopes[0], t, a.x, u)
	return float.AllFinite(a.x...) && float.AllFinite(a.explicit.slopes[0]...)
}

// attempt tries a step. It returns the error over the tolerance, which is NaN
// if the step broke down, and the power of h that the error goes with.
func (a *Adaptive) attempt(t, h float64, u []float64) (excess, order float64) {
	a.work.Steps++
	if !a.stiff {
		a.explicit.attempt(a.estimate, t, h, a.x, u)
		return a.excess(a.explicit.result), 5
	}
	a.work.Implicit++
	if !a.implicit.attempt(t, h, a.x, u, true) {
		return math.NaN(), 4
	}
	a.implicit.estimate(a.estimate)
	return a.excess(a.implicit.result()) / implicitAllowance, 4
}

func (a *Adaptive) excess(result []float64) (worst float64) {
	for i, v := range result {
		if !float.Finite(v) {
			return math.NaN()
		}
		a.scale[i] = a.config.Absolute + a.config.Relative*max(math.Abs(a.x[i]), math.Abs(v))
		worst = max(worst, math.Abs(a.estimate[i])/a.scale[i])
	}
	return worst
}

// shrink returns the factor for a step that was refused. A level that drains to
// zero makes every step overshoot into a root's undefined side, so after a
// breakdown the states that are zero within the tolerance become exactly zero.
func (a *Adaptive) shrink(excess, order, t float64, u []float64) float64 {
	if float.Finite(excess) {
		return max(0.1, 0.9*math.Pow(excess, -1/order))
	}
	saved := a.estimate
	copy(saved, a.x)
	a.restart(t, u)
	for i, v := range a.x {
		if math.Abs(v) <= a.config.Absolute && v*a.explicit.slopes[0][i] < 0 {
			a.x[i] = 0
		}
	}
	if !a.restart(t, u) {
		copy(a.x, saved)
		a.restart(t, u)
	}
	return 0.25
}

// accept moves to the end of the step, and changes the method if steps of h
// over the time that is left would be cheaper with the other one.
func (a *Adaptive) accept(t, h, left float64, u []float64) {
	var otherIsBetter bool
	if e := &a.explicit; a.stiff {
		copy(a.x, a.implicit.result())
		otherIsBetter = h*a.implicit.rate() < calmBelow
	} else {
		copy(a.x, e.result)
		otherIsBetter = h*e.rate(a.scale) > stiffAbove && left > 100*h
		e.slopes[0], e.slopes[6] = e.slopes[6], e.slopes[0]
	}
	if !otherIsBetter {
		a.votes = max(0, a.votes-1)
	} else if a.votes += 2; a.votes >= 2*a.patience {
		a.patience += a.patience / 2
		a.change(t, u)
	}
}

func (a *Adaptive) change(t float64, u []float64) {
	a.stiff, a.votes = !a.stiff, 0
	a.restart(t, u)
}

// rate estimates the plant's fastest rate from the last Jacobian, whatever the states' units.
func (s *newton) rate() float64 {
	var square float64
	for i := range s.base {
		for j := range i + 1 {
			square = max(square, math.Abs(s.jacobian[i*s.width+j]*s.jacobian[j*s.width+i]))
		}
	}
	return math.Sqrt(square)
}
