package ocp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// cost computes the squares and the prices, for all outputs and stages in one sweep.
type cost struct {
	stages         int       // that weight and price are laid out for, or 0
	weight, price  []float64 // 0 past the last stage
	weights, sizes []float64 // for each output: the sum of its weights, and of the sizes of its prices
	terms, ones    []float64
	final          []float64 // the last state's offsets from the final cost's center, and then that cost's slopes

	squares, change, derivatives *program.Runner
}

func (c *cost) allocate(s *Shape) {
	c.weight, c.price, c.terms, c.ones = s.NewRows(s.Outputs), s.NewRows(s.Outputs), s.NewRows(s.Outputs), s.NewRows(s.Outputs)
	c.weights, c.sizes = make([]float64, s.Outputs), make([]float64, s.Outputs)
	c.final = make([]float64, 2*s.States)
	Fill(c.ones, 1)

	// The arrays are a trajectory, the targets, weights and prices, and two more.
	g := expr.New()
	y, target, weight, price, other := g.Var(0, 0), g.Var(1, 0), g.Var(2, 0), g.Var(3, 0), g.Var(5, 0)
	sweep := func(stores ...program.Store) *program.Runner {
		return program.Compile(g, program.Spec{Steps: []int{1, 1, 1, 1, 1, 1}, Stores: stores, Parallel: true}).NewRunner()
	}
	times := func(factor, v expr.Node) expr.Node { return g.Select(factor, g.Mul(factor, v), expr.Zero) } // v may be NaN
	miss, move := g.Sub(y, target), g.Sub(other, y)
	c.squares = sweep(program.Store{Array: 4, Value: times(weight, g.Mul(miss, miss))})
	c.change = sweep(program.Store{Array: 4, Value: g.Add(times(weight, g.Mul(move, g.Add(miss, g.Sub(other, target)))), times(price, move))})
	c.derivatives = sweep(
		program.Store{Array: 4, Value: g.Add(weight, weight)},
		program.Store{Array: 5, Value: g.Add(times(weight, g.Add(miss, miss)), price)},
	)
}

func (c *cost) layOut(p *Problem) {
	c.stages = p.N
	copy(c.weight, p.Weight)
	copy(c.price, p.Price)
	for j := range p.Outputs {
		weight, price := p.Row(c.weight, j, p.Stride), p.Row(c.price, j, p.Stride)
		weight[p.N], price[p.N] = weight[p.End], price[p.End]
		clear(weight[p.N+1:])
		clear(price[p.N+1:])
		if c.weights[j], c.sizes[j] = linalg.Dot(weight, c.ones), 0; Largest(price) == 0 {
			continue
		}
		for _, v := range price {
			c.sizes[j] += math.Abs(v)
		}
	}
}

func (c *cost) run(p *Problem, r *program.Runner, y, dst, other []float64) {
	r.Run(len(c.weight), y, p.Target, c.weight, c.price, dst, other)
}

// Totals returns the sum of output j's weights over the stages, and of the sizes of its prices.
func (p *Problem) Totals(j int) (weight, price float64) { return p.cost.weights[j], p.cost.sizes[j] }

// Priced reports whether any output has a price.
func (p *Problem) Priced() bool { return Largest(p.cost.sizes) > 0 }

// Terms returns the weights and the prices of output j at stages 0..N.
func (p *Problem) Terms(j int) (weight, price []float64) {
	return p.Row(p.cost.weight, j, p.N+1), p.Row(p.cost.price, j, p.N+1)
}

// Expand writes the first and second derivatives of the squares and prices at y,
// with the first ones of the final cost.
func (p *Problem) Expand(curvature, gradient, y []float64) {
	p.cost.run(p, p.cost.derivatives, y, curvature, gradient)
	for i, slope := range p.FinalSlopes(y) {
		gradient[i*p.Stride+p.N] += slope
	}
}

// FinalSlopes returns the derivative of the final cost of y in each state, or nil if there is
// no such cost. The slice is overwritten by the next use of the cost.
func (p *Problem) FinalSlopes(y []float64) []float64 { return p.finalSlopes(y, y) }

// finalSlopes is FinalSlopes halfway between two trajectories.
func (p *Problem) finalSlopes(a, b []float64) []float64 {
	if p.Final == nil {
		return nil
	}
	offsets, slopes := p.cost.final[:p.States], p.cost.final[p.States:]
	for j, center := range p.Final.Center {
		offsets[j] = (a[j*p.Stride+p.N] - center) + (b[j*p.Stride+p.N] - center)
	}
	for i := range slopes {
		slopes[i] = linalg.Dot(offsets, p.Final.Matrix[i*p.States:])
	}
	return slopes
}

