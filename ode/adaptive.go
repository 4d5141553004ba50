package ode

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/proxmpc/proxmpc/internal/adaptive"
	"github.com/proxmpc/proxmpc/internal/float"
)

// The errors of an [Adaptive].
var (
	ErrArgument  = errors.New("ode: the times must be finite and must not go back, and the slices must fit the system")
	ErrNotFinite = errors.New("ode: the state or its derivative is not finite")
	ErrBreakdown = errors.New("ode: no step is short enough: the solution grows without bound, or leaves the range where its equations are defined")
	ErrMaxSteps  = errors.New("ode: too many steps: the plant oscillates or chatters far faster than the interval is long")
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
// extrapolated linearly implicit Euler steps for as long as the plant is stiff.
type Adaptive struct {
	config AdaptiveConfig
	steps  *adaptive.Integrator
	origin float64
	u      []float64
	work   Work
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
	a := &Adaptive{config: c, u: make([]float64, held)}
	jacobian := adaptive.Dense(n, n+held, func(dst []float64, t float64, x []float64) { s.Jacobian(dst, a.origin+t, x, a.u) })
	a.steps = adaptive.New(adaptive.System{
		States:      n,
		Rate:        func(dst []float64, t float64, x []float64) { s.Derivative(dst, a.origin+t, x, a.u) },
		NewJacobian: func() adaptive.Jacobian { return jacobian },
	})
	return a, nil
}

// Work describes the last call, which tells where a failure happened.
func (a *Adaptive) Work() Work { return a.work }

// Integrate advances x from t to t+dt. If it fails, with [ErrArgument],
// [ErrNotFinite], [ErrBreakdown] or [ErrMaxSteps], x is unchanged.
func (a *Adaptive) Integrate(x []float64, t, dt float64, u []float64) error {
	if a.steps == nil {
		return ErrArgument
	}
	return a.run(nil, nil, x, t, dt, u)
}

// Sample is Integrate up to the last of times, and also writes the state at
// each of them to a row of dst. The times must be in order, from t on. Explicit
// steps are interpolated, so more times cost no more of them.
func (a *Adaptive) Sample(dst, times, x []float64, t float64, u []float64) error {
	if a.steps == nil {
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

func (a *Adaptive) run(dst, times, x []float64, t, dt float64, u []float64) error {
	s, n := a.steps, a.steps.States
	a.origin, a.work = t, Work{Reached: t}
	if dt < 0 || !float.Finite(t+dt) || len(x) < n || len(u) < len(a.u) || len(dst) < n*len(times) {
		return ErrArgument
	}
	copy(a.u, u)
	copy(s.Table, x)
	s.Start(adaptive.Accuracy{Tolerance: a.config.Relative, Floor: a.config.Absolute / a.config.Relative}, a.config.MaxSteps)
	if !float.AllFinite(s.Table...) || !float.AllFinite(s.Slope()...) {
		return ErrNotFinite
	}
	for {
		for ; len(times) > 0 && times[0]-t <= s.Now; times, dst = times[1:], dst[n:] {
			if times[0]-t == s.Now {
				copy(dst, s.Table)
			} else {
				s.Interpolate(dst[:n], times[0]-t)
			}
		}
		if s.Now == dt {
			copy(x, s.Table)
			return nil
		}
		end := dt
		if s.Stiff() && len(times) > 0 {
			end = times[0] - t
		}
		err := s.Step(end)
		if a.work = (Work{t + s.Now, s.Steps, s.Implicit}); errors.Is(err, adaptive.ErrBudget) {
			return ErrMaxSteps
		} else if err != nil {
			return ErrBreakdown
		}
	}
}
