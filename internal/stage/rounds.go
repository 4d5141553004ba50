package stage

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/switching/pattern"
	"github.com/proxmpc/proxmpc/tr"
)

const (
	// patternShare scales the tolerance for switching inputs, where a small gain can
	// be all that tells two quite different plans apart.
	patternShare  = 0.1
	discreteShare = 1e-3
	// hardPrice is what passing a hard limit by its own size costs, in objectives.
	hardPrice = 1e4
	// The search's budget for a window is baseBudget. A solve that expects to change
	// much has eagerBudget times that.
	baseBudget  = 100_000
	eagerBudget = 4
	laterShare  = 4
	// A solve turns eager, and tries a relaxed start, if its first plan costs upset
	// times the last solve's. Where it could not cover every pattern, it also does
	// if its best plan costs surprise times that, and otherwise once in eagerEvery.
	upset      = 10
	surprise   = 2
	eagerEvery = 32
	// The doubt is the share of the objective by which the model misjudges a pattern.
	firstDoubt  = 0.05
	mostDoubt   = 0.25
	mostCaution = 0.25
	// A model that is off by wildError of the objective is about the wrong trajectory.
	wildError = 0.2
	// A candidate gets polishIterations of the Solver. After a search that was cut
	// short, only mostPolished of them do.
	mostPolished     = 3
	polishIterations = 8
)

// round is where the linear model of a search is taken.
type round uint8

const (
	noRound        round = iota
	incumbentRound       // at the incumbent
	relaxedRound         // at the solution with the rules lifted
	rivalRound           // at a candidate that the model promised too much of
)

// quest is the state of one solve's search for patterns.
type quest struct {
	begun, priced bool
	eager         bool
	won           bool    // the last round changed the incumbent
	away          bool    // the current point is not the incumbent
	whole         bool    // the last cut had a single window
	proven        bool    // and covered every pattern
	expected      float64 // the size of the last solve's plan
	round         round
	due, done     [rivalRound + 1]bool
	listed        int // candidates
	negligible    float64
	damping       float64 // on inputs under a penalty
	error         float64 // of the last round's best prediction
	luck          float64 // the most by which one of its candidates beat the prediction
	tried         [32]uint64
	trials        int
}

// experience is what the search carries from solve to solve.
type experience struct {
	solves  int
	doubt   float64
	caution float64 // a least doubt
	size    float64
}

// candidate is a plan to try.
type candidate struct {
	y                []float64 // by the linear model; once tried, the true trajectory
	worth            worth
	predicted, merit float64
	changes          int
	key              uint64 // of its pattern
}

// Propose implements [tr.Model]. It runs rounds until one has candidates.
func (w *switching) Propose(radius, _ float64) (tr.Proposal, error) {
	s := w.s
	if !w.begun && !w.begin() {
		return tr.Proposal{}, errBroken
	}
	for w.listed = 0; w.listed == 0 && !s.watch.late() && w.nextRound(); {
		if !w.search(radius) {
			return tr.Proposal{}, errBroken
		}
	}
	proposal := tr.Proposal{Objective: w.incumbent.merit, Length: math.Inf(1)}
	if w.listed == 0 || s.watch.expired {
		if w.recall(); s.watch.expired || w.incumbent.status != Converged {
			proposal.Stationarity = math.Inf(1)
		}
		return proposal, nil
	}
	// A runner-up promises nothing, and any gain that it brings will do.
	proposal.Stationarity, proposal.Predicted = math.Inf(1), w.negligible+1e-12*math.Abs(w.incumbent.merit)
	if best := &w.candidates[0]; w.round == incumbentRound && best.changes > 0 && w.promised() {
		proposal.Length = float64(best.changes)
	}
	if w.promised() {
		proposal.Predicted = w.incumbent.merit - w.candidates[0].predicted
	}
	return proposal, nil
}

// promised reports whether the model expects the first candidate to gain.
func (w *switching) promised() bool {
	return w.candidates[0].predicted < w.incumbent.merit-w.negligible
}

