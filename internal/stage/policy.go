package stage

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/float"
)

// The feedback policy. Each input minimizes the model given the state and the
// inputs before it, with its l1 cost and within its bounds. Where the plan is
// inside its limits that is the Riccati gain. An input that the plan holds at a
// limit or at zero stays there until the pull on it overcomes the force that
// holds it, so an unstable plant is never left without feedback.
//
// Each function here has a twin that writes the same arithmetic into a graph.

// respond returns the minimizer, for an input at u whose smooth cost has the
// given slope there and the curvature 1/give.
func respond(u, slope, give, l1, lo, hi float64) float64 {
	v := u - give*(slope+l1)
	if l1 != 0 && v < 0 {
		v = min(u-give*(slope-l1), 0)
	}
	return float.Clip(v, lo, hi)
}

func (b builder) respond(i int, u, pull, slope expr.Node) expr.Node {
	s := b.s
	give, l1 := b.cell(s.give, i), b.Const(s.inputs[i].l1)
	move := func(slope expr.Node) expr.Node { return b.Sub(b.Sub(u, b.Mul(give, slope)), pull) }
	v := move(b.Add(slope, l1))
	if l1 != expr.Zero {
		negative := move(b.Sub(slope, l1))
		v = b.choose(v, expr.Zero, b.choose(negative, expr.Zero, negative, expr.Zero), v)
	}
	lo, hi := b.cell(s.lower, i), b.cell(s.upper, i)
	return b.choose(v, lo, lo, b.choose(hi, v, hi, v))
}

// holding returns the slope nearest to force at which an input stays at u.
func holding(u, force, l1, lo, hi float64) float64 {
	least, most := -l1, l1
	if u > 0 {
		most = -l1
	} else if u < 0 {
		least = l1
	}
	if force < least && u < hi {
		return least
	}
	if force > most && u > lo {
		return most
	}
	return force
}

func (b builder) holding(i int, u expr.Node) expr.Node {
	s := b.s
	force, l1 := b.cell(s.force, i), b.Const(s.inputs[i].l1)
	least, most := b.choose(u, expr.Zero, l1, b.Neg(l1)), b.choose(expr.Zero, u, b.Neg(l1), l1)
	least, most = b.choose(u, b.cell(s.upper, i), least, force), b.choose(b.cell(s.lower, i), u, most, force)
	return b.choose(force, least, least, b.choose(most, force, most, force))
}

// choose returns yes if left < right, and no otherwise.
func (b builder) choose(left, right, yes, no expr.Node) expr.Node {
	return b.Select(b.Binary(expr.Less, left, right), yes, no)
}

// pull returns give times input i's coupling, in array, to the deviations.
func (b builder) pull(array, i int, deviation []expr.Node) (sum expr.Node) {
	for l, d := range deviation {
		sum = b.MulAdd(b.Mul(b.cell(b.s.give, i), b.Var(array, i*b.s.width+l)), d, sum)
	}
	return sum
}

// track returns input i at stage k, where the model's slope in it differs by
// pull from the reference's.
func (s *Solver) track(k, i int, pull float64) float64 {
	at := i*s.stride + k
	u, lo, hi := s.reference[s.nx*s.stride+at], s.lower.v[at], s.upper.v[at]
	give, l1 := s.give.v[at], s.inputs[i].l1
	if give == 0 {
		return float.Clip(u, lo, hi)
	}
	return respond(u, holding(u, s.force.v[at], l1, lo, hi)+pull, give, l1, lo, hi)
}
