package lq

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// random returns a model of two states, two inputs and a signal, with no limits.
func random(rng *rand.Rand, stages int) *Model {
	m := New(2, 2, 1, stages)
	for k := range m.Stages {
		s := &m.Stages[k]
		for j := range m.Outputs {
			s.Slope[j], s.Weight[j], s.Lower[j], s.Upper[j] = rng.NormFloat64(), 0.1+rng.Float64(), math.Inf(-1), math.Inf(1)
			for l := range m.Row(s.Jacobian, j) {
				s.Jacobian[j*m.Width+l] = 0.6 * rng.NormFloat64()
			}
		}
	}
	for j := 2; j < 4; j++ {
		m.Scale[j], m.Movable[j] = 1, true
	}
	m.Measure(0)
	return m
}

// costFrom simulates the stages from the second on, for a change v of their first state and then of their inputs.
func costFrom(m *Model, v []float64) (sum float64) {
	z := []float64{v[0], v[1], 0, 0}
	for k, s := range m.Stages[1:] {
		copy(z[2:], v[2+2*k:])
		y := make([]float64, m.Outputs)
		for j := range y {
			for l, a := range m.Row(s.Jacobian, j) {
				y[j] += a * z[l]
			}
			if m.IsInput(j) {
				y[j] = z[j]
			}
			sum += y[j] * (s.Slope[j] + s.Weight[j]*y[j])
		}
		copy(z, y[:2])
	}
	return sum
}

// TestTheCostAheadMatchesADenseSolve takes the quadratic from simulations, and eliminates its inputs with gonum.
func TestTheCostAheadMatchesADenseSolve(t *testing.T) {
	const stages, n = 5, 10
	for seed := range uint64(20) {
		m := random(rand.New(rand.NewPCG(seed, 1)), stages)
		at := func(i, j int, a, b float64) float64 {
			v := make([]float64, n)
			v[i] += a
			v[j] += b
			return costFrom(m, v)
		}
		dense := mat.NewDense(n, n+1, nil) // the Hessian, and then the gradient
		for i := range n {
			for j := range n {
				dense.Set(i, j, at(i, j, 1, 1)-at(i, j, 1, 0)-at(i, j, 0, 1))
			}
			dense.Set(i, n, (at(i, i, 1, 0)-at(i, i, -1, 0))/2)
		}
		check := func(how string, want mat.Matrix) {
			ahead := m.Stages[0].Ahead
			for i := range 2 {
				for column, got := range map[int]float64{0: ahead[(1+i)*m.Width], 1: ahead[(1+i)*m.Width+1], n: ahead[i]} {
					if math.Abs(got-want.At(i, column)) > 1e-5*(1+math.Abs(got)) {
						t.Errorf("seed %d, %s: entry %d, %d is %g, not %g", seed, how, i, column, got, want.At(i, column))
					}
				}
			}
		}
		m.Hold()
		check("held", dense)

		var response, reduced mat.Dense
		if err := response.Solve(dense.Slice(2, n, 2, n), dense.Slice(2, n, 0, n+1)); err != nil {
			t.Fatal(err)
		}
		reduced.Mul(dense.Slice(0, 2, 2, n), &response)
		reduced.Sub(dense.Slice(0, 2, 0, n+1), &reduced)
		m.Order[0], m.Order[1] = int(seed%2), int(1-seed%2)
		m.Respond(Caution{})
		check("responding", &reduced)
	}
}

func TestAnEffectAtOneStageMakesAStateMovable(t *testing.T) {
	const stages = 9
	for k := range stages {
		m := New(2, 1, 0, stages)
		m.Thorough, m.Scale[2], m.Movable[2], m.Stages[k].Jacobian[2] = true, 1, true, 0.5
		if m.Measure(0); !m.Movable[0] || m.Movable[1] {
			t.Errorf("with an effect on the first state at stage %d, Movable is %v", k, m.Movable)
		}
	}
}
