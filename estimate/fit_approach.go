package estimate

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/tr"
)

// fitRatios is a change of variables. An unknown that cannot be negative, and
// does not start at zero, becomes z = log(x/from). The others stay as they are.
type fitRatios struct {
	*fitObjective
	from, x []float64
}

func (r fitRatios) changed(i int) bool { return r.lower[i] >= 0 && r.from[i] > 0 }

// unknowns returns x(z). It is valid until the next call.
func (r fitRatios) unknowns(z []float64) []float64 {
	for i, v := range z {
		if r.x[i] = v; r.changed(i) {
			r.x[i] = min(max(r.from[i]*math.Exp(v), r.lower[i]), r.upper[i])
		}
	}
	return r.x
}

// normal applies the chain rule, dx/dz = x, to the normal equations.
func (r fitRatios) normal(gradient, matrix, z []float64) float64 {
	cost, n := r.fitObjective.normal(gradient, matrix, r.unknowns(z)), len(z)
	for i, x := range r.x {
		if r.changed(i) {
			gradient[i] *= x
			for j := range n {
				matrix[i*n+j] *= x
				matrix[j*n+i] *= x
			}
		}
	}
	return cost
}

// approach takes the first steps of a local solve with care, and returns a point
// near an optimum. Far from one, the linear model likes to send a rate or a
// population to zero, where the dynamics die and no slope leads back. Steps in
// ratios cannot get there, and they cross orders of magnitude with ease.
//
// A regularizer is in the user's own units, so a fit with one goes without this.
func (s *fitSearch) approach(o *fitObjective, from []float64) []float64 {
	const (
		iterations = 30
		near       = 1e-2 // the root of the share of the cost that a step may still gain
		firstStep  = 0.3  // as a share of the residuals
		typical    = 3    // the change in an unknown that counts as much as all the residuals, in e-folds or first guesses
		leastRatio = 1e-4
	)
	o.forget()
	cost := o.cost(from)
	if s.blocks != nil || !(cost > 0) || fitInfinite(cost) {
		return from
	}
	r := fitRatios{o, from, make([]float64, len(from))}
	z := slices.Clone(from)
	problem := tr.LeastSquares{
		Cost: func(z []float64) float64 { return o.cost(r.unknowns(z)) }, Normal: s.counted(r.normal),
		Lower: slices.Clone(s.lower), Upper: slices.Clone(s.upper), Typical: make([]float64, len(from)),
	}
	for i, x := range from {
		if problem.Typical[i] = typical * math.Abs(x); i >= s.size() {
			problem.Typical[i] = typical // a variance is a logarithm already
		} else if r.changed(i) {
			z[i], problem.Typical[i] = 0, typical
			problem.Lower[i], problem.Upper[i] = math.Log(max(s.lower[i]/x, leastRatio)), math.Log(s.upper[i]/x)
		}
	}
	settings := s.settings(o, min(iterations, s.MaxIterations))
	settings.Absolute, settings.Radius = near, firstStep*math.Sqrt(2*cost)
	result, err := tr.MinimizeLeastSquares(o.ctx, problem, z, settings)
	if err != nil {
		return from // the solve that follows meets the same fault, and reports it
	}
	// An unknown that went as far as it could is tried on its limit itself. So near, the gain could be too small for a step.
	x := r.unknowns(result.X)
	for i, end := range result.X {
		if reached := x[i]; r.changed(i) && (end == problem.Lower[i] || end == problem.Upper[i]) {
			before := o.cost(x)
			if x[i] = s.lower[i]; end == problem.Upper[i] {
				x[i] = s.upper[i]
			}
			if !(o.cost(x) <= before*(1+1e-9)) {
				x[i] = reached
			}
		}
	}
	return x
}
