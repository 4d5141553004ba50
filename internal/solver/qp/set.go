package qp

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// Limit is the state of one row. At each stage the row is inside its interval,
// held on one end, or below or above it and paying the price.
type Limit struct {
	Piece      []penalty.Piece
	Multiplier []float64 // positive on the upper end
	Engaged    bool      // some stage may not be inside
}

// Yields reports whether the row is past its interval at stage k.
func (l *Limit) Yields(k int) bool { return l.Piece[k] >= penalty.Below }

// Hold puts the row on its ends wherever it is past them.
func (l *Limit) Hold() {
	for k, piece := range l.Piece {
		if piece >= penalty.Below {
			l.Piece[k] -= penalty.Below - penalty.AtLower
		}
	}
}

// Release lets go of the row at every stage from k on.
func (l *Limit) Release(k int) {
	clear(l.Piece[k:])
	clear(l.Multiplier[k:])
	l.Engaged = l.Engaged && k > 0
}

// ActiveSet says which piece of its cost each input and each row is on.
type ActiveSet struct {
	Inputs []penalty.Piece // laid out as a block of inputs
	Rows   []Limit
}

// NewActiveSet returns a set in which nothing is held.
func NewActiveSet(p *ocp.Problem) ActiveSet {
	s := ActiveSet{Inputs: make([]penalty.Piece, p.Inputs*p.Stride), Rows: make([]Limit, len(p.Rows))}
	for i := range s.Rows {
		s.Rows[i] = Limit{Piece: make([]penalty.Piece, p.Horizon+1), Multiplier: make([]float64, p.Horizon+1)}
	}
	return s
}

// Copy makes s equal to other.
func (s *ActiveSet) Copy(other *ActiveSet) {
	copy(s.Inputs, other.Inputs)
	for i := range s.Rows {
		if l, from := &s.Rows[i], &other.Rows[i]; l.Engaged || from.Engaged {
			copy(l.Piece, from.Piece)
			copy(l.Multiplier, from.Multiplier)
			l.Engaged = from.Engaged
		}
	}
}

// Release lets go of every row.
func (s *ActiveSet) Release() {
	for i := range s.Rows {
		if s.Rows[i].Engaged {
			s.Rows[i].Release(0)
		}
	}
}

// Engaged reports whether a row is held or passed.
func (s *ActiveSet) Engaged(p *ocp.Problem) bool {
	for _, i := range p.Live {
		if s.Rows[i].Engaged {
			return true
		}
	}
	return false
}

// Yields reports whether a hard row is passed.
func (s *ActiveSet) Yields(p *ocp.Problem) bool {
	for _, i := range p.Live {
		if r, l := &p.Rows[i], &s.Rows[i]; r.Binding() && l.Engaged && slices.Max(l.Piece[r.First:r.End(p.N)]) >= penalty.Below {
			return true
		}
	}
	return false
}

// lastHeld returns the last stage at which anything is not inside, or -1.
func (s *ActiveSet) lastHeld(p *ocp.Problem) int {
	last := -1
	scan := func(pieces []penalty.Piece) {
		for k := len(pieces) - 1; k > last; k-- {
			if pieces[k] != penalty.Inside {
				last = k
			}
		}
	}
	for i := range p.Inputs {
		scan(s.Inputs[i*p.Stride:][:p.Stages(i)])
	}
	for _, i := range p.Live {
		if s.Rows[i].Engaged {
			scan(s.Rows[i].Piece[:p.Rows[i].End(p.N)])
		}
	}
	return last
}

// Classify takes the inputs' pieces from their values in trajectory y.
func (s *ActiveSet) Classify(p *ocp.Problem, y []float64) { s.classify(p, y, false) }

// Carry is Classify for a set that was a solution's: an input stays held where it still can be.
// A rollout's feedback lets many go by a hair, which would take passes to undo.
func (s *ActiveSet) Carry(p *ocp.Problem, y []float64) { s.classify(p, y, true) }

