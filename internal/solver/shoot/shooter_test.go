package shoot_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
	"github.com/proxmpc/proxmpc/prox"
)

// sample is a plant, with a trajectory under random inputs.
type sample struct {
	*solvertest.Rig
	random *rand.Rand
	y      []float64
}

func newSample(c *solvertest.Case, path solvertest.Path) sample {
	s := sample{Rig: c.Rig(path), random: rand.New(rand.NewPCG(1, 2))}
	p := s.Problem
	p.Prepare(p.End)
	reference := p.NewRows(p.Outputs)
	for at := range p.InputRows(reference) {
		p.InputRows(reference)[at] = 0.1 + 0.2*s.random.Float64()
	}
	s.y = p.NewRows(p.Outputs)
	p.SetColumn(s.y, 0, 0, s.X)
	s.Shooter.Rollout(s.y, reference, ocp.NewPolicy(&p.Shape))
	s.Shooter.Prepare(s.y)
	s.Shooter.Linearize(s.y)
	return s
}

func eachPlant(t *testing.T, test func(t *testing.T, s sample)) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		for _, c := range solvertest.Smooth() {
			t.Run(c.Name, func(t *testing.T) { test(t, newSample(c, path)) })
		}
	})
}

// equations returns the next state and then the signals, at stage k of y with z moved by some steps.
func (s sample) equations(k int, moves ...move) []float64 {
	p := s.Problem
	z, values := p.Column(make([]float64, p.Size), s.y, k), make([]float64, p.States+p.Signals)
	for _, m := range moves {
		z[m.entry] += m.by
	}
	s.Shooter.Plant().Step(k, values[:p.States], z)
	s.Shooter.Plant().Signals(k, values[p.States:], z)
	return values
}

type move struct {
	entry int
	by    float64
}

func near(got, want, tolerance float64) bool {
	return math.Abs(got-want) <= tolerance*(1+math.Abs(want))
}

func TestJacobiansAndAdjointsMatchDifferences(t *testing.T) {
	eachPlant(t, func(t *testing.T, s sample) {
		const h = 1e-6
		p, l := s.Problem, s.Shooter.Linear
		costate, backward, adjoint := make([]float64, p.Width), make([]float64, p.Width), make([]float64, p.Width)
		for k := range p.N {
			for i := range p.States {
				costate[i] = s.random.NormFloat64()
			}
			l.Backward(k, backward, costate)
			if copy(adjoint, backward); l.Sparse == nil {
				s.Shooter.Adjoint(s.y, k, adjoint, costate)
			}
			for j := range p.Size {
				dz, got, weighted := make([]float64, p.Size), make([]float64, p.States), 0.0
				dz[j] = 1
				l.Forward(k, got, dz)
				for i := range p.Signals {
					got = append(got, l.Outer.Times(i, k, dz))
				}
				above, below := s.equations(k, move{j, h}), s.equations(k, move{j, -h})
				for i := range got {
					want := (above[i] - below[i]) / (2 * h)
					if !near(got[i], want, 1e-7) {
						t.Fatalf("stage %d: equation %d has the slope %v in z[%d], want %v", k, i, got[i], j, want)
					}
					if i < p.States {
						weighted += costate[i] * want
					}
				}
				if !near(backward[j], weighted, 1e-7) || !near(adjoint[j], weighted, 1e-7) {
					t.Fatalf("stage %d: the adjoints in z[%d] are %v and %v, want %v", k, j, backward[j], adjoint[j], weighted)
				}
			}
		}
	})
}

func TestHessiansMatchDifferences(t *testing.T) {
	eachPlant(t, func(t *testing.T, s sample) {
		p, hessian := s.Problem, &s.Shooter.Linear.Hessian
		weights := p.NewRows(p.Outputs)
		for at := range weights {
			weights[at] = s.random.NormFloat64()
		}
		for _, step := range []bool{true, false} { // the second must leave nothing of the first
			s.Shooter.Curve(s.y, weights, slices.Repeat([]float64{1}, p.Size), step)
			sum := func(k int, moves ...move) (sum float64) {
				for i, v := range s.equations(k, moves...) {
					if i >= p.States {
						sum += weights[(i+p.Inputs)*p.Stride+k] * v
					} else if step && k < p.N {
						sum += weights[i*p.Stride+k] * v
					}
				}
				return sum
			}
			for k := range p.N + 1 {
				for at := range p.Size * p.Size {
					const h = 1e-4
					i, j, got := max(at/p.Size, at%p.Size), min(at/p.Size, at%p.Size), 0.0
					if row := slices.Index(hessian.Pairs, ocp.Pair{I: i, J: j}); row >= 0 {
						got = hessian.Values[row*p.Stride+k]
					}
					rise := func(by float64) float64 { return sum(k, move{i, by}, move{j, h}) - sum(k, move{i, by}, move{j, -h}) }
					if want := (rise(h) - rise(-h)) / (4 * h * h); !near(got, want, 2e-4) {
						t.Fatalf("stage %d, with the step %t: entry %d, %d is %v, want %v", k, step, i, j, got, want)
					}
				}
			}
		}
	})
}

