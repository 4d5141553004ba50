package starts

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

// coldShare scales the tolerance of a solve that has no plan to start from.
// No earlier solve has worked on its slow directions.
const coldShare = 1e-2

// Solver plans from one state after another.
type Solver struct {
	*sqp.Solver
	history

	champion    *sqp.Snapshot
	hopeless    func(left float64) bool // isHopeless, bound once
	fallback    []float64               // the inputs of the last good plan
	hasFallback bool
	displaced   bool // a rival has won in this solve
	spent       int  // iterations that went into finding a start

	u, lower, upper []float64 // for each driven input
	drift           []float64 // how far each state travelled under the first guess of the last cold solve
	faultZ          []float64
	units           []float64 // scratch, by row
	costs           []float64 // scratch, by stage
}

// New compiles a problem, and allocates all that its solves need.
func New(d shoot.Definition, settings sqp.Settings) *Solver {
	s := &Solver{Solver: sqp.New(d, settings)}
	p := s.Problem
	s.hopeless, s.drift, s.costs = s.isHopeless, make([]float64, p.States), p.NewRows(1)
	s.units = make([]float64, len(p.Rows))
	s.champion, s.fallback, s.faultZ = s.NewSnapshot(), p.NewRows(p.Inputs), make([]float64, p.States+p.Driven)
	s.u, s.lower, s.upper = make([]float64, p.Driven), make([]float64, p.Driven), make([]float64, p.Driven)
	return s
}

// Reset forgets the plan and all that was learned from it, and keeps the problem's numbers.
func (s *Solver) Reset() {
	s.Discard()
	s.Watch.Reset()
	s.hasFallback = false
}

// Discard makes the next solve a cold one.
func (s *Solver) Discard() {
	s.Forget()
	s.history = history{}
}

// Solve plans from the state x, which must be finite. A zero deadline is none.
// Whatever the result, First then gives admissible inputs.
func (s *Solver) Solve(x []float64, by time.Time) ocp.Result {
	defer s.Watch.Stop()
	if s.Arm(x, by); s.Watch.Expired() {
		return s.improvise()
	}
	result, iterations := ocp.Result{Status: ocp.Failed}, 0
	if s.Warm && s.Begin() && !s.collapsed() {
		if iterations = s.MaxIterations; s.kicked() {
			s.Renew()
			iterations = s.patience(warmPatience)
		}
		result = s.Descend(s.Tolerance, iterations)
	}
	if result.Status == ocp.Failed {
		result = s.solveCold()
	} else if result.Status != ocp.Unbounded {
		result = s.challenge(result, s.warmTriggers(result), false)
		if result.Status == ocp.IterationLimit && (iterations < s.MaxIterations || s.displaced) {
			result = s.finish(result, s.Tolerance)
		}
	}
	s.conclude(&result)
	return result
}

// solveCold plans with no plan to start from.
func (s *Solver) solveCold() ocp.Result {
	s.Discard()
	s.Problem.Prepare(s.Problem.End)
	s.Hold(s.Problem.Guess)
	var result ocp.Result
	var fault ocp.Fault
	finite := s.Begin()
	for j := range s.drift {
		if s.drift[j] = math.Inf(1); finite {
			s.drift[j] = s.Problem.Range(s.Current, j)
		}
	}
	if finite && s.usable(s.Current) == s.Problem.N {
		s.Impatient = s.MaxIterations > coldPatience && !s.Convex()
		result = s.Descend(s.Tolerance, s.patience(coldPatience))
		s.Impatient = false
	} else {
		if !finite {
			y, _ := s.Probe()
			fault = s.Problem.Blame(y, s.faultZ)
		}
		if result = s.grow(false); result.Status == ocp.Failed {
			result.Fault = fault
		}
	}
	if result.Status == ocp.Unbounded {
		return result
	}
	// Most rivals lose, or end in the same minimum, which a rough solve shows. Only the winner is polished.
	result = s.challenge(result, s.coldTriggers(result), true)
	if result.Status == ocp.Converged || result.Status == ocp.Infeasible || result.Status == ocp.IterationLimit && s.MaxIterations > coldPatience {
		result = s.finish(result, coldShare*s.Tolerance)
	}
	return result
}

