package qp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
)

const (
	// The active-set method gets mostPasses, or boxPasses if only inputs are
	// limited, and crossoverPasses from an interior solution.
	mostPasses      = 24
	boxPasses       = 16
	crossoverPasses = 8
	// usualInteriorPasses is what the interior-point method costs. Cut short, it gives little.
	usualInteriorPasses = 40
	// mostWidenings bounds how often the region is widened to let the hard rows hold.
	mostWidenings = 4
)

// Outcome is how a solve ended.
type Outcome uint8

// The outcomes.
const (
	Solved    Outcome = iota
	Unsettled         // the passes ran out; the step may gain nothing
	Hurried           // the time ran out; likewise
	Broken            // the model is not finite
)

// Solver solves subproblems about one point after another. The step is left in the model.
type Solver struct {
	Set     ActiveSet
	Scales  Scales
	Damping Damping
	// Negligible is a gain that the caller does not care about, or 0 if it cannot say yet.
	Negligible float64
	// Rough says that the rows need not hold more exactly than their linearization does.
	Rough bool
	// Near says that the active set is that of a like subproblem.
	Near bool

	// Landing is the inputs after the step, exactly on their limits and zeros.
	Landing []float64
	// Gap bounds what the solution leaves to gain, if it is an interior one.
	Gap float64
	// Runaway is an input that nothing but the region stopped, if there is one.
	Runaway ocp.Fault
	// Contradictory says that the last call of Reducible showed that the linearized hard rows cannot all hold.
	Contradictory bool
	// Passes counts the solves of the recursion.
	Passes int

	p           *ocp.Problem
	m           *riccati.Model
	watch       *deadline.Watch
	point       []float64
	path        []float64       // how far the active-set method has come, as a step
	centered    bool            // the proximal term is about the interior solution, and not about 0
	lastHeld    int             // the last stage at which the last imposed set held anything
	changed     int             // the last stage at which the model differs from the last pass's
	solvedFor   []penalty.Piece // the inputs' pieces in the last pass, for sweep
	ones, spare []float64
	dz, next    []float64
	inside      string // a row of pieces that are all Inside
	interior    interior
	condensed   *condensed // nil for a small plant, whose passes cost little
}

// New returns a solver for a problem and its model. moved, which it keeps, says
// how far steps have moved each output.
func New(p *ocp.Problem, m *riccati.Model, watch *deadline.Watch, moved []float64) *Solver {
	q := &Solver{
		p: p, m: m, watch: watch, Set: NewActiveSet(p), Scales: newScales(p, m, moved), Damping: newDamping(p, m, moved),
		Landing: p.NewRows(p.Inputs), path: p.NewRows(p.Outputs), ones: p.NewRows(1), spare: p.NewRows(p.Inputs),
	}
	q.inside, q.solvedFor = string(make([]byte, p.Stride)), make([]penalty.Piece, len(q.Set.Inputs))
	q.dz, q.next = make([]float64, p.Size), make([]float64, p.States)
	ocp.Fill(q.ones, 1)
	q.interior.allocate(q)
	if m.Sparse == nil {
		q.condensed = newCondensed(q)
	}
	return q
}

// Reset forgets all that was learned.
func (q *Solver) Reset() {
	q.Set.Release()
	q.Scales.reset()
	q.Damping.Inertia, q.Damping.Inputs = 0, 0
}

// At makes the trajectory y, at which the model has been linearized, the point that steps start from.
func (q *Solver) At(y []float64) {
	q.point, q.Damping.known = y, false
	if q.m.Final = nil; q.p.Final != nil {
		q.m.Final = q.p.Final.Matrix
	}
}

// Solve minimizes the model under all limits, starting from the present active set.
func (q *Solver) Solve() Outcome {
	clear(q.path)
	q.Gap, q.Runaway, q.centered = 0, ocp.Fault{}, false
	q.Set.holdEqualities(q.p)
	passes := mostPasses
	if q.boxed() {
		passes = boxPasses
	}
	if q.condensed != nil && q.condensed.applies() {
		if outcome := q.condensed.solve(); outcome == Solved || outcome == Hurried {
			return outcome
		}
	}
	switch outcome := q.settle(effort{passes: passes, bold: true}, q.p.N); {
	case outcome == Broken && q.SolveFree(): // too much was held for the recursion to bear
	case outcome != Unsettled:
		return outcome
	}
	if !q.watch.Affords(usualInteriorPasses, deadline.Pass) {
		if outcome := q.settle(effort{passes: 2 * usualInteriorPasses}, q.p.N); outcome == Solved || outcome == Hurried {
			return outcome
		}
	}
	return q.SolveInterior()
}

