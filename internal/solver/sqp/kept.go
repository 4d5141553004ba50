package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// Kept factors stay while the ratio is this near 1, and each step leaves at
	// most keptProgress of the gain before it.
	keptMismatch = 0.25
	keptProgress = 0.3
	// mostRenewals is how often a solve renews them before it turns to exact steps.
	mostRenewals = 1
	// warySolves is how many warm solves then take only exact steps.
	warySolves = 16
	// Past waryStates states it is fewer, down to leastWary: an exact step is then so dear that kept factors are soon worth another try.
	waryStates = 32
	leastWary  = 2
	// New factors cost about one kept step for each statesPerStep states. So from waryStates on,
	// the old ones may miss the marks above that many times, by up to worstSlip times.
	statesPerStep = 10
	worstSlip     = 2.5
)

// factors says whether the pivots and couplings at hand can serve another step.
type factors struct {
	valid bool
	stale bool // they have predicted badly, and should be renewed
	slips int  // steps that they have served poorly, but not badly
	wary  int  // solves left that take only exact steps
}

// Renew says that the plant has left the place that the kept factors describe.
func (s *Solver) Renew() { s.factors.stale = true }

// Distrust has the next solves take only exact steps.
func (s *Solver) Distrust() { s.factors.valid, s.factors.wary = false, warySolves }

// wariness returns the number of solves that take only exact steps, after kept factors have failed.
func (s *Solver) wariness() int {
	share := min(1, waryStates/float64(s.Problem.States))
	return max(leastWary, int(warySolves*share*share))
}

// outworn notes how a kept step did, where more than 1 is poor, and reports whether it is time for new factors.
func (s *Solver) outworn(slip float64) bool {
	if slip <= 1 {
		return false
	}
	s.factors.slips++
	states := s.Problem.States
	return slip > worstSlip || states < waryStates || s.factors.slips > states/statesPerStep
}

// keepable reports whether a step can come from an adjoint sweep, which knows of limits on inputs only.
func (s *Solver) keepable() bool {
	p := s.Problem
	if s.Model.Sparse != nil || s.Exact || s.newton > 0 || s.signalsBend() || s.QP.Set.Engaged(p) || p.Lifted() > 0 {
		return false
	}
	for _, i := range p.Live {
		if p.Beyond(&p.Rows[i], s.Current) > 0 {
			return false
		}
	}
	return true
}

// directKept tries for a step from stored factors, renewing them if they are stale.
func (s *Solver) directKept() bool {
	f := &s.factors
	if s.cautious || !f.valid || !s.keepable() {
		return false
	}
	// Short of time to renew stale factors and use them, an exact step renews them too.
	if f.stale && !s.renewable() && s.Watch.Fits(deadline.Linearize, deadline.Pass) || !s.Watch.Require(deadline.Sweep) {
		return false
	}
	if !f.stale || !s.renewable() {
		if s.gain = s.sweep(); s.release() {
			s.gain = s.sweep()
		}
		f.stale = f.stale || s.last.gain > 0 && s.gain > s.gauge.negligible && s.outworn(s.gain/(keptProgress*s.last.gain))
	}
	if f.stale && s.renewable() {
		if s.renewals++; s.renewals > mostRenewals {
			if s.cautious = true; s.Warm {
				f.wary = s.wariness()
			}
			return false
		}
		s.relinearize()
		s.QP.Factor()
		if f.stale, f.slips, s.gain = false, 0, s.sweep(); s.release() {
			s.gain = s.sweep()
		}
	}
	if !float.Finite(s.gain) {
		f.valid = false
		s.QP.Set.Classify(s.Problem, s.Current)
		return false
	}
	s.QP.Gap, s.QP.Runaway, s.restraint = 0, ocp.Fault{}, 0
	s.adopt(keptStep)
	return true
}

// release frees, in the factors, the inputs that they hold and the last sweep did not. The earlier inputs' pivots were
// too stiff without their help, which may hide most of what there is to gain. It reports whether it has changed the factors.
func (s *Solver) release() bool {
	p, m, changed := s.Problem, s.Model, -1
	loose := func(at int) bool {
		_, held := s.QP.Set.Inputs[at].Held(0, 0)
		return !held
	}
	for i := range p.Inputs {
		for k, free := range p.Row(m.Free, i, p.N) {
			if free == 0 && k > changed && loose(i*p.Stride+k) {
				changed = k
			}
		}
	}
	hidden := 0.0 // at most, since no pivot is less than its input's own curvature
	for i := range p.Inputs {
		for k, own := range p.Row(m.Curvature, p.States+i, changed+1) {
			if at := i*p.Stride + k; loose(at) {
				slope := m.Step[(p.States+i)*p.Stride+k] / m.Policy.Inverse[at]
				hidden += slope * slope / (2 * own)
			}
		}
	}
	if changed < 0 || hidden <= s.gauge.negligible || !s.Watch.Fits(deadline.Pass, deadline.Sweep, deadline.Rollout) {
		return false
	}
	for i := range p.Inputs {
		for at := i * p.Stride; at <= i*p.Stride+changed; at++ {
			if loose(at) {
				m.Free[at] = 1
			}
		}
	}
	m.Factor(changed)
	s.Watch.Done(deadline.Other)
	return true
}

// renewable reports whether there is time for new factors, and for a step from them.
func (s *Solver) renewable() bool {
	return s.Watch.Fits(deadline.Linearize, deadline.Pass, deadline.Sweep, deadline.Rollout)
}

// sweep computes the proximal-gradient step in the metric of the kept factors, and returns
// its predicted gain. Each input takes its proximal step in turn, last first, and passes
// what is left of its slope to the ones before. The step holds only these moves: the
// rollout's feedback adds the rest.
func (s *Solver) sweep() (gain float64) {
	p, m := s.Problem, s.Model
	s.prepare()
	p.Expand(m.Curvature, m.Gradient, s.Current)
	q, next := s.curvature.q, s.curvature.next
	clear(q)
	m.AddGradient(q, m.Gradient, p.N)
	inputs, moves := p.InputRows(s.Current), p.InputRows(m.Step)
	for k := p.N - 1; k >= 0; k-- {
		s.Shooter.Adjoint(s.Current, k, next, q)
		q, next = next, q
		m.AddGradient(q, m.Gradient, k)
		for i := p.Inputs - 1; i >= 0; i-- {
			at, slope := i*p.Stride+k, q[p.States+i]
			h, u := p.Regularizer(at), inputs[at]
			v := h.Prox(u, slope, m.Policy.Inverse[at])
			du, pivot := v-u, 1/m.Policy.Inverse[at]
			s.QP.Set.Inputs[at], s.QP.Landing[at], moves[at] = h.Face(v), v, du
			m.Slope[at], m.Policy.Multiplier[at] = slope, slope+pivot*du
			gain += h.Weight*(math.Abs(u)-math.Abs(v)) - du*(slope+pivot*du/2)
			linalg.Axpy(q[:p.States+i], du, m.Policy.Coupling(k, i))
		}
		for i := 1; i < p.Inputs; i++ { // an input follows the moves of the earlier ones
			follow := 0.0
			for l, v := range m.Policy.Coupling(k, i)[p.States:] {
				follow += v * moves[l*p.Stride+k]
			}
			if at := i*p.Stride + k; follow != 0 {
				s.QP.Landing[at] = p.Regularizer(at).Prox(inputs[at], m.Slope[at]+follow, m.Policy.Inverse[at])
				moves[at] = s.QP.Landing[at] - inputs[at]
			}
		}
	}
	s.Watch.Done(deadline.Sweep)
	return gain
}
