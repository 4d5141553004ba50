package stage

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// bends is the curvature that Gauss-Newton leaves out and cannot do without:
// that of signals with a price or with a limit's force on them, and, while steps
// overshoot, of those far from their targets. Only its convex part is used.
type bends struct {
	s       *Solver
	columns []int     // the entries of z in which some signal is not linear
	rows    []float64 // the lower triangle over columns; then each signal's weight
	active  bool      // some entry is not 0
	exact   *program.Runner

	matrix, column []float64
	jacobians      [2][]float64
}

func newBends(s *Solver) *bends {
	c, signals := &bends{s: s}, s.ny-s.nz
	var hessian []expr.Node
	b := s.builder()
	if s.signals.values != nil {
		z, weights := b.point(), make([]expr.Node, signals)
		for l := range weights {
			weights[l] = b.Var(ownArray+1, l*s.stride)
		}
		full := b.Jacobian(b.Adjoint(b.apply(s.problem.SignalEquations, z), weights, z), z)
		for i, row := range full {
			if slices.Max(row) == expr.Zero {
				continue
			}
			c.columns = append(c.columns, i)
			for _, j := range c.columns {
				hessian = append(hessian, row[j])
			}
		}
	} else if signals > 0 {
		for j := range s.nz {
			c.columns = append(c.columns, j)
		}
		c.jacobians = [2][]float64{make([]float64, signals*s.nz), make([]float64, signals*s.nz)}
	}
	n := len(c.columns)
	c.rows = linalg.Aligned(c.at(n, 0) + (signals+1)*s.stride)
	c.matrix, c.column = make([]float64, n*n), make([]float64, n)
	if len(hessian) > 0 {
		c.exact = b.compile(program.Spec{Steps: []int{1, 1, 0, 1, 1}, Stores: stores(ownArray, s.stride, hessian), Parallel: true})
	}
	return c
}

// at returns the start of the row for columns a >= b.
func (c *bends) at(a, b int) int { return (a*(a+1)/2 + b) * c.s.stride }

// update computes the curvature at the current point, for the last multipliers.
func (c *bends) update() {
	s, size := c.s, c.at(len(c.columns), 0)
	weights, wanted := c.rows[size:], false
	for j := s.nz; j < s.ny && size > 0; j++ {
		wanted = wanted || s.outputs[j].price != 0 || s.outputs[j].engaged || s.overshoots > 0 && s.weight[j*s.stride]+s.outputs[j].terminal > 0
	}
	if !wanted {
		if c.active {
			clear(c.rows[:size])
		}
		c.active = false
		return
	}
	for j := s.nz; j < s.ny; j++ {
		o, row := &s.outputs[j], s.row(weights, j-s.nz, s.n+1)
		fill(row, o.price)
		if row[s.n] = 0; s.overshoots > 0 {
			y, target := s.row(s.current, j, s.n+1), s.row(s.target, j, s.n+1)
			for k, w := range s.row(s.squares.weight, j, s.n+1) {
				if w != 0 {
					row[k] += 2 * w * (y[k] - target[k])
				}
			}
		}
		for k := o.first; k < s.n+o.first && o.engaged; k++ {
			row[k] += o.multiplier[k]
		}
	}
	if c.active = true; c.exact != nil {
		c.exact.Run(s.n+1, s.current, s.arena, s.problem.Constants, c.rows, weights)
	}
	for k := 0; k <= s.n; k++ {
		weighted := false
		for l := range s.ny - s.nz {
			weighted = weighted || weights[l*s.stride+k] != 0
		}
		if weighted && c.exact == nil {
			c.differences(k, weights)
		}
		c.convexify(k, weighted)
	}
}

// convexify replaces the curvature at stage k by the terms of its LDL'
// factorization that have a positive pivot, each column cut to what a positive
// matrix could hold.
func (c *bends) convexify(k int, weighted bool) {
	n, h := len(c.columns), c.matrix
	for a := range n {
		for b := range a + 1 {
			h[a*n+b], c.rows[c.at(a, b)+k] = c.rows[c.at(a, b)+k], 0
		}
	}
	for p := 0; p < n && weighted; p++ {
		pivot := h[p*n+p]
		if !(pivot > 0) || !float.Finite(pivot) {
			continue
		}
		for a := p; a < n; a++ {
			most := math.Sqrt(pivot * larger(0, h[a*n+a]))
			if c.column[a] = float.Clip(h[a*n+p], -most, most); !float.Finite(c.column[a]) {
				c.column[a] = 0
			}
			for b := p; b <= a; b++ {
				term := c.column[a] * c.column[b] / pivot
				c.rows[c.at(a, b)+k] += term
				h[a*n+b] -= term
			}
		}
	}
}

// differences estimates the curvature at stage k from the Plant's Jacobians. It
// only shapes the step, so a few digits are enough.
func (c *bends) differences(k int, weights []float64) {
	s := c.s
	z := s.column(s.z[:s.nz], s.current, k)
	s.problem.Plant.LinearizeSignals(k, c.jacobians[0], z)
	for a, origin := range z {
		h := 1e-4 * math.Abs(origin)
		if i := a - s.nx; i >= 0 {
			h = larger(h, 1e-4*s.inputs[i].scale)
		}
		if h == 0 {
			h = 1e-4
		}
		z[a] = origin + h
		s.problem.Plant.LinearizeSignals(k, c.jacobians[1], z)
		z[a] = origin
		for b := range a + 1 {
			sum := 0.0
			for l := range s.ny - s.nz {
				sum += weights[l*s.stride+k] * (c.jacobians[1][l*s.nz+b] - c.jacobians[0][l*s.nz+b])
			}
			c.rows[c.at(a, b)+k] = sum / h
		}
	}
}

// ofStep returns what the curvature adds to the model along the step.
func (c *bends) ofStep() (sum float64) {
	s := c.s
	for a := 0; a < len(c.columns) && c.active; a++ {
		i, stages := c.columns[a], s.n+1
		if i >= s.nx {
			stages--
		}
		for b, j := range c.columns[:a+1] {
			term := 0.0
			for k, h := range c.rows[c.at(a, b):][:stages] {
				term += h * s.step.v[i*s.stride+k] * s.step.v[j*s.stride+k]
			}
			if a == b {
				term /= 2
			}
			sum += term
		}
	}
	return sum
}