// SolveInterior is Solve by the interior-point method, which needs no start.
func (q *Solver) SolveInterior() Outcome {
	if !q.watch.Fits(deadline.Interior, deadline.Pass, deadline.Rollout) {
		return Hurried
	}
	ip := &q.interior
	q.Scales.Expire()
	outcome := ip.run(withCost)
	for round := 0; round < mostWidenings && outcome != Hurried && q.Runaway.Cause != ocp.NoFault && ip.yields(); round++ {
		q.Scales.Widen(q.Runaway.Output - q.p.States)
		outcome = ip.run(withCost)
	}
	q.centered = true
	if outcome != Hurried && q.Runaway.Cause == ocp.NoFault {
		ip.adoptSet()
		copy(q.path, ip.solution)
		crossed := q.settle(effort{passes: crossoverPasses}, q.p.N)
		if crossed == Solved && (outcome == Solved || q.Restraint() <= q.tolerance()) {
			q.Gap = 0
			return Solved
		}
		if crossed == Hurried { // the policy of its last pass will do
			q.land(ip.solution)
			return outcome
		}
	}
	ip.adoptSet()
	if q.impose(); !q.pass(q.p.N) && !q.SolveFree() { // for the policy
		return Broken
	}
	q.land(ip.solution)
	return outcome
}

// Reducible reports whether the linearized hard rows can be passed by clearly less
// than they are at the point, whatever that costs. The step stays in place, and the Hessian is cleared.
func (q *Solver) Reducible() bool {
	ip := &q.interior
	copy(q.path, q.m.Step)
	gap, runaway := q.Gap, q.Runaway
	q.Scales.Expire()
	q.Scales.Measure(q.point)
	before := ip.violation(false)
	q.Contradictory = ip.run(withoutCost) == Solved && ip.yields() && q.Runaway.Cause == ocp.NoFault
	after := ip.violation(true)
	q.At(q.point)
	q.Factor()
	q.m.Solve()
	copy(q.m.Step, q.path)
	q.Gap, q.Runaway = gap, runaway
	return after < (1-1e-3)*before
}

// SolveFree minimizes the model with no limits, and reports whether the result is finite.
func (q *Solver) SolveFree() bool {
	q.centered = false
	q.Expand()
	return q.pass(q.p.N)
}

// Factor factors the model for the present active set.
func (q *Solver) Factor() {
	q.centered = false
	q.impose()
	q.m.Factor(q.p.N)
	q.watch.Done(deadline.Pass)
}

// boxed reports whether the problem has limits on inputs only, and no l1 price.
// Many of them can then change in one pass, and the interior-point method is quick.
func (q *Solver) boxed() bool {
	for _, sparse := range q.p.Sparse {
		if sparse {
			return false
		}
	}
	return len(q.p.Live) == 0
}

// pass solves the model as it stands, which has changed only up to a stage.
func (q *Solver) pass(changed int) bool {
	q.m.Factor(changed)
	finite := q.m.Solve()
	q.Passes++
	q.watch.Done(deadline.Pass)
	return finite
}

// expandCost writes the model of the smooth cost, damped, with every input free.
func (q *Solver) expandCost() {
	p, m := q.p, q.m
	p.Expand(m.Curvature, m.Gradient, q.point)
	q.Damping.add(q.point)
	q.freeInputs()
}

func (q *Solver) freeInputs() {
	p, m := q.p, q.m
	for i := range p.Inputs {
		copy(p.Row(m.Free, i, p.N+1), q.ones)
		if at := i*p.Stride + p.N; i < p.Driven {
			m.Free[at], m.Fixed[at] = 0, 0
		}
	}
}

// Expand writes the model of the smooth cost, with every input free. A slight
// proximal term keeps it strictly convex, wherever that is in doubt.
func (q *Solver) Expand() {
	p, m := q.p, q.m
	if !q.Scales.known && (q.Set.Engaged(p) || q.unweighted()) {
		q.Scales.Measure(q.point)
		q.changed = p.N
	}
	q.expandCost()
	for i := 0; i < p.Inputs && q.Scales.known; i++ {
		j, rho := p.States+i, q.Scales.proximal(i)
		linalg.Axpy(p.Row(m.Curvature, j, p.Stages(i)), rho, q.ones)
		if q.centered {
			linalg.Axpy(p.Row(m.Gradient, j, p.Stages(i)), -rho, p.Row(q.interior.solution, j, p.Stages(i)))
		}
	}
}

// unweighted reports whether some input has no curvature of its own.
func (q *Solver) unweighted() bool {
	for i := range q.p.Inputs {
		if weight, _ := q.p.Totals(q.p.States + i); weight == 0 {
			return true
		}
	}
	return false
}

