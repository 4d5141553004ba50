package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
)

const (
	// Feasibility is the share of its travel by which a converged plan may pass a hard row.
	Feasibility = 1e-4
	// A solve aims for aimShare of that, so that the next one can start from its plan, and for
	// firstShare at the row's first stage, which is the one that the plant will meet.
	aimShare   = 0.5
	firstShare = 1e-3
	// The first inputs may yet change by inputRatio times the tolerance, as a share of their travel. They
	// may change freely where the gain is below settledShare of a negligible one at the stake's recent peak.
	inputRatio   = 2
	settledShare = 1e-4
	// What a step leaves to change in the first inputs is measured at least once in auditEvery solves.
	auditEvery = 32
	// leastMiss is the error of the subproblem itself, which no ratio shows.
	leastMiss = 1e-5
	// mostInsistence bounds the steps that are made only for the first stage's sake.
	mostInsistence = 4
)

// measure returns the largest residual over its tolerance, for the step that has been
// proposed. If the step can be taken without a rollout, it is, and the residuals are
// those that it is expected to leave.
func (s *Solver) measure() float64 {
	g := &s.gauge
	g.first = s.firstMove()
	if s.last.gain > 100*g.noise && s.rejections == 0 && s.last.whole && g.first > 0 {
		s.spill, s.unaudited = blend(g.first/s.relative(s.last.gain), s.spill), 0
	}
	if s.outcome != qp.Solved {
		return math.Inf(1)
	}
	// Damping shortens a step, and so hides some of its gain.
	gain := (math.Abs(s.gain) + s.QP.Gap) * (1 + 10*(s.damping+s.QP.Damping.Inertia))
	slight := math.Abs(s.gain) <= g.noise && !s.QP.Interior() // no rollout could tell what it does
	s.pending = s.share == 1 && s.rejections == 0 && (slight || s.gain > 0 && s.untriable())
	if !s.pending || !s.Warm {
		measure := s.residual(ocp.Larger(gain, s.withheld), g.first)
		s.pending = s.pending && (slight || s.length <= untriedLength)
		return measure
	}
	return s.residual(gain*s.leftover()+s.restraint+s.withheld, s.firstAfter(gain, g.first))
}

// measureAfterStep is measure at a point that has not been linearized. If the step to
// it minimized the model, what is left to gain is of the order of the model's error.
func (s *Solver) measureAfterStep() float64 {
	if !s.Warm || !s.last.minimized || s.last.gain*s.tolerance > s.gauge.negligible {
		return math.Inf(1)
	}
	s.weigh()
	left := max(s.last.miss, leastMiss)*s.last.gain*math.Sqrt(s.leftover()) + s.last.restraint
	if left > s.tolerance*s.gauge.stake { // within the noise, a last step is still worth taking
		return math.Inf(1)
	}
	return s.residual(left, s.firstAfter(s.last.gain, s.last.first))
}

// blend returns the geometric mean of a new figure and an old one, or the new one if that is the first.
func blend(fresh, old float64) float64 {
	if !(old > 0) || !float.Finite(old) {
		return fresh
	}
	return math.Sqrt(fresh * ocp.Larger(old, fresh/100))
}

// relative returns the size of a step with some gain, in the model's norm and in units of the stake.
func (s *Solver) relative(gain float64) float64 {
	return math.Sqrt(gain * s.tolerance / s.gauge.negligible)
}

// firstAfter returns what is expected to be left to change in the first inputs, after a step
// with some gain that moves them by first. The gain does not show it: an error that is slight
// for the plan may all be in the input that is applied. So it comes from steps that were followed up.
func (s *Solver) firstAfter(gain, first float64) float64 {
	switch {
	case first == 0 || s.Shooter.Affine:
		return 0
	case s.unaudited >= auditEvery:
		return first
	}
	return s.spill * s.relative(gain)
}

// contraction returns the share of an error that a step leaves. Gauss-Newton converges
// linearly, at about the rate by which its ratios miss 1.
func (s *Solver) contraction() float64 {
	if s.kind == keptStep {
		return max(s.mismatch, 0.06)
	}
	return max(s.mismatch, 0.03)
}

// leftover returns the share of a step's gain that is taken to be left after it: the
// square of the contraction, with a margin that makes it 1 for a model of usual quality.
func (s *Solver) leftover() float64 {
	rate := s.contraction() / usualMismatch
	return min(rate*rate, 10)
}

// residual records the residuals, and returns the largest over its tolerance. gain is what is
// left to gain, and first the move left in the first inputs.
func (s *Solver) residual(gain, first float64) float64 {
	g := &s.gauge
	violation, nearest, slack := s.rowResiduals(s.plan(), s.Reference)
	if s.kind != noStep && s.share < 1 { // a radius that has shrunk to nothing must not hide what a short step would mend
		violation *= float.Clip(untriedLength/(s.share*s.length), 1, 1/s.share)
	}
	unit := s.tolerance / g.negligible
	s.residuals.Stationarity, s.residuals.Complementarity = gain*unit, slack*unit
	measure := max(math.Sqrt(max(gain, slack)/g.negligible), violation)
	if gain < settledShare*s.tolerance*g.peak {
		first = 0
	}
	final := s.Warm || s.tolerance < s.Tolerance // and not a rough solve, whose inputs are never applied
	if stage := max(first, nearest); measure <= 1 && stage > 1 && s.insisted < mostInsistence && s.rejections == 0 && gain > g.noise && (s.kind == noStep || s.gain > g.noise) && final {
		s.insisted++
		return stage
	}
	return measure
}

