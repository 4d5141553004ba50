package quasinewton

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/tr"
)

const (
	// mostInsistence bounds the steps that are made only for the first inputs' sake.
	mostInsistence = 8
	// Under a row's penalty the model is too stiff in many directions, and its step hides how far those inputs have
	// yet to move. The measure of stationarity does not, so such steps then go on until it is insistedShare of its tolerance.
	insistedShare = 0.25
	// Up to blurFactor times the noise, the bound on what is left to gain may be all rounding.
	blurFactor = 1e4
	// The multipliers move once a step would gain less than innerShare of what their move does.
	innerShare = 1e-2
	// runawayFactor is by how much steps must outgrow a solve's first, for the problem to count as unbounded.
	runawayFactor = 1e15
)

// descent is the state of one solve.
type descent struct {
	tolerance  float64
	inner      float64 // innerShare, or less once that has proved too rough
	iterations int
	residuals  ocp.Residuals
	fault      ocp.Fault

	begun      bool // current is a finite trajectory from the start
	sufficient bool // its stationarity meets the tolerance
	settling   bool // the multipliers have done what they can
	insisted   int
	firstStep  float64 // the length of the first accepted step
	proposal   tr.Proposal
}

// model is the solver as a [tr.Model]. The loop sees only changes of the merit function, so its objective is 0.
type model Solver

// Propose measures stationarity by a proximal-gradient step, and then minimizes the quasi-Newton model.
func (m *model) Propose(radius, _ float64) (tr.Proposal, error) {
	s := (*Solver)(m)
	g, q := &s.gauge, &s.sub
	s.weigh()
	left := s.leftToGain()
	s.proposal.Predicted, s.proposal.Length = q.solve(s.Problem.InputRows(s.current), s.gradient, radius)
	whole := s.proposal.Length < radius/2 || left == 0
	if whole && s.proposal.Predicted <= g.noise && left <= blurFactor*g.noise { // no rollout could tell what the step does
		left = min(left, s.proposal.Predicted)
	}
	s.residuals.Stationarity = left * s.tolerance / g.negligible
	s.proposal.Stationarity = math.Sqrt(left / g.negligible)
	s.sufficient = s.proposal.Stationarity <= 1
	switch update := s.pendingUpdate(); {
	case update > 0 && whole: // the multipliers are about to move, and only their error counts
		s.proposal.Stationarity = math.Sqrt(s.proposal.Predicted / (s.inner*update + g.noise))
	case s.sufficient && s.insisted < mostInsistence && s.proposal.Predicted > g.noise:
		if slices.ContainsFunc(s.limits, func(l limit) bool { return l.penalty != 0 }) {
			s.proposal.Stationarity /= insistedShare
		}
		s.insisted, s.proposal.Stationarity = s.insisted+1, max(s.proposal.Stationarity, s.firstMove())
	}
	return s.proposal, nil
}

// Try returns the change of the merit function. It takes the gradient too, so that one which is not finite rejects the step.
func (m *model) Try() float64 {
	s := (*Solver)(m)
	p := s.Problem
	if s.watch.Done(deadline.Pass); !s.watch.Require(deadline.Rollout, deadline.Linearize, deadline.Sweep, deadline.Pass) {
		return math.NaN()
	}
	copy(p.InputRows(s.trial), s.sub.point)
	s.rollout(s.trial)
	change := p.ChangeWithoutRows(s.current, s.trial) + s.limitsChange(s.current, s.trial)
	if change < 0 {
		if s.prepare(s.trial); !s.differentiate(s.candidate, s.trial) {
			return math.NaN()
		}
	}
	return change
}

// Judge moves to an accepted step, and learns its curvature.
func (m *model) Judge(accepted bool, ratio float64) tr.Status {
	s := (*Solver)(m)
	p := s.Problem
	if s.watch.Expired() {
		return tr.TimeLimit
	}
	if s.Observe != nil {
		s.Observe(sqp.Iteration{Objective: p.Objective(s.current, s.gauge.squares), Residuals: s.residuals, Share: 1, Ratio: ratio, Accepted: accepted})
	}
	if !accepted {
		if s.proposal.Predicted <= s.gauge.noise {
			return tr.Stalled
		}
		return tr.Running
	}
	s.gauge.record(s.current, s.trial)
	s.current, s.trial, s.gradient, s.candidate = s.trial, s.current, s.candidate, s.gradient
	s.residuals, s.sufficient = ocp.Unmeasured, false
	p.Objective(s.current, s.gauge.squares)
	if s.engageLimits() && (!s.watch.Require(deadline.Sweep) || !s.differentiate(s.gradient, s.current)) {
		return tr.Stalled
	}
	s.sub.learn(p.InputRows(s.trial), p.InputRows(s.current), s.candidate, s.gradient)
	if s.firstStep == 0 {
		s.firstStep = s.proposal.Length
	}
	if s.proposal.Length > runawayFactor*s.firstStep && s.runsAway() {
		return tr.Failed
	}
	return tr.Running
}

// runsAway looks for an input that the last step moved in earnest, with no limit ahead, and makes it the fault.
func (s *Solver) runsAway() bool {
	p := s.Problem
	from, to := p.InputRows(s.trial), p.InputRows(s.current)
	for i := range p.Inputs {
		for k := range p.N {
			at := i*p.Stride + k
			move := (to[at] - from[at]) * s.sub.scale[at] / s.proposal.Length
			if move > 0.5 && math.IsInf(p.Upper[at], 1) || move < -0.5 && math.IsInf(p.Lower[at], -1) {
				s.fault = ocp.Fault{Cause: ocp.Runaway, Output: p.States + i, Stage: k, Amount: math.Copysign(1, move)}
				return true
			}
		}
	}
	return false
}
