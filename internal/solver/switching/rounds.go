package switching

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
)

// With the usual effort, a solve that has a feasible plan to start from gets one
// round, and any other coldRounds. Each doubling of the effort adds one.
const coldRounds, mostRounds = 4, 10

// surprise is the rise in the stake, from one solve to the next, that shows the last plan to be lost.
const surprise = 2

// search settles the admitted reference, and then looks for better patterns.
func (s *Solver) search(cold bool) {
	if cold {
		s.roll(false)
		s.candidate.result, s.iterations = ocp.Result{Status: ocp.IterationLimit, Residuals: ocp.Unmeasured}, 1
	}
	if !cold || s.discrete {
		s.settle(s.MaxIterations)
	}
	s.adopt()
	if cold = cold || s.incumbent.broken(); cold && !s.discrete {
		s.roundGuide()
	}
	if s.choices {
		s.isNew(s.incumbent.inputs[:s.Problem.N*s.Problem.Driven])
		s.runRounds(cold)
	}
	if !s.measured && !s.incumbent.broken() {
		s.linearize(s.Shooter, s.incumbent.y, nil)
	}
}

// roundGuide tries the nearest pattern to the relaxed plan, with that plan's feedback.
func (s *Solver) roundGuide() {
	if s.takeGuide() && s.relaxed.Warm {
		copy(s.Reference, s.guide)
		s.Model.Policy.Set(s.relaxed.Model.Policy)
		s.admit()
		s.try()
	}
	if s.incumbent.result.Status == ocp.IterationLimit && !s.incumbent.broken() && !s.late() {
		s.recall()
		s.admit()
		s.try()
	}
}

func (s *Solver) runRounds(cold bool) {
	rounds := 1 + s.rounds
	if cold {
		rounds = coldRounds + s.rounds
	}
	for round := 0; !s.late(); round++ {
		done := false
		if s.discrete {
			done = s.discreteRound(round, rounds)
		} else {
			done = s.mixedRound(round, cold)
		}
		// No plan is called infeasible for want of effort, unless the relaxed one is too.
		hope := s.incumbent.violation > 0 && s.outcome.Status != ocp.Infeasible && round+1 < coldRounds
		if done || round+1 >= rounds && !hope {
			return
		}
	}
}

// discreteRound runs a round where every input has levels, and reports whether more are of no use.
func (s *Solver) discreteRound(round, rounds int) (done bool) {
	if !s.takeGuide() {
		return true
	}
	if round == 0 && (s.forward(narrowPass, 1) || rounds < 1 && s.incumbent.violation == 0) {
		return true
	}
	return s.forward(s.passOf(round), 1)
}

// mixedRound is discreteRound where some input is continuous.
func (s *Solver) mixedRound(round int, cold bool) (done bool) {
	forward := func() (won bool) {
		before, tries := s.wins, 1
		if cold || s.condenser != nil {
			tries = 2
		}
		if s.takeGuide() {
			s.forward(s.passOf(round), tries)
		}
		return s.wins > before
	}
	if cold {
		forward()
	}
	last := s.stake
	found := s.branch(round)
	local := found == open && (s.restrained() || s.stake > surprise*last) // changes of a few modes may not do
	if !cold && (found <= misled || s.incumbent.violation > 0 || local || s.wary > 0) && forward() {
		found = s.branch(round)
	}
	if s.Shooter.Affine && !s.solved {
		s.relax() // for the lower bound
	}
	return found == covered && s.incumbent.violation == 0 && (s.Shooter.Affine || !cold || round > 0)
}

// restrained reports whether some input's switches tie its stages together, which
// changes of a mode or two at a time cope badly with.
func (s *Solver) restrained() bool {
	for i := range s.rules.Inputs {
		if in := &s.rules.Inputs[i]; in.Switches || in.Levels != nil {
			return true
		}
	}
	return false
}

// linearize makes the model that about the trajectory y, for a shooter with some multipliers
// of its rows, or none. The first model of a solve gives the scales for all of it.
func (s *Solver) linearize(shooter *shoot.Shooter, y []float64, multipliers [][]float64) {
	m := s.model
	shooter.Prepare(y)
	shooter.Linearize(y)
	m.load(shooter, y, multipliers)
	if s.guided = false; !s.measured {
		s.measured = true
		s.measure(y)
		s.judge(&s.incumbent)
	}
	for j, from := range m.sources {
		if from.row < 0 || m.Soft[j] || !m.Limited(j) {
			continue
		}
		// Half the allowance: the searches and the rollouts round differently.
		for k, allowed := 0, s.allowance(j, y)/2; k < len(m.Stages); k++ {
			m.Stages[k].Lower[j] -= allowed
			m.Stages[k].Upper[j] += allowed
		}
	}
}

// measure gives the model its scales.
func (s *Solver) measure(y []float64) {
	m, prices := s.model, 0.0
	for i := range s.rules.Inputs {
		in, limits, j := &s.rules.Inputs[i], &s.rules.Ranges[i], m.States+i
		if in.Levels == nil {
			limits.Span = s.span(i, y)
		}
		m.Scale[j], m.Movable[j], m.L1[i] = limits.Span, in.Levels == nil, in.L1
		prices += in.L0 + in.SwitchPrice + in.StartPrice/2
	}
	m.Measure(prices)
}

// span returns how far a continuous input may usefully move: across its limits, unless
// those are far wider than anything that it does in y, or could pay for.
func (s *Solver) span(i int, y []float64) float64 {
	const wide = 10
	p, in, j := s.Problem, &s.rules.Inputs[i], s.Problem.States+i
	usual := max(p.Range(y, j), in.DeadZone)
	if len(in.Modes) > 1 || in.Penalized || in.L1 > 0 { // zero is a value like no other
		usual = max(usual, math.Abs(y[j*p.Stride]))
	}
	if weight, _ := p.Totals(j); weight > 0 {
		cost := in.L0 + in.SwitchPrice + in.StartPrice
		p.Objective(y, s.squares)
		for output, squares := range s.squares {
			if s.Shooter.Reachable[output] {
				cost += squares
			}
		}
		usual = max(usual, math.Sqrt(cost*float64(p.N)/weight)/wide)
	}
	lo, hi := s.rules.Hull(i)
	for _, span := range [...]float64{min(hi-lo, wide*usual), hi - lo} {
		if span > 0 && span <= math.MaxFloat64 {
			return span
		}
	}
	return 1
}
