package stage

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"gonum.org/v1/gonum/diff/fd"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// ring is a ring of coupled nonlinear cells, two of them driven, with one signal.
type ring struct{ states int }

func (r ring) step(g *expr.Graph, z, _, _ []expr.Node) (next []expr.Node) {
	for j, x := range z[:r.states] {
		v := g.MulAdd(g.Const(0.3), g.Unary(expr.Sin, z[(j+1)%r.states]), g.Mul(g.Const(0.9), x))
		next = append(next, g.MulAdd(g.Const(0.2), g.Mul(z[r.states+j%2], g.Unary(expr.Cos, x)), v))
	}
	return next
}

func (r ring) signals(g *expr.Graph, z, _, _ []expr.Node) []expr.Node {
	return []expr.Node{g.MulAdd(z[0], z[1], g.Mul(z[0], z[0]))}
}

// eval computes the equations, or their Jacobian, the slow way.
func (r ring) eval(dst, z []float64, f Equations, jacobian bool) {
	g := expr.New()
	vars := g.Vars(0, len(z))
	roots := f(g, vars, nil, nil)
	if jacobian {
		rows := g.Jacobian(roots, vars)
		roots = nil
		for _, row := range rows {
			roots = append(roots, row...)
		}
	}
	copy(dst, g.Eval(roots, func(_, i int) float64 { return z[i] }))
}

func (r ring) Step(_ int, next, z []float64)            { r.eval(next, z, r.step, false) }
func (r ring) Linearize(_ int, dst, z []float64)        { r.eval(dst, z, r.step, true) }
func (r ring) Signals(_ int, dst, z []float64)          { r.eval(dst, z, r.signals, false) }
func (r ring) LinearizeSignals(_ int, dst, z []float64) { r.eval(dst, z, r.signals, true) }

func (r ring) Adjoint(k int, gradient, z, weight []float64) {
	jacobian := make([]float64, r.states*len(z))
	r.Linearize(k, jacobian, z)
	clear(gradient)
	for at, v := range jacobian {
		gradient[at%len(z)] += weight[at/len(z)] * v
	}
}

const ringStages = 6

// eachRing runs a test on every pairing of dynamics and recursion, at a random point.
func eachRing(t *testing.T, test func(t *testing.T, s *Solver)) {
	for name, c := range map[string]struct {
		states   int
		compiled bool
	}{"small compiled": {3, true}, "small called": {3, false}, "large compiled": {11, true}, "large called": {11, false}} {
		t.Run(name, func(t *testing.T) {
			plant, r := ring{c.states}, rand.New(rand.NewPCG(1, 2))
			p := Problem{States: c.states, Inputs: 2, Signals: 1, Horizon: ringStages, Plant: plant, Tolerance: 1e-10, MaxIterations: 200}
			if c.compiled {
				p.StepEquations, p.SignalEquations = plant.step, plant.signals
			}
			s, err := New(p)
			if err != nil {
				t.Fatal(err)
			}
			for j := range s.ny {
				s.SetWeight(j, 0.5+r.Float64(), float64(s.outputs[j].first))
				fill(s.Targets(j), 0.3*r.NormFloat64())
			}
			for j := range s.start {
				s.start[j] = 0.5 * r.NormFloat64()
			}
			s.hold(math.NaN())
			s.begin()
			test(t, s)
		})
	}
}

// openLoopGradient differentiates the cost by every input, by differences.
func openLoopGradient(s *Solver) []float64 {
	var inputs []float64
	for i := range s.nu {
		inputs = append(inputs, s.row(s.reference, s.nx+i, ringStages)...)
	}
	clear(s.give.v)
	cost := func(u []float64) float64 {
		for i := range s.nu {
			copy(s.row(s.reference, s.nx+i, ringStages), u[i*ringStages:])
		}
		return s.simulate(s.trial).cost
	}
	defer cost(inputs)
	return fd.Gradient(nil, cost, inputs, &fd.Settings{Formula: fd.Central})
}

func TestForcesOnHeldInputsAreTheGradient(t *testing.T) {
	eachRing(t, func(t *testing.T, s *Solver) {
		want := openLoopGradient(s)
		check := func(by string) {
			for at, slope := range want {
				if got := s.force.v[at/ringStages*s.stride+at%ringStages]; math.Abs(got-slope) > 1e-7 {
					t.Errorf("entry %d by %s is %g, want %g", at, by, got, slope)
				}
			}
		}
		s.linearize()
		s.expandAll()
		clear(s.free.v)
		s.solveLinear()
		check("the recursion")
		if s.dense != nil {
			clear(s.lower.v)
			clear(s.upper.v)
			clear(s.force.v)
			s.sweep()
			check("the adjoint sweep")
		}
	})
}

func TestSolutionIsStationary(t *testing.T) {
	eachRing(t, func(t *testing.T, s *Solver) {
		s.SetLimits(s.nx, -0.05, 0.05, 0)
		if result := s.Solve(s.start, time.Time{}); result.Status != Converged {
			t.Fatalf("got %+v", result)
		}
		held := 0
		for at, slope := range openLoopGradient(s) {
			u := s.reference[(s.nx+at/ringStages)*s.stride+at%ringStages]
			if at < ringStages && math.Abs(u) == 0.05 && u*slope < 0 {
				held++
			} else if math.Abs(slope) > 1e-5 {
				t.Errorf("input %d, at %g, has the slope %g", at, u, slope)
			}
		}
		if held == 0 {
			t.Error("no input is on its limit")
		}
	})
}

func TestInteriorPointAgreesWithActiveSet(t *testing.T) {
	eachRing(t, func(t *testing.T, s *Solver) {
		s.SetLimits(s.nx, -0.05, 0.05, 0)
		s.SetLimits(0, -0.1, 0.1, 2)
		s.openBounds()
		s.rangeScales()
		s.negligible = 1e-8
		s.linearize()
		s.solvableFree()
		s.scaleInputs(true)
		if s.settle(100, 0) != settled || !s.engaged() {
			t.Fatal("no limit settled")
		}
		want := append([]float64(nil), s.step.v...)
		s.interior.run()
		for at, step := range want {
			if got := s.interior.solution[at]; math.Abs(got-step) > 1e-5 {
				t.Errorf("output %d at stage %d moves by %g, want %g", at/s.stride, at%s.stride, got, step)
			}
		}
	})
}

func TestStepGainsAtLeastWhatTheSafeguardDoes(t *testing.T) {
	eachRing(t, func(t *testing.T, s *Solver) {
		s.SetLimits(s.nx, -0.05, 0.05, 0)
		s.openBounds()
		s.rangeScales()
		s.tolerance, s.distrust = 1e-6, true
		s.direct()
		whole := s.gain
		s.directGradient()
		if !(s.gain > 0 && s.gain <= whole) || !(s.Try() < s.merit) {
			t.Errorf("the proximal-gradient step gains %g, and the whole one %g", s.gain, whole)
		}
	})
}
