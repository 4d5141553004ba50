package estimate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/proxmpc/proxmpc/tr"
)

// fitTolerances are the accuracies of integration, tried in turn. The search
// runs at the first, and the others follow while they still change the answer.
var fitTolerances = [...]float64{1e-6, 1e-9, 1e-11}

// fitSearch runs the local solves of a fit, and counts their work.
type fitSearch struct {
	*fitProblem
	objective *fitObjective // of the calling goroutine
	agreed    int           // starts that reached the best objective

	mutex    sync.Mutex
	progress FitProgress
}

// fitSolution is the end of a local solve. With no x, it could not start.
type fitSolution struct {
	x                 []float64
	objective, smooth float64
	status            tr.Status
}

func (s *fitSearch) run(ctx context.Context) (fitSolution, error) {
	o := s.newObjective(ctx)
	s.objective, s.agreed, s.progress = o, 1, FitProgress{Starts: s.Starts, Objective: math.Inf(1)}
	if s.Loss != Squares {
		if o.scale = s.LossScale; o.scale == 0 {
			o.scale = o.robustScale(s.guess)
		}
	}
	if s.Predict > 0 && s.variances == nil {
		s.variances = o.guessVariances()
	}
	best, err := s.local(o, s.guess)
	if far := o.scanDelays(s.guess); far != nil {
		if other, failed := s.local(o, far); failed == nil && other.objective < best.objective {
			best, err = other, nil
		}
	}
	if errors.Is(err, tr.ErrStart) {
		err = fmt.Errorf("%w, with the unknowns at their first guess: try another guess, or more starts", o.explain(s.guess))
	} else if err != nil {
		return best, err
	}
	best = s.settleScale(best)
	s.report(0, 1, best.objective)
	if s.Starts > 1 {
		best = s.explore(best)
	}
	if best.x != nil {
		best, err = s.refine(s.settleScale(best)), nil
	}
	for round := 0; round < 3 && best.status == tr.Stalled && len(s.delays) > 0; round++ {
		best = s.settleKinks(best)
	}
	if ctx.Err() != nil {
		return best, ctx.Err()
	}
	return best, err
}

// local is a whole local solve. A fit of predictions settles the other unknowns
// first, or a poor guess of them would pass for drift.
func (s *fitSearch) local(o *fitObjective, from []float64) (fitSolution, error) {
	if s.Predict > 0 {
		o.steady = true
		from = s.approach(o, from)
		o.steady = false
	}
	return s.solve(o, s.approach(o, from), s.MaxIterations)
}

// report adds to the count of the work, and tells the user.
func (s *fitSearch) report(evaluations, finished int, objective float64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.progress.Evaluations += evaluations
	s.progress.Finished += finished
	s.progress.Objective = min(s.progress.Objective, objective)
	if s.Progress != nil {
		s.Progress(s.progress)
	}
}

// counted returns normal, with each call counted as an evaluation.
func (s *fitSearch) counted(normal func(gradient, matrix, x []float64) float64) func(gradient, matrix, x []float64) float64 {
	return func(gradient, matrix, x []float64) float64 {
		s.report(1, 0, math.Inf(1))
		return normal(gradient, matrix, x)
	}
}

func (s *fitSearch) settings(o *fitObjective, iterations int) tr.Settings {
	// A step that gains tolerance^2 of the cost moves the unknowns by tolerance*sqrt(count) standard errors.
	tolerance := min(1e-4, 0.005/math.Sqrt(float64(s.count)))
	return tr.Settings{Absolute: tolerance, MaxIterations: iterations, Callback: func(p tr.Result) bool {
		if o.fitStage == (fitStage{}) {
			s.report(0, 0, p.Objective)
		}
		return true
	}}
}

// solve is one run of the trust-region method on the objective as it now stands.
func (s *fitSearch) solve(o *fitObjective, from []float64, iterations int) (fitSolution, error) {
	problem := tr.LeastSquares{Cost: o.cost, Normal: s.counted(o.normal), Lower: s.lower, Upper: s.upper}
	if s.blocks != nil {
		problem.Regularizer = s.blocks
	}
	if s.Predict > 0 {
		const eFolds = 3
		problem.Typical = append(make([]float64, s.size()), slices.Repeat([]float64{eFolds}, len(s.variances))...)
	}
	o.forget()
	result, err := tr.MinimizeLeastSquares(o.ctx, problem, from, s.settings(o, iterations))
	if err != nil {
		return fitSolution{objective: math.Inf(1)}, err
	}
	return fitSolution{result.X, result.Objective, result.Smooth, result.Status}, nil
}

// settleScale alternates between the scale of a robust loss and the fit, until they agree.
func (s *fitSearch) settleScale(best fitSolution) fitSolution {
	const rounds, near = 20, 0.01
	for o, round := s.objective, 0; s.Loss != Squares && s.LossScale == 0 && best.x != nil && round < rounds; round++ {
		old := o.scale
		if o.scale = o.robustScale(best.x); math.Abs(o.scale-old) > near*old {
			if next, err := s.solve(o, best.x, s.MaxIterations); err == nil {
				best = next
				continue
			}
		}
		o.scale = old
		break
	}
	return best
}

// refine solves again with finer integration, until the last refinement moved
// the objective by under 1e-4 of itself and the unknowns by under one standard
// error. What error is left is smaller again by the ratio of the tolerances.
func (s *fitSearch) refine(best fitSolution) fitSolution {
	o := s.objective
	for _, tolerance := range fitTolerances[1:] {
		if s.Model.Discrete() {
			break
		}
		coarser := o.tolerance
		o.tolerance, o.budget = tolerance, 0
		o.forget()
		before := o.cost(best.x)
		iterations := s.MaxIterations
		if best.status == tr.IterationLimit {
			iterations = 1
		}
		next, err := s.solve(o, best.x, iterations)
		if err != nil {
			o.tolerance = coarser
			o.forget()
			break
		}
		noise := fitExact * s.energy
		settled := math.Abs(next.smooth-best.smooth) <= 1e-4*next.smooth+noise && before-next.smooth <= next.smooth/float64(s.count)+noise
		if best = next; settled || best.status == tr.IterationLimit {
			break
		}
	}
	return best
}

// fitExact is the share of the data's own sum of squares below which a cost is as good as zero.
const fitExact = 1e-18
