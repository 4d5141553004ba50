package stage

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// worth is the value of a trajectory.
type worth struct {
	cost float64 // the objective, without what limits add
	size float64 // the sum of its terms' sizes, to judge a gain against
}

// squares computes the weighted squares and their derivatives, for all outputs
// and stages in one sweep.
type squares struct {
	weight, price, terms, ones []float64 // weight and price are 0 where there is no cost
	stages                     int       // that they are laid out for, or 0
	priced                     bool
	value, derivatives         *program.Runner
}

func (q *squares) allocate(s *Solver) {
	for _, rows := range []*[]float64{&q.weight, &q.price, &q.terms, &q.ones} {
		*rows = linalg.Aligned(s.ny * s.stride)
	}
	fill(q.ones, 1)
	b := s.builder()
	e, w, two := b.Sub(b.Var(0, 0), b.Var(1, 0)), b.Var(2, 0), b.Const(2)
	sweep := func(stores ...program.Store) *program.Runner {
		return b.compile(program.Spec{Steps: []int{1, 1, 1, 1, 1}, Stores: stores, Parallel: true})
	}
	q.value = sweep(program.Store{Array: 4, Value: b.Select(w, b.Mul(w, b.Mul(e, e)), expr.Zero)})
	q.derivatives = sweep(
		program.Store{Array: 4, Index: s.curvature.at, Value: b.Mul(two, w)},
		program.Store{Array: 4, Index: s.gradient.at, Value: b.Add(b.Select(w, b.Mul(b.Mul(two, w), e), expr.Zero), b.Var(3, 0))},
	)
}

// run sweeps one of the programs over trajectory y.
func (q *squares) run(s *Solver, r *program.Runner, y, dst []float64) {
	if q.stages != s.n {
		q.stages, q.priced = s.n, false
		clear(q.weight)
		clear(q.price)
		for j := range s.outputs {
			o := &s.outputs[j]
			copy(s.row(q.weight, j, s.n), s.row(s.weight, j, s.n))
			fill(s.row(q.price, j, s.n), o.price)
			q.weight[j*s.stride+s.n], q.priced = o.terminal, q.priced || o.price != 0
		}
	}
	r.Run(len(q.weight), y, s.target, q.weight, q.price, dst)
}

// evaluate returns the worth of trajectory y. It is NaN if y broke down.
func (s *Solver) evaluate(y []float64) worth {
	n, q := s.n, &s.squares
	q.run(s, q.value, y, q.terms)
	squares, priced, size := linalg.Dot(q.terms, q.ones), 0.0, 0.0
	for j := range s.nx {
		x := y[j*s.stride+n]
		squares += x - x // carries a breakdown of a state that has no weight
	}
	for j := 0; j < s.ny && q.priced; j++ {
		if price := s.outputs[j].price; price != 0 {
			for _, v := range s.row(y, j, n) {
				priced += price * v
				size += math.Abs(price * v)
			}
		}
	}
	for i := range s.inputs {
		if l1 := s.inputs[i].l1; l1 != 0 {
			sum := 0.0
			for _, v := range s.row(y, s.nx+i, n) {
				sum += math.Abs(v)
			}
			squares += l1 * sum
		}
	}
	if s.final != nil {
		squares += s.finalValue(y)
	}
	if s.search != nil {
		squares += s.search.cost(y)
	}
	return worth{squares + priced, math.Abs(squares) + size + s.stake}
}

// finalValue returns the final cost of y.
func (s *Solver) finalValue(y []float64) float64 {
	sum := 0.0
	for i, center := range s.final.center {
		sum += (y[i*s.stride+s.n] - center) * s.finalSlope(y, i) / 2
	}
	return sum
}

// finalSlope returns the derivative of the final cost of y in state i.
func (s *Solver) finalSlope(y []float64, i int) float64 {
	sum := 0.0
	for j, center := range s.final.center {
		sum += s.final.matrix[i*s.nx+j] * (y[j*s.stride+s.n] - center)
	}
	return 2 * sum
}

// noise returns the gain below which rounding in the outputs decides.
func (s *Solver) noise() float64 {
	sum := 0.0
	for j := range s.outputs {
		if w := float64(s.n)*s.weight[j*s.stride] + s.outputs[j].terminal; w != 0 {
			y := s.current[j*s.stride+s.n]
			sum += w * y * y
		}
	}
	return 1e-22*sum + 1e-200
}

// expandAll writes the model of the smooth cost at the current point, with every
// input free and damped.
func (s *Solver) expandAll() {
	q := &s.squares
	q.run(s, q.derivatives, s.current, s.arena)
	for i := range s.inputs {
		damping := 1e-150
		if scale := s.inputs[i].scale; scale > 0 {
			damping += (leastDamping + s.damping) * s.here.size / (float64(s.n) * scale * scale)
		}
		linalg.Axpy(s.row(s.curvature.v, s.nx+i, s.n), damping, q.ones)
	}
	copy(s.free.v, q.ones)
}