// Each input of a rollout is the proximal step of package prox, on the slope that the policy gives it.
func TestRolloutTakesProximalSteps(t *testing.T) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		c := solvertest.Robot(0, 0, true)
		c.Horizon, c.Inputs[0].L1, c.Inputs[0].Hard, c.Inputs[1].Hard = 200, 0.4, solvertest.Interval{-1, 1}, solvertest.Interval{-1, 1}
		s := newSample(c, path)
		p, r := s.Problem, s.random
		reference, policy := slices.Clone(s.y), ocp.NewPolicy(&p.Shape)
		for at := range policy.Inverse {
			p.InputRows(reference)[at] = []float64{-1, 0, 1, 0.3, -0.6}[r.IntN(5)]
			policy.Inverse[at], policy.Multiplier[at] = float64(r.IntN(4))*r.Float64(), r.NormFloat64()
		}
		for at := range policy.Couplings {
			policy.Couplings[at] = 0.05 * r.NormFloat64()
		}
		s.Shooter.Rollout(s.y, reference, policy)
		for k := range p.N {
			for i, v := range c.Inputs {
				at, cell := i*p.Stride+k, (p.States+i)*p.Stride+k
				slope := p.Regularizer(at).Holding(reference[cell], policy.Multiplier[at])
				for j, coupling := range policy.Coupling(k, i) {
					slope += coupling * (s.y[j*p.Stride+k] - reference[j*p.Stride+k])
				}
				operator, err := prox.New(prox.L1{Weight: v.L1}, 1)
				want, step := []float64{reference[cell]}, policy.Inverse[at]
				if err != nil || step > 0 && !operator.Prox(want, []float64{want[0] - step*slope}, step, v.Hard[:1], v.Hard[1:]) {
					t.Fatal("there is no prox", err)
				}
				if !near(s.y[cell], want[0], 1e-12) {
					t.Fatalf("input %d at stage %d is %v, want %v", i, k, s.y[cell], want[0])
				}
			}
			values := s.equations(k)
			for j, got := range append(p.Column(make([]float64, p.States), s.y, k+1), s.y[p.Size*p.Stride+k]) {
				if !near(got, values[j], 1e-12) {
					t.Fatalf("equation %d at stage %d gives %v, want %v", j, k, got, values[j])
				}
			}
		}
	})
}

func TestConvexKinksAreLiftedToAnAffineProblem(t *testing.T) {
	for seed := range 3 * len(solvertest.Forms) {
		c := solvertest.Convex(seed)
		s := newSample(c, solvertest.Compiled)
		p := s.Problem
		if !s.Shooter.Affine || p.Lifted() > 0 != c.Kinked() {
			t.Errorf("%s: affine is %t, with %d lifted kinks", c.Name, s.Shooter.Affine, p.Lifted())
		}
		for i := p.Driven; i < p.Inputs; i++ {
			for k, lifted := range p.Row(s.y, p.States+i, p.N+1) {
				if gap := s.y[p.Gap(i)*p.Stride+k]; math.Abs(min(lifted, gap)) > 1e-14 {
					t.Errorf("%s: at stage %d a lifted input is %v and its gap %v; the lesser must be 0", c.Name, k, lifted, gap)
				}
			}
		}
	}
}

func TestMissingDerivativeIsNamedAndReplaced(t *testing.T) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		s := newSample(&solvertest.Case{
			Dt: 1, Horizon: 4, Discrete: true, Inputs: []solvertest.Variable{{Name: "flow"}},
			States: []solvertest.Variable{{Name: "level", Equation: "level + flow - 0.1*sqrt(level)"}},
		}, path)
		fault, slope := s.Shooter.Repair(s.y), []float64{0}
		s.Shooter.Linear.Forward(0, slope, []float64{1, 0})
		if fault != (ocp.Fault{Cause: ocp.NoDerivative}) || !(slope[0] < 1 && slope[0] > -100) {
			t.Errorf("the fault is %+v, and the slope of the empty tank %v", fault, slope[0])
		}
		if fault = s.Shooter.Repair(s.y); fault.Cause != ocp.NoFault {
			t.Errorf("%+v is left", fault)
		}
	})
}
