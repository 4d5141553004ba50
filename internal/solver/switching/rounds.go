package switching

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
)

// With the usual effort, a solve that has a feasible plan to start from gets one
// round, and any other coldRounds. Each doubling of the effort adds one.
const coldRounds, mostRounds = 4, 8

const (
	// surprise is the rise in the stake, over its recent peak, that shows the last plan to be lost.
	surprise = 2
	// Once in auditEvery solves, a plan that was only ever changed in small ways meets a forward search.
	auditEvery = 32
	// steeringStiffness is the least that a guide has for continuous inputs, which would else jump from limit to limit.
	steeringStiffness = 0.5
)

// search settles the admitted reference, and then looks for better patterns.
func (s *Solver) search(cold bool) {
	if s.discrete || !cold && (s.condenser == nil || s.wary > 0 || len(s.rules.Penalties) > 0) {
		s.settle(s.MaxIterations)
	} else { // a search is about to move the continuous inputs anyway
		s.roll(false)
		s.candidate.result, s.iterations = ocp.Result{Status: ocp.IterationLimit, Residuals: ocp.Unmeasured}, 1
	}
	s.adopt()
	if cold = cold || s.incumbent.broken(); cold && !s.discrete && (!s.choices || !s.descends()) {
		s.roundGuide()
	}
	if s.choices {
		if s.settled() {
			s.isNew(s.incumbent.inputs[:s.Problem.N*s.Problem.Driven])
		}
		s.runRounds(cold)
	}
	if !s.measured && !s.incumbent.broken() {
		s.linearize(s.Shooter, s.incumbent.y, nil)
	}
	s.finish()
}

func (s *Solver) settled() bool { return s.incumbent.result.Status != ocp.IterationLimit }

// finish settles the incumbent, if that has yet to be done.
func (s *Solver) finish() {
	if !s.settled() && !s.incumbent.broken() && !s.late() {
		s.recall()
		s.admit()
		s.try()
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
}

func (s *Solver) runRounds(cold bool) {
	rounds := 1 + s.rounds
	if cold && s.descends() {
		rounds++
	} else if cold {
		rounds += coldRounds - 1
	}
	for round := 0; !s.late(); round++ {
		done := false
		if s.discrete {
			done = s.discreteRound(round, cold, rounds < 1)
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
func (s *Solver) discreteRound(round int, cold, hurried bool) (done bool) {
	if !s.takeGuide() {
		return true
	}
	if round == 0 && cold && (s.forward(narrowPass, 1) || hurried && s.incumbent.violation == 0) {
		return true
	}
	with := s.passOf(round)
	if round == 0 && !s.curved() { // then few stages leave few plans near the best
		if width := max(int(widthPerStage*float64(s.Problem.N)*s.breadth), narrowPass.width); width < with.width {
			with = pass{width: width, scouts: 0.1, whole: true}
		}
	}
	return s.forward(with, 1)
}

// mixedRound is discreteRound where some input is continuous.
func (s *Solver) mixedRound(round int, cold bool) (done bool) {
	first := cold && (round == 0 || !s.descends())
	if first {
		s.mixedForward(round, cold)
	}
	found := s.branch(round)
	if !s.measured { // the incumbent is judged by the first model
		s.takeGuide()
	}
	doubted := found <= misled || s.wary > 0 || s.incumbent.violation > 0 ||
		found == open && (s.restrained || s.stake > surprise*s.peak || s.solves%auditEvery == auditEvery-1)
	before := s.wins
	if !cold && round == 0 && s.incumbent.violation > 0 {
		s.roundGuide()
	}
	if !first && doubted && s.mixedForward(round, cold) || s.wins > before {
		found = s.branch(round)
	}
	if s.Shooter.Affine && !s.solved {
		s.relax() // for the lower bound
	}
	return found == covered && s.incumbent.violation == 0 && (s.Shooter.Affine || !cold || round > 0)
}

// mixedForward runs a beam search, about the relaxed plan and the incumbent by turns.
// It reports whether that found a better plan.
func (s *Solver) mixedForward(round int, cold bool) (won bool) {
	before, tries, with := s.wins, 1, s.passOf(round)
	if s.restrained && (cold || s.condenser != nil) || s.incumbent.violation > 0 {
		tries = 2
	}
	if !s.takeGuide() {
		return false
	}
	if (round+s.solves)%2 == 1 && s.condenser == nil && s.incumbent.violation == 0 {
		s.guideByIncumbent()
	}
	if with.stiffness += steeringStiffness; s.descends() {
		with.stiffness, with.scouts = 0, 0.1
	}
	s.forward(with, tries)
	return s.wins > before
}

// descends reports whether the problem is one on which changes of a few modes at a
// time soon end near the best pattern: no limit or restraint stands in their way.
func (s *Solver) descends() bool {
	for _, i := range s.Problem.Live {
		if s.Problem.Rows[i].Kind == ocp.Hard {
			return false
		}
	}
	return s.condenser != nil && !s.restrained && s.wary == 0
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
