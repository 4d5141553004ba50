package mpc

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/model"
)

// The engines without machine code use the plant's functions, and the others its equations.
// At every kind of stage the two must agree, and the derivatives must be those of the step.
func TestStageFunctionsMatchTheEquations(t *testing.T) {
	for _, discrete := range []bool{false, true} {
		m, err := model.Parse(model.Equations{
			Parameters: []model.Parameter{{Name: "a", Value: 1}}, Inputs: []string{"u", "w"}, Discrete: discrete,
			Signals:  []model.Equation{{Name: "s", Expression: "a*x*w"}},
			Dynamics: []model.Equation{{Name: "x", Expression: "sin(a*y + t) + u*x/2"}, {Name: "y", Expression: "cos(x)*w - y/3"}},
		})
		if err != nil {
			t.Fatal(err)
		}
		c, err := New(Config{
			Model: m, Dt: 0.1, Substeps: 2, Grid: []int{1, 3, 2, 4}, Until: 0.9, SharedSteps: 2,
			Costs:     []Cost{{Name: "s", Weight: 1}, {Name: "w", Rate: 1}},
			Scenarios: []Scenario{{}, {Parameters: []model.Parameter{{Name: "a", Value: 2}}}},
		})
		if err != nil {
			t.Fatal(err)
		}
		c.advance(0)
		c.schedule(0)
		random := rand.New(rand.NewPCG(1, 2))
		for k := range c.problem.End {
			checkStage(t, c.plant, k, random)
		}
	}
}

func checkStage(t *testing.T, p *stagePlant, k int, random *rand.Rand) {
	vector := func(n int) []float64 {
		v := make([]float64, n)
		for i := range v {
			v[i] = random.Float64()
		}
		return v
	}
	n, size, signals := p.states(), p.size(), len(p.derived)
	z, weight, gradient := vector(size), vector(n), vector(size)
	values, jacobian := vector(n+signals), vector((n+signals)*size)
	p.Step(k, values, z)
	p.Signals(k, values[n:], z)
	p.Linearize(k, jacobian, z)
	p.LinearizeSignals(k, jacobian[n*size:], z)
	p.Adjoint(k, gradient, z, weight)

	g := expr.New()
	point, data := g.Vars(0, size), g.Vars(1, p.dataRows())
	roots := append(p.stepEquations(g, point, data, g.Vars(2, 1)), p.signalEquations(g, point, data, g.Vars(2, 1))...)
	read := func(array, index int) float64 {
		if array == 0 {
			return z[index]
		}
		return p.data[index][k]
	}
	same := func(what string, got, want float64) {
		if !(math.Abs(got-want) < 1e-12) {
			t.Errorf("at stage %d, %s is %g by the functions and %g by the equations", k, what, got, want)
		}
	}
	adjoint, want := make([]float64, size), g.Eval(roots, read)
	for i, row := range g.Jacobian(roots, point) {
		same("a value", values[i], want[i])
		for j, slope := range g.Eval(row, read) {
			if same("a derivative", jacobian[i*size+j], slope); i < n {
				adjoint[j] += weight[i] * slope
			}
		}
	}
	for j := range adjoint {
		same("the adjoint", gradient[j], adjoint[j])
	}
}
