package solvertest

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"
)

// The reference judges the solver, so gonum's simplex judges the reference.
func TestProgramAgreesWithTheSimplexMethod(t *testing.T) {
	for seed := range 30 {
		r := rand.New(rand.NewPCG(uint64(seed), 1))
		n := 2 + r.IntN(6)
		draw := func(constant float64) Affine {
			a := Affine{constant}
			for range n {
				a = append(a, r.NormFloat64())
			}
			return a
		}
		p := Program{Linear: draw(0), Zero: []Affine{draw(0)}}
		for range n {
			x := p.Unknown()
			p.Positive = append(p.Positive, x.Plus(1, Affine{3}), Affine{3}.Plus(-1, x), draw(0.1+r.Float64()))
		}
		g, h := mat.NewDense(len(p.Positive), n, nil), make([]float64, len(p.Positive))
		for i, a := range p.Positive {
			copy(g.RawRowView(i), a.Times(-1)[1:])
			h[i] = a[0]
		}
		cost, matrix, right := lp.Convert(p.Linear[1:], g, h, mat.NewDense(1, n, p.Zero[0][1:]), []float64{0})
		want, _, err := lp.Simplex(cost, matrix, right, 1e-10, nil)
		if x, solved := p.Solve(); err != nil || !solved || math.Abs(p.Value(x)-want) > 1e-6*(1+math.Abs(want)) {
			t.Errorf("seed %d: got %v, %t; the simplex method gives %v, %v", seed, p.Value(x), solved, want, err)
		}
	}
}

func TestCondensedCaseCostsWhatItsSimulationDoes(t *testing.T) {
	for seed := range 2 * len(Forms) {
		c := Convex(seed)
		d, best := c.Whole(0, c.Start()), c.Optimum(0, c.Start())
		if best.Infeasible != (Forms[seed%len(Forms)] == OutOfReach) || best.Feasible == best.Infeasible {
			t.Errorf("%s: %+v", c.Name, best)
		}
		if !best.Feasible {
			continue
		}
		if x, _ := d.Solve(); math.Abs(d.Value(x)-best.Objective) > 1e-6*(1+best.Gross) {
			t.Errorf("%s: the program's optimum is %v, and its inputs cost %v", c.Name, d.Value(x), best.Objective)
		}
	}
}
