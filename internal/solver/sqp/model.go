package sqp

import (
	"errors"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
	"github.com/proxmpc/proxmpc/tr"
)

const (
	// A ratio below poorRatio raises the damping, and one above goodRatio lowers it.
	poorRatio    = 0.25
	goodRatio    = 0.7
	firstDamping = 0.03
	// usualMismatch is how far from 1 the ratios are taken to be until some are
	// seen. What was seen is trusted less by mismatchCreep with each solve.
	usualMismatch = 0.2
	mismatchCreep = 0.01
	// untriedLength is the most that an input may move, as a share of its travel, in a
	// step that is taken on trust.
	untriedLength = 0.1
	blindLength   = 0.5 // likewise, when there is no time to try it
	// rescaleLength is the length of a step after which the subproblem's scales are out of date.
	rescaleLength = 0.3
	// Feedback that holds a row exactly can saturate the inputs over a slight error. After a
	// poor step with held rows, gentleSolves solves use gentler feedback.
	gentleSolves = 16
	// A descent creeps if, after creepAfter steps, one gains less than creepShare of the stake.
	creepAfter = 6
	creepShare = 0.01
	// After redirectAfter rejections in a row, the direction is given up for a damped one.
	redirectAfter = 4
	// After settleAfter steps in a row that pass affine hard rows, their prices stop following the iterate.
	settleAfter = 3
	// Each step that only the subproblem's region stops is a thousand times as long as the
	// last. A solve that ends after fewestRunaways of them in a row is unbounded.
	fewestRunaways = 4
	mostRunaways   = 8
)

var errBroken = errors.New("the linearized model is not finite")

// run is the state of one solve.
type run struct {
	objective float64 // of the iterate
	tolerance float64
	fault     ocp.Fault
	residuals ocp.Residuals
	descent
	point
}

// descent is the state of one run of the loop.
type descent struct {
	damping        float64
	outcome        qp.Outcome
	accepted       int // steps
	last           lastStep
	worstMiss      float64
	lowest         float64
	slow           int  // steps that Gauss-Newton predicted badly
	insisted       int  // steps made only for the first stage's sake
	renewals       int  // of the kept factors
	cautious       bool // the steps left must be exact
	pending        bool // the reference is the iterate plus a step that was not tried
	foreseen       bool // and a witness vouches for its limits
	rejected       int
	watching, snag bool // for corners; and having found one
	yielding       int  // accepted steps in a row whose hard rows could not hold, even linearized
	runaways       int
	runaway        ocp.Fault
	flight         flight
}

// lastStep is what is known of the step that led to the iterate.
type lastStep struct {
	gain, miss float64 // its predicted gain, and how far its ratio was from 1
	restraint  float64
	first      float64 // the residual of its first inputs
	converging bool    // it was undamped, and promised less than the one before
	whole      bool
	minimized  bool // it was the whole of an undamped, exact step
}

// expected returns what may be left to gain after the step, or infinity if it does not say.
func (l lastStep) expected() float64 {
	if !l.whole || !l.converging {
		return math.Inf(1)
	}
	return l.gain
}

// point is what is known at the iterate.
type point struct {
	prepared, linearized, ranged bool
	rejections                   int

	kind      kind
	gain      float64 // what the whole step is predicted to gain
	restraint float64 // the most that the subproblem's proximal term has kept it from gaining
	length    float64
	withheld  float64 // what the inertia has, along its own direction
	restoring bool    // most of its gain is in the penalties, which damping would only drive up
	bend      float64 // the Hessian's part in the model's change
	share     float64 // of the step that was proposed
	predicted float64
}

// model is the Solver as [tr.Loop] sees it. The merit function is counted from the iterate.
type model Solver

