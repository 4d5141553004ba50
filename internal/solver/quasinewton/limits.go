package quasinewton

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

const (
	// A row's first penalty adds firstPenalty times the cost's own curvature, and a firm row's firmFactor times that.
	firstPenalty = 3
	firmFactor   = 10
	// It rises by stiffening whenever an update leaves more than slowShare of the row's error, up to stiffest times the first.
	stiffening = 4
	slowShare  = 0.3
	stiffest   = 1e12
	// A weak penalty leaves the same error each time. One that turns by more than steadyCosine comes
	// from minimizing too roughly, which a stiffer penalty would make worse.
	steadyCosine = 0.5
	// From stiff on, an error that keeps stuckShare of itself is suspected of being the least there is.
	stiff      = 1e4
	stuckShare = 0.9
	// That is checked for inputs up to farMoves times as far off as steps have moved them.
	farMoves = 1e3
	// A solve aims for aimShare of the violation that is allowed, so that the next one can start from its plan.
	aimShare = 0.1
	// slightShare of a row's forces times its move counts towards the stake, so that a problem with no cost has one.
	slightShare = 1e-2
)

// limit is a row's part of the augmented Lagrangian: at each stage, the least over v of
//
//	the row's cost at v + multiplier*(y - v) + penalty*(y - v)^2 / 2.
//
// That is smooth in the output y, and its slope, the force, is the next multiplier.
type limit struct {
	*ocp.Row
	multiplier     []float64 // positive on the upper side
	off            []float64 // y - v, at the last update
	penalty, first float64   // 0 until a plan has passed the row
	distance       float64   // the largest of y from v, at the last update
}

func newLimits(p *ocp.Problem) []limit {
	limits := make([]limit, len(p.Rows))
	for i := range limits {
		limits[i] = limit{Row: &p.Rows[i], multiplier: make([]float64, p.Horizon+1), off: make([]float64, p.Horizon+1)}
	}
	return limits
}

// at returns the term of stage k but for a constant, its force, and how far v is past the interval.
func (l *limit) at(k int, y float64) (value, force, past float64) {
	shift := l.multiplier[k] / l.penalty
	force = l.penalty * (ocp.Larger(0, y-l.Upper[k]+shift) + ocp.Smaller(0, y-l.Lower[k]+shift))
	if l.Kind == ocp.Soft && math.Abs(force) > l.Price[k] {
		past = (math.Abs(force) - l.Price[k]) / (l.penalty + 2*l.Weight[k])
		value, force = past*(l.Price[k]+l.Weight[k]*past), math.Copysign(l.Price[k]+2*l.Weight[k]*past, force)
	}
	return value + force*force/(2*l.penalty), force, past
}

// stages returns the stages at which the term applies: none, unless the row is engaged.
func (l *limit) stages(p *ocp.Problem) (from, to int) {
	if l.penalty == 0 {
		return 0, 0
	}
	return l.First, l.End(p.N)
}

// releaseLimits forgets every multiplier and penalty.
func (s *Solver) releaseLimits() {
	for i := range s.limits {
		if l := &s.limits[i]; l.penalty != 0 {
			clear(l.multiplier)
			l.penalty = 0
		}
	}
}

// resumeLimits carries the terms into a new solve. Those of one that could not hold its limits are no guide,
// and nor are its steps, which may have run wild.
func (s *Solver) resumeLimits() {
	if s.overruled {
		s.releaseLimits()
		s.sub.forget()
		clear(s.gauge.moved)
	}
	for _, i := range s.Problem.Live {
		if l := &s.limits[i]; l.penalty != 0 {
			l.penalty, l.distance = max(l.first, l.penalty/stiffening), math.Inf(1)
		}
	}
}

// engageLimits gives a penalty to each row that the iterate is the first to pass, and reports whether
// there was one. A sweep measures how far the scaled inputs move the row, so the penalty has its units.
func (s *Solver) engageLimits() (engaged bool) {
	p, a := s.Problem, &s.adjoint
	for _, i := range p.Live {
		l := &s.limits[i]
		if l.penalty != 0 || !(p.Beyond(l.Row, s.current) > 0) {
			continue
		}
		if engaged = true; !s.watch.Require(deadline.Sweep) {
			break
		}
		clear(a.seed)
		random, reach := signs(1), 0.0
		for k := l.First; k < l.End(p.N); k++ {
			a.seed[l.Output*p.Stride+k] = random.next()
		}
		s.sweep(a.sample, s.current)
		for at, slope := range a.sample {
			reach += slope * slope / (s.sub.scale[at] * s.sub.scale[at])
		}
		if l.first = firstPenalty * float64(p.N) / reach; !float.Finite(l.first) || l.first == 0 {
			l.first = 1 // no input moves it here
		}
		if l.Kind == ocp.Firm {
			l.first *= firmFactor
		}
		l.penalty, l.distance = l.first, math.Inf(1)
	}
	return engaged
}

