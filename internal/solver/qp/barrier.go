package qp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// inequality is one side of a limit at one stage, in the interior-point method:
//
//	value + slack - excess = 0,  where value = sign*(output - bound)
//
// force is its multiplier. If it is elastic, excess costs price*excess + curve*excess^2/2,
// and room is that cost's slope less force. An absolute value, as an equality's or an l1
// price, is one elastic inequality at twice the price, less the price times value.
type inequality struct {
	at, row         int32 // the output's place in a block; the problem's row, or -1 for an input
	elastic, twoWay bool
	binds, yields   bool // what the last iteration says of the solution
	sign, move      float64
	give            float64 // the square of move for a row; 0 for an input, whose weight may grow freely
	curve           float64

	value, slack, force, excess, room float64
	net                               float64 // force, less the price if twoWay
	dSlack, dForce, dExcess, dRoom    float64
	aim, aimExcess                    float64 // for slack*force and excess*room
	weight, perForce, perRoom         float64
}

// start makes the first iterate, in which every complementary pair multiplies to mu.
func (ip *interior) start(mu float64) {
	q := ip.q
	p := q.p
	clear(ip.solution)
	ip.rows = ip.rows[:0]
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
			r, from := inequality{at: int32(j*p.Stride + k), row: -1, move: min(move, h.Upper-h.Lower) / 2}, float.Clip(u, h.Lower, h.Upper)
			ip.add(r, 1, u-min(h.Upper, from+region*move), math.Inf(1), mu)
			ip.add(r, -1, max(h.Lower, from-region*move)-u, math.Inf(1), mu)
			if h.Weight > 0 && ip.objective == withCost {
				ip.addAbsolute(r, u, h.Weight, mu)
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
		r := inequality{at: int32(row.Output*p.Stride + k), row: int32(i), move: move, give: move * move, curve: 2 * weight}
		switch y := q.point[r.at]; {
		case price == 0 && weight == 0:
		case row.Lower[k] == row.Upper[k] && weight == 0:
			ip.addAbsolute(r, y-row.Upper[k], price, mu)
		default:
			ip.add(r, 1, y-row.Upper[k], price, mu)
			ip.add(r, -1, row.Lower[k]-y, price, mu)
		}
	}
}

// add appends an inequality. It starts a usual move or more from its bound.
func (ip *interior) add(r inequality, sign, value, price, mu float64) {
	if !float.Finite(value) {
		return
	}
	r.sign, r.value, r.elastic = sign, value, float.Finite(price)
	r.force = mu / max(math.Abs(value), r.move)
	if r.elastic {
		r.force = min(r.force, max(price, math.Sqrt(mu*r.curve))/2)
		// Solve excess*(price + curve*excess - force) = mu.
		spare := price - r.force
		r.room = (spare + math.Hypot(spare, 2*math.Sqrt(mu*r.curve))) / 2
		r.excess = mu / r.room
	}
	r.slack, r.net = mu/r.force, r.force
	ip.rows = append(ip.rows, r)
}

// addAbsolute appends price*|value|.
func (ip *interior) addAbsolute(r inequality, value, price, mu float64) {
	r.sign, r.value, r.elastic, r.twoWay = 1, value, true, true
	r.force, r.room, r.slack, r.excess = price, price, mu/price, mu/price
	ip.rows = append(ip.rows, r)
}

// weigh returns the curvature that the inequality puts on its output, and aims it at
// the solution. softest bounds that curvature, as a proximal term on the multiplier would.
func (r *inequality) weigh(softest float64) float64 {
	r.perForce, r.aim, r.aimExcess = 1/r.force, 0, 0
	softness := r.slack*r.perForce + softest*r.give
	if r.elastic {
		r.perRoom = 1 / (r.room + r.curve*r.excess)
		softness += r.excess * r.perRoom
	}
	r.weight = 1 / softness
	return r.weight
}

// aimAt aims the products at mu, and corrects for the second-order error of a predictor that went some length.
func (r *inequality) aimAt(mu, length float64) {
	r.aim, r.aimExcess = mu-length*r.dSlack*r.dForce, mu-length*r.dExcess*r.dRoom
}

// pull returns the slope that the inequality puts on its output.
func (r *inequality) pull() float64 {
	residual := r.value + r.aim*r.perForce
	if r.elastic {
		residual -= (r.aimExcess + r.curve*r.excess*r.excess) * r.perRoom
	}
	r.dForce = r.weight * residual
	return r.sign * (r.net + r.dForce)
}

// follow completes the direction from the output's step. It returns 1 over the
// length at which a variable would reach 0.
func (r *inequality) follow(step float64) float64 {
	r.dForce += r.weight * r.sign * step
	share := r.dForce * r.perForce
	r.dSlack = r.aim*r.perForce - r.slack*(1+share)
	inverse := ocp.Larger(-share, -r.dSlack/r.slack)
	if r.elastic {
		r.dExcess = (r.aimExcess + r.excess*(r.dForce-r.room)) * r.perRoom
		r.dRoom = r.curve*r.dExcess - r.dForce
		inverse = ocp.Larger(ocp.Larger(inverse, -r.dRoom/r.room), -r.dExcess/r.excess)
	}
	return inverse
}

// advance moves along the direction. Of a complementary pair, the one that shrinks
// by the larger factor is the one that ends at zero.
func (r *inequality) advance(length, step float64) {
	r.binds = r.dSlack*r.force < r.dForce*r.slack
	r.yields = r.elastic && r.dExcess*r.room > r.dRoom*r.excess
	r.value += length * r.sign * step
	r.slack += length * r.dSlack
	r.force += length * r.dForce
	r.net += length * r.dForce
	r.excess += length * r.dExcess
	r.room += length * r.dRoom
}

// piece returns the piece that the solution is on, as far as this inequality says.
func (r *inequality) piece() penalty.Piece {
	switch {
	case r.twoWay && !r.binds:
		return penalty.Below
	case !r.binds:
		return penalty.Inside
	case r.yields && r.sign > 0:
		return penalty.Above
	case r.yields:
		return penalty.Below
	case r.twoWay && r.row < 0:
		return penalty.AtZero
	case r.sign*r.net > 0:
		return penalty.AtUpper
	}
	return penalty.AtLower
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
	for i := range ip.rows {
		r := &ip.rows[i]
		switch piece := r.piece(); {
		case piece == penalty.Inside:
		case r.row < 0:
			ip.adoptInput(r, piece)
		default:
			l, k := &set.Rows[r.row], int(r.at)%p.Stride
			if math.Abs(r.net) >= math.Abs(l.Multiplier[k]) {
				l.Piece[k], l.Multiplier[k], l.Engaged = piece, r.sign*r.net, true
			}
		}
	}
}

func (ip *interior) adoptInput(r *inequality, piece penalty.Piece) {
	p := ip.q.p
	at := int(r.at) - p.States*p.Stride
	h, u, to := p.Regularizer(at), ip.q.point[r.at]+ip.solution[r.at], &ip.q.Set.Inputs[at]
	switch bound, _ := piece.Held(h.Lower, h.Upper); {
	case !r.twoWay:
		if math.Abs(u-bound) <= r.move { // and so it is not the region's edge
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