// Restraint bounds the gain that the proximal term has kept the solution from.
// It is large where the model is flat and goes on falling.
func (q *Solver) Restraint() (sum float64) {
	p := q.p
	for i := 0; i < p.Inputs && q.Scales.known && q.Gap == 0; i++ {
		j, n := p.States+i, p.Stages(i)
		center, free, rho := p.Row(q.interior.solution, j, n), p.Row(q.m.Free, i, n), q.Scales.proximal(i)
		// Mostly a crude bound is far too small to matter.
		if most := ocp.Largest(p.Row(q.m.Step, j, n)); !q.centered && most <= q.Scales.Move[j]/2 {
			if bound := float64(n) * rho * most * (most + q.Scales.Move[j]); bound < 1e-2*q.Negligible/float64(p.Inputs) {
				sum += bound
				continue
			}
		}
		weight, _ := p.Terms(j)
		for k, du := range p.Row(q.m.Step, j, n) {
			if q.centered {
				du -= center[k]
			}
			// The force acts over a usual move, or until the input's own weight stops it.
			force, reach := rho*math.Abs(du)*free[k], math.Abs(du)+q.Scales.Move[j]
			if i < p.Driven && weight[k] == 0 && math.Abs(du) > q.Scales.Move[j]/2 && p.Open(i*p.Stride+k, du) {
				reach += region * q.Scales.Move[j] // it has come far, and nothing is in its way
			}
			if force < 2*weight[k]*reach {
				reach = force / (2 * weight[k])
			}
			sum += force * reach
		}
	}
	return sum
}

// Distorted reports whether the proximal term is a noticeable part of some pivot.
func (q *Solver) Distorted() bool {
	for i := 0; i < q.p.Driven && q.Scales.known; i++ {
		if least, _ := linalg.Extremes(q.p.Row(q.m.Pivot, i, q.p.N)); least < 10*q.Scales.proximal(i) {
			return true
		}
	}
	return false
}

// tolerance returns a gain that is too small to change the active set for.
func (q *Solver) tolerance() float64 {
	if !q.Scales.known {
		return 1e-4 * q.Negligible
	}
	return q.Scales.resolution(1e-4 * q.Negligible)
}

// Soften gives the policy gentler feedback on the held rows. The solution stays in place.
func (q *Solver) Soften() {
	if q.Scales.ratio > gentleRatio {
		q.aside(func() {})
	}
}

// Correct computes the second-order correction of a step. aim is the trajectory that the
// model foresaw, and trial the one that came. The correction is the cheapest step that
// puts the held rows back where aim has them. It is added to trial in dst. The solution stays in place.
func (q *Solver) Correct(dst, trial, aim []float64) bool {
	p, m := q.p, q.m
	finite := q.aside(func() {
		clear(m.Gradient)
		clear(m.Fixed)
		for _, i := range p.Live {
			r, l := &p.Rows[i], &q.Set.Rows[i]
			at, stiffness := r.Output*p.Stride, q.Scales.stiffness(r)
			for k := r.First; k < r.End(p.N) && l.Engaged && r.Kind != ocp.Gap; k++ {
				if _, held := l.Piece[k].Held(0, 0); held {
					m.Gradient[at+k] += stiffness * (trial[at+k] - aim[at+k])
				}
			}
		}
	})
	copy(dst, trial)
	linalg.Axpy(dst, 1, q.path)
	return finite
}

// aside solves a variant of the model in which held rows are less stiff, and leaves its step in path.
func (q *Solver) aside(change func()) bool {
	m := q.m
	step, multipliers := q.interior.base, q.spare
	copy(step, m.Step)
	copy(multipliers, m.Policy.Multiplier)
	ratio := q.Scales.ratio
	q.Scales.ratio = gentleRatio
	q.impose()
	change()
	finite := q.pass(q.p.N)
	q.Scales.ratio = ratio
	copy(q.path, m.Step)
	copy(m.Step, step)
	copy(m.Policy.Multiplier, multipliers)
	return finite
}

// Interior reports whether the last solution came by way of the interior-point method.
func (q *Solver) Interior() bool { return q.centered }

// Costates replaces the states' rows of a block of slopes, at each stage, by the slopes of the cost to go from the next.
// They are those of the closed loop under the present set and policy, since an unstable plant would amplify every error in the open one.
func (q *Solver) Costates(slopes []float64) {
	p, m := q.p, q.m
	copy(m.Gradient, slopes)
	q.freeInputs()
	for i := range p.Inputs {
		q.imposeInput(i)
	}
	clear(m.Fixed)
	m.Sweep()
	copy(slopes, m.Costate)
}