func (s *ActiveSet) classify(p *ocp.Problem, y []float64, keep bool) {
	for i := range p.Inputs {
		n := p.Stages(i)
		lower, upper, l1, pieces := p.Row(p.Lower, i, n), p.Row(p.Upper, i, n), p.Row(p.L1, i, n), s.Inputs[i*p.Stride:][:n]
		if !p.Sparse[i] && p.InputBeyond(i, y) < 0 {
			clear(pieces)
			continue
		}
		for k, u := range p.Row(y, p.States+i, n) {
			h := penalty.BoxedAbs{Weight: l1[k], Lower: lower[k], Upper: upper[k]}
			if face := h.Face(u); face != pieces[k] {
				if at, held := pieces[k].Held(h.Lower, h.Upper); !keep || !held || !float.Finite(at) || h.Face(at) != pieces[k] {
					pieces[k] = face
				}
			}
		}
	}
}

// pieces returns those of input i, or nil if it is inside at every stage.
func (q *Solver) pieces(i int) []penalty.Piece {
	pieces := q.Set.Inputs[i*q.p.Stride:][:q.p.Stages(i)]
	if string(pieces) == q.inside[:len(pieces)] {
		return nil
	}
	return pieces
}

// holdEqualities holds each row that is inside an interval with no inside.
func (s *ActiveSet) holdEqualities(p *ocp.Problem) {
	for _, i := range p.Live {
		r, l := &p.Rows[i], &s.Rows[i]
		for k := r.First; r.Closes && k < r.End(p.N); k++ {
			if r.Lower[k] == r.Upper[k] && l.Piece[k] == penalty.Inside {
				if l.Piece[k], l.Engaged = penalty.AtUpper, true; r.Kind == ocp.Soft && r.Price[k] == 0 {
					l.Piece[k] = penalty.Above
				}
			}
		}
	}
}

// end returns the end of a row's interval that a piece other than Inside refers to,
// and the sign of the multiplier there.
func end(lower, upper float64, piece penalty.Piece) (bound, sign float64) {
	if piece == penalty.AtLower || piece == penalty.Below {
		return lower, -1
	}
	return upper, 1
}

// impose writes the model for the present active set.
func (q *Solver) impose() {
	if q.Expand(); q.condensed != nil {
		q.lastHeld = q.Set.lastHeld(q.p)
	}
	for i := range q.p.Inputs {
		q.imposeInput(i)
	}
	for _, i := range q.p.Live {
		if l := &q.Set.Rows[i]; l.Engaged {
			q.imposeRow(&q.p.Rows[i], l)
		}
	}
}

func (q *Solver) imposeInput(i int) {
	p, m := q.p, q.m
	j, n := p.States+i, p.Stages(i)
	u, gradient := p.Row(q.point, j, n), p.Row(m.Gradient, j, n)
	lower, upper, l1, free, fixed := p.Row(p.Lower, i, n), p.Row(p.Upper, i, n), p.Row(p.L1, i, n), p.Row(m.Free, i, n), p.Row(m.Fixed, i, n)
	for k, piece := range q.pieces(i) {
		switch piece {
		case penalty.AtZero:
			free[k], fixed[k] = 0, -u[k]
		case penalty.AtLower:
			free[k], fixed[k] = 0, lower[k]-u[k]
		case penalty.AtUpper:
			free[k], fixed[k] = 0, upper[k]-u[k]
		case penalty.Above:
			gradient[k] += l1[k]
		case penalty.Below:
			gradient[k] -= l1[k]
		}
	}
}

func (q *Solver) imposeRow(r *ocp.Row, l *Limit) {
	p, m := q.p, q.m
	n, stiffness := r.End(p.N), q.Scales.stiffness(r)
	y, curvature, gradient := p.Row(q.point, r.Output, n), p.Row(m.Curvature, r.Output, n), p.Row(m.Gradient, r.Output, n)
	multipliers, lower, upper := l.Multiplier[:n], r.Lower[:n], r.Upper[:n]
	for k, piece := range l.Piece[:n] {
		if piece == penalty.Inside || k < r.First {
			continue
		}
		switch bound, sign := end(lower[k], upper[k], piece); {
		case !float.Finite(bound): // the limit has gone
			l.Piece[k], multipliers[k], q.changed = penalty.Inside, 0, max(q.changed, k)
		case piece >= penalty.Below:
			price, weight := q.Scales.Price(r, k)
			curvature[k] += 2 * weight
			gradient[k] += sign*price + 2*weight*(y[k]-bound)
		default:
			curvature[k] += stiffness
			gradient[k] += multipliers[k] + stiffness*(y[k]-bound)
		}
	}
}
