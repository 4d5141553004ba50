package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
)

// Where the undamped model has no minimum along a step, it is taken to gain mostWithheld times the damping's term more.
const mostWithheld = 100

// kind says where a step came from.
type kind uint8

const (
	noStep kind = iota
	exactStep
	keptStep
)

// direct computes the whole step at the iterate, and aims the reference at its end.
// It reports false if there was no time, or the model is broken.
func (s *Solver) direct() bool {
	s.weigh()
	s.outcome, s.QP.Near = qp.Solved, s.Warm || s.accepted > 2 || s.QP.Gap > s.gain/10
	s.QP.Negligible, s.QP.Damping.Inputs = s.tolerance*s.gauge.stake, s.damping*(s.gauge.stake+s.last.gain)
	if s.directKept() {
		return true
	}
	if !s.linearized && s.Watch.Require(deadline.Linearize, deadline.Pass) {
		s.relinearize()
	}
	if !s.Watch.Require(deadline.Pass) {
		return false
	}
	s.curve()
	yielded := s.Model.Hessian.Used > 0 && s.QP.Set.Yields(s.Problem)
	doubtful := s.solveModel()
	if yielded && s.outcome != qp.Broken && !s.QP.Set.Yields(s.Problem) && s.Watch.Fits(deadline.Pass, deadline.Rollout) {
		s.dropMultipliers()
		s.curve()
		doubtful = s.solveModel()
	}
	if s.refutesNewton() && s.Watch.Fits(deadline.Pass, deadline.Rollout) {
		s.newton, s.shy, s.QP.Damping.Inertia = 0, shySolves, 0
		s.curve()
		doubtful = s.solveModel()
	}
	// A model that is convex only on the face where it was minimized can promise a gain far away
	// and none near by. A part of the step must gain its share, or scaling back would not work.
	for inertia := &s.QP.Damping.Inertia; s.outcome != qp.Broken && *inertia < 1 && -s.bend > s.gain/4 && s.gain > s.gauge.noise; {
		const part = 0.1
		if convex := s.aim(part) >= part*s.gain/2; convex || !s.Watch.Fits(deadline.Pass, deadline.Rollout) {
			s.aim(1)
			break
		}
		*inertia = min(1, max(0.25, 4**inertia))
		s.QP.Set.Classify(s.Problem, s.Current)
		doubtful = s.solveModel()
	}
	s.factors.slips = 0
	s.factors.valid, s.factors.stale = s.outcome != qp.Broken && !doubtful && s.factors.wary == 0 && s.keepable() && !s.QP.Distorted(), false
	return s.outcome != qp.Broken
}

// solveModel solves the subproblem, and adopts its step. The active-set method is in
// doubt if its step loses, or if its proximal term was what held it back.
func (s *Solver) solveModel() (doubtful bool) {
	s.kinks.bound(s.Current, &s.QP.Set)
	s.QP.Rough = !s.Shooter.Affine
	if s.outcome = s.QP.Solve(); s.outcome == qp.Broken && s.repair() && s.Watch.Require(deadline.Pass) {
		s.outcome = s.QP.Solve()
	}
	for s.outcome != qp.Broken {
		s.adopt(exactStep)
		s.restraint = s.QP.Restraint()
		flat := s.gain < -s.gauge.negligible || s.restraint > max(s.gain, s.gauge.negligible)/4
		switch doubtful = doubtful || flat; {
		case s.outcome != qp.Solved:
			return doubtful
		case flat && !s.QP.Interior() && !s.Watch.Affords(interiorCost, deadline.Pass):
			s.outcome = qp.Hurried
			return doubtful
		case flat && !s.QP.Interior():
			s.outcome = s.QP.SolveInterior()
		case s.gain < -s.gauge.negligible && s.QP.Rough && s.Watch.Affords(interiorCost, deadline.Pass): // the iterate is already better than a rough solution
			s.QP.Rough = false
			s.outcome = s.QP.SolveInterior()
		case s.Watch.Fits(deadline.Pass, deadline.Rollout) && s.kinks.revise(s.Current, s.QP, s.Model):
			s.kinks.bound(s.Current, &s.QP.Set)
			s.outcome = s.QP.Solve()
		default:
			return doubtful
		}
	}
	s.kind = noStep
	return doubtful
}

// prepare readies the derivatives at the iterate for an adjoint sweep.
func (s *Solver) prepare() {
	if !s.prepared {
		s.Shooter.Prepare(s.Current)
		s.QP.At(s.Current)
		s.prepared = true
	}
}

