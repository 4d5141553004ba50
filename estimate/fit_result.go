package estimate

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/tr"
)

// FitResult is what a fit found, and how far to trust it.
type FitResult struct {
	Status      tr.Status // Converged, IterationLimit or Stalled
	Objective   float64
	Evaluations int     // integrations with derivatives
	LossScale   float64 // as given or derived; 0 for Squares
	// Starts is the number of local solves, and Agreed how many reached this objective.
	Starts, Agreed int

	// Unknowns is in the order of the configuration. The first states and own
	// parameters of the second and later logs follow, with names such as "level[2]".
	Unknowns []Fitted
	// Confounded lists the groups of unknowns that the data can hardly tell apart.
	// An unknown that has no effect at all is a group of its own.
	Confounded [][]string
	// Score is for the logs that were fitted. With Predict, it is that of the predictions.
	Score
	// Holdout is the score in the span of that name, which the fitted runs go on into.
	Holdout *Score

	// With Predict, Noise has the standard deviation of each measurement, and Drift
	// that of each state's unexplained change in the time Dt, as a [Config] takes them.
	Noise, Drift []Deviation
	Dt           float64
	// FreeRun is then the score with no corrections, or nil if that run breaks down.
	FreeRun *Score

	problem *fitProblem
	x       []float64
}

// Deviation is the standard deviation of something that a state or a signal suffers.
type Deviation struct {
	Name  string
	Value float64
}

// Fitted is the value found for an unknown.
type Fitted struct {
	Name         string
	Guess, Value float64
	// StandardError is the root of a diagonal entry of s^2 (J'J)^-1, where s^2 is the
	// sum of squared weighted residuals over (measurements - free unknowns). It
	// assumes independent errors. It is NaN if the unknown is not free, and
	// infinite if the data do not determine it.
	StandardError float64
	Held          Hold
}

// Hold says what, other than the data, set the value of an unknown.
type Hold uint8

// The holds.
const (
	Free        Hold = iota
	AtMin            // it is on its lower limit
	AtMax            // it is on its upper limit
	Regularized      // a regularizer put it at zero, or at one of its levels
)

// String returns "free", "min", "max" or "regularizer", as in `controller fit --json`.
func (h Hold) String() string {
	if h > Regularized {
		return fmt.Sprintf("Hold(%d)", uint8(h))
	}
	return [...]string{"free", "min", "max", "regularizer"}[h]
}

// Value returns the fitted value of an unknown, or NaN if there is none of that name.
func (r *FitResult) Value(name string) float64 {
	for _, u := range r.Unknowns {
		if u.Name == name {
			return u.Value
		}
	}
	return math.NaN()
}

// Parameters returns all the model's parameters, with the fitted values in place of the guesses.
// One that each log has of its own is that of the first.
func (r *FitResult) Parameters() []model.Parameter {
	if r.problem == nil {
		return nil
	}
	parameters := r.problem.Model.Parameters()
	for i, value := range r.problem.values {
		parameters[i].Value = value
	}
	for j, v := range r.problem.vary[:r.problem.parameters] {
		parameters[v.Index].Value = r.x[j]
	}
	return parameters
}

func (s *fitSearch) result(best fitSolution) (*FitResult, error) {
	o, n := s.objective, len(best.x)
	if !slices.Equal(o.linear.x, best.x) {
		s.report(1, 0, best.objective)
		if math.IsNaN(o.normal(make([]float64, n), make([]float64, n*n), best.x)) {
			return nil, o.explain(best.x)
		}
	}
	r := &FitResult{
		Status: best.status, Objective: best.objective, Evaluations: s.progress.Evaluations, LossScale: o.scale,
		Starts: s.Starts, Agreed: s.agreed, problem: s.fitProblem, x: best.x,
	}
	unknowns := make([]Fitted, n)
	var order, free []int
	for l := range s.logs {
		for k, u := range s.Unknowns {
			if l > 0 && s.position[k] < s.shared {
				continue
			} else if l > 0 {
				u.Name = fmt.Sprintf("%s[%d]", u.Name, l+1)
			}
			i := s.index(l, s.position[k])
			unknowns[i] = Fitted{Name: u.Name, Guess: s.guess[i], Value: best.x[i], StandardError: math.NaN(), Held: s.hold(i, best.x[i])}
			if order = append(order, i); unknowns[i].Held == Free {
				free = append(free, i)
			}
		}
	}
	variance, err := o.variance(best.x, len(free))
	if err != nil {
		return nil, err
	}
	information := newFitInformation(o.linear, free)
	for k, i := range free {
		if unknowns[i].StandardError = math.Sqrt(variance * information.variance(k)); math.IsNaN(unknowns[i].StandardError) {
			unknowns[i].StandardError = math.Inf(1)
		}
	}
	r.Confounded = information.confounded(unknowns)
	// The integration's error can hide the last gains, but these move no unknown by a tenth of its standard error.
	if r.Status == tr.Stalled && (information.gain() <= 0.005*variance || best.smooth <= 1e4*fitExact*s.energy) {
		r.Status = tr.Converged
	}
	for _, i := range order {
		r.Unknowns = append(r.Unknowns, unknowns[i])
	}
	if err := s.addScores(r); err != nil {
		return nil, err
	}
	return r, nil
}

func (s *fitSearch) addScores(r *FitResult) (err error) {
	o := s.objective
	if r.Score, err = o.score(r.x, s.Predict > 0, nil); err != nil {
		return err
	}
	if s.Predict > 0 {
		r.Dt = s.Dt
		r.Noise, r.Drift = o.deviations(r.x)
		if free, err := o.score(r.x, false, nil); err == nil && float.Finite(free.RMSE) {
			r.FreeRun = &free
		}
	}
	if s.Holdout != nil {
		r.Holdout, err = o.scoreHoldout(r.x)
	}
	return cmp.Or(err, o.ctx.Err())
}

func (p *fitProblem) hold(i int, value float64) Hold {
	for _, block := range p.blocks {
		if !slices.Contains(block.Of, i) {
			continue
		}
		switch kind := block.Kind.(type) {
		case prox.Box, prox.Ball:
		case prox.Levels:
			return Regularized
		case prox.DeadZone:
			if math.Abs(value) <= kind.Min {
				return Regularized
			}
		default:
			if value == 0 {
				return Regularized
			}
		}
	}
	switch value {
	case p.lower[i]:
		return AtMin
	case p.upper[i]:
		return AtMax
	}
	return Free
}

// variance returns the s^2 that makes s^2 (J'WJ)^-1 the covariance of the free
// unknowns. With psi = rho', it is Huber's sum(psi^2)/(m-n) / mean(psi')^2, times
// mean(W) for the weights in J'WJ. For squares all but the first factor are 1.
func (o *fitObjective) variance(x []float64, free int) (float64, error) {
	if o.Predict > 0 {
		return 2 * o.cost(x) / float64(max(0, o.count-free)), o.breakdown
	}
	var count, squares, weights, curvatures float64
	for l := range o.logs {
		err := o.residuals(o.plainRunner, l, x, func(r, _ float64, _ []float64) {
			_, weight, curvature := o.loss(r)
			count, squares, weights, curvatures = count+1, squares+weight*r*weight*r, weights+weight, curvatures+curvature
		})
		if err != nil {
			return 0, err
		}
	}
	if count <= float64(free) || curvatures <= 0 {
		return math.Inf(1), nil
	}
	return squares / (count - float64(free)) * weights * count / (curvatures * curvatures), nil
}
