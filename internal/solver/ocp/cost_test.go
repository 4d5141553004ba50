package ocp_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
)

// rollout returns the trajectory under random inputs, and those by stage.
func rollout(r *solvertest.Rig, random *rand.Rand) (y []float64, inputs [][]float64) {
	p := r.Problem
	p.Prepare(p.End)
	y, reference := p.NewRows(p.Outputs), p.NewRows(p.Outputs)
	for k := range p.N {
		u := make([]float64, p.Driven)
		for i := range u {
			u[i] = 2*random.Float64() - 1
		}
		p.SetColumn(reference, p.States, k, u)
		inputs = append(inputs, u)
	}
	p.SetColumn(y, 0, 0, r.X)
	r.Shooter.Rollout(y, reference, ocp.NewPolicy(&p.Shape))
	return y, inputs
}

func TestObjectiveAndItsChangeMatchASimulation(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for seed := range 4 * len(solvertest.Forms) {
		c := solvertest.Convex(seed)
		r := c.Rig(solvertest.Compiled)
		from, before := rollout(r, random)
		to, after := rollout(r, random)
		a, b := c.Score(0, r.X, before), c.Score(0, r.X, after)
		if got := r.Problem.Objective(from, make([]float64, r.Problem.Outputs)); !(math.Abs(got-a.Objective) <= 1e-11*a.Gross) {
			t.Errorf("%s: the objective is %v, want %v", c.Name, got, a.Objective)
		}
		if got, want := r.Problem.Change(from, to), b.Objective-a.Objective; !(math.Abs(got-want) <= 1e-11*(a.Gross+b.Gross)) {
			t.Errorf("%s: the change is %v, want %v", c.Name, got, want)
		}
	}
}

// quadratic returns a problem with weights, prices and a final cost, and a point.
func quadratic() (p *ocp.Problem, y []float64) {
	random := rand.New(rand.NewPCG(2, 2))
	p = ocp.NewProblem(ocp.NewShape(2, 1, 1, 0, 5), nil, 0)
	p.Final = &ocp.Final{Matrix: []float64{2, 1, 1, 3}, Center: []float64{1, -1}}
	y = p.NewRows(p.Outputs)
	for at := range y {
		y[at], p.Weight[at], p.Price[at], p.Target[at] = random.NormFloat64(), random.Float64(), random.NormFloat64(), random.NormFloat64()
	}
	p.Revise()
	return p, y
}

func TestExpansionMatchesDifferences(t *testing.T) {
	p, y := quadratic()
	for _, stages := range []int{5, 3} {
		p.Prepare(stages)
		curvature, gradient := p.NewRows(p.Outputs), p.NewRows(p.Outputs)
		p.Expand(curvature, gradient, y)
		for j := range p.States {
			curvature[j*p.Stride+p.N] += 2 * p.Final.Matrix[j*p.States+j]
		}
		for at := range y {
			change := func(by float64) float64 {
				moved := slices.Clone(y)
				moved[at] += by
				return p.Change(y, moved)
			}
			slope, bend := (change(1)-change(-1))/2, change(1)+change(-1)
			if !(math.Abs(gradient[at]-slope)+math.Abs(curvature[at]-bend) < 1e-12) {
				t.Errorf("%d stages, entry %d: the derivatives are %v and %v, want %v and %v", stages, at, gradient[at], curvature[at], slope, bend)
			}
		}
	}
}

func TestLargeTermDoesNotDrownAChange(t *testing.T) {
	p, y := quadratic()
	p.Prepare(p.End)
	moved := slices.Clone(y)
	moved[1] += 1e-6
	want := p.Change(y, moved)
	y[3*p.Stride], moved[3*p.Stride] = 1e30, 1e30
	if got := p.Change(y, moved); got != want || want == 0 {
		t.Errorf("beside a large term the change is %v, and without it %v", got, want)
	}
}

func TestBreakdownOfAnUnweightedStateShows(t *testing.T) {
	p := ocp.NewProblem(ocp.NewShape(1, 1, 0, 0, 3), nil, 0)
	p.Prepare(p.End)
	sound, broken := p.NewRows(p.Outputs), p.NewRows(p.Outputs)
	broken[p.N] = math.Inf(1)
	if objective, change := p.Objective(broken, make([]float64, p.Outputs)), p.Change(sound, broken); !math.IsNaN(objective) || !math.IsNaN(change) {
		t.Errorf("the objective is %v, and its change %v", objective, change)
	}
}
