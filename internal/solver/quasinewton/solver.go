package quasinewton

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/tr"
)

const (
	// A solve aims for warmShare of the tolerance: its error lies in the flat directions, where a
	// slight gain is a long way for the inputs. With no plan to start from, it aims for coldShare.
	warmShare = 5e-2
	coldShare = 1e-2
	// It does so for one part in aimPart of its iterations.
	aimPart = 2
	// After a solve of slowSolve iterations, the inputs' scales are measured again.
	slowSolve = 30
	// A nudge off a saddle costs about nudgeShare of the squares.
	nudgeShare = 1e-2
)

// Solver plans from one state after another. Nothing allocates after New.
type Solver struct {
	sqp.Settings
	Problem *ocp.Problem
	Shooter *shoot.Shooter

	watch *deadline.Watch
	open  *ocp.Policy // no feedback
	start []float64

	current, trial      []float64 // trajectories; between solves, the first is the plan
	gradient, candidate []float64 // of the smooth part in the inputs, at each of them
	fallback            []float64 // the inputs of the last good plan
	faultZ              []float64

	memory
	descent
	adjoint adjoint
	sub     subproblem
	limits  []limit
	gauge   gauge
	gain    gain
}

// memory is what one solve leaves to the next, beside the plan, the curvature and the multipliers.
type memory struct {
	warm     bool    // current is the plan of an earlier solve
	scaled   bool    // the inputs' scales suit the problem
	revision int     // of the problem, when last seen
	radius   float64 // where a solve that was cut short is taken up

	overruled bool // the last solve could not hold its limits, or stalled
}

// New compiles a problem, and allocates all that its solves need. It returns nil if the
// problem has kinks that need lifting, at which a smooth model would stall.
func New(d shoot.Definition, settings sqp.Settings) *Solver {
	d.MatrixFree = true
	s := &Solver{Settings: settings, Shooter: shoot.New(d), watch: deadline.NewWatch(settings.Now)}
	p := s.Shooter.Problem
	if p.Lifted() > 0 {
		return nil
	}
	s.Problem, s.open = p, ocp.NewPolicy(&p.Shape)
	s.start, s.faultZ = make([]float64, p.States), make([]float64, p.Size)
	s.current, s.trial = p.NewRows(p.Outputs), p.NewRows(p.Outputs)
	s.gradient, s.candidate, s.fallback = p.NewRows(p.Inputs), p.NewRows(p.Inputs), p.NewRows(p.Inputs)
	s.adjoint, s.sub, s.limits, s.gauge, s.gain = newAdjoint(p), newSubproblem(p), newLimits(p), newGauge(p), newGain(p)
	s.Reset()
	return s
}

// Reset forgets the plan and all that was learned from it, and keeps the problem's numbers.
func (s *Solver) Reset() {
	s.Discard()
	s.watch.Reset()
	float.Spoil(s.fallback)
}

// Discard makes the next solve a cold one.
func (s *Solver) Discard() {
	s.memory, s.gain.known = memory{radius: math.Inf(1)}, false
	s.sub.reset()
	s.releaseLimits()
	clear(s.gauge.moved)
	clear(s.gradient)
}

// Solve plans from the state x, which must be finite. A zero deadline is none.
// Whatever the result, First then gives admissible inputs.
func (s *Solver) Solve(x []float64, by time.Time) ocp.Result {
	p := s.Problem
	copy(s.start, x)
	s.watch.Start(by)
	defer s.watch.Stop()
	if p.Prepare(p.End); s.revision != p.Revision {
		s.revision, s.scaled = p.Revision, false
	}
	s.descent, s.gain.known = descent{residuals: ocp.Unmeasured, tolerance: warmShare * s.Tolerance, inner: innerShare}, false

	status := ocp.Failed
	if s.watch.Expired() {
		status = ocp.Deadline
	} else if s.warm {
		status = s.descend()
	}
	if status == ocp.Failed {
		status = s.solveCold()
	}
	if status == ocp.Converged && s.blind() {
		status = s.nudge()
	}
	s.conclude(status)
	return ocp.Result{Status: status, Iterations: s.iterations, Fault: s.fault, Residuals: s.residuals}
}

// solveCold plans from the first guess.
func (s *Solver) solveCold() ocp.Status {
	p := s.Problem
	s.Discard()
	for i, u := range p.Guess {
		ocp.Fill(p.Row(s.current, p.States+i, p.N), u)
	}
	s.revision, s.tolerance = p.Revision, coldShare*s.Tolerance
	return s.descend()
}

