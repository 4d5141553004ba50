package qp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/barrier"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	mostInteriorIterations = 60
	roughGap               = 1e-3
	toBoundary             = 0.995
	// The recursion cannot resolve all curvatures side by side. So the barrier's on a row is at most
	// weightRange times that on an input far from its limits, unless that is less than interiorStiffness
	// times the cost's, or weakStiffness times its weakest term. Each input gets roundingShare of the latter.
	weightRange       = 1e13
	interiorStiffness = 1e7
	weakStiffness     = 1e10
	roundingShare     = 1e-15
	// A start whose multipliers are too large costs a few iterations. One whose multipliers are too
	// small may never catch up. That shows in steps below shortLength, and it is raised by restartRatio.
	startRatio   = 100
	restartRatio = 1e5
	shortLength  = 0.2
)

// objective says what the interior-point method minimizes.
type objective bool

const (
	withCost    objective = true
	withoutCost objective = false // the hard rows' violation alone
)

// interior is Mehrotra's predictor-corrector method. Its iterations are few
// whatever the start, which the active-set method's passes are not. It follows
// the minimizers of
//
//	model + mu*(barrier + |step of the inputs / their usual moves|^2 / 2)
//
// as mu goes to 0, so where many plans are equally good it ends at one that is near.
type interior struct {
	q         *Solver
	objective objective
	primal    float64 // the error of a row that will do, in usual moves
	solution  []float64
	base      []float64 // the gradient at the solution, without the barrier's
	sides     *barrier.Set
}

func (ip *interior) allocate(q *Solver) {
	p := q.p
	ip.q, ip.solution, ip.base = q, p.NewRows(p.Outputs), p.NewRows(p.Outputs)
	sides, rigid := 2*len(p.Rows)+2*p.Inputs, len(p.Rows) == 0
	for _, sparse := range p.Sparse {
		if sparse {
			sides, rigid = sides+1, false
		}
	}
	ip.sides = barrier.New(sides*(p.Horizon+1), rigid)
}

// run leaves the solution in place, and the rows marked with its active set.
func (ip *interior) run(o objective) Outcome {
	s := &ip.q.Scales
	s.Measure(ip.q.point)
	ip.objective = o
	mu, goal := startRatio*s.present, s.resolution(1e-2*ip.q.Negligible)
	if ip.primal = stretchShare; ip.q.Rough && o == withCost { // the next linearization will undo any more
		goal, ip.primal = max(goal, 1e-2*ip.q.Negligible), 100*roughShare
		if !ip.q.Near {
			goal = max(goal, roughGap*s.weakest)
		}
	}
	if o == withoutCost {
		mu, goal = 10, 1e-9
	}
	outcome := ip.iterate(mu, goal, true)
	if outcome == Unsettled {
		outcome = ip.iterate(mu*restartRatio, goal, false)
	}
	ip.findRunaway()
	return outcome
}

func (ip *interior) iterate(mu, goal float64, impatient bool) Outcome {
	q := ip.q
	ip.start(mu)
	first, short, lastPrimal, pairs := mu, 0, 1.0, ip.sides.Pairs
	gap, primal := ip.sides.Advance(0)
	left := mu // what is left of the start's infeasibility, as an energy
	for range mostInteriorIterations {
		q.Gap = max(gap, left)
		if q.Gap <= goal && primal <= ip.primal/100 || q.Gap <= goal && primal <= ip.primal && primal > lastPrimal/2 {
			return Solved
		}
		if lastPrimal = primal; pairs > 0 {
			mu = gap / pairs
		} else {
			mu *= 1e-3
		}
		ip.factor(mu)
		length := ip.direct(mu)
		for q.Damping.convexify() {
			ip.factor(mu)
			length = ip.direct(mu)
		}
		// Aim as far below the present gap as the predictor got, and correct for its curvature.
		shrink := 1 + ip.sides.GapChange(min(1, length))/gap
		ip.sides.Correct(max(max(shrink*shrink*shrink, 1e-4)*mu, goal/(100*pairs)), min(1, length))
		if length = min(1, toBoundary*ip.direct(mu)); !(length > 1e-12) { // rounding has the last word
			break
		}
		gap, primal = ip.sides.Advance(length)
		linalg.Axpy(ip.solution, length, q.m.Step)
		left *= 1 - length
		if short++; length > shortLength {
			short = 0
		}
		if impatient && short == 3 && left > 1e-3*first {
			break
		}
		if q.watch.Done(deadline.Interior); !q.watch.Fits(deadline.Interior, deadline.Pass, deadline.Rollout) {
			return Hurried
		}
	}
	return Unsettled
}

