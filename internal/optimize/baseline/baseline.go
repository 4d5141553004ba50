package baseline

import (
	"context"
	"errors"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"github.com/proxmpc/proxmpc/lbfgs"
	"github.com/proxmpc/proxmpc/r2"
	"gonum.org/v1/gonum/floats"
)

// Method is one of the baselines.
type Method uint8

// The methods.
const (
	PANOC Method = iota
	ZeroFPR
	ProximalGradient
)

const (
	margin = 0.95 // step * L
	memory = 10
)

// state is a point x with its forward-backward step, to the point end.
type state struct {
	x, gradient []float64
	smooth      float64

	end       []float64
	residual  []float64 // x - end
	endSmooth float64
	envelope  float64 // the forward-backward envelope at x
}

func newState(n int) *state {
	return &state{x: make([]float64, n), gradient: make([]float64, n), end: make([]float64, n), residual: make([]float64, n)}
}

type solver struct {
	solve.Run
	problem r2.Problem
	h       *penalty.Sum
	step    float64

	here, trial, middle *state
	inverse             *lbfgs.BFGS
	direction, s, y     []float64
}

// Minimize runs a method on p from start.
func Minimize(ctx context.Context, method Method, p r2.Problem, start []float64, limits solve.Limits) (solve.Result, error) {
	failed, n := solve.Result{Status: solve.Failed}, p.Size
	h, err := solve.Penalty(p.Regularizer, n, p.Lower, p.Upper)
	if err := errors.Join(err, limits.Check()); err != nil {
		return failed, err
	}
	s := &solver{
		Run: solve.Run{Limits: limits}, problem: p, h: h, here: newState(n), trial: newState(n), middle: newState(n),
		direction: make([]float64, n), s: make([]float64, n), y: make([]float64, n),
	}
	if s.inverse, err = lbfgs.NewBFGS(n, memory); err != nil {
		return failed, err
	}
	if err := s.Begin(ctx, s.here.x, start, h); err != nil {
		return failed, err
	}
	if s.here.smooth = s.value(s.here.x); !s.differentiate(s.here) {
		return failed, solve.CheckStart(s.here.smooth, s.here.gradient)
	}
	s.Record(s.here.x, s.here.smooth, h.Value(s.here.x))
	s.step = s.firstStep()
	s.Status = s.iterate([...]func() bool{s.panoc, s.zeroFPR, s.proximalGradient}[method])
	return s.Result, nil
}

func (s *solver) iterate(advance func() bool) solve.Status {
	if !s.backtrack(s.here) {
		return solve.Stalled
	}
	for tolerance := s.Tolerance(s.stationarity()); ; {
		s.Record(s.here.end, s.here.endSmooth, s.h.Value(s.here.end))
		s.Stationarity = s.stationarity()
		if status := s.Report(); status != solve.Running {
			return status
		}
		if s.Stationarity <= tolerance {
			return solve.Converged
		}
		if status := s.Exhausted(); status != solve.Running {
			return status
		}
		s.Iterations++
		if !advance() {
			return solve.Stalled
		}
	}
}

// stationarity is |x - end| / step, which is sqrt(xi/nu) wherever h is smooth,
// and no more than it for a convex h.
func (s *solver) stationarity() float64 { return floats.Norm(s.here.residual, 2) / s.step }

func (s *solver) value(x []float64) float64 {
	s.Evaluations++
	return s.problem.Func(x)
}

// differentiate takes the gradient at a point whose value is known, and reports whether both are finite.
func (s *solver) differentiate(at *state) bool {
	if !float.Finite(at.smooth) {
		return false
	}
	s.Gradients++
	s.problem.Grad(at.gradient, at.x)
	return float.FirstNotFinite(at.gradient) < 0
}

// firstStep estimates 1/L from one value of f a little way down the gradient.
func (s *solver) firstStep() float64 {
	slope := floats.Norm(s.here.gradient, 2)
	length := 1e-3 * max(1, floats.Norm(s.here.x, 2))
	if slope == 0 {
		return 1
	}
	probe := floats.AddScaledTo(s.direction, s.here.x, -length/slope, s.here.gradient)
	step := margin * length * length / math.Abs(2*(s.value(probe)-s.here.smooth+length*slope))
	if !float.Finite(step) || step == 0 {
		return 1 / slope
	}
	return step
}

