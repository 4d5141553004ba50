package starts

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// A warm solve begins no rival once it has spent warmBudget iterations on them.
	warmBudget = 8
	// A rival that is not yet ahead after so many iterations is given up.
	coldPatience = 30
	warmPatience = 15
	// So is one that is behind by hopeRatio times what it has left to gain, or whose
	// states are all within sameShare of their travel from the champion's.
	// And so is one that cannot hold the limits, even linearized, where the champion holds them,
	// and in mostFruitless steps has not cut its violation to fruitShare of its least.
	mostFruitless = 8
	fruitShare    = 0.9
	hopeRatio     = 10
	sameShare     = 0.1
)

// standing is what a rival has to beat.
type standing struct {
	failed, breached bool
	margin           float64 // a gain that is not worth a change of plan

	violation float64 // the rival's least
	fruitless int     // its steps since then
}

// challenge tries the starts that are due, and returns the result of the best plan.
func (s *Solver) challenge(result ocp.Result, reasons trigger, isCold bool) ocp.Result {
	s.displaced = false
	for i := 0; i < len(table) && reasons != 0; i++ {
		if table[i].when&reasons != 0 {
			s.due |= 1 << i
		}
	}
	if s.due == 0 || s.Convex() && result.Status != ocp.Failed {
		s.due = 0
		return result
	}
	// A plan is not called infeasible, or left far worse than the last, while a start is left that might do better.
	urgent := isCold || reasons&hard != 0
	limit, spanned := result.Iterations+warmBudget, false
	for i := 0; i < len(table) && (urgent || result.Iterations < limit || result.Status == ocp.Infeasible); i++ {
		if s.due&(1<<i) == 0 {
			continue
		}
		if !s.Watch.Require(deadline.Linearize, deadline.Pass, deadline.Rollout) {
			break
		}
		_, margin := s.Stake()
		s.bar = standing{failed: result.Status == ocp.Failed, breached: result.Fault.Cause == ocp.LimitPassed, margin: margin, violation: math.Inf(1)}
		if !spanned {
			if s.findSpans(s.bar.failed); !s.Watch.Require(deadline.Linearize, deadline.Pass, deadline.Rollout) {
				break
			}
			spanned = true
		}
		s.due &^= 1 << i
		result = s.rival(result, table[i].start, isCold)
	}
	if result.Fault.Cause != ocp.LimitPassed { // starts that have cured a plan are worth trying at once next time
		s.infeasibleWait = backoff{}
	}
	if reasons&hard != 0 { // feedback that varies so along the plan must move with it, which kept factors do not
		s.Distrust()
	}
	return result
}

// rival solves from another start, and keeps the better of the two plans.
func (s *Solver) rival(champion ocp.Result, start func(*Solver) bool, isCold bool) ocp.Result {
	p := s.Problem
	s.Save(s.champion)
	p.Prepare(p.End)
	if s.Warm, s.spent = false, 0; isCold && champion.Status != ocp.Converged && champion.Status != ocp.Infeasible {
		s.ForgetMoves() // it may have run wild, and would lend the rival a vast tolerance
	}
	if start(s) && s.Watch.Require(deadline.Rollout) && s.Begin() {
		patience := warmPatience
		if isCold {
			patience = coldPatience
		}
		s.Abandon = s.hopeless
		result := s.Descend(s.Tolerance, s.patience(patience))
		s.Abandon = nil
		s.spent += result.Iterations
		// One that is ahead only because it passes a limit has yet to show that it can hold it.
		if result.Fault.Cause == ocp.LimitPassed && result.Status != ocp.Infeasible && s.promises() {
			result.Iterations = 0
			result = s.finish(result, s.Tolerance)
			s.spent += result.Iterations
		}
		if s.beats(result) {
			s.displaced, result.Iterations = true, champion.Iterations+s.spent
			return result
		}
	}
	s.Restore(s.champion)
	champion.Iterations += s.spent
	return champion
}

// isHopeless reports whether a rival that is behind will stay so: it is closing in on a minimum with
// too little left to gain, or on the champion's own.
func (s *Solver) isHopeless(left float64) bool {
	p := s.Problem
	if s.bar.failed || s.bar.breached {
		return false
	}
	if s.Yielding() == 0 {
		s.bar.fruitless = 0
	} else if _, violation := s.Breach(); violation < fruitShare*s.bar.violation {
		s.bar.violation, s.bar.fruitless = violation, 0
	} else if s.bar.fruitless++; s.bar.fruitless >= mostFruitless {
		return true
	}
	if behind := p.Change(s.champion.Current, s.Current); behind <= 0 || behind > hopeRatio*left {
		return behind > 0
	}
	return s.nearChampion()
}

// nearChampion reports whether the iterate's states are all near the champion's.
func (s *Solver) nearChampion() bool {
	p := s.Problem
	for j := range p.States {
		if p.Distance(j, s.Current, s.champion.Current) > sameShare*p.Range(s.champion.Current, j) {
			return false
		}
	}
	return true
}

// promises reports whether an unfinished rival is ahead in its objective, or in its violation.
func (s *Solver) promises() bool {
	if s.bar.fruitless >= mostFruitless {
		return false
	}
	return s.bar.failed || s.Problem.Change(s.champion.Current, s.Current) < -s.bar.margin || s.bar.breached && s.moreViolation(s.Current) < 0
}

// beats reports whether the iterate, with its result, is a better plan than the champion.
func (s *Solver) beats(result ocp.Result) bool {
	breached := result.Fault.Cause == ocp.LimitPassed
	switch {
	case result.Status == ocp.Failed || result.Status == ocp.Unbounded:
		return false
	case s.bar.failed || s.bar.breached != breached:
		return s.bar.failed || s.bar.breached
	case breached:
		if more := s.moreViolation(s.Current); more < -0.01 || more > 1e-6 {
			return more < 0
		}
	}
	return s.Problem.Change(s.champion.Current, s.Current) < -s.bar.margin
}

// moreViolation compares y with the champion. For each hard row, it adds the difference
// of their violations over the sum, which has no unit.
func (s *Solver) moreViolation(y []float64) (more float64) {
	p := s.Problem
	for _, i := range p.Live {
		r, ours, theirs := &p.Rows[i], 0.0, 0.0
		for k := r.First; k < r.End(p.N) && r.Binding(); k++ {
			at := r.Output*p.Stride + k
			ours, theirs = ours+r.Excess(k, y[at]), theirs+r.Excess(k, s.champion.Current[at])
		}
		if ours+theirs > 0 {
			more += (ours - theirs) / (ours + theirs + 1e-3*p.Range(y, r.Output))
		}
	}
	return more
}
