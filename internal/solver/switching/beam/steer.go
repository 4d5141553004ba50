package beam

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
)

// steering sets the inputs that a child's modes leave free, for all children at once: by the
// guide's feedback, and then each in turn to its best value that holds the stage's limits.
type steering struct {
	feedback, sweep *program.Runner // nil if no input is ever free
}

// The arrays of its programs, after the children, the terms and the prices.
const (
	stateArray = priceArray + 1 + iota
	gainArray  // or the Hessian
	gradientArray
	jacobianArray
)

// helm writes one of the programs.
type helm struct {
	*expr.Graph
	*batch
	u, d []expr.Node // the inputs, and z's distance from the guide
}

func newHelm(b *batch) helm {
	h, m := helm{Graph: expr.New(), batch: b}, b.model
	for j := range m.States {
		h.d = append(h.d, h.Sub(h.child(zRow+j), h.Var(stateArray, j)))
	}
	for j := m.States; j < m.States+m.Inputs; j++ {
		h.u, h.d = append(h.u, h.child(zRow+j)), append(h.d, h.Sub(h.child(zRow+j), h.term(lq.ValueRow, j)))
	}
	return h
}

func (h helm) child(row int) expr.Node   { return h.Var(childArray, row*h.stride) }
func (h helm) term(row, j int) expr.Node { return h.Var(termArray, row*h.model.Outputs+j) }

// times returns sum plus a row of one of the stage's matrices, times d.
func (h helm) times(sum expr.Node, array, row int, d []expr.Node) expr.Node {
	for j, v := range d {
		sum = h.MulAdd(h.Var(array, row*h.model.Width+j), v, sum)
	}
	return sum
}

func (h helm) clip(v, lo, hi expr.Node) expr.Node {
	return h.Select(h.Binary(expr.Less, v, lo), lo, h.Select(h.Binary(expr.Less, hi, v), hi, v))
}

// set moves input i to v, within its room, and returns by how much.
func (h helm) set(i int, v expr.Node) (move expr.Node) {
	j, lo, hi := h.model.States+i, h.child(h.roomRow+2*i), h.child(h.roomRow+2*i+1)
	v = h.Select(h.Binary(expr.Less, lo, hi), h.clip(v, lo, hi), lo)
	move = h.Sub(v, h.u[i])
	h.u[i], h.d[j] = v, h.Sub(v, h.term(lq.ValueRow, j))
	return move
}

func (h helm) compile(arrays int, free []int) *program.Runner {
	spec := program.Spec{Steps: make([]int, arrays), Parallel: true}
	spec.Steps[childArray] = 1
	for _, i := range free {
		spec.Stores = append(spec.Stores, program.Store{Array: childArray, Index: (zRow + h.model.States + i) * h.stride, Value: h.u[i]})
	}
	return program.Compile(h.Graph, spec).NewRunner()
}

// newSteering takes the inputs that may be free, in the model's Order.
func newSteering(b *batch, free []int) steering {
	if len(free) == 0 {
		return steering{}
	}
	return steering{newHelm(b).writeFeedback(free), newHelm(b).writeSweep(free)}
}

func (h helm) writeFeedback(free []int) *program.Runner {
	nx := h.model.States
	for _, i := range free { // a gain does not look at later inputs, whose values may be infinite as yet
		h.d[nx+i] = expr.Zero
	}
	for _, i := range free {
		h.set(i, h.times(h.term(lq.ValueRow, nx+i), gainArray, i, h.d))
	}
	return h.compile(gainArray+1, free)
}

func (h helm) writeSweep(free []int) *program.Runner {
	m := h.model
	var limited []int
	y := make([]expr.Node, m.Outputs)
	for l := range y {
		if !m.Soft[l] && !m.IsInput(l) {
			limited, y[l] = append(limited, l), h.times(h.term(lq.ValueRow, l), jacobianArray, l, h.d)
		}
	}
	for _, i := range free {
		j := m.States + i
		curvature := h.Var(gainArray, i*m.Width+j)
		inverse := h.Select(h.Binary(expr.Less, expr.Zero, curvature), h.Div(expr.One, curvature), expr.Zero)
		best := h.Sub(h.u[i], h.Mul(inverse, h.times(h.Var(gradientArray, i), gainArray, i, h.d)))
		threshold := h.Mul(inverse, h.Var(priceArray, 2*m.Outputs+i))
		best = h.Sub(best, h.clip(best, h.Neg(threshold), threshold))
		for _, l := range limited {
			slope := h.Var(jacobianArray, l*m.Width+j)
			reached := h.MulAdd(slope, h.Sub(best, h.u[i]), y[l])
			excess := h.Sub(h.clip(reached, h.term(lq.LowerRow, l), h.term(lq.UpperRow, l)), reached)
			best = h.MulAdd(h.Select(slope, h.Div(expr.One, slope), expr.Zero), excess, best)
		}
		move := h.set(i, best)
		for _, l := range limited {
			y[l] = h.MulAdd(h.Var(jacobianArray, l*m.Width+j), move, y[l])
		}
	}
	return h.compile(jacobianArray+1, free)
}

// leaveRoom notes where each input of the next child may lie: in its chosen
// mode or, if a later block decides it, anywhere between its modes.
func (s *Search) leaveRoom() {
	room := s.rows[s.roomRow*s.stride+s.made:]
	for at, i := range s.model.Order {
		lo, hi := math.Inf(1), math.Inf(-1)
		if at < s.to {
			lo, hi = s.chosen[i].lo, s.chosen[i].hi
		}
		for l := 0; at >= s.to && l < len(s.options[i]); l++ {
			lo, hi = min(lo, s.options[i][l].lo), max(hi, s.options[i][l].hi)
		}
		room[2*i*s.stride], room[(2*i+1)*s.stride] = lo, hi
	}
}

// steer sets the free inputs of the children that have been made.
func (s *Search) steer() {
	stage, n := s.stage, s.made
	s.feedback.Run(n, s.rows, stage.Terms, s.prices, stage.State, stage.Gain)
	sweeps := 2
	if s.to < s.nu { // these values only rank the child, and are not kept
		sweeps = 1
	}
	for range sweeps {
		s.sweep.Run(n, s.rows, stage.Terms, s.prices, stage.State, stage.Hessian, stage.Gradient, stage.Jacobian)
	}
	for _, i := range s.restrained {
		u, room := s.z[(s.nx+i)*s.stride:][:n], s.rows[(s.roomRow+2*i)*s.stride:]
		for c, v := range u {
			if lo, hi := room[c], room[s.stride+c]; v == 0 && lo < hi {
				u[c] = s.rules.Nudge(i, lo, hi)
			}
		}
	}
}
