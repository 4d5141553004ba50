package qp

import (
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// mostSweeps is the number of passes that sweep follows, from a set that is no guide.
const mostSweeps = 6

// sweep is the forward pass of the recursion, with each input taking a proximal step on the cost to go. Later
// stages so see the limits that earlier ones met, and the whole set can change at once. The trajectory becomes
// the path, and its faces the set. It needs the pieces that the model was solved for, and no rows.
func (q *Solver) sweep() {
	p, m := q.p, q.m
	dz, next, inputs := q.dz, q.next, p.InputRows(q.point)
	clear(dz)
	for k := range p.N {
		for i := range p.Inputs {
			at := i*p.Stride + k
			h, slope := p.Regularizer(at), m.Slope[at]+linalg.Dot(m.Policy.Coupling(k, i), dz)
			switch q.solvedFor[at] { // the proximal step takes the l1 price itself
			case penalty.Above:
				slope -= h.Weight
			case penalty.Below:
				slope += h.Weight
			}
			u := h.Prox(inputs[at], slope, m.Policy.Inverse[at])
			dz[p.States+i], q.Set.Inputs[at] = u-inputs[at], h.Face(u)
		}
		p.SetColumn(q.path, 0, k, dz)
		m.Forward(k, next, dz)
		copy(dz, next)
	}
	p.SetColumn(q.path, 0, p.N, dz[:p.States])
	q.changed = p.N
}