// FinalCost returns the final cost of y.
func (p *Problem) FinalCost(y []float64) (sum float64) {
	for i, slope := range p.FinalSlopes(y) {
		sum += (y[i*p.Stride+p.N] - p.Final.Center[i]) * slope / 2
	}
	return sum
}

// Objective returns the objective of trajectory y, in which only the soft rows
// count. It is NaN if y broke down. squares receives each output's weighted squares.
func (p *Problem) Objective(y, squares []float64) float64 {
	c, sum := &p.cost, p.FinalCost(y)
	c.run(p, c.squares, y, c.terms, nil)
	for j := range squares {
		if squares[j] = 0; c.weights[j] != 0 {
			squares[j] = linalg.Dot(p.Row(c.terms, j, p.Stride), c.ones)
			sum += squares[j]
		}
		if c.sizes[j] == 0 {
			continue
		}
		row := p.Row(y, j, p.N+1)
		for k, price := range p.Row(c.price, j, len(row)) {
			if price != 0 {
				sum += price * row[k]
			}
		}
	}
	for i, sparse := range p.Sparse {
		if sparse {
			sum += p.L1Cost(y, i)
		}
	}
	for _, i := range p.Live {
		if r := &p.Rows[i]; r.Kind == Soft {
			sum += p.SoftCost(r, y)
		}
	}
	return sum + p.breakdown(y)
}

// L1Cost returns what input i pays for its size in y.
func (p *Problem) L1Cost(y []float64, i int) (sum float64) {
	l1 := p.Row(p.L1, i, p.N)
	for k, u := range p.Row(y, p.States+i, p.N) {
		sum += l1[k] * math.Abs(u)
	}
	return sum
}

// SoftCost returns what a soft row costs in y.
func (p *Problem) SoftCost(r *Row, y []float64) (sum float64) {
	row := p.Row(y, r.Output, r.End(p.N))
	for k := r.First; k < len(row); k++ {
		if e := r.Excess(k, row[k]); e > 0 {
			sum += e * (r.Price[k] + r.Weight[k]*e)
		}
	}
	return sum
}

// breakdown is NaN if a state of y, or a signal with a limit, is not finite. Otherwise it is 0.
func (p *Problem) breakdown(y []float64) float64 {
	sum := 0.0
	for j := range p.States {
		sum += 0 * y[j*p.Stride+p.N]
	}
	for _, i := range p.Live {
		if r := &p.Rows[i]; r.Output >= p.Size && r.Kind != Gap {
			sum += 0 * linalg.Dot(p.Row(y, r.Output, r.End(p.N))[r.First:], p.cost.ones)
		}
	}
	return sum
}

// Change returns the objective of to less that of from. It adds up each term's
// change, so a large constant or a term that does not move cannot drown it.
func (p *Problem) Change(from, to []float64) float64 {
	sum := p.ChangeWithoutRows(from, to)
	for _, i := range p.Live {
		r := &p.Rows[i]
		if r.Kind != Soft || p.Beyond(r, from) <= 0 && p.Beyond(r, to) <= 0 {
			continue
		}
		for k, at := r.First, r.Output*p.Stride; k < r.End(p.N); k++ {
			if before, after := r.Excess(k, from[at+k]), r.Excess(k, to[at+k]); after != before {
				sum += (after - before) * (r.Price[k] + r.Weight[k]*(after+before))
			}
		}
	}
	return sum
}

// ChangeWithoutRows is Change but for the costs of the soft rows.
func (p *Problem) ChangeWithoutRows(from, to []float64) float64 {
	c := &p.cost
	c.run(p, c.change, from, c.terms, to)
	sum := linalg.Dot(c.terms, c.ones)
	for i, slope := range p.finalSlopes(from, to) {
		if move := to[i*p.Stride+p.N] - from[i*p.Stride+p.N]; move != 0 {
			sum += move * slope
		}
	}
	for i, sparse := range p.Sparse {
		if sparse {
			l1, before := p.Row(p.L1, i, p.N), p.Row(from, p.States+i, p.N)
			for k, u := range p.Row(to, p.States+i, p.N) {
				sum += l1[k] * (math.Abs(u) - math.Abs(before[k]))
			}
		}
	}
	return sum + p.breakdown(to)
}
