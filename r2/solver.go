package r2

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"gonum.org/v1/gonum/floats"
)

// The ratio test and the update of the step length.
const (
	acceptRatio = 1.2e-4 // eta_1
	growRatio   = 0.75   // eta_2
	shrinkRatio = 0.25   // below this a step stands, but has nearly overshot
	factor      = 2      // gamma
)

// Solver solves one problem, again and again, without allocating. It serves
// one goroutine at a time.
type Solver struct {
	problem Problem
	h       *penalty.Sum
	run     solve.Run

	x, gradient, trial, trialGradient []float64
	firstStep, step                   float64
	first                             float64 // the first stationarity; 0 before any solve
}

// Minimize solves p once from start. A Size of 0 is taken from start.
func Minimize(ctx context.Context, p Problem, start []float64, settings Settings) (Result, error) {
	p.Size = cmp.Or(p.Size, len(start))
	s, err := New(p, settings)
	if err != nil {
		return Result{Status: Failed}, err
	}
	return s.Solve(ctx, start)
}

// New checks the problem and the settings, and allocates all that a solve needs.
func New(p Problem, settings Settings) (*Solver, error) {
	if p.Func == nil || p.Grad == nil {
		return nil, errors.New("r2: the problem needs both Func and Grad")
	}
	limits := solve.Limits{
		Absolute: settings.Absolute, Relative: settings.Relative, MaxIterations: settings.MaxIterations,
		MaxEvaluations: settings.MaxEvaluations, MaxGradients: settings.MaxGradients,
		MaxTime: settings.MaxTime, Callback: settings.Callback,
	}
	h, err := solve.Penalty(p.Regularizer, p.Size, p.Lower, p.Upper)
	if err := errors.Join(err, limits.Check(), solve.CheckSize("Step", settings.Step)); err != nil {
		return nil, fmt.Errorf("r2: %w", err)
	}
	vector := func() []float64 { return make([]float64, p.Size) }
	step := cmp.Or(settings.Step, 1)
	return &Solver{
		problem: p, h: h, run: solve.Run{Limits: limits}, firstStep: step, step: step,
		x: vector(), gradient: vector(), trial: vector(), trialGradient: vector(),
	}, nil
}

// Solve minimizes from start, which it moves into the domain of h and does not
// change; nil is all zeros. Reaching a limit is a status, not an error. The
// error wraps [ErrStart].
func (s *Solver) Solve(ctx context.Context, start []float64) (Result, error) {
	s.step, s.first = s.firstStep, 0
	return s.Resume(ctx, start)
}

// Resume is Solve with the step length and the tolerance that the last solve
// ended with: a warm start, for a problem that has changed little.
func (s *Solver) Resume(ctx context.Context, start []float64) (Result, error) {
	if s.h == nil {
		return Result{Status: Failed}, errors.New("r2: a Solver must come from New")
	}
	if err := s.begin(ctx, start); err != nil {
		return Result{Status: Failed}, fmt.Errorf("r2: %w", err)
	}
	entry := s.step
	for s.run.Status == Running {
		s.run.Status = s.iterate()
	}
	if s.run.Status == Stalled {
		s.step = entry
	}
	return s.run.Result, nil
}

func (s *Solver) begin(ctx context.Context, start []float64) error {
	if err := s.run.Begin(ctx, s.x, start, s.h); err != nil {
		return err
	}
	s.run.Record(s.x, s.problem.Func(s.x), s.h.Value(s.x))
	s.run.Evaluations++
	if err := solve.CheckStart(s.run.Smooth, nil); err != nil {
		return err
	}
	s.problem.Grad(s.gradient, s.x)
	s.run.Gradients++
	return solve.CheckStart(s.run.Smooth, s.gradient)
}

// iterate tries steps from the current point until one stands or the solve ends.
func (s *Solver) iterate() Status {
	run, entry := &s.run, s.step
	for shrunk := false; ; shrunk = true {
		predicted := s.propose()
		// A step that has shrunk below the rounding of x is no evidence of stationarity.
		if !shrunk || predicted > 0 || !s.h.Convex() && s.step > 1e-6*entry {
			run.Stationarity = math.Sqrt(max(predicted, 0) / s.step)
		}
		s.first = cmp.Or(s.first, run.Stationarity)
		if run.Stationarity <= run.Tolerance(s.first) {
			return Converged
		}
		if predicted <= 0x1p-52*math.Abs(run.Objective) || s.step < 1e-300 {
			if s.resolved(entry) {
				s.step = entry
				return Converged
			}
			return Stalled
		}
		if status := run.Exhausted(); status != Running {
			return status
		}
		accepted := s.try(predicted)
		if status := run.Report(); status != Running || accepted {
			return status
		}
	}
}

// resolved reports whether a stall at this step length is only the end of what rounding can show.
func (s *Solver) resolved(step float64) bool {
	return solve.Stall{
		F: s.problem.Func, H: s.h, X: s.x, Gradient: s.gradient,
		Objective: s.run.Objective, Stationarity: s.run.Stationarity, Step: step, Size: floats.Norm(s.x, 2),
		Trial: s.trial, Metric: s.trialGradient,
	}.Resolved(&s.run)
}

// propose takes the proximal-gradient step and returns xi, or NaN on overflow.
func (s *Solver) propose() float64 {
	floats.AddScaledTo(s.trial, s.x, -s.step, s.gradient)
	s.run.Prox++
	if !s.h.Prox(s.trial, s.trial, s.step, nil, nil, nil) || float.FirstNotFinite(s.trial) >= 0 {
		return math.NaN()
	}
	gain := -s.h.Change(s.x, s.trial)
	for i, g := range s.gradient {
		gain -= g * (s.trial[i] - s.x[i])
	}
	return gain
}

// try takes the trial point through the ratio test.
func (s *Solver) try(predicted float64) (accepted bool) {
	run := &s.run
	run.Iterations++
	smooth, ratio := math.NaN(), math.NaN()
	if float.Finite(predicted) {
		run.Evaluations++
		smooth = s.problem.Func(s.trial)
		ratio = (run.Smooth - smooth - s.h.Change(s.x, s.trial)) / predicted
	}
	if ratio >= acceptRatio && float.Finite(smooth) {
		run.Gradients++
		s.problem.Grad(s.trialGradient, s.trial)
		accepted = float.FirstNotFinite(s.trialGradient) < 0
	}
	if accepted {
		copy(s.x, s.trial)
		s.gradient, s.trialGradient = s.trialGradient, s.gradient
		run.Record(s.x, smooth, s.h.Value(s.x))
	}
	if !accepted || ratio < shrinkRatio {
		s.step /= factor
	} else if ratio >= growRatio {
		s.step = min(s.step*factor, 1e300)
	}
	return accepted
}
