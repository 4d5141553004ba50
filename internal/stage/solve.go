package stage

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/tr"
)

const (
	// coldShare scales the tolerance of a solve that has no plan to start from.
	// No earlier solve has worked on its slow directions.
	coldShare = 1e-2
	// collapse is the fall in cost from one solve to the next which shows that the
	// last one started from a wild state, and left a plan not worth keeping.
	collapse = 1e-3
	// setback is the rise in cost after which a solve is not trusted.
	setback = 4
	// peakFade is what is left of the recent peak in cost after each solve. Noise
	// often quadruples a small cost, and seldom its peak.
	peakFade = 0.9
	// pileUp is the rise in cost against a curved limit which suggests that the
	// plan has stopped in front of an obstacle.
	pileUp = 1.5
)

// memory is what one solve leaves to the next, beside the reference and the gains.
type memory struct {
	warm     bool    // the reference is a plan
	gainless bool    // it was loaded, and has no gains yet
	lastCost float64 // its size
	peak     float64 // the largest recent size
	trough   float64 // the least size while a curved limit has held; 0 starts it afresh
	stake    float64 // the least size of an objective with prices, which may well be 0

	mismatch   float64 // by how much recent ratios have missed 1
	overshoots int     // solves left in which signals far from their targets are bent

	kept  bool // the pivots and couplings can serve another step
	stale bool // they have predicted badly, and should be renewed
	wary  int  // solves left that take only exact steps

	// Where a solve that was cut short is taken up.
	radius, resumedDamping float64
	midway                 bool // the inputs' modes are those of an unfinished search
	unchallenged           bool // the plan has yet to meet its rivals
}

// Solve plans from the state x, which must be finite. A zero deadline is none.
// Whatever the result, First then gives admissible inputs.
func (s *Solver) Solve(x []float64, deadline time.Time) Result {
	copy(s.start, x)
	s.watch.start(deadline)
	s.iterate = iterate{tolerance: s.problem.Tolerance, distrust: s.wary > 0}
	s.wary, s.overshoots = max(0, s.wary-1), max(0, s.overshoots-1)
	s.n, s.mismatch = s.horizon, min(1, s.mismatch+mismatchCreep)
	s.openBounds()
	if s.watch.expired {
		return s.improvise()
	}
	var result Result
	if s.warm && s.resume() {
		s.stale = s.stale || s.kicked() // kept factors describe the place that the plant has left
		result = s.descend(s.problem.MaxIterations)
	} else {
		result.Status = Failed
	}
	if result.Status == Failed {
		result = s.solveCold()
	} else {
		result = s.challengeWarm(result)
	}
	s.conclude(&result)
	s.watch.armed = false
	return result
}

// resume rolls out the plan from the new start, and reports whether it is of use.
func (s *Solver) resume() bool {
	if s.gainless {
		s.RestoreGains()
	}
	return s.begin() && !(s.here.size+s.noise() < collapse*s.lastCost)
}

// begin makes the rollout of the reference the current point, if it is finite.
func (s *Solver) begin() bool {
	s.admit()
	s.there = s.simulate(s.trial)
	if !float.Finite(s.there.cost) {
		return false
	}
	s.advance()
	return true
}

// admit makes the reference's inputs, and the bounds of a rollout, obey the rules.
func (s *Solver) admit() {
	if s.search != nil {
		s.search.admit()
	}
}

// descend runs the trust-region loop from the current point, and leaves the
// plan in the reference.
func (s *Solver) descend(iterations int) Result {
	s.damping, s.lastGain, s.stepPending = s.resumedDamping, 0, false
	s.negligible = s.tolerance*s.here.size + s.noise()
	s.rangeScales()
	if s.midway {
		s.refitFirstModes()
	} else {
		s.classify(s.reference) // what the rollout's feedback has let go is a poor guess
	}
	s.ageLimits()
	loop := tr.Loop{Absolute: 1, Radius: s.radius, MaxIterations: iterations}
	s.radius, s.resumedDamping = math.Inf(1), 0
	out, _ := loop.Run(s.model)
	result := Result{Status: Stalled, Iterations: out.Iterations}
	switch {
	case out.Status == tr.Converged:
		result.Status = Converged
	case out.Status == tr.Failed:
		result.Status = Failed
	case s.watch.expired:
		result.Status = Deadline
	case out.Status == tr.IterationLimit:
		result.Status = IterationLimit
	}
	s.midway = s.search == nil && s.n == s.horizon && result.Status == Deadline && s.hurried
	if s.search == nil && (result.Status == Deadline || result.Status == IterationLimit) {
		// Without this, a solve with time for one trial would try the same step for ever.
		s.radius, s.resumedDamping = 1.5*out.Radius, s.damping/2
	}
	if !s.stepPending || result.Status != Converged && result.Status != Deadline {
		copy(s.reference, s.current)
	}
	return result
}