// Propose implements [tr.Model]. The measure of stationarity is the largest residual over its tolerance.
func (m *model) Propose(radius, _ float64) (tr.Proposal, error) {
	s := (*Solver)(m)
	if s.pending, s.foreseen = false, false; s.kind == noStep {
		if measure := s.measureAfterStep(); measure <= 1 {
			return tr.Proposal{Stationarity: measure}, nil
		}
		if !s.direct() {
			if s.outcome == qp.Broken {
				return tr.Proposal{}, errBroken
			}
			return tr.Proposal{Stationarity: math.Inf(1)}, nil
		}
	}
	if s.rejections > 1 { // halving is slow where the model holds for a millionth of its step
		radius /= 4
	}
	if s.share, s.predicted = 1, s.gain; s.length > radius {
		s.share = radius / s.length
		s.predicted = s.aim(s.share)
	}
	measure := s.measure()
	if s.outcome != qp.Solved && !(s.predicted > s.gauge.negligible) && s.rejections < 2 {
		s.predicted = s.gauge.negligible // the model's word counts for little, so any gain will do
	}
	if measure > 1 && !s.Watch.Require(deadline.Rollout) {
		s.takeOnTrust()
		return tr.Proposal{Stationarity: measure}, nil
	}
	if s.rejections > 0 && s.predicted <= s.gauge.noise { // no trial could tell
		return tr.Proposal{Stationarity: measure}, nil
	}
	return tr.Proposal{Stationarity: measure, Predicted: s.predicted, Length: s.share * s.length}, nil
}

// takeOnTrust takes a step that there is no time to try: all of it if such steps
// have been good, and else a short part. Taking none would starve a controller
// whose deadlines are always this near.
func (s *Solver) takeOnTrust() {
	trusted := s.Warm && s.outcome == qp.Solved && s.mismatch < usualMismatch
	s.pending = s.rejections == 0 && s.QP.Runaway.Cause == ocp.NoFault && (trusted || s.accepted == 0)
	length := untriedLength
	if s.Warm {
		length = blindLength
	}
	if !trusted && s.share*s.length > length {
		s.aim(length / s.length)
	}
}

// Try implements [tr.Model]. A curved row leaves a step off its limit, and the
// penalty on that can undo a good step, so it is corrected if need be.
func (m *model) Try() float64 {
	s := (*Solver)(m)
	bent := s.kind == exactStep && !s.Shooter.Affine && s.QP.Set.Engaged(s.Problem)
	if bent && s.gentle > 0 && s.rejections == 0 && s.Watch.Fits(deadline.Pass, deadline.Rollout) {
		s.QP.Soften()
	}
	s.Rollout(s.trial)
	if s.Warm && s.kind == exactStep && s.share == 1 && !s.Shooter.Affine && len(s.Problem.Live) > 0 {
		s.testify(s.trial)
	}
	change := s.meritChange(s.trial)
	if !bent || -change > goodRatio*s.predicted && !s.lastButForLimits(-change) || !s.Watch.Fits(deadline.Pass, deadline.Rollout) {
		return change
	}
	if !float.Finite(change) {
		s.QP.Soften()
		return change
	}
	s.Reference, s.spare = s.spare, s.Reference
	if s.QP.Correct(s.Reference, s.trial, s.spare) {
		corrected := s.curvature.weights // free until the next linearization
		s.Rollout(corrected)
		if better := s.meritChange(corrected); better < max(change, -goodRatio*s.predicted) {
			s.trial, s.curvature.weights, change = corrected, s.trial, better
		}
	}
	s.Reference, s.spare = s.spare, s.Reference
	if -change < poorRatio*s.predicted {
		s.gentle = gentleSolves
	}
	return change
}

// lastButForLimits reports whether the trial, with some gain, would end the solve if it did not pass a limit.
func (s *Solver) lastButForLimits(gain float64) bool {
	if !s.Warm || s.share < 1 || math.Abs(gain-s.predicted)*math.Sqrt(s.leftover()) > 2*s.gauge.negligible {
		return false
	}
	violation, _, _ := s.rowResiduals(s.trial, s.Reference)
	return violation > 1
}

// Judge implements [tr.Model].
func (m *model) Judge(accepted bool, ratio float64) tr.Status {
	s := (*Solver)(m)
	if s.Observe != nil {
		s.Breach() // for the residual
		s.Observe(Iteration{
			Objective: s.objective, Residuals: s.residuals, Share: s.share, Ratio: ratio, Accepted: accepted,
			Passes: s.QP.Passes, Newton: s.newton > 0, Kept: s.kind == keptStep,
		})
		s.QP.Passes = 0
	}
	s.pending = false
	miss := ocp.Smaller(1, math.Abs(1-ratio))
	if s.predicted > 100*s.gauge.noise {
		s.mismatch = ocp.Larger(miss, s.mismatch/2)
	}
	s.worstMiss = max(s.worstMiss, miss)
	pinned := !(ratio > goodRatio) && s.kinks.pinLoose()
	if !pinned && s.kind == exactStep {
		s.chooseCurvature(accepted, ratio)
	}
	if accepted {
		s.accept(ratio, miss)
	} else {
		s.reject(pinned)
	}
	switch {
	case s.runaways >= mostRunaways, s.flight.decades >= mostDecades, s.snagged(), accepted && s.Abandon != nil && s.Abandon(s.last.expected()):
		return tr.Stalled
	case s.Watch.Expired():
		return tr.TimeLimit
	case accepted && s.Impatient && s.creeps():
		return tr.IterationLimit
	}
	return tr.Running
}

