package sqp

import (
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
)

// A correction is made again if the one before it explains leastAgreement of it. One that moves a switch
// could lead to another minimum, so it must be all but the same each time, as on a turnpike.
const (
	leastAgreement     = 0.5
	switchingAgreement = 0.9
)

// trend is a secant predictor for the warm start. A shifted plan is right where it is tied to
// the clock, and wrong where it is tied to the end of the horizon, which moves on too. So one
// solve after another corrects it in much the same way, and the next can start with that done.
type trend struct {
	p *ocp.Problem

	shifted    []float64 // z, as the last shift left it
	correction []float64 // the last plan less that
	before     []float64 // the inputs' correction in the solve before
	// The active sets that the last shift left, and of the plan that came of it.
	shiftedSet, planSet qp.ActiveSet
	seen                int // corrections in a row; -1 before a shift
	smooth              int // the last of those that took no input onto a limit or off one
}

func newTrend(p *ocp.Problem) trend {
	return trend{
		p: p, shifted: p.NewRows(p.Size), correction: p.NewRows(p.Size), before: p.NewRows(p.Inputs),
		shiftedSet: qp.NewActiveSet(p), planSet: qp.NewActiveSet(p),
	}
}

func (t *trend) forget() { t.seen, t.smooth = -1, 0 }

// follows reports whether the plan and its active set have come from the last solve by a shift.
func (t *trend) follows() bool { return t.seen >= 0 }

// Shift moves the plan on by fewer stages than it has.
func (s *Solver) Shift(stages int) {
	t, p, set := &s.trend, s.Problem, &s.QP.Set
	if stages != 1 || p.N != p.End || s.midway || p.Lifted() > 0 {
		t.forget()
		s.slide(stages)
		return
	}
	share := t.follow(s.Reference, set, s.gauge.moved)
	if share > 0 {
		t.planSet.Copy(set)
	}
	s.slide(1)
	if copy(t.shifted, s.Reference); share == 0 {
		t.shiftedSet.Copy(set)
		return
	}
	linalg.Axpy(s.Reference[:len(t.correction)], share, t.correction)
	if t.smooth == 0 {
		t.moveSwitches(set.Inputs)
	} else {
		copy(t.shiftedSet.Inputs, set.Inputs)
	}
	for _, i := range p.Live {
		t.correctRow(i, &set.Rows[i], share)
	}
}

// follow notes a plan, and returns the share of its correction that the next is expected to
// need: the slope of a regression on the one before. moved gives the inputs' units.
func (t *trend) follow(plan []float64, set *qp.ActiveSet, moved []float64) float64 {
	p := t.p
	if t.seen++; t.seen == 0 {
		return 0
	}
	if t.smooth++; string(set.Inputs) != string(t.shiftedSet.Inputs) {
		t.smooth = 0
	}
	copy(t.before, p.InputRows(t.correction))
	copy(t.correction, plan)
	linalg.Axpy(t.correction, -1, t.shifted)
	if t.seen < 2 {
		return 0
	}
	var both, now, then float64
	for i := range p.Driven {
		if unit := moved[p.States+i]; unit > 0 {
			a, b, weight := p.Row(t.correction, p.States+i, p.N), p.Row(t.before, i, p.N), 1/(unit*unit)
			both, now, then = both+weight*linalg.Dot(a, b), now+weight*linalg.Dot(a, a), then+weight*linalg.Dot(b, b)
		}
	}
	if t.smooth < 2 {
		if 2*both-then > switchingAgreement*now {
			return 1 // which puts the inputs right on their limits
		}
		return 0
	}
	if share := ocp.Smaller(1, both/then); both > 0 && (2*both-share*then)*share > leastAgreement*now {
		return share
	}
	return 0
}

// moveSwitches does to the inputs' shifted pieces what the last solve did to its own, and keeps them as they were.
func (t *trend) moveSwitches(pieces []penalty.Piece) {
	for at, piece := range pieces {
		if plan := t.planSet.Inputs[at]; plan != t.shiftedSet.Inputs[at] {
			pieces[at] = plan
		}
		t.shiftedSet.Inputs[at] = piece
	}
}

// correctRow does to the shifted limit l of row i what the last solve did to its own, and keeps l as it was.
func (t *trend) correctRow(i int, l *qp.Limit, share float64) {
	r, plan, shifted := &t.p.Rows[i], &t.planSet.Rows[i], &t.shiftedSet.Rows[i]
	if !l.Engaged && !shifted.Engaged {
		return
	}
	shifted.Engaged = l.Engaged
	for k := r.First; k < r.End(t.p.N); k++ {
		piece, multiplier := l.Piece[k], l.Multiplier[k]
		switch next := multiplier + share*(plan.Multiplier[k]-shifted.Multiplier[k]); {
		case piece != plan.Piece[k] && plan.Piece[k] != shifted.Piece[k]:
			l.Piece[k], l.Multiplier[k] = plan.Piece[k], plan.Multiplier[k]
		case piece == plan.Piece[k] && piece != penalty.Inside && next*multiplier > 0:
			l.Multiplier[k] = next
		}
		shifted.Piece[k], shifted.Multiplier[k] = piece, multiplier
	}
}
