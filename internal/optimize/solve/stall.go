package solve

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// Stall is a point from which a solver's own steps gain nothing.
type Stall struct {
	F           func(x []float64) float64
	H           *penalty.Sum
	X, Gradient []float64

	Objective, Stationarity float64
	Step                    float64 // the length of a proximal-gradient step there
	Size                    float64 // the norm of X, in the units of that step

	Trial, Metric []float64 // scratch, as long as X
}

// Resolved reports whether what is left to gain is lost in rounding: a
// proximal-gradient step would barely change the objective, or x, and other
// units for the unknowns would not help. The run counts the work.
func (s Stall) Resolved(r *Run) bool {
	const share = 1e-12
	move := s.Stationarity * s.Step
	tiny := s.Stationarity*move <= share*math.Abs(s.Objective) || move <= share*s.Size
	return tiny && !s.scaledStepGains(r)
}

// scaledStepGains reports whether f + h still falls along the gradient in units
// of each unknown's own size. A safe step suits the stiffest direction, so where
// those sizes differ widely it gains nothing, far from any minimum.
func (s Stall) scaledStepGains(r *Run) bool {
	const leastShare, leastMove = 1e-8, 1e-9
	steepest, z := 0.0, s.Trial
	for i, x := range s.X {
		s.Metric[i] = max(x*x, 1e-150)
		steepest = max(steepest, math.Abs(s.Gradient[i]*x))
	}
	noise := leastShare * math.Abs(s.Objective)
	for move := 1e-2; move >= leastMove && move*steepest > noise && r.Exhausted() == Running; move /= 10 {
		step := move / steepest
		for i, x := range s.X {
			z[i] = x - step*s.Metric[i]*s.Gradient[i]
		}
		if r.Prox++; !s.H.Prox(z, z, step, s.Metric, nil, nil) {
			return false
		}
		linear := -s.H.Change(s.X, z)
		for i, g := range s.Gradient {
			linear -= g * (z[i] - s.X[i])
		}
		if !(linear > noise) {
			return false
		}
		r.Evaluations++
		// Noise in f would not agree with the gradient.
		if gain := s.Objective - s.F(z) - s.H.Value(z); gain > max(noise, linear/4) && gain < 2*linear {
			return true
		}
	}
	return false
}
