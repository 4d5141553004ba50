package starts_test

import (
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

// A warm step along a limit may end on a forecast. Integrated, the plan must hold the limit all the same.
func TestPlansThatWereNotRolledOutHoldTheirLimits(t *testing.T) {
	untried := 0
	for _, c := range solvertest.Smooth() {
		for _, noise := range []float64{0, 1e-3} {
			r := c.Rig(solvertest.Compiled)
			for step := range 3 * c.Horizon {
				if result := r.Decide(); result.Status == ocp.Converged {
					inputs, _ := r.PlannedInputs()
					if score := c.Score(r.T, r.X, inputs); !(score.Violation <= 2e-4) {
						t.Errorf("%s, step %d: %+v", c.Name, step, score)
					}
					if result.Iterations == 0 && r.QP.Set.Engaged(r.Problem) {
						untried++
					}
				}
				r.Advance()
				r.X[0] *= 1 + noise*math.Sin(1.3*float64(step))
			}
		}
	}
	if untried < 30 {
		t.Errorf("only %d steps along a limit were not tried", untried)
	}
}

// The plan spreads what is left of the way over the whole horizon, so a shifted one always overshoots.
func TestCorrectionThatRecursIsMadeInAdvance(t *testing.T) {
	c := &solvertest.Case{
		Dt: 0.1, Horizon: 30,
		States: []solvertest.Variable{{Name: "x", Equation: "u*(1 + 0.3*sin(x))", Target: 3, Terminal: 1000}},
		Inputs: []solvertest.Variable{{Name: "u", Weight: 1}},
	}
	exact := run(t, c.Rig(solvertest.Compiled, func(s *sqp.Settings) { s.Tolerance = 1e-10 }), 40)
	r, iterations := c.Rig(solvertest.Compiled), 0
	for step, want := range exact {
		if result := r.Decide(); step >= 5 {
			iterations += result.Iterations
		}
		if !(math.Abs(r.U[0]-want[0]) <= 3e-3*exact[0][0]) {
			t.Errorf("the input of step %d is %g, want %g", step, r.U[0], want[0])
		}
		r.Advance()
	}
	if iterations > 10 {
		t.Errorf("35 warm steps took %d iterations", iterations)
	}
}

// A plant rests at its best profit, and each plan ends by feeding it no more. So that switch stays near the end of the horizon.
func TestSwitchAtTheEndOfTheHorizonIsMovedInAdvance(t *testing.T) {
	c := &solvertest.Case{
		Dt: 0.2, Horizon: 30,
		States: []solvertest.Variable{{Name: "x", Equation: "u - x^2", Start: 0.3, Price: -1}},
		Inputs: []solvertest.Variable{{Name: "u", Weight: 0.02, Price: 0.8, Hard: solvertest.Interval{0, 1.5}}},
	}
	exact := run(t, c.Rig(solvertest.Compiled, func(s *sqp.Settings) { s.Tolerance = 1e-8 }), 40)
	r, iterations := c.Rig(solvertest.Compiled), 0
	for step, want := range exact {
		if result := r.Decide(); step >= 10 {
			iterations += result.Iterations
		}
		if !(math.Abs(r.U[0]-want[0]) <= 3e-3*1.5) {
			t.Errorf("the input of step %d is %g, want %g", step, r.U[0], want[0])
		}
		r.Advance()
	}
	if iterations > 10 {
		t.Errorf("30 warm steps took %d iterations", iterations)
	}
}
