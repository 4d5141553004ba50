package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// Far from a minimum Gauss-Newton is the better model of squares. It is given up after mostSlow
	// steps in which the gain has not fallen to progress of its lowest, if that is below nearShare of the
	// stake; or else after three times as many. One ratio that misses 1 by slowMiss is
	// enough with prices, and below nearShare for a small plant, whose Hessian costs little.
	mostSlow  = 5
	progress  = 0.25
	nearShare = 0.02
	slowMiss  = 0.3
	// In that last case the Hessian is given up if it takes more than tentativeInertia, and is not tried for shySolves.
	tentativeInertia = 0.2
	shySolves        = 16
	// newtonSolves is the number of solves that use the whole Hessian, once it is chosen.
	newtonSolves     = 8
	coldNewtonSolves = 2 // likewise, from a cold solve
	// overshootSolves is the number that add the curvature of weighted signals, after a step overshot.
	overshootSolves = 16
)

// curvature holds what the Hessian of the Lagrangian is computed with.
type curvature struct {
	weights []float64 // a row for each output: the costates, and the signals' multipliers
	travel  []float64
	q, next []float64
}

func newCurvature(p *ocp.Problem) curvature {
	return curvature{p.NewRows(p.Outputs), make([]float64, p.Size), linalg.Aligned(p.Width), linalg.Aligned(p.Width)}
}

// chooseFirstCurvature tries the whole Hessian from the start of a cold descent under prices. Gauss-Newton's model
// of those is flat, and a step to its far edge may leap a pole of the equations, past which they mean nothing.
func (s *Solver) chooseFirstCurvature() {
	if !s.Warm && s.newton == 0 && s.shy == 0 && s.Shooter.OffersStepCurvature() && s.Problem.Priced() {
		s.newton, s.tentative = coldNewtonSolves, true
	}
}

// chooseCurvature turns to the whole Hessian when Gauss-Newton predicts badly.
func (s *Solver) chooseCurvature(accepted bool, ratio float64) {
	if s.Shooter.Affine || s.predicted < 100*s.gauge.noise {
		return
	}
	if !(ratio > 0.5) {
		s.overshoots = overshootSolves
	}
	if s.rejections > 0 {
		return
	}
	// Progress is a gain that has fallen well below any before it.
	if s.slow++; s.gain < progress*s.lowest || s.lowest == 0 {
		s.lowest, s.slow = s.gain, 0
	}
	poor := !accepted || math.Abs(1-ratio) > slowMiss
	near := s.gain < nearShare*s.gauge.stake
	cheap := s.Model.Sparse != nil && s.Shooter.OffersStepCurvature() && !s.Shooter.Differences()
	needed := poor && s.gauge.priced > s.gauge.stake/2 || s.slow >= mostSlow && near || s.slow >= 3*mostSlow
	if needed || poor && near && cheap && s.shy == 0 {
		s.tentative = !needed && (s.tentative || s.newton == 0)
		if s.newton = newtonSolves; !s.Warm {
			s.newton = coldNewtonSolves
		}
	}
}

// refutesNewton reports whether the whole Hessian, which was only tried, is far from convex. The plan is then near no minimum.
func (s *Solver) refutesNewton() bool {
	return s.newton > 0 && s.tentative && s.QP.Damping.Inertia > tentativeInertia
}

// dropMultipliers forgets those of a subproblem that could not hold its hard rows, once one can. They were of the
// order of the rows' prices. A Hessian made with them is so stiff that no step gains, wherever the minimum is.
// The costates come from that subproblem's policy, so the whole Hessian is given up too.
func (s *Solver) dropMultipliers() {
	for _, i := range s.Problem.Live {
		clear(s.QP.Set.Rows[i].Multiplier)
	}
	s.newton, s.QP.Damping.Inertia = 0, 0
	s.QP.Scales.Expire()
	s.mismatch = max(s.mismatch, usualMismatch)
}

// curve gives the model the curvature that Gauss-Newton leaves out: that of the signals
// which carry a price or a multiplier, or all of it.
func (s *Solver) curve() {
	if s.newton > 0 {
		s.curveAll()
	} else if !s.signalsBend() {
		s.Shooter.Flatten()
		s.QP.Damping.Inertia = 0
	} else if s.Watch.Fits(deadline.Curvature, deadline.Pass, deadline.Rollout) {
		s.setWeights(s.overshoots > 0)
		s.Shooter.Curve(s.Current, s.curvature.weights, s.travels(), false)
		s.Watch.Done(deadline.Curvature)
	}
}