// factor factors the model with the barrier's curvature, about the solution so far.
func (ip *interior) factor(mu float64) {
	q := ip.q
	p, m, level, weakest := q.p, q.m, q.Scales.curved, q.Scales.weakest
	if ip.objective == withCost {
		q.expandCost()
		m.AddCurvatureTimes(ip.solution)
	} else {
		level, weakest = 0, 1
		q.freeInputs()
		clear(m.Curvature)
		clear(m.Gradient)
	}
	stiffest := max(weightRange*mu, interiorStiffness*level, weakStiffness*weakest)
	inputs, steps := p.InputRows(q.point), p.InputRows(ip.solution)
	for i := range p.Inputs {
		j := p.States + i
		unit := 1 / (q.Scales.Move[j] * q.Scales.Move[j])
		linalg.Axpy(p.Row(m.Curvature, j, p.Stages(i)), (mu+roundingShare*(level+weakStiffness*weakest))*unit, q.ones)
		for at := i * p.Stride; at < i*p.Stride+p.Stages(i); at++ {
			if p.Lower[at] == p.Upper[at] {
				m.Free[at], m.Fixed[at] = 0, p.Lower[at]-inputs[at]-steps[at]
			}
		}
	}
	copy(ip.base, m.Gradient)
	ip.sides.Weigh(m.Curvature, stiffest)
	m.Factor(p.N)
}

// direct computes the Newton direction for the rows' present aims, and returns the
// longest step along it that stays interior.
func (ip *interior) direct(mu float64) float64 {
	q := ip.q
	p, m := q.p, q.m
	copy(m.Gradient, ip.base)
	for i := range p.Inputs {
		j, n := p.States+i, p.Stages(i)
		linalg.Axpy(p.Row(m.Gradient, j, n), mu/(q.Scales.Move[j]*q.Scales.Move[j]), p.Row(ip.solution, j, n))
	}
	ip.sides.Pull(m.Gradient)
	q.Passes++
	if !m.Solve() {
		return math.NaN()
	}
	return ip.sides.Follow(m.Step)
}

// findRunaway looks for an input that has reached the edge of the region.
func (ip *interior) findRunaway() {
	q := ip.q
	p, most := q.p, region/2
	q.Runaway = ocp.Fault{}
	for i := range p.Inputs {
		j := p.States + i
		for k, du := range p.Row(ip.solution, j, p.Stages(i)) {
			at := i*p.Stride + k
			u := q.point[j*p.Stride+k] + du
			if length := math.Abs(du) / q.Scales.Move[j]; length > most && float.Clip(u+du/100, p.Lower[at], p.Upper[at]) == u+du/100 {
				most, q.Runaway = length*1.001, ocp.Fault{Cause: ocp.Runaway, Output: j, Stage: k, Amount: math.Copysign(1, du)}
			}
		}
	}
}

// violation returns the sum of the distances past the hard rows, in usual moves, at the point or after the solution.
func (ip *interior) violation(after bool) (sum float64) {
	q := ip.q
	for _, i := range q.p.Live {
		r := &q.p.Rows[i]
		for k := r.First; k < r.End(q.p.N) && r.Binding(); k++ {
			at := r.Output*q.p.Stride + k
			y := q.point[at]
			if after {
				y += ip.solution[at]
			}
			sum += rank(r) * r.Excess(k, y) / q.Scales.unit[r.Output]
		}
	}
	return sum
}

// yields reports whether the solution passes a hard row.
func (ip *interior) yields() bool { return ip.violation(true) > 1e3*stretchShare }