// relinearize makes sure of the Jacobians at the iterate.
func (s *Solver) relinearize() {
	if s.prepare(); !s.linearized {
		s.Shooter.Linearize(s.Current)
		s.Watch.Done(deadline.Linearize)
		s.linearized = true
	}
	s.QP.At(s.Current)
}

// Linearize makes sure of finite Jacobians at the iterate, where secants can stand in.
func (s *Solver) Linearize() {
	s.relinearize()
	s.repair()
}

// repair replaces derivatives that are not finite, and reports whether there were any.
func (s *Solver) repair() bool {
	fault := s.Shooter.Repair(s.Current)
	if fault.Cause == ocp.NoFault {
		return false
	}
	s.fault = fault
	s.Shooter.Flatten()
	s.QP.Set.Classify(s.Problem, s.Current)
	s.QP.Set.Release()
	s.QP.Scales.Expire()
	return true
}

// adopt makes what is in the model's Step the step to propose.
func (s *Solver) adopt(k kind) {
	p := s.Problem
	s.kind, s.length, s.bend, s.withheld = k, 0, 0, 0
	for i := range p.Inputs {
		most := ocp.Largest(p.Row(s.Model.Step, p.States+i, p.Stages(i)))
		s.gauge.longest[i] = max(s.gauge.longest[i], s.gauge.moved[p.States+i], most)
		s.length = ocp.Larger(s.length, most/s.gauge.longest[i])
	}
	if k == keptStep {
		s.aim(1)
		return
	}
	s.bend = s.Model.HessianForm(s.Model.Step)
	if s.merit.follow(s.QP, s.Current) || s.QP.Interior() || s.gauge.stake == 0 {
		s.weigh()
	}
	s.gain = s.aim(1)
	// Steering: the step must gain a good share of what it saves in penalties.
	saved := -s.merit.change(s.Current, s.Reference)
	if s.restoring = saved > s.gain; saved > s.gauge.noise && s.gain < saved/10 {
		s.merit.raise(s.QP, min(1e3, (saved-s.gain)/(0.7*saved)))
		s.gain = s.aim(1)
	}
	// Along the step, the undamped model curves by gain - 2 damped, and so goes on to gain damped^2 over that.
	if damped := s.QP.Damping.Form(s.Model.Step); damped > 0 && s.gain > s.gauge.noise {
		s.withheld = damped * damped / ocp.Larger(s.gain-2*damped, damped/mostWithheld)
	}
}

// aim sets the reference at a share of the step, and returns the model's gain there.
func (s *Solver) aim(share float64) float64 {
	p := s.Problem
	if copy(s.Reference, s.Current); s.kind != keptStep {
		linalg.Axpy(s.Reference, share, s.Model.Step)
	}
	for i := range p.Inputs { // a whole step ends exactly on its limits and zeros
		n := p.Stages(i)
		reference, landing := p.Row(s.Reference, p.States+i, p.N+1), p.Row(s.QP.Landing, i, n)
		if copy(reference, landing); share < 1 {
			for k, u := range p.Row(s.Current, p.States+i, n) {
				reference[k] = u + share*(landing[k]-u)
			}
		}
		reference[p.N] = reference[n-1]
	}
	if s.kind == keptStep {
		return share * (2 - share) * s.gain
	}
	return -s.meritChange(s.Reference) - share*share*s.bend
}

// meritChange returns the merit of y less that of the iterate.
func (s *Solver) meritChange(y []float64) float64 {
	return s.Problem.Change(s.Current, y) + s.merit.change(s.Current, y)
}

// restorePolicy computes the feedback about a plan that was loaded without it.
func (s *Solver) restorePolicy() {
	s.gainless = false
	s.linearizeAtReference()
	s.QP.Set.Classify(s.Problem, s.Current)
	if s.QP.Factor(); !s.Model.Solve() {
		s.Model.Policy.Clear()
	}
}

// linearizeAtReference makes the reference the iterate, true trajectory or not.
func (s *Solver) linearizeAtReference() {
	s.Shooter.Complete(s.Reference)
	copy(s.Current, s.Reference)
	s.point, s.QP.Damping.Inputs = point{}, 0
	s.Shooter.Flatten()
	s.QP.Scales.Expire()
	s.relinearize()
}

// Steer moves the reference to the solution of the problem linearized about it, with
// no limits, and gives it that solution's feedback. It reports whether there is one.
func (s *Solver) Steer() bool {
	s.linearizeAtReference()
	if math.IsNaN(s.Problem.Objective(s.Current, s.gauge.spare)) || !s.QP.SolveFree() {
		return false
	}
	linalg.Axpy(s.Reference, 1, s.Model.Step)
	return true
}