// conclude names the fault, and keeps what the next solve needs.
func (s *Solver) conclude(result *Result) {
	result.Fault = s.fault
	if result.Status == Failed {
		if s.forget(); s.watch.expired && s.fault.Cause == NoFault {
			result.Status = Deadline
		}
		return
	}
	if breach := s.breach(s.current, false); breach.Cause != NoFault {
		result.Fault = breach
		if result.Status == Converged || result.Status == Stalled {
			result.Status = Infeasible
		}
	}
	s.peak = larger(peakFade*s.peak, s.here.size)
	if s.trough == 0 || s.here.size < s.trough || !s.curvedLimitHolds() {
		s.trough = s.here.size
	}
	s.warm, s.lastCost, s.hasFallback = true, s.here.size, true
	copy(s.fallback, s.reference[s.nx*s.stride:])
}

// improvise answers without integrating, by the plan's feedback at the start.
func (s *Solver) improvise() Result {
	s.watch.armed = false
	if !s.warm {
		s.fallBack()
		return Result{Status: Deadline}
	}
	s.admit()
	u := s.z[s.nx:s.nz]
	s.Feedback(u, s.start)
	for _, v := range u {
		if !float.Finite(v) {
			s.fallBack()
			return Result{Status: Deadline}
		}
	}
	s.setColumn(s.reference, 0, 0, s.start)
	s.setColumn(s.reference, s.nx, 0, u)
	return Result{Status: Deadline}
}

// Shift moves the plan on by a number of stages. Its last stage is repeated.
func (s *Solver) Shift(stages int) {
	n := s.horizon
	if stages <= 0 {
		return
	}
	for i := 0; i < s.nu && s.hasFallback; i++ {
		slide(s.row(s.fallback, i, n), stages)
	}
	if stages >= n && n > 1 || stages > n {
		s.forget()
	}
	if !s.warm {
		return
	}
	for j := range s.nx {
		slide(s.row(s.reference, j, n+1), stages)
	}
	for i := range s.nu {
		slide(s.row(s.reference, s.nx+i, n), stages)
		slide(s.row(s.force.v, i, n), stages)
		if s.midway {
			slide(s.outputs[s.nx+i].mode[:n], stages)
		}
		if !s.kept {
			slide(s.row(s.give.v, i, n), stages)
		}
	}
	// Kept factors stay in place: they depend on the distance to the end of the
	// horizon more than on the trajectory.
	if size := s.nu * s.width; !s.kept && stages < n {
		copy(s.coupling, s.coupling[stages*size:n*size])
		for k := n - stages; k < n-1; k++ {
			copy(s.coupling[k*size:][:size], s.coupling[(n-1)*size:])
		}
	}
	for _, j := range s.limited {
		if o := &s.outputs[j]; o.engaged {
			slide(o.mode[o.first:][:n], stages)
			slide(o.multiplier[o.first:][:n], stages)
		}
	}
}

// slide moves a row towards its start, and repeats its last entry.
func slide[T any](row []T, by int) {
	last := row[len(row)-1]
	for k := copy(row, row[min(by, len(row)):]); k < len(row); k++ {
		row[k] = last
	}
}

// extend lengthens a plan of from stages to one of to, by holding its last
// state with its last input and, if wanted, its last gains.
func (s *Solver) extend(from, to int, feedback bool) {
	size := s.nu * s.width
	for k := from; k < to; k++ {
		for j := range s.nx {
			s.reference[j*s.stride+k+1] = s.reference[j*s.stride+from]
		}
		for i := range s.nu {
			at := i*s.stride + k
			s.reference[s.nx*s.stride+at] = s.reference[s.nx*s.stride+at-1]
			s.fallback[at], s.force.v[at] = s.fallback[at-1], s.force.v[at-1]
			if s.give.v[at] = 0; feedback {
				s.give.v[at] = s.give.v[at-1]
			}
		}
		copy(s.coupling[k*size:][:size], s.coupling[(k-1)*size:])
	}
	for _, j := range s.limited {
		o := &s.outputs[j]
		clear(o.mode[min(from, to)+o.first:])
		clear(o.multiplier[min(from, to)+o.first:])
	}
}
