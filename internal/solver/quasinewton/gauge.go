package quasinewton

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// epsilon is the share of a value that rounding may have changed, in a rollout.
	epsilon = 1e-14
	// What steps have moved fades by moveFade in each solve that takes one.
	moveFade = 0.99
	// Where an input has no weight to vouch for its curvature, that is taken to be flatShare
	// of the least that a step has met, and at most leastCurvature, times its smallest entry on the Hessian's diagonal.
	flatShare      = 1e-2
	leastCurvature = 1e-4
	// firstShare times the tolerance is the share of its travel that may be left to change in a first input.
	firstShare = 3
)

// gauge holds the scales that residuals are measured in. Each comes from differences
// along a trajectory or between two, so none depends on an origin or a constant.
type gauge struct {
	p       *ocp.Problem
	moved   []float64 // for each output, the most that accepted steps have moved it
	faded   bool      // in this solve
	squares []float64 // each output's weighted squares at the iterate

	noise      float64 // the gain below which rounding decides
	negligible float64 // that, plus the tolerance's share of what the inputs can change of the objective
}

func newGauge(p *ocp.Problem) gauge {
	return gauge{p: p, moved: make([]float64, p.Outputs), squares: make([]float64, p.Outputs)}
}

// record notes an accepted step between two trajectories.
func (g *gauge) record(from, to []float64) {
	for j, most := range g.moved {
		if !g.faded {
			most *= moveFade
		}
		g.moved[j] = ocp.Larger(most, g.p.Distance(j, from, to))
	}
	g.faded = true
}

// error returns what rounding may have done to output j of y.
func (g *gauge) error(y []float64, j int) float64 {
	p := g.p
	return epsilon * (ocp.Larger(math.Abs(y[j*p.Stride]), math.Abs(y[j*p.Stride+p.N-1])) + g.moved[j])
}

// weigh finds the stake and the noise at the iterate. Each term's stake is what it would
// change by if its output moved as far as steps have moved it, and no more than it can lose.
func (s *Solver) weigh() {
	p, g, y := s.Problem, &s.gauge, s.current
	stake, noise := s.weighLimits()
	for j, moved := range g.moved {
		weight, price := p.Totals(j)
		if i := j - p.States; i >= 0 && i < p.Inputs && p.Sparse[i] {
			slope := p.L1[i*p.Stride] * float64(p.N)
			stake, noise = stake+ocp.Smaller(p.L1Cost(y, i), slope*moved), noise+slope*g.error(y, j)
		}
		if weight+price == 0 || !s.Shooter.Reachable[j] {
			continue
		}
		slope, e := 2*math.Sqrt(weight*g.squares[j]), g.error(y, j)
		if stake += ocp.Smaller(g.squares[j], slope*moved); price > 0 {
			stake += price * ocp.Smaller(moved, ocp.Larger(1e-3*moved, p.Range(y, j)))
		}
		if noise += 1e4 * weight * e * e; moved > 0 {
			noise += (slope + price) * e
		}
	}
	if p.Final != nil {
		final := 0.0
		for j, slope := range p.FinalSlopes(y) {
			slope = math.Abs(slope)
			if final += slope * g.moved[j]; s.Shooter.Reachable[j] {
				noise += slope * g.error(y, j)
			}
		}
		stake += ocp.Smaller(math.Abs(p.FinalCost(y)), final)
	}
	g.noise = noise + 1e-200
	g.negligible = s.tolerance*stake + g.noise
}

// reachableSquares returns the squares of the outputs that depend on an input.
func (s *Solver) reachableSquares() (sum float64) {
	for j, squares := range s.gauge.squares {
		if s.Shooter.Reachable[j] {
			sum += squares
		}
	}
	return sum
}

// leftToGain returns the gain of a proximal-gradient step on the flattest model that is credible. L-BFGS's
// own would miss the flat directions that it has not met yet. If the rest of the problem is convex, the
// inputs' weights bound the curvature from below, and this bounds what any step can gain.
func (s *Solver) leftToGain() (gain float64) {
	p, flat := s.Problem, epsilon*epsilon
	if s.sub.hessian.Len() > 0 {
		flat = max(flat, min(flatShare*s.sub.flat, leastCurvature))
	}
	for i := range p.Inputs {
		j := p.States + i
		weight, _ := p.Terms(j)
		for k, u := range p.Row(s.current, j, p.N) {
			at := i*p.Stride + k
			h, slope, curvature := p.Regularizer(at), s.gradient[at], max(2*weight[k], flat*s.adjoint.smallest[i])
			v := h.Prox(u, slope, 1/curvature)
			gain += h.Weight*(math.Abs(u)-math.Abs(v)) - (v-u)*(slope+curvature*(v-u)/2)
		}
	}
	return max(gain, 0)
}

// firstMove returns the proposed step's largest move of a first input, over its tolerance.
// An error that is slight for the plan may all be in the inputs that are applied.
func (s *Solver) firstMove() (most float64) {
	p, g := s.Problem, &s.gauge
	for i := range p.Inputs {
		j := p.States + i
		move, travel := math.Abs(s.sub.point[i*p.Stride]-s.current[j*p.Stride]), ocp.Larger(g.moved[j], p.Range(s.current, j))
		most = ocp.Larger(most, move/(firstShare*s.Tolerance*travel+100*g.error(s.current, j)))
	}
	return most
}
