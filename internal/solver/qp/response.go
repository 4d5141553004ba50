package qp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// responseStages is the least time for which a response is followed. Over much
	// longer, an unstable plant's would say nothing about the closed loop.
	responseStages = 8
	// A kink is taken between its two pieces, so that neither hides a path.
	kinkSlope = -0.75
)

// responder follows a unit step in an input through the linearized plant.
type responder struct {
	*ocp.Linearization
	dz, next []float64
	stages   *program.Runner // the twin of stage, for sparse Jacobians
}

func newResponder(l *ocp.Linearization) responder {
	r := responder{Linearization: l, dz: make([]float64, l.Outputs), next: make([]float64, l.States)}
	if l.Sparse == nil {
		return r
	}
	const stepArray, signalArray, moveArray, responseArray = 0, 1, 2, 3
	g := expr.New()
	times := func(row, dz []expr.Node) (sum expr.Node) {
		for j, v := range row {
			sum = g.MulAdd(v, dz[j], sum)
		}
		return sum
	}
	signals, dz := l.Outer.Nodes(g, signalArray, l.Size), g.Vars(moveArray, l.States+l.Driven)
	dz = append(dz, make([]expr.Node, l.Lifted())...)
	for i := l.Driven; i < l.Inputs; i++ {
		dz[l.States+i] = g.Mul(g.Const(kinkSlope), times(signals[l.Gap(i)-l.Size], dz))
	}
	var stores []program.Store
	for j, row := range l.Sparse.Nodes(g, stepArray, l.Size) {
		stores = append(stores, program.Store{Array: moveArray, Index: j, Value: times(row, dz)})
	}
	for _, row := range signals {
		dz = append(dz, times(row, dz))
	}
	for j, v := range dz {
		most, size := g.Var(responseArray, j), g.Unary(expr.Abs, v)
		stores = append(stores, program.Store{Array: responseArray, Index: j, Value: g.Select(g.Binary(expr.Less, most, size), size, most)})
	}
	r.stages = program.Compile(g, program.Spec{Steps: []int{1, 1, 0, 0}, Stores: stores}).NewRunner()
	return r
}

// respond finds the largest response of each output to a unit step in input i, over spans of the horizon.
func (r *responder) respond(response []float64, i int) {
	clear(response)
	clear(r.dz)
	r.dz[r.States+i] = 1
	span := max(responseStages, r.States)
	for from := 0; from <= r.N; from += span {
		// The stage that ends a span starts the next, from rest.
		count := min(span, r.N-from) + 1
		if clear(r.dz[:r.States]); r.stages != nil {
			r.stages.Run(count, after(r.Sparse.Values, from), after(r.Outer.Values, from), r.dz, response)
			continue
		}
		for k := from; k < from+count; k++ {
			r.stage(response, k)
		}
	}
}

// after returns a block from stage k on. It may have no rows.
func after(rows []float64, k int) []float64 { return rows[min(k, len(rows)):] }

func (r *responder) stage(response []float64, k int) {
	dz := r.dz
	clear(dz[r.States+r.Driven : r.Size])
	for i := r.Driven; i < r.Inputs; i++ {
		dz[r.States+i] = kinkSlope * r.Outer.Times(r.Gap(i)-r.Size, k, dz)
	}
	for l := range r.Signals {
		dz[r.Size+l] = r.Outer.Times(l, k, dz)
	}
	for j, v := range dz {
		response[j] = ocp.Larger(response[j], math.Abs(v))
	}
	if k < r.N {
		r.Forward(k, r.next, dz)
		copy(dz, r.next)
	}
}
