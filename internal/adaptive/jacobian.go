package adaptive

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// Jacobian is J, the derivative of the state's rate by the state, as implicit steps use it.
type Jacobian interface {
	// Take evaluates J. Entries that are not finite count as 0.
	Take(t float64, x []float64)
	// Factor factors I - h*J. A singular matrix gives solutions that are not finite, and so a shorter step.
	Factor(h float64)
	// Solve overwrites each of some columns of a table with the solution for it.
	Solve(columns []float64)
	// Fastest bounds the eigenvalues of J by its row sums, with each state in units of its size.
	Fastest(sizes []float64) float64
}

// Dense returns a Jacobian that evaluate writes in full, in rows of stride cells.
func Dense(states, stride int, evaluate func(dst []float64, t float64, x []float64)) Jacobian {
	return &dense{states, stride, evaluate, make([]float64, states*stride), linalg.NewLU(states), false}
}

type dense struct {
	states, stride int
	evaluate       func(dst []float64, t float64, x []float64)
	values         []float64
	lu             *linalg.LU
	regular        bool
}

func (d *dense) Take(t float64, x []float64) {
	d.evaluate(d.values, t, x)
	ZeroSingular(d.values)
}

func (d *dense) Factor(h float64) {
	d.lu.SetShifted(h, d.values, d.stride)
	d.regular = d.lu.Factor()
}

func (d *dense) Solve(columns []float64) {
	if !d.regular {
		float.Spoil(columns)
		return
	}
	for ; len(columns) > 0; columns = columns[d.states:] {
		d.lu.Solve(columns)
	}
}

func (d *dense) Fastest(sizes []float64) (rate float64) {
	for i, own := range sizes {
		row := d.values[i*d.stride:][:d.states]
		sum := 0.0
		for k, v := range row {
			sum += math.Abs(v) * sizes[k]
		}
		if rate = larger(rate, math.Abs(row[i])); own > 0 {
			rate = larger(rate, sum/own)
		}
	}
	return rate
}