// begin settles the continuous inputs on the first pattern, and plans the rounds.
func (w *switching) begin() bool {
	s := w.s
	status := w.polish(s.problem.MaxIterations)
	w.keep(status)
	w.begun, w.incumbent.merit = true, s.here.cost
	if !s.warm || w.solves == 0 {
		w.experience = experience{doubt: firstDoubt, caution: firstDoubt}
	}
	w.expected, w.due[incumbentRound] = w.size, true
	w.due[relaxedRound] = w.solves == 0 || s.here.size > upset*w.expected
	w.eager = w.due[relaxedRound] || w.solves == eagerEvery
	w.solves = w.solves%eagerEvery + 1
	w.doubt *= 0.9
	for _, j := range s.limited {
		w.price[j], w.deadband[j] = s.outputs[j].soft, 0
		if s.outputs[j].soft == 0 && !w.discrete {
			w.deadband[j] = s.allowance(j)
		}
	}
	w.remember(w.key(s.current))
	w.rescale()
	return status != Failed
}

// rescale sets the gain that is not worth a change of the incumbent.
func (w *switching) rescale() {
	s := w.s
	soft, _ := s.penalty(s.current)
	w.negligible = patternShare*s.tolerance*(s.here.size+soft) + s.noise()
	if w.discrete { // no iterations are at stake, so near ties are worth deciding
		w.negligible = discreteShare*s.tolerance*(s.here.size+soft) + s.noise()
	}
	w.size = s.here.size
}

// nextRound picks the round to run, if any is due.
func (w *switching) nextRound() bool {
	for _, r := range [...]round{rivalRound, relaxedRound, incumbentRound} {
		if w.due[r] {
			w.round, w.due[r], w.done[r] = r, false, true
			return true
		}
	}
	if w.suspect() {
		w.round, w.done[relaxedRound], w.eager = relaxedRound, true, true
		return true
	}
	return false
}

// suspect reports whether local changes may have left the incumbent far from the best.
func (w *switching) suspect() bool {
	if w.done[relaxedRound] || w.penalized {
		return false
	}
	s := w.s
	if breach := s.breach(w.incumbent.y, false); breach.Cause != NoFault && (w.whole || breach.Stage <= w.window.stages/2) {
		return true
	}
	return !w.proven && (w.eager && !w.whole || w.incumbent.worth.size > surprise*w.expected)
}

// search runs one round. It reports false if the incumbent has no finite model.
func (w *switching) search(radius float64) bool {
	s, changes := w.s, math.MaxInt32
	switch w.round {
	case relaxedRound:
		if !w.relax() {
			return true
		}
	case rivalRound:
		w.visit(w.candidates[0].y, w.candidates[0].worth)
		w.narrow(s.current, false)
	default:
		if w.away {
			w.recall()
		}
		w.narrow(s.current, false)
		changes = int(min(radius, math.MaxInt32))
	}
	if !w.linearizeSoundly() {
		return w.round != incumbentRound
	}
	s.damping = w.damping
	w.cut(changes)
	s.damping = 0
	return true
}

// linearizeSoundly makes sure of finite Jacobians at the current point, if it can.
func (w *switching) linearizeSoundly() bool {
	s := w.s
	if !s.linearized {
		s.linearize()
	}
	sound := func() bool {
		sum := 0.0
		for _, v := range s.dense.jacobians[:s.n*s.nx*s.width] {
			sum += v
		}
		for _, row := range s.signals.jacobian.of {
			for _, en := range row {
				for k := 0; k <= s.n && en.at >= 0; k++ {
					sum += s.signals.jacobian.rows[en.at+k]
				}
			}
		}
		return float.Finite(sum)
	}
	return sound() || s.repair() && sound()
}

// settle runs the Solver's own iteration within the present bounds.
func (w *switching) settle(iterations int) Status {
	s := w.s
	tolerance := s.tolerance
	s.model, s.tolerance = s, patternShare*tolerance
	status := s.descend(iterations).Status
	s.model, s.tolerance, s.stepPending, s.kind, s.damping = w, tolerance, false, noStep, 0
	return status
}

// polish settles the continuous inputs of the current point, and leaves its gains.
func (w *switching) polish(iterations int) Status {
	s, status := w.s, Converged
	if w.narrow(s.current, false) {
		status = w.settle(iterations)
	} else {
		clear(s.give.v)
		for _, j := range s.limited {
			s.outputs[j].release()
		}
	}
	if w.penalized && status != Failed && w.linearizeSoundly() {
		w.steer(s.current)
	}
	return status
}