// creeps reports whether many steps have led to one that gains little, in a plan that holds its limits.
func (s *Solver) creeps() bool {
	if s.accepted <= creepAfter || s.last.gain > creepShare*s.gauge.stake {
		return false
	}
	_, violation := s.Breach()
	return violation == 0
}

func (s *Solver) accept(ratio, miss float64) {
	whole := s.share == 1
	s.last = lastStep{
		gain: s.gain, miss: miss, restraint: s.restraint + s.withheld, first: s.gauge.first, whole: whole, converging: s.gain < s.last.gain && s.damping+s.QP.Damping.Inertia < firstDamping,
		minimized: whole && s.kind == exactStep && s.outcome == qp.Solved && s.damping == 0 && s.Problem.Lifted() == 0 &&
			s.QP.Runaway.Cause == ocp.NoFault,
	}
	switch {
	case s.kind == keptStep:
		s.factors.stale = s.outworn(miss / keptMismatch)
	case s.restoring:
	case ratio < poorRatio || s.share < 0.2:
		s.dampen()
	case ratio > goodRatio && whole:
		s.damping, s.QP.Damping.Inertia = lower(s.damping), lower(s.QP.Damping.Inertia)
	}
	if runaway := s.QP.Runaway; s.kind == exactStep && runaway.Cause != ocp.NoFault && whole {
		s.runaways, s.runaway = s.runaways+1, runaway
		s.QP.Scales.Widen(runaway.Output - s.Problem.States)
	} else if s.QP.Runaway.Cause == ocp.NoFault {
		s.runaways = 0
	}
	if s.accepted > 0 || !s.Warm { // so that a usual warm solve pays nothing for it
		s.flight.follow(&s.gauge, s.Current, s.trial)
	}
	if s.yielding++; s.kind != exactStep || !s.QP.Set.Yields(s.Problem) {
		s.yielding = 0
	}
	s.QP.Scales.Settled = s.yielding >= settleAfter && s.Shooter.Affine
	if s.accepted++; (!s.Warm || s.accepted > 2) && (s.share*s.length > rescaleLength || s.Shooter.Affine) {
		s.QP.Scales.Expire()
	}
	s.gauge.record(s.Current, s.trial)
	s.advance()
	s.objective = s.Problem.Objective(s.Current, s.gauge.squares)
}

func lower(damping float64) float64 {
	if damping /= 4; damping < firstDamping/100 {
		return 0
	}
	return damping
}

// dampen shortens the steps to come: by the Hessian's own size where the model has it, and else evenly.
func (s *Solver) dampen() {
	inertia := &s.QP.Damping.Inertia
	if s.newton > 0 {
		*inertia = ocp.Larger(firstDamping, 4**inertia)
	}
	if s.newton == 0 || *inertia > 1 || !s.Shooter.LinearStep && !s.Shooter.OffersStepCurvature() {
		s.damping = ocp.Larger(firstDamping, 4*s.damping)
	}
}

func (s *Solver) reject(pinned bool) {
	s.rejections++
	s.rejected++
	s.last.minimized = false
	s.gauge.measureRounding(s.Current, s.Shooter.Linear)
	switch {
	case pinned:
		s.kind = noStep
	case s.kind == keptStep && !s.linearized && s.renewable():
		s.kind, s.factors.stale = noStep, true
		s.QP.Set.Classify(s.Problem, s.Current)
	case s.kind == keptStep && s.linearized && s.rejections > 2:
		s.kind, s.cautious = noStep, true
	case s.kind == exactStep && s.rejections%redirectAfter == 0 && s.Watch.Fits(deadline.Pass, deadline.Pass, deadline.Rollout):
		s.kind = noStep
		s.dampen()
		s.dampen()
	}
}