// forwardBackward takes the proximal-gradient step from a point, and finds the envelope there.
func (s *solver) forwardBackward(at *state) {
	s.Prox++
	s.h.Prox(at.end, floats.AddScaledTo(at.end, at.x, -s.step, at.gradient), s.step, nil, nil, nil)
	floats.SubTo(at.residual, at.x, at.end)
	at.envelope = s.upperModel(at, 1) + s.h.Value(at.end)
}

// upperModel is the quadratic with curvature share/step about x, at end.
func (s *solver) upperModel(at *state, share float64) float64 {
	return at.smooth - floats.Dot(at.gradient, at.residual) + share*floats.Dot(at.residual, at.residual)/(2*s.step)
}

// bounded reports whether the step is short enough for the curvature met on the way to end.
func (s *solver) bounded(at *state) bool {
	at.endSmooth = s.value(at.end)
	return float.Finite(at.endSmooth) && at.endSmooth <= s.upperModel(at, margin)+1e-14*math.Abs(at.smooth)
}

// backtrack takes the forward-backward step, halving its length until it is bounded.
func (s *solver) backtrack(at *state) bool {
	for range 200 {
		if s.forwardBackward(at); s.bounded(at) {
			return true
		}
		s.step /= 2
		s.inverse.Reset(1) // the residual is now another function
	}
	return false
}

// moveToEnd sets to.x to the end of the current forward-backward step.
func (s *solver) moveToEnd(to *state) bool {
	copy(to.x, s.here.end)
	to.smooth = s.here.endSmooth
	return s.differentiate(to)
}

// plainStep is one proximal-gradient iteration.
func (s *solver) plainStep() bool {
	if !s.moveToEnd(s.trial) || !s.backtrack(s.trial) {
		return false
	}
	s.here, s.trial = s.trial, s.here
	return true
}

// proximalGradient lets the step grow again, so that one steep spot does not slow all that follows.
func (s *solver) proximalGradient() bool {
	s.step *= 2
	return s.plainStep()
}

// lineSearch looks along end + tau * direction for a sufficient decrease of the
// envelope, and leaves the point in trial. A point at which the step length is
// too long is passed over: the envelope bounds nothing there.
func (s *solver) lineSearch() bool {
	const halvings = 10
	here, trial := s.here, s.trial
	goal := here.envelope - (1-margin)/(4*s.step)*floats.Dot(here.residual, here.residual) + 1e-14*math.Abs(here.envelope)
	for k := range halvings {
		floats.AddScaledTo(trial.x, here.end, math.Ldexp(1, -k), s.direction)
		if trial.smooth = s.value(trial.x); !s.differentiate(trial) {
			continue
		}
		if s.forwardBackward(trial); trial.envelope <= goal && s.bounded(trial) {
			return true
		}
	}
	return false
}

// learn gives L-BFGS the change of the residual between two points.
func (s *solver) learn(from, to *state) {
	s.inverse.Update(floats.SubTo(s.s, to.x, from.x), floats.SubTo(s.y, to.residual, from.residual))
}

// aim sets direction to the quasi-Newton step for residual = 0 from a point.
func (s *solver) aim(from *state) {
	s.Products++
	s.inverse.ApplyInverse(s.direction, from.residual)
	floats.Scale(-1, s.direction)
}

// panoc searches between the quasi-Newton point and the forward-backward one.
func (s *solver) panoc() bool {
	s.aim(s.here)
	floats.Add(s.direction, s.here.residual) // from end, not from x
	step := s.step
	if s.inverse.Len() > 0 && s.lineSearch() {
		s.here, s.trial = s.trial, s.here
	} else if !s.plainStep() {
		return false
	}
	if s.step == step {
		s.learn(s.trial, s.here)
	}
	return true
}

// zeroFPR takes the forward-backward step first, and the quasi-Newton step from its end.
func (s *solver) zeroFPR() bool {
	if !s.moveToEnd(s.middle) {
		return false
	}
	s.forwardBackward(s.middle)
	s.learn(s.here, s.middle)
	if s.aim(s.middle); s.lineSearch() {
		s.learn(s.middle, s.trial)
		s.here, s.trial = s.trial, s.here
		return true
	}
	if !s.backtrack(s.middle) {
		return false
	}
	s.here, s.middle = s.middle, s.here
	return true
}