// addForces adds the terms' slopes at y to a block of derivatives in the outputs.
func (s *Solver) addForces(seed, y []float64) {
	p := s.Problem
	for _, i := range p.Live {
		l := &s.limits[i]
		for k, end := l.stages(p); k < end; k++ {
			_, force, _ := l.at(k, y[l.Output*p.Stride+k])
			seed[l.Output*p.Stride+k] += force
		}
	}
}

// limitsChange returns the terms at to, less those at from.
func (s *Solver) limitsChange(from, to []float64) (sum float64) {
	p := s.Problem
	for _, i := range p.Live {
		l := &s.limits[i]
		for k, end := l.stages(p); k < end; k++ {
			before, _, _ := l.at(k, from[l.Output*p.Stride+k])
			after, _, _ := l.at(k, to[l.Output*p.Stride+k])
			sum += after - before
		}
	}
	return sum
}

// weighLimits returns the rows' part of the stake and of the noise.
func (s *Solver) weighLimits() (stake, noise float64) {
	p, g := s.Problem, &s.gauge
	for _, i := range p.Live {
		l := &s.limits[i]
		for k, end := l.stages(p); k < end; k++ {
			y, moved := s.current[l.Output*p.Stride+k], g.moved[l.Output]
			_, force, past := l.at(k, y)
			stake += math.Abs(force) * ocp.Smaller(moved, past+slightShare*l.Excess(k, y))
			noise += math.Abs(force) * g.error(s.current, l.Output)
		}
		if l.penalty != 0 {
			slight := slightShare * slightShare * g.moved[l.Output]
			stake += l.first * slight * slight
		}
	}
	return stake, noise
}

// violation returns the most by which the iterate passes a hard row, as a share of its output's travel, and where.
func (s *Solver) violation(l *limit) (share float64, fault ocp.Fault) {
	p, j := s.Problem, l.Output
	amount, stage := p.Worst(l.Row, s.current)
	if amount == 0 || !l.Binding() {
		return 0, ocp.Fault{}
	}
	travel := ocp.Larger(p.Range(s.current, j), s.gauge.moved[j]) + 10*s.gauge.error(s.current, j)/sqp.Feasibility
	return min(amount/travel, 1/epsilon), ocp.Fault{Cause: ocp.LimitPassed, Output: j, Stage: stage, Amount: amount}
}

// slack returns a row's duality gap at the iterate: what its forces and its cost disagree by. distance
// is the largest of y from v, and update what the multipliers' move would gain.
func (s *Solver) slack(l *limit) (gap, distance, update float64) {
	p := s.Problem
	for k, end := l.stages(p); k < end; k++ {
		y := s.current[l.Output*p.Stride+k]
		_, force, past := l.at(k, y)
		off := (force - l.multiplier[k]) / l.penalty // y - v
		distance, update = ocp.Larger(distance, math.Abs(off)), update+l.penalty*off*off/2
		if l.Kind != ocp.Soft {
			gap += math.Abs(force * off)
			continue
		}
		excess := l.Excess(k, y)
		gap += math.Abs((excess-past)*(l.Price[k]+l.Weight[k]*(excess+past)) - force*off)
	}
	return gap, distance, update
}

// limitsError is how far the rows are from holding, at the iterate.
type limitsError struct {
	violation, gap float64
	update         float64 // what a move of the multipliers would gain of the dual function
	stuck          bool    // no row that is passed can be helped by more of them
	spent          bool    // a penalty can rise no further
}

func (s *Solver) measureLimits() limitsError {
	e := limitsError{stuck: true}
	for _, i := range s.Problem.Live {
		l := &s.limits[i]
		share, _ := s.violation(l)
		gap, distance, update := s.slack(l)
		e.violation, e.gap, e.update, e.spent = max(e.violation, share), e.gap+gap, e.update+update, e.spent || l.penalty > stiffest*l.first
		if share > aimShare*sqp.Feasibility {
			e.stuck = e.stuck && l.penalty >= stiff*l.first && distance > stuckShare*l.distance
		}
	}
	return e
}

