package switching

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/switching/condensed"
)

const (
	// A problem is condensed if it has up to mostVariables inputs over its horizon,
	// and an input meets at most mostGrowth times the curvature first as halfway through.
	mostVariables = 128
	mostGrowth    = 1e5
	mostRows      = 192
	// hardPrice is what passing a hard limit by its scale costs there, in stakes.
	hardPrice = 1e4
	// firstBudget is the work of the first round. It grows fourfold in each of the cold rounds, and then twofold.
	firstBudget = 100_000
	// A nonlinear plant is condensed afresh, about each better plan, up to mostModels times a round.
	mostModels = 4
	// A model that misses by wildMiss of the stake is about the wrong trajectory, and one within slightMiss is right.
	wildMiss, slightMiss = 0.2, 0.01
	// A plant that has fallen over no longer looks unstable, so that it was is remembered for warySolves.
	warySolves = 64
	// The doubt is the share of the stake by which a nonlinear plant's model may misjudge a pattern.
	leastDoubt, mostDoubt = 0.06, 0.25
)

// verdict is what a search on the condensed problem has shown.
type verdict uint8

const (
	unfit   verdict = iota // the problem cannot be condensed
	misled                 // the model was far from the truth
	open                   // the budget ran out
	covered                // no better pattern is to be had on the model, and it was near the truth
)

// branch runs one round of branch and bound about the incumbent.
func (s *Solver) branch(round int) verdict {
	p, c := s.Problem, s.condenser
	if c == nil || s.incumbent.broken() {
		return unfit
	}
	affine, found := s.Shooter.Affine, open
	for pass := range mostModels {
		s.linearize(s.Shooter, s.incumbent.y, nil)
		stake := s.model.Stake() + s.incumbent.charges
		slack := 1e-4
		if s.incumbent.violation > 0 {
			slack = 0
		}
		if c.Pose(hardPrice*(stake+s.model.Swing), slack); !(c.Growth() <= mostGrowth) {
			s.wary = warySolves
			return unfit
		}
		s.stake = stake
		c.Before, c.Stop, c.Tolerance, c.Margin = s.History, s.late, s.tolerance*stake, 0
		if !affine {
			c.Margin = max(s.doubt, leastDoubt) * stake
		}
		c.Budget, c.Restart = firstBudget<<(round+min(round, coldRounds-1)), round > 0 || s.incumbent.violation > 0
		c.Deepen = round%2 == 1 && s.incumbent.violation == 0 && pass == 0
		if pass > 0 { // it only adjusts what the last found
			c.Budget, c.Restart = firstBudget, s.incumbent.violation > 0
		}
		if p.N*p.Driven <= 16 { // it is worth finishing, and mostly ends early
			c.Budget *= 3
		}
		result := s.condensed.Solve(&c.Problem)
		if !result.Proven && (!c.Restart || len(c.Rows) == 0) { // the search's own error outweighs the model's
			result.Candidates = 1
		}
		won, miss, underrated := s.tryCandidates(result)
		s.doubt = min(max(0.9*s.doubt, 2*underrated/stake), mostDoubt)
		switch found = open; {
		case miss > wildMiss*stake:
			found = misled
		case result.Proven:
			found = covered
		}
		if !won || miss <= slightMiss*stake || s.late() {
			break
		}
	}
	return found
}

// tryCandidates tries the patterns that may beat the incumbent. It reports whether
// one did, the most by which the model misjudged any, and the most by which it underrated any.
func (s *Solver) tryCandidates(result condensed.Result) (won bool, miss, underrated float64) {
	p, c := s.Problem, s.condenser
	inputs, gained := s.proposal[:p.N*p.Driven], 0.0
	note := func(surplus float64) {
		if float.Finite(surplus) {
			miss, underrated = max(miss, math.Abs(surplus)), max(underrated, surplus)
		}
	}
	for rank := 0; rank < result.Candidates && !s.late(); rank++ {
		predicted := s.condensed.Candidate(inputs, rank) - gained
		if predicted < c.Tolerance-c.Margin && s.incumbent.violation == 0 || !s.isNew(inputs) {
			continue
		}
		s.away = true
		s.Model.Policy.Clear()
		s.scatter(s.Reference, inputs)
		s.confine(p.N)
		if rank > 0 { // a bare rollout may show that it has no chance
			s.roll(false)
			gain := s.gain()
			// Settling the continuous inputs may win back what the model got wrong.
			if note(gain - predicted); float.Finite(gain) && max(predicted, gain+math.Abs(gain-predicted))+c.Margin/2 < 0 {
				continue
			}
		}
		gain := s.try()
		note(gain - predicted)
		if gain > s.negligible() {
			if won = true; math.IsInf(gain, 1) {
				gain = predicted
			}
			gained, s.stake = gained+gain, max(s.stake-gain, 0)
		}
	}
	return won, miss, underrated
}