func (s *Solver) curveAll() {
	if !s.Watch.Fits(deadline.Curvature, deadline.Pass, deadline.Rollout) {
		s.Shooter.Flatten()
		return
	}
	s.setWeights(true)
	step := s.Shooter.OffersStepCurvature()
	if step {
		s.QP.Costates(s.curvature.weights)
	}
	s.Shooter.Curve(s.Current, s.curvature.weights, s.travels(), step)
	s.Watch.Done(deadline.Curvature)
}

// signalsBend reports whether a nonlinear signal has a price or a multiplier, or a weight while steps overshoot.
func (s *Solver) signalsBend() bool {
	p := s.Problem
	for j := p.Size; j < p.Outputs; j++ {
		if weight, price := p.Totals(j); (price > 0 || weight > 0 && s.overshoots > 0) && s.Shooter.Nonlinear[j] {
			return true
		}
	}
	return s.LeansOnCurve()
}

// LeansOnCurve reports whether a limit on a nonlinear signal is active.
func (s *Solver) LeansOnCurve() bool {
	p := s.Problem
	for _, i := range p.Live {
		if j := p.Rows[i].Output; j >= p.Size && s.Shooter.Nonlinear[j] && s.QP.Set.Rows[i].Engaged {
			return true
		}
	}
	return false
}

func (s *Solver) travels() []float64 {
	for j := 0; j < len(s.curvature.travel) && s.Shooter.Differences(); j++ {
		s.curvature.travel[j] = ocp.Larger(s.gauge.moved[j], s.Problem.Range(s.Current, j))
	}
	return s.curvature.travel
}

// setWeights writes the Lagrangian's slope in each output, with or without the squares' part.
func (s *Solver) setWeights(squares bool) {
	p, weights := s.Problem, s.curvature.weights
	if squares {
		p.Expand(s.spare, weights, s.Current)
	}
	for j := p.Size; j < p.Outputs && !squares; j++ {
		_, price := p.Terms(j)
		copy(p.Row(weights, j, p.N+1), price)
	}
	for _, i := range p.Live {
		if r, limit := &p.Rows[i], &s.QP.Set.Rows[i]; limit.Engaged && (squares || r.Output >= p.Size) {
			linalg.Axpy(p.Row(weights, r.Output, r.End(p.N))[r.First:], 1, limit.Multiplier[r.First:])
		}
	}
}

// Escape moves the reference off a saddle, if the iterate is one, and reports whether it did.
// The direction is one of negative curvature of the Lagrangian, among those that keep the
// active limits. It goes until the model has gained the amount given, or an input meets a limit.
func (s *Solver) Escape(gain float64) bool {
	p, m := s.Problem, s.Model
	if s.Shooter.Affine || !s.Watch.Fits(deadline.Linearize, deadline.Curvature, deadline.Pass, deadline.Pass) {
		return false
	}
	s.relinearize()
	s.curveAll()
	s.QP.Damping.Inertia, s.QP.Damping.Inputs = 0, 0
	s.QP.Factor()
	m.Solve()
	input, stage, found := m.Indefinite()
	at := input*p.Stride + stage
	if !found || !(m.Pivot[at] < 0) {
		return false
	}
	// With the earlier inputs at rest, the later ones respond by the policy.
	length := math.Sqrt(2 * gain / -m.Pivot[at])
	clear(m.Gradient)
	clear(m.Fixed)
	for i := range p.Inputs {
		if clear(p.Row(m.Free, i, stage)); i <= input {
			m.Free[i*p.Stride+stage] = 0
		}
	}
	m.Fixed[at] = 1
	if m.Factor(p.N); !m.Solve() {
		return false
	}
	inputs, moves := p.InputRows(s.Current), p.InputRows(m.Step)
	forward, backward := length, length
	for i := range p.Driven {
		for at := i * p.Stride; at < i*p.Stride+p.N; at++ {
			if up, down := (p.Upper[at]-inputs[at])/moves[at], (p.Lower[at]-inputs[at])/moves[at]; moves[at] != 0 {
				forward, backward = ocp.Smaller(forward, max(up, down)), ocp.Smaller(backward, -min(up, down))
			}
		}
	}
	if length = forward; backward > 2*forward {
		length = -backward
	}
	copy(s.Reference, s.Current)
	linalg.Axpy(s.Reference, length, m.Step)
	s.Shooter.Flatten()
	s.QP.Factor() // for a policy that is stable
	s.newton, s.tentative = newtonSolves, false
	return m.Solve() && length != 0
}
