package sqp_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

func Example() {
	// Drive x from 0 towards 2.5, by at most 1 a stage.
	problem := solvertest.Case{
		Dt: 1, Horizon: 4, Discrete: true,
		States: []solvertest.Variable{{Name: "x", Equation: "x + u", Target: 2.5, Weight: 1, Terminal: 1}},
		Inputs: []solvertest.Variable{{Name: "u", Hard: solvertest.Interval{-1, 1}}},
	}
	s := problem.Rig(solvertest.Compiled).Solver.Solver

	s.Arm([]float64{0}, time.Time{})
	s.Hold([]float64{0})
	s.Begin()
	result := s.Descend(1e-6, 100)
	plan, objective := s.Plan()
	fmt.Printf("%t: %.2f, with x at %.2f %.2f %.2f\n", result.Status == ocp.Converged, objective, plan.At(0, 1), plan.At(0, 2), plan.At(0, 3))
	// Output: true: 8.75, with x at 1.00 2.00 2.50
}

// descend runs the local solver alone, from the first guess.
func descend(r *solvertest.Rig, tolerance float64, iterations int) ocp.Result {
	r.Arm(r.X, time.Time{})
	r.Hold(r.Problem.Guess)
	r.Begin()
	return r.Descend(tolerance, iterations)
}

// slope returns the most that the linearized problem gains within a small distance of the plan, under
// all its limits, for each unit of that distance. It is 0 just where the conditions of optimality hold.
func slope(t *testing.T, r *solvertest.Rig) (float64, solvertest.Score) {
	t.Helper()
	const radius = 1e-3
	inputs, _ := r.PlannedInputs()
	score, d := r.Case.Score(r.T, r.X, inputs), r.Case.Condense(r.T, r.X, inputs, radius)
	x, solved := d.Solve()
	if !solved {
		t.Fatal("the linearized problem has no solution near the plan")
	}
	return (score.Objective - d.Value(x)) / radius, score
}

func eachPlant(t *testing.T, test func(t *testing.T, c *solvertest.Case, path solvertest.Path)) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		for _, c := range solvertest.Smooth() {
			t.Run(c.Name, func(t *testing.T) { test(t, c, path) })
		}
	})
}

func TestConvergedPlansMeetTheConditionsOfOptimality(t *testing.T) {
	eachPlant(t, func(t *testing.T, c *solvertest.Case, path solvertest.Path) {
		r := c.Rig(path)
		result := descend(r, 1e-9, 200)
		if left, score := slope(t, r); result.Status != ocp.Converged || score.Violation > 1e-5 || left > 2e-3*score.Gross {
			t.Errorf("%+v, with %+v and the slope %g", result, score, left)
		}
	})
}

// A second solver polishes each plan, and its own is checked against the conditions of optimality.
func TestWarmPlansAreWithinTheirTolerance(t *testing.T) {
	eachPlant(t, func(t *testing.T, c *solvertest.Case, path solvertest.Path) {
		r, polisher := c.Rig(path), c.Rig(solvertest.Compiled)
		for step := range 12 {
			if step == 7 {
				r.X[0] += 0.05
			}
			result := r.Decide()
			inputs, objective := r.PlannedInputs()
			score := c.Score(r.T, r.X, inputs)
			if result.Status != ocp.Converged || score.Violation > 2e-4 || math.Abs(objective-score.Objective) > 1e-9*score.Gross {
				t.Fatalf("step %d: %+v, with the objective %v and %+v", step, result, objective, score)
			}
			plan, _ := r.Plan()
			polisher.T = r.T
			copy(polisher.X, r.X)
			polisher.Revise()
			polisher.Load(plan.At)
			polisher.Arm(r.X, time.Time{})
			polisher.Begin()
			polisher.Descend(1e-9, 200)
			if left, best := slope(t, polisher); left > 1e-2*best.Gross || score.Objective-best.Objective > 2e-3*best.Gross {
				t.Errorf("step %d: converged at %v, but %v is near, with the slope %g", step, score.Objective, best.Objective, left)
			}
			r.Advance()
		}
	})
}

func TestUnfinishedSolveSaysSo(t *testing.T) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		r := solvertest.Robot(1, 2, false).Rig(path)
		result := descend(r, 1e-6, 2)
		if left, score := slope(t, r); result.Status != ocp.IterationLimit || result.Residuals.Stationarity <= 1e-6 || left < 1e-2*score.Gross {
			t.Errorf("%+v, with the slope %g", result, left)
		}
	})
}

func TestKeptFactorsAreUsedOnTheirPathAlone(t *testing.T) {
	for _, path := range []solvertest.Path{solvertest.Dense, solvertest.Kept} {
		kept := 0
		r := solvertest.Smooth()[1].Rig(path, func(s *sqp.Settings) {
			s.Observe = func(it sqp.Iteration) {
				if it.Kept {
					kept++
				}
			}
		})
		for range 30 {
			r.Decide()
			r.Advance()
		}
		if kept > 0 != (path == solvertest.Kept) {
			t.Errorf("%s: %d steps on kept factors", path, kept)
		}
	}
}