// patience returns the iterations that a start gets before its rivals have their turn.
func (s *Solver) patience(iterations int) int { return min(iterations, s.MaxIterations) }

// finish goes on with the plan that has won.
func (s *Solver) finish(sofar ocp.Result, tolerance float64) ocp.Result {
	if s.Watch.Expired() {
		if sofar.Status == ocp.IterationLimit { // it had iterations left, and no time for them
			sofar.Status = ocp.Deadline
		}
		return sofar
	}
	result := s.Descend(tolerance, s.MaxIterations)
	result.Iterations += sofar.Iterations
	return result
}

// conclude keeps what the next solve needs.
func (s *Solver) conclude(result *ocp.Result) {
	p := s.Problem
	if result.Fault.Cause == ocp.NoDerivative {
		p.Column(s.faultZ, s.Current, result.Fault.Stage)
	}
	if result.Status == ocp.Unbounded || result.Status == ocp.Failed && p.N == p.End {
		s.fallBack()
	}
	if result.Status == ocp.Failed || result.Status == ocp.Unbounded {
		if s.Discard(); s.Watch.Expired() && result.Fault.Cause == ocp.NoFault {
			result.Status = ocp.Deadline
		}
		return
	}
	s.remember()
	s.Warm, s.hasFallback = true, true
	copy(s.fallback, p.InputRows(s.Reference))
}

// fallBack makes the plan the last good one's inputs, or else the first guess.
func (s *Solver) fallBack() {
	p := s.Problem
	p.Prepare(p.End)
	if s.Hold(p.Guess); s.hasFallback {
		copy(p.InputRows(s.Reference), s.fallback)
	}
}

// improvise answers without integrating, by the plan's feedback at the start.
func (s *Solver) improvise() ocp.Result {
	if s.Feedback(s.u, s.Start); s.Warm && float.AllFinite(s.u...) {
		s.Problem.SetColumn(s.Reference, 0, 0, s.Start)
		s.Problem.SetColumn(s.Reference, s.Problem.States, 0, s.u)
	} else {
		s.fallBack()
	}
	return ocp.Result{Status: ocp.Deadline, Residuals: ocp.Unmeasured}
}

// Shift moves the plan on by a number of stages. Its last stage is repeated.
func (s *Solver) Shift(stages int) {
	p := s.Problem
	if stages <= 0 {
		return
	}
	if s.hasFallback {
		p.SlideRows(s.fallback[:p.Driven*p.Stride], p.End, stages)
	}
	if stages >= p.End && p.End > 1 || stages > p.End {
		s.Discard()
	}
	if s.Warm {
		s.Solver.Shift(stages)
	}
}

// ResampleFallback moves on the inputs that stand in for a failed solve, as [sqp.Solver.Resample] does the plan.
func (s *Solver) ResampleFallback(sources []sqp.Source) {
	p := s.Problem
	for i := 0; i < p.Driven && s.hasFallback; i++ {
		row := p.Row(s.fallback, i, p.End+1)
		for k, from := range sources {
			row[k] = row[from.Input]
		}
	}
}

// SetHorizon plans n stages from now on, and keeps the plan as far as it goes.
// The problem's last weights and limits must then be moved to stage n.
func (s *Solver) SetHorizon(n int) {
	p := s.Problem
	if s.Warm {
		s.Extend(p.N, n)
	}
	for i := 0; i < p.Driven && n > p.End; i++ {
		ocp.Fill(p.Row(s.fallback, i, n)[p.End:], s.fallback[i*p.Stride+p.End-1])
	}
	p.End, p.N = n, n
	p.Revise()
}

// Load makes the plan the one that at gives: z[j] at stage k, for every stage of the horizon.
func (s *Solver) Load(at func(j, k int) float64) {
	s.Solver.Load(at)
	s.history, s.hasFallback = history{}, true
	copy(s.fallback, s.Problem.InputRows(s.Reference))
}

// FaultPoint returns the z at which the last solve's NotFinite or NoDerivative arose.
func (s *Solver) FaultPoint() []float64 { return s.faultZ }
