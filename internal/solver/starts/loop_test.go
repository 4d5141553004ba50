package starts_test

import (
	"math"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

// run closes the loop, and returns the inputs by step. Every step must converge.
func run(t *testing.T, r *solvertest.Rig, steps int) (inputs [][]float64) {
	t.Helper()
	for step := range steps {
		if result := r.Decide(); result.Status != ocp.Converged {
			t.Fatalf("step %d, from %v: %+v", step, r.X, result)
		}
		inputs = append(inputs, slices.Clone(r.U))
		r.Advance()
	}
	return inputs
}

func TestRewrittenLoopsCostTheSame(t *testing.T) {
	for seed, c := range solvertest.Smooth() {
		plain := c.Score(0, c.Start(), run(t, c.Rig(solvertest.Compiled), c.Horizon))
		for _, rewrite := range solvertest.Rewrites {
			rewritten, restore := rewrite.Apply(c, seed, plain.Gross/float64(c.Horizon))
			t.Run(rewritten.Name, func(t *testing.T) {
				solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
					inputs := run(t, rewritten.Rig(path), c.Horizon)
					for _, u := range inputs {
						restore(u)
					}
					if got := c.Score(0, c.Start(), inputs); !(math.Abs(got.Objective-plain.Objective) <= 1e-2*plain.Gross && got.Violation <= 1e-3) {
						t.Errorf("got %+v, want %+v", got, plain)
					}
				})
			})
		}
	}
}

func TestRunningRobotGetsOffSaddlesAndDeadEnds(t *testing.T) {
	goals := map[string]*solvertest.Case{
		"to the side": solvertest.Robot(0, 1.5, false), "behind": solvertest.Robot(-1.5, 0, false), "past a post": solvertest.Robot(2.5, 0, true),
	}
	for name, c := range goals {
		t.Run(name, func(t *testing.T) {
			solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
				for _, rest := range []int{0, 5, 100} {
					r := c.Clone().Rig(path)
					x, y := &r.Case.States[0], &r.Case.States[1]
					x.Target, y.Target = 0, 0
					r.Revise()
					run(t, r, rest)
					x.Target, y.Target = c.States[0].Target, c.States[1].Target
					r.Revise()
					if run(t, r, 35); math.Hypot(r.X[0]-x.Target, r.X[1]-y.Target) > 0.15 {
						t.Errorf("after a rest of %d steps, the robot gets only to %.3g", rest, r.X)
					}
				}
			})
		})
	}
}

func TestPlantOnItsTargetIsNeverStalled(t *testing.T) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		for _, target := range []float64{0, 0.3, 1e4} {
			for _, weight := range []float64{0, 0.1} {
				r := (&solvertest.Case{
					Dt: 0.5, Horizon: 10,
					States: []solvertest.Variable{
						{Name: "p", Equation: "v", Start: target - 1, Target: target, Weight: 1, Hard: solvertest.Interval{math.Inf(-1), target}},
						{Name: "v", Equation: "u - 0.5*sin(v)", Weight: 0.1},
					},
					Inputs: []solvertest.Variable{{Name: "u", Weight: weight, Hard: solvertest.Interval{-1, 1}}},
				}).Rig(path)
				if run(t, r, 300); math.Abs(r.X[0]-target) > 1e-6 {
					t.Errorf("it ends at %v, for the target %v", r.X[0], target)
				}
			}
		}
	})
}

// mixture has every plant, and a convex problem of each form.
func mixture() []*solvertest.Case {
	all := append(solvertest.Smooth(), solvertest.Robot(2.5, 0, true))
	for seed := range solvertest.Forms {
		all = append(all, solvertest.Convex(seed))
	}
	return all
}

func TestSolvesRepeatBitForBitAndAllocateNothing(t *testing.T) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		for _, c := range mixture() {
			const steps = 6
			record := func(r *solvertest.Rig, inputs []float64) {
				for step := range steps {
					if step == steps/2 {
						r.X[0] += 0.1
					}
					r.Decide()
					copy(inputs[step*len(r.U):], r.U)
					r.Advance()
				}
			}
			want, got := make([]float64, steps*len(c.Inputs)), make([]float64, steps*len(c.Inputs))
			record(c.Rig(path), want)

			r := c.Rig(path)
			r.X[0] += 0.2 // another history, which Reset must leave no trace of
			record(r, got)
			reset := func() {
				r.Reset()
				r.T, r.X = 0, c.Start()
			}
			if n := testenv.Allocations(reset, func() { record(r, got) }); n != 0 {
				t.Errorf("%s: %d allocations", c.Name, n)
			}
			if !slices.Equal(got, want) {
				t.Errorf("%s: after Reset the inputs are %v, and when new %v", c.Name, got, want)
			}
		}
	})
}

// An evaporator, after TuneMPC's example. Its coolant has no lower limit, and the equations have a pole where that is negative.
func TestFlatPricesDoNotCarryAStepOverAPole(t *testing.T) {
	inf := math.Inf(1)
	c := &solvertest.Case{
		Dt: 1, Horizon: 20,
		States: []solvertest.Variable{
			{Name: "X", Equation: "(50 - (10 - vapour)*X) / 20", Start: 25, Target: 25, Terminal: 1e4, Hard: solvertest.Interval{25, inf}},
			{Name: "P", Equation: "(vapour - 6.84*(0.507*P + 30) / (1 + 48.86/coolant) / 38.5) / 4", Target: 49.743, Terminal: 1e4, Hard: solvertest.Interval{40, 80}},
		},
		Inputs: []solvertest.Variable{
			{Name: "steam", Target: 191.713, Hard: solvertest.Interval{-inf, 400}}, {Name: "coolant", Target: 215.888, Hard: solvertest.Interval{-inf, 400}},
		},
		Signals: []solvertest.Variable{
			{Name: "T", Equation: "0.5616*P + 0.3126*X + 48.43"},
			{Name: "heat", Equation: "9.6*(0.1538*steam + 90 - T)"},
			{Name: "vapour", Equation: "(heat - 0.7*(T - 40)) / 38.5"},
			{Name: "bill", Equation: "16.39*heat - 10.09*vapour + 0.6*coolant", Price: 1},
		},
	}
	r := c.Rig(solvertest.Compiled)
	for pressure := 50.0; pressure < 51.5; pressure += 0.1 {
		r.Reset()
		r.X[1] = pressure
		result := r.Decide()
		inputs, _ := r.PlannedInputs()
		if result.Status != ocp.Converged || slices.ContainsFunc(inputs, func(u []float64) bool { return u[1] < 100 }) {
			t.Errorf("from a pressure of %.1f, the status is %v, with the inputs %.0f", pressure, result.Status, inputs)
		}
	}
}
