package starts

import (
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	roughShare = 10   // scales the tolerance of a solve that only leads to a start
	asideShare = 0.02 // of an input's moves, by which that start is set aside
	// The penalty starts as large as the stake, and grows by penaltyGrowth in each of at most mostRounds
	// rounds of roundIterations, until no row is passed by more than nearShare of its usual move.
	penaltyGrowth   = 10
	mostRounds      = 6
	roundIterations = 3
	nearShare       = 0.01
)

// tightened solves with the problem relaxed, and then brings in the hard rows as a quadratic penalty
// that grows. A plan that runs through an obstacle is so pushed round it, where one that meets it may stop.
func (s *Solver) tightened() bool {
	p := s.Problem
	s.Hold(p.Guess)
	p.Relax(true)
	p.Prepare(p.End)
	sound := s.roughly(s.MaxIterations / 4)
	p.Relax(false)
	p.Prepare(p.End)
	for i := range p.Driven { // through the very middle, a limit shows no side to go round
		reference, size := p.Row(s.Reference, p.States+i, p.N), asideShare*s.Moved(p.States+i)
		for k := range reference {
			reference[k] += size * s.wave(i, k)
		}
	}
	if !sound || !s.Watch.Require(deadline.Linearize, deadline.Rollout) {
		return sound
	}
	s.QP.Scales.Expire()
	for _, i := range p.Live {
		if s.units[i] = 0; p.Rows[i].Binding() {
			s.units[i] = s.UsualMove(p.Rows[i].Output)
		}
	}
	stake, _ := s.Stake()
	squares, worst := s.passing()
	weight := (stake + s.shortfall()) / squares
	for round := 0; round < mostRounds && sound && worst > nearShare && weight > 0 && float.Finite(weight); round++ {
		for _, i := range p.Live {
			if unit := s.units[i]; unit > 0 {
				p.Rows[i].Soften(weight / (unit * unit))
			}
		}
		s.QP.Scales.Expire()
		sound = s.roughly(roundIterations) && !s.outdone()
		_, worst = s.passing()
		weight *= penaltyGrowth
	}
	p.Harden()
	s.QP.Scales.Expire()
	for _, i := range p.Live {
		if s.units[i] > 0 {
			s.QP.Set.Rows[i].Hold()
		}
	}
	return sound
}

// roughly solves from the reference, and reports whether that gave a plan.
func (s *Solver) roughly(iterations int) bool {
	if s.spent++; !s.Watch.Require(deadline.Rollout) || !s.Begin() {
		return false
	}
	result := s.Descend(roughShare*s.Tolerance, iterations)
	s.spent += result.Iterations
	return result.Status != ocp.Failed && result.Status != ocp.Unbounded
}

// outdone reports whether the iterate is on its way to the champion, which holds its limits.
func (s *Solver) outdone() bool { return !s.bar.failed && !s.bar.breached && s.nearChampion() }

// passing returns by how much the iterate passes the rows that have a unit: the sum of the squares, and the most.
func (s *Solver) passing() (squares, worst float64) {
	p := s.Problem
	for _, i := range p.Live {
		y, lower, upper := p.Span(&p.Rows[i], s.Current)
		for k := 0; k < len(y) && s.units[i] > 0; k++ {
			excess := ocp.Excess(y[k], lower[k], upper[k]) / s.units[i]
			squares, worst = squares+excess*excess, ocp.Larger(worst, excess)
		}
	}
	return squares, worst
}