// conclude keeps what the next solve needs. With no plan, it takes the last good one's inputs, or else the first guess.
func (s *Solver) conclude(status ocp.Status) {
	p, inputs := s.Problem, s.Problem.InputRows(s.current)
	if status != ocp.Failed && status != ocp.Unbounded && (s.warm || s.begun) {
		s.warm, s.scaled = true, s.scaled && s.iterations < slowSolve
		s.overruled = status == ocp.Infeasible || status == ocp.Stalled
		copy(s.fallback, inputs)
		return
	}
	s.Discard()
	for at, u := range s.fallback {
		if inputs[at] = u; math.IsNaN(u) {
			inputs[at] = p.Guess[at/p.Stride]
		}
	}
}

// rollout makes y the trajectory of its own inputs, which it moves into their limits.
func (s *Solver) rollout(y []float64) {
	s.Problem.SetColumn(y, 0, 0, s.start)
	s.Shooter.Rollout(y, y, s.open)
	s.watch.Done(deadline.Rollout)
}

// descend minimizes from the inputs in current. The trust-region loop
// runs once for each set of multipliers, until the limits hold.
func (s *Solver) descend() ocp.Status {
	p := s.Problem
	s.fault, s.residuals, s.gauge.faded = ocp.Fault{}, ocp.Unmeasured, false
	if s.rollout(s.current); !float.Finite(p.Objective(s.current, s.gauge.squares)) {
		s.fault = p.Blame(s.current, s.faultZ)
		return ocp.Failed
	}
	if s.begun = true; !s.watch.Require(deadline.Linearize, deadline.Sweep) {
		return s.judgeLimits(ocp.Deadline)
	}
	if s.prepare(s.current); !s.watch.Require(deadline.Sweep) {
		return s.judgeLimits(ocp.Deadline)
	}
	if !s.scaled {
		s.measureScales()
	}
	s.resumeLimits()
	for {
		if s.engageLimits(); !s.watch.Require(deadline.Sweep) {
			return s.judgeLimits(ocp.Deadline)
		}
		if !s.differentiate(s.gradient, s.current) {
			s.fault = s.adjoint.fault
			p.Column(s.faultZ, s.current, s.fault.Stage)
			return ocp.Failed
		}
		status := s.minimize()
		if (status == ocp.Stalled || status == ocp.IterationLimit) && s.tolerance < s.Tolerance {
			s.tolerance = s.Tolerance // it was more than was asked for
			status = s.minimize()
		}
		if status != ocp.Converged {
			return s.judgeLimits(status)
		}
		if status, done := s.updateLimits(); done {
			return s.judgeLimits(status)
		}
		s.prepare(s.current)
	}
}

// minimize runs the trust-region loop with the multipliers as they are.
func (s *Solver) minimize() ocp.Status {
	budget := s.MaxIterations
	if s.tolerance < s.Tolerance { // to aim higher than was asked must leave enough to meet what was
		budget /= aimPart
	}
	loop := tr.Loop{Absolute: 1, Radius: s.radius, MaxIterations: max(0, budget-s.iterations)}
	out, _ := loop.Run((*model)(s))
	s.iterations, s.radius = s.iterations+out.Iterations, math.Inf(1)
	switch {
	case s.fault.Cause == ocp.Runaway:
		return ocp.Unbounded
	case out.Status == tr.Converged || s.sufficient:
		return ocp.Converged
	case s.watch.Expired():
		s.radius = 1.5 * out.Radius // or a solve with time for one trial would try the same step for ever
		return ocp.Deadline
	case out.Status == tr.IterationLimit:
		s.radius = 1.5 * out.Radius
		return ocp.IterationLimit
	}
	s.sub.forget()
	return ocp.Stalled
}

// blind reports whether the plan may sit on a saddle: something is left to gain, and yet
// an input has no slope at any stage, as when a symmetry hides which way to go.
func (s *Solver) blind() bool {
	p := s.Problem
	for i := 0; i < p.Inputs && !s.Shooter.Affine; i++ {
		if ocp.Largest(p.Row(s.gradient, i, p.N)) == 0 {
			return s.reachableSquares() > s.gauge.negligible
		}
	}
	return false
}

// nudge descends from a plan a little off the converged one, and keeps the better of the two.
func (s *Solver) nudge() ocp.Status {
	p, before, kept := s.Problem, s.descent, s.gain.kept
	copy(kept, s.current)
	size, random := math.Sqrt(nudgeShare*s.reachableSquares()/float64(p.N*p.Inputs)), signs(1)
	for i := range p.Inputs {
		for k := range p.N {
			s.current[(p.States+i)*p.Stride+k] += random.next() * size / s.sub.scale[i*p.Stride]
		}
	}
	s.tolerance, s.scaled = coldShare*s.Tolerance, false
	status := s.descend()
	if s.fault.Cause == ocp.NoFault && p.Change(kept, s.current) < 0 {
		return status
	}
	copy(s.current, kept)
	before.iterations = s.iterations
	s.descent = before
	return ocp.Converged
}
