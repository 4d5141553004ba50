package qp_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
)

// linearized returns a solver whose subproblem is about the first guess. For a convex case that is the problem itself.
func linearized(c *solvertest.Case, path solvertest.Path) *solvertest.Rig {
	r := c.Rig(path)
	r.Arm(r.X, time.Time{})
	r.Hold(r.Problem.Guess)
	r.Begin()
	r.Linearize()
	r.QP.Set.Classify(r.Problem, r.Current)
	return r
}

// landing returns the inputs after the step, by stage.
func landing(r *solvertest.Rig) (inputs [][]float64) {
	for k := range r.Problem.N {
		inputs = append(inputs, r.Problem.Column(make([]float64, len(r.U)), r.QP.Landing, k))
	}
	return inputs
}

// eachCase runs a test on the feasible cases of some forms, on both recursions.
func eachCase(t *testing.T, forms []solvertest.Form, test func(t *testing.T, r *solvertest.Rig, best solvertest.Optimum)) {
	for seed := range 6 * len(solvertest.Forms) {
		if !slices.Contains(forms, solvertest.Forms[seed%len(solvertest.Forms)]) {
			continue
		}
		c := solvertest.Convex(seed)
		best := c.Optimum(0, c.Start())
		for _, path := range []solvertest.Path{solvertest.Compiled, solvertest.Dense} {
			t.Run(c.Name+"/"+string(path), func(t *testing.T) { test(t, linearized(c, path), best) })
		}
	}
}

// check compares the step with the optimum. The proximal term may hold it back by as much as it
// admits to. Where that is much, a caller turns to the interior-point method, which must not need the excuse.
func check(t *testing.T, r *solvertest.Rig, outcome qp.Outcome, best solvertest.Optimum) {
	t.Helper()
	got := r.Case.Score(0, r.X, landing(r))
	allowed := 1e-5*(best.Gross+1) + r.QP.Gap + r.QP.Restraint()
	if outcome != qp.Solved || !best.Feasible || !(got.Violation <= 1e-6 && math.Abs(got.Objective-best.Objective) <= allowed) {
		t.Errorf("the outcome is %d, with %+v; want %+v within %g", outcome, got, best, allowed)
	}
	if allowed > 1e-3*(best.Gross+1) && !r.QP.Interior() {
		check(t, r, r.QP.SolveInterior(), best)
	} else if allowed > 1e-3*(best.Gross+1) {
		t.Errorf("the solution is vouched for only within %g, of %g", allowed, best.Gross)
	}
}

var forms = []solvertest.Form{
	solvertest.Tracking, solvertest.Prices, solvertest.Fuel, solvertest.Bands, solvertest.Equality,
	solvertest.NoCost, solvertest.FreeInputs, solvertest.KinkedCost, solvertest.KinkedLimits,
}

func TestInteriorPointFindsTheOptimum(t *testing.T) {
	eachCase(t, forms, func(t *testing.T, r *solvertest.Rig, best solvertest.Optimum) {
		check(t, r, r.QP.SolveInterior(), best)
	})
}

func TestActiveSetFindsTheOptimumAndKeepsIt(t *testing.T) {
	alone, all := 0, 0
	eachCase(t, forms, func(t *testing.T, r *solvertest.Rig, best solvertest.Optimum) {
		check(t, r, r.QP.Solve(), best)
		if all++; !r.QP.Interior() {
			alone++
		}
		check(t, r, r.QP.Solve(), best)
	})
	if alone < all/4 {
		t.Errorf("the active-set method solved only %d of %d by itself", alone, all)
	}
}

func TestLimitsThatCannotHoldArePassedLeast(t *testing.T) {
	c := &solvertest.Case{
		Dt: 1, Horizon: 6, Discrete: true,
		States: []solvertest.Variable{{Name: "x", Equation: "x + u", Weight: 1e6, Hard: solvertest.Interval{3.5, 9}}},
		Inputs: []solvertest.Variable{{Name: "u", Hard: solvertest.Interval{-1, 1}}},
	}
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		for _, solve := range []func(*qp.Solver) qp.Outcome{(*qp.Solver).Solve, (*qp.Solver).SolveInterior} {
			r := linearized(c, path)
			outcome, want := solve(r.QP), []float64{1, 1, 1, 0.5, 0}
			if got := r.QP.Landing[:5]; outcome != qp.Solved || !floats.EqualApprox(got, want, 1e-6) {
				t.Errorf("the outcome is %d, with the inputs %v; want %v", outcome, got, want)
			}
			if !r.QP.Reducible() {
				t.Error("the first guess is said to pass the limit least")
			}
		}
	})
}

func TestInputThatNothingStopsIsNamed(t *testing.T) {
	c := &solvertest.Case{
		Dt: 1, Horizon: 4, Discrete: true,
		States: []solvertest.Variable{{Name: "x", Equation: "x + held - free", Price: -1}},
		Inputs: []solvertest.Variable{{Name: "held", Hard: solvertest.Interval{-1, 1}}, {Name: "free"}},
	}
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		r := linearized(c, path)
		r.QP.SolveInterior()
		if got := r.QP.Runaway; got.Cause != ocp.Runaway || got.Output != 2 || got.Amount >= 0 {
			t.Errorf("got %+v", got)
		}
	})
}

func TestLargePlantFindsItsSetOnOneFactorization(t *testing.T) {
	searched := 0
	for seed := 0; seed < 70*len(solvertest.Forms); seed++ {
		if form := solvertest.Forms[seed%len(solvertest.Forms)]; form != solvertest.Tracking && form != solvertest.Equality {
			continue
		}
		c := solvertest.Convex(seed)
		plain, r := linearized(c, solvertest.Compiled), linearized(c, solvertest.Dense)
		if plain.QP.Solve(); plain.QP.Passes < 10 || slices.Contains(r.Problem.Sparse, true) || len(r.Problem.Live) == 0 {
			continue
		}
		searched++
		outcome, passes := r.QP.Solve(), r.QP.Passes
		if check(t, r, outcome, c.Optimum(0, c.Start())); passes > 6 {
			t.Errorf("%s takes %d passes, against %d without the search", c.Name, passes, plain.QP.Passes)
		}
	}
	if searched < 10 {
		t.Errorf("only %d cases have a set that is hard to find", searched)
	}
}
