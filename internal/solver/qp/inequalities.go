package qp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/barrier"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// start makes the first iterate, in which every complementary pair multiplies to mu.
func (ip *interior) start(mu float64) {
	q := ip.q
	p := q.p
	clear(ip.solution)
	ip.sides.Clear()
	if ip.objective == withoutCost {
		q.m.Final = nil
		clear(q.m.Hessian.Values)
		q.m.Hessian.Used = 0
	}
	for i := range p.Inputs {
		j := p.States + i
		for k, u := range p.Row(q.point, j, p.Stages(i)) {
			h, move := p.Regularizer(i*p.Stride+k), q.Scales.Move[j]
			if h.Lower == h.Upper {
				continue
			}
			r, from := barrier.Site{At: j*p.Stride + k, Row: -1, Move: min(move, h.Upper-h.Lower) / 2}, float.Clip(u, h.Lower, h.Upper)
			ip.sides.Add(r, 1, u-min(h.Upper, from+region*move), math.Inf(1), mu)
			ip.sides.Add(r, -1, max(h.Lower, from-region*move)-u, math.Inf(1), mu)
			if h.Weight > 0 && ip.objective == withCost {
				ip.sides.AddAbsolute(r, u, h.Weight, mu)
			}
		}
	}
	for _, i := range p.Live {
		if row := &p.Rows[i]; row.Kind != ocp.Soft || ip.objective == withCost {
			ip.startRow(i, row, mu)
		}
	}
}

func (ip *interior) startRow(i int, row *ocp.Row, mu float64) {
	q := ip.q
	p, move := q.p, q.Scales.Move[row.Output]
	for k := row.First; k < row.End(p.N); k++ {
		price, weight := q.Scales.Price(row, k)
		if ip.objective == withoutCost {
			price = rank(row) / q.Scales.unit[row.Output]
		}
		r := barrier.Site{At: row.Output*p.Stride + k, Row: i, Move: move, Curve: 2 * weight}
		switch y := q.point[r.At]; {
		case price == 0 && weight == 0:
		case row.Lower[k] == row.Upper[k] && weight == 0:
			ip.sides.AddAbsolute(r, y-row.Upper[k], price, mu)
		default:
			ip.sides.Add(r, 1, y-row.Upper[k], price, mu)
			ip.sides.Add(r, -1, row.Lower[k]-y, price, mu)
		}
	}
}

// adoptSet makes the solution's active set the present one.
func (ip *interior) adoptSet() {
	q := ip.q
	p, set := q.p, &q.Set
	set.Release()
	for i := range p.Inputs {
		for at := i * p.Stride; at < i*p.Stride+p.Stages(i); at++ {
			if set.Inputs[at] = penalty.Inside; p.Lower[at] == p.Upper[at] {
				set.Inputs[at] = penalty.AtLower
			}
		}
	}
	for i := range ip.sides.Len() {
		switch v := ip.sides.Verdict(i); {
		case v.Piece == penalty.Inside:
		case v.Row < 0:
			ip.adoptInput(&v)
		default:
			l, k := &set.Rows[v.Row], v.At%p.Stride
			if math.Abs(v.Multiplier) >= math.Abs(l.Multiplier[k]) {
				l.Piece[k], l.Multiplier[k], l.Engaged = v.Piece, v.Multiplier, true
			}
		}
	}
}

func (ip *interior) adoptInput(v *barrier.Verdict) {
	p, piece := ip.q.p, v.Piece
	at := v.At - p.States*p.Stride
	h, u, to := p.Regularizer(at), ip.q.point[v.At]+ip.solution[v.At], &ip.q.Set.Inputs[at]
	switch bound, _ := piece.Held(h.Lower, h.Upper); {
	case !v.Absolute:
		if math.Abs(u-bound) <= v.Move { // and so it is not the region's edge
			*to = piece
		}
	case *to != penalty.Inside:
	case h.Lower >= 0 || h.Upper <= 0:
		if *to = penalty.Above; h.Upper <= 0 {
			*to = penalty.Below
		}
	default:
		*to = piece
	}
}