// pendingUpdate returns what a move of the multipliers would gain, or 0 if the solve may end without one.
func (s *Solver) pendingUpdate() float64 {
	if e := s.measureLimits(); !s.settling && (e.violation > aimShare*sqp.Feasibility || e.gap > s.gauge.negligible) {
		return e.update
	}
	return 0
}

// updateLimits follows a run of the loop that converged. Unless the solve is done, it moves the multipliers and raises the penalties that are too weak.
func (s *Solver) updateLimits() (status ocp.Status, done bool) {
	p, e := s.Problem, s.measureLimits()
	s.residuals.Complementarity = e.gap * s.tolerance / s.gauge.negligible
	s.settling = e.stuck && e.violation > aimShare*sqp.Feasibility
	switch {
	case s.sufficient && e.stuck && e.violation <= sqp.Feasibility && e.gap <= s.gauge.negligible:
		return ocp.Converged, true
	case s.sufficient && e.stuck && e.violation > sqp.Feasibility && s.irreducible():
		return ocp.Infeasible, true
	case e.spent:
		return ocp.Stalled, true
	case s.iterations >= s.MaxIterations:
		return ocp.IterationLimit, true
	}
	s.iterations++
	erratic := false
	for _, i := range p.Live {
		l := &s.limits[i]
		share, _ := s.violation(l)
		gap, distance, _ := s.slack(l)
		steady := s.moveMultipliers(l)
		matters := share > aimShare*sqp.Feasibility || gap*float64(len(p.Live)) > s.gauge.negligible
		switch {
		case !matters || distance <= slowShare*l.distance:
		case steady:
			l.penalty *= stiffening
		default:
			erratic = true
		}
		l.distance = distance
	}
	if erratic {
		s.inner /= stiffening
	}
	s.sufficient, s.residuals = false, ocp.Unmeasured
	return ocp.Deadline, !s.watch.Require(deadline.Linearize, deadline.Sweep)
}

// moveMultipliers makes a row's forces its multipliers, and reports whether they moved the same way as last time.
func (s *Solver) moveMultipliers(l *limit) (steady bool) {
	p := s.Problem
	var along, before, now float64
	for k, end := l.stages(p); k < end; k++ {
		_, force, _ := l.at(k, s.current[l.Output*p.Stride+k])
		off := (force - l.multiplier[k]) / l.penalty
		along, before, now = along+off*l.off[k], before+l.off[k]*l.off[k], now+off*off
		l.multiplier[k], l.off[k] = force, off
	}
	return along >= steadyCosine*math.Sqrt(before*now)
}

// irreducible reports whether the forces prove that the linearized hard rows cannot hold: no
// move of the inputs takes away their weighted sum of violations. This is Farkas's lemma.
func (s *Solver) irreducible() bool {
	p, a := s.Problem, &s.adjoint
	if !s.watch.Require(deadline.Linearize, deadline.Sweep) {
		return false
	}
	clear(a.seed)
	left := 0.0
	for _, i := range p.Live {
		l := &s.limits[i]
		for k, end := l.stages(p); k < end && l.Binding(); k++ {
			at := l.Output*p.Stride + k
			_, force, _ := l.at(k, s.current[at])
			a.seed[at] += force
			left += force * (force - l.multiplier[k]) / l.penalty
		}
	}
	if s.prepare(s.current); !s.sweep(a.sample, s.current) {
		return false
	}
	for at, u := range p.InputRows(s.current) {
		if slope := a.sample[at]; slope != 0 {
			far := farMoves * s.gauge.moved[p.States+at/p.Stride]
			left += slope * (float.Clip(u-math.Copysign(far, slope), p.Lower[at], p.Upper[at]) - u)
		}
	}
	return left > 0
}

// judgeLimits ends a descent: it records the violation, and names the hard limit that the plan passes by most.
func (s *Solver) judgeLimits(status ocp.Status) ocp.Status {
	s.residuals.Violation = 0
	for _, i := range s.Problem.Live {
		if share, fault := s.violation(&s.limits[i]); share > s.residuals.Violation && status != ocp.Unbounded {
			if s.residuals.Violation = share; share > sqp.Feasibility {
				s.fault = fault
			}
		}
	}
	return status
}

// RowMultiplier returns what a row holds back at stage k, positive on the upper side, and whether the plan passes it.
func (s *Solver) RowMultiplier(row, k int) (multiplier float64, yields bool) {
	l := &s.limits[row]
	if l.penalty == 0 {
		return 0, false
	}
	y := s.current[l.Output*s.Problem.Stride+k]
	_, multiplier, _ = l.at(k, y)
	share, _ := s.violation(l)
	return multiplier, share > sqp.Feasibility && l.Excess(k, y) > 0
}