// rowResiduals returns the largest violation that the subproblem can remove, over its
// tolerance; the same at the rows' first stages, where a held row must not fall short either; and the complementarity.
func (s *Solver) rowResiduals(plan, aim []float64) (violation, nearest, slack float64) {
	p := s.Problem
	for _, i := range p.Live {
		r, limit := &p.Rows[i], &s.QP.Set.Rows[i]
		if r.Kind == ocp.Gap || !limit.Engaged && !(p.Beyond(r, plan) > 0) {
			continue
		}
		y, lower, upper := p.Span(r, plan)
		reached, _, _ := p.Span(r, aim)
		pieces, multipliers := limit.Piece[r.First:][:len(y)], limit.Multiplier[r.First:][:len(y)]
		most, stage, next, binding := 0.0, r.First, 0.0, r.Binding()
		for k, v := range y {
			switch lo, hi := lower[k], upper[k]; {
			case v > hi || v < lo:
				excess := ocp.Excess(v, lo, hi) - ocp.Excess(reached[k], lo, hi)
				if binding && excess > most {
					most, stage = excess, r.First+k
				}
				if binding && k == 0 {
					next = excess
				}
			case multipliers[k] != 0 && limit.Engaged:
				if bound, held := pieces[k].Held(lo, hi); held {
					if slack += multipliers[k] * (bound - v); binding && k == 0 {
						next = math.Abs(bound-v) - math.Abs(bound-reached[k])
					}
				}
			}
		}
		if most > 0 || next > 0 {
			travel, rounding := s.travel(i, stage)
			violation = max(violation, most/(aimShare*Feasibility*travel+rounding))
			nearest = max(nearest, next/(firstShare*Feasibility*travel+rounding))
		}
	}
	return violation, nearest, slack
}

// firstMove returns the step's largest move of a first input, over its tolerance.
func (s *Solver) firstMove() (most float64) {
	p, g := s.Problem, &s.gauge
	for j := p.States; j < p.States+p.Driven; j++ {
		if move := math.Abs(s.Model.Step[j*p.Stride]); move > 0 {
			u := p.Row(s.Current, j, p.N)
			travel := ocp.Larger(g.moved[j], ocp.Larger(math.Abs(u[p.N/2]-u[0]), math.Abs(u[p.N-1]-u[0])))
			most = ocp.Larger(most, move/(inputRatio*s.Tolerance*travel+100*g.error(s.Current, j)))
		}
	}
	return most
}

// untriable reports whether the step can be taken with no rollout: the model's error
// cannot carry it past a hard limit.
func (s *Solver) untriable() bool {
	p := s.Problem
	if p.Lifted() > 0 || s.QP.Runaway.Cause != ocp.NoFault {
		return false
	}
	yields, compared := s.QP.Set.Yields(p), false
	exact := s.Shooter.Affine && s.kind == exactStep && !yields
	var plan, first float64
	for _, i := range p.Live {
		r := &p.Rows[i]
		if !r.Binding() || exact || !s.QP.Set.Rows[i].Engaged && s.outOfReach(r) {
			continue
		}
		if !compared {
			if !s.Warm || yields {
				return false
			}
			plan, first = s.likeness()
		}
		if compared = true; math.IsInf(plan, 1) || !s.vouches(i, plan, first) {
			return false
		}
	}
	s.foreseen = compared
	return true
}

// outOfReach reports whether the step is too short to bring a row to its limit, however wrong the model is.
func (s *Solver) outOfReach(r *ocp.Row) bool {
	p := s.Problem
	move := p.Distance(r.Output, s.Current, s.Reference)
	if s.kind == keptStep { // it does not know how the states move
		move = untriedLength * s.gauge.moved[r.Output]
	}
	return -p.Beyond(r, s.Reference) > 2*move
}

// plan returns the trajectory that the limits are judged on: the step's forecast if that is as good as true.
func (s *Solver) plan() []float64 {
	if s.pending && (s.Shooter.Affine || s.foreseen) {
		return s.Reference
	}
	return s.Current
}

// grazes reports whether the iterate leans on a limit, and passes none by much more than it may.
func (s *Solver) grazes() bool {
	if !s.QP.Set.Engaged(s.Problem) {
		return false
	}
	_, total := s.Breach()
	return total < 10*Feasibility
}

// Breach returns the hard limit that the plan passes by most, if it passes any by more than
// it may, and the sum over the rows of their worst violations, in units of their travel.
func (s *Solver) Breach() (fault ocp.Fault, total float64) { return s.breach(false) }

func (s *Solver) breach(remember bool) (fault ocp.Fault, total float64) {
	p, y := s.Problem, s.plan()
	most := 0.0
	for _, i := range p.Live {
		r := &p.Rows[i]
		if !r.Binding() {
			continue
		}
		amount, stage := p.Worst(r, y)
		if amount == 0 {
			continue
		}
		travel, rounding := s.travel(i, stage)
		if s.Warm { // what the last plans were allowed is now too near to mend
			travel = ocp.Larger(travel, s.withinReach(r.Output, s.gauge.travels[i]))
		}
		if remember {
			s.gauge.travels[i] = travel
		}
		scaled := amount / (travel + rounding/Feasibility)
		if !float.Finite(scaled) {
			scaled = 1
		}
		if scaled > Feasibility {
			if total += scaled; scaled > most {
				fault = ocp.Fault{Cause: ocp.LimitPassed, Output: r.Output, Stage: stage, Amount: amount}
			}
		}
		most = max(most, scaled)
	}
	s.residuals.Violation = most
	return fault, total
}