// relax moves the current point to the solution with the rules lifted. It starts
// by steering back to the last plan, or by holding the plant where it is, which
// the incumbent may be unable to do.
func (w *switching) relax() bool {
	s := w.s
	w.relaxed = true
	w.widen()
	w.visit(w.incumbent.y, s.evaluate(w.incumbent.y))
	here := s.here
	copy(s.current, w.shifted)
	s.signals.evaluate(s.current, s.n+1)
	copy(s.reference, s.current)
	s.linearize()
	s.expandAll()
	s.riccati.factor()
	if s.there = s.simulate(s.trial); s.there.cost < here.cost {
		s.advance()
	} else {
		w.visit(w.incumbent.y, here)
	}
	tolerance := s.tolerance
	s.tolerance = s.problem.Tolerance / patternShare
	status := w.settle(s.problem.MaxIterations / 2)
	w.relaxed, s.tolerance = false, tolerance
	return status != Failed
}

// setPrices prices the hard limits for the rest of the solve, so high that no
// gain is worth passing one. swing is the size of a gain, for an incumbent that
// passes them already and may cost nothing.
func (w *switching) setPrices(swing float64) {
	s, size := w.s, w.incumbent.worth.size+w.negligible
	if s.breach(w.incumbent.y, false).Cause != NoFault || w.incumbent.worth.size == 0 {
		size += swing
	}
	if !(size > 1e-150) {
		size = 1
	}
	for _, j := range s.limited {
		if s.outputs[j].soft == 0 {
			extent := s.extent(j)
			if extent == 0 {
				extent = 1
			}
			w.price[j] = hardPrice * size / extent
		}
	}
	w.priced, w.incumbent.merit = true, w.merit(w.incumbent.y, w.incumbent.worth)
}

// merit returns the objective of y, with the prices of its limits.
func (w *switching) merit(y []float64, value worth) float64 {
	s, sum := w.s, value.cost
	for _, j := range s.limited {
		if slices.Contains(w.rules.Rates, j) {
			continue
		}
		o := &s.outputs[j]
		for k, v := range s.limitRow(y, j) {
			if excess := o.excess(v) - w.deadband[j]; excess > 0 {
				sum += w.priceAt(j, k+o.first) * excess
			}
		}
	}
	return sum
}

// priceAt returns the price of output j's limit at stage k. A long horizon is not
// searched well enough to meet every hard limit at once, so the near ones come
// first: later solves can still mend the far ones.
func (w *switching) priceAt(j, k int) float64 {
	if w.s.n <= fewVariables || w.s.outputs[j].soft > 0 {
		return w.price[j]
	}
	distance := float64(k) / 8
	return w.price[j] * (0.01 + 10/(1+distance*distance*distance*distance))
}

// margin returns how much worse than the best a pattern may look and yet be better.
// Until a round has been won, the last plan says more of the best one's size than
// the incumbent does.
func (w *switching) margin() float64 {
	size := w.incumbent.worth.size
	if w.trials <= 1 && w.expected > 0 {
		size = min(size, 1.2*w.expected)
	} else if w.trials > 1 { // a limit that is still broken makes the model's errors costly
		size += 4 * (w.incumbent.merit - w.incumbent.worth.cost)
	}
	return max(w.doubt, w.caution) * size
}

// weigh widens the margin while searches are cheap, and narrows it when they are
// not. The doubt alone is learned only from patterns that were tried.
func (w *switching) weigh(result pattern.Result) {
	if result.Proven && float64(result.Work) < w.rules.Effort*baseBudget/4 {
		w.caution = min(mostCaution, 1.5*w.caution+0.005)
	} else {
		w.caution /= 2
	}
}

// budget returns the work allowed for the window that starts at a stage. Later
// windows get less: the solves to come will pass over them many times.
// One that breaks a hard limit is as urgent as any.
func (w *switching) budget(from int, urgent bool) int {
	work := w.rules.Effort * baseBudget
	if w.s.n*w.s.nu <= fewVariables/2 { // it is worth finishing, and mostly ends early
		work *= 3
	}
	if w.eager || urgent {
		work *= eagerBudget
	}
	if !w.s.warm && w.whole && w.trials <= 2*len(w.candidates) {
		work *= eagerBudget
	}
	if from > 0 && w.round != relaxedRound && !urgent {
		work /= laterShare
	}
	return int(min(work, 1<<30))
}
