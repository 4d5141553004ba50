package switching

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/internal/solver/starts"
	"github.com/proxmpc/proxmpc/internal/solver/switching/beam"
	"github.com/proxmpc/proxmpc/internal/solver/switching/condensed"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// Definition is the fixed part of a problem with switching inputs.
type Definition struct {
	shoot.Definition
	// UsesInput marks the signals that do.
	UsesInput []bool
	// Rules are what the inputs must obey and pay. Their owner keeps the limits in
	// Ranges up to date, and puts their l1 prices in the problem too.
	Rules *rules.Rules
	// Sums are the rows that add up the inputs of each group of modes. They are left
	// open in the problem, and held to 1 in the relaxed one.
	Sums []int
	// Effort scales the work of a search. The usual is 1.
	Effort float64
}

// Solver plans switching inputs. The solver that it embeds holds the problem and the plan.
type Solver struct {
	*starts.Solver
	// History is that before stage 0. It is read afresh by each solve.
	History rules.History

	rules      *rules.Rules
	choices    bool // some input has more than one mode
	restrained bool // some input has levels, or rules on its switches
	discrete   bool // every input has levels
	tolerance  float64
	rounds     int // more than the usual
	late       func() bool

	relaxation
	model       *modeler
	beam        *beam.Search
	beamProblem beam.Problem
	breadth     float64
	condenser   *condensed.Condenser // nil if the problem is not for it
	condensed   *condensed.Search
	splitting   splitting

	incumbent, candidate plan
	snapshot             *sqp.Snapshot // of the local solver, at the incumbent
	memory
	run

	bounds           []float64 // the problem's own, which a solve narrows
	history          rules.History
	tried            []uint64
	proposal, states []float64
	z, deviation     []float64
}

// memory is what one solve leaves to the next, beside the plan.
type memory struct {
	solves int
	doubt  float64
	peak   float64 // the largest stake of recent plans
	wary   int     // solves left that search forward too, since the plant proved unstable
}

// run is the state of one solve.
type run struct {
	by         time.Time
	iterations int
	stake      float64 // of the incumbent, if it has been condensed
	passes     int     // of the beam search
	loose      bool    // the bounds leave some input free
	away       bool    // the local solver is not at the incumbent
	measured   bool    // the model has its scales
	guided     bool    // it is about the guide
	wins       int     // changes of the incumbent
	solved     bool    // the relaxed problem has been, and outcome says how
	outcome    ocp.Result
	exhausted  bool // every pattern has been accounted for, on the true problem
}

// New compiles a problem, and allocates all that its solves need.
func New(d Definition, settings sqp.Settings) *Solver {
	settings.Exact = true // kept factors would not outlive a change of pattern
	r := d.Rules
	s := &Solver{
		Solver: starts.New(d.Definition, settings), rules: r, History: r.NewHistory(), history: r.NewHistory(),
		discrete: r.Discrete(), tolerance: settleShare * settings.Tolerance, rounds: int(math.Floor(math.Log2(d.Effort))),
	}
	p := s.Problem
	for i := range r.Inputs {
		in := &r.Inputs[i]
		s.choices, s.restrained = s.choices || len(in.Modes) > 1, s.restrained || in.Switches || in.Levels != nil
	}
	s.late, s.snapshot, s.model = s.Watch.Late, s.NewSnapshot(), newModeler(p, d.UsesInput)
	s.model.Thorough = s.Shooter.Affine && p.Lifted() == 0 && !s.discrete // see doomed
	s.incumbent, s.candidate, s.bounds = newPlan(p), newPlan(p), make([]float64, len(p.Bounds))
	s.z, s.deviation = make([]float64, p.Size), make([]float64, p.Size)
	s.relaxation = newRelaxation(d, settings)
	s.incumbentAt = func(j, k int) float64 { return s.incumbent.y[j*p.Stride+k] }
	if len(r.Penalties) > 0 {
		s.splitting = newSplitting(p, len(r.Penalties))
	}
	if s.choices {
		s.allocateSearches(&d)
	}
	return s
}

func (s *Solver) allocateSearches(d *Definition) {
	p := s.Problem
	s.tried, s.proposal, s.states = make([]uint64, 0, 64), make([]float64, p.Horizon*p.Driven), make([]float64, (p.Horizon+1)*p.States)
	s.breadth, s.rounds = s.breadthOf(), min(s.rounds, mostRounds-coldRounds)
	width := s.passOf(0).width
	for round := range coldRounds + max(s.rounds, 0) {
		width = max(width, s.passOf(round).width)
	}
	s.beam = beam.New(s.model.plant(&d.Definition, p), s.model.Model, s.rules, width)
	if stages := min(p.Horizon, mostVariables/p.Driven); !s.discrete && stages == p.Horizon {
		s.condenser = condensed.NewCondenser(s.model.Model, stages, len(p.Rows))
		s.condensed = condensed.New(s.rules, stages, min(mostRows, stages*len(p.Rows)))
	}
}

// Reset forgets the plan and all that was learned from it.
func (s *Solver) Reset() {
	s.Solver.Reset()
	s.relaxed.Reset()
	s.Discard()
}

// Discard makes the next solve a cold one.
func (s *Solver) Discard() {
	s.Solver.Discard()
	s.relaxed.Discard()
	s.memory, s.bound = memory{}, math.NaN()
	for i := range s.rules.Ranges {
		s.rules.Ranges[i].Span = 1
	}
}

// Shift moves the plan on by a number of stages.
func (s *Solver) Shift(stages int) {
	s.Solver.Shift(stages)
	s.relaxed.Shift(stages)
	for i := 0; i < s.Problem.Driven && s.splitting.multiplier != nil && stages > 0; i++ {
		ocp.Slide(s.Problem.Row(s.splitting.multiplier, i, s.Problem.End), stages)
	}
}

// SetHorizon plans n stages from now on.
func (s *Solver) SetHorizon(n int) {
	s.Solver.SetHorizon(n)
	s.relaxed.SetHorizon(n)
}

// Solve plans from the state x, which must be finite. A zero deadline is none.
// Whatever the result, the plan obeys the rules.
func (s *Solver) Solve(x []float64, by time.Time) ocp.Result {
	p := s.Problem
	copy(s.bounds, p.Bounds)
	defer s.release()
	defer s.Watch.Stop()
	s.Arm(x, by)
	if !s.solved { // the relaxed plan has not followed the plant
		s.relaxed.Reset()
	}
	s.run, s.tried, s.bound = run{by: by}, s.tried[:0], math.NaN()
	s.spanLevels()
	if !s.choices && len(s.rules.Penalties) == 0 {
		s.widen(p)
		return s.Solver.Solve(x, by)
	}
	cold := !s.Warm
	if cold {
		s.Hold(p.Guess)
		s.memory = memory{}
		clear(s.splitting.multiplier)
	}
	if s.admit(); !s.Watch.Expired() {
		s.search(cold)
	}
	if s.iterations == 0 || s.incumbent.broken() {
		// On the pattern at hand, the plain solver says what broke down, or answers without time.
		s.admit()
		return s.Solver.Solve(x, by)
	}
	return s.conclude()
}

// conclude leaves the incumbent as the plan, and says how good it is.
func (s *Solver) conclude() ocp.Result {
	s.recall()
	s.dropPinnedMultipliers()
	s.Warm, s.solves, s.wary, s.peak = true, s.solves+1, max(s.wary-1, 0), max(0.9*s.peak, s.stake)
	result := s.incumbent.result
	if s.exhausted && s.incumbent.violation == 0 {
		s.bound = s.Problem.Objective(s.incumbent.y, s.squares) + s.incumbent.charges
	}
	if result.Iterations = s.iterations; result.Fault.Cause == ocp.LimitPassed {
		result.Fault = ocp.Fault{}
	}
	if fault := s.judge(&s.incumbent); fault.Cause != ocp.NoFault {
		result.Fault = fault
		result.Residuals.Violation = max(result.Residuals.Violation, s.incumbent.worst)
		if result.Status != ocp.IterationLimit {
			result.Status = ocp.Infeasible
		}
	} else if result.Status == ocp.Infeasible {
		result.Status = ocp.Stalled
	}
	if s.Watch.Expired() {
		result.Status = ocp.Deadline
	}
	return result
}

// dropPinnedMultipliers clears the multipliers of inputs that their modes pin, which are no prices of their limits.
func (s *Solver) dropPinnedMultipliers() {
	p := s.Problem
	for i := range s.rules.Inputs {
		in, multipliers := &s.rules.Inputs[i], p.Row(s.Model.Policy.Multiplier, i, p.N)
		for k, u := range p.Row(s.Reference, p.States+i, p.N) {
			if in.Levels != nil || u == 0 && len(in.Modes) > 1 {
				multipliers[k] = 0
			}
		}
	}
}

// Feedback writes the inputs of stage 0 for a start at x. Each stays in its mode.
func (s *Solver) Feedback(u, x []float64) {
	defer s.release()
	s.hold(min(2, s.Problem.N))
	s.Solver.Feedback(u, x)
}

// Gain writes the derivative of Feedback in the first columns states.
func (s *Solver) Gain(dst []float64, columns int) {
	defer s.release()
	s.hold(min(2, s.Problem.N))
	s.Solver.Gain(dst, columns)
}

// Plan integrates the plan, and returns it with its objective. It changes nothing that a later solve reads.
func (s *Solver) Plan() (sqp.Trajectory, float64) {
	p := s.Problem
	defer s.release()
	s.hold(p.N)
	trajectory, objective := s.Solver.Plan()
	u, previous := s.z[:p.Driven], s.deviation[:p.Driven]
	copy(previous, s.History.Previous)
	for k := range p.N {
		for i := range u {
			u[i] = trajectory.At(p.States+i, k)
		}
		objective += s.rules.Charges(u, previous)
		u, previous = previous, u
	}
	return trajectory, objective
}

// RestoreGains computes the feedback about a loaded plan, within its pattern.
func (s *Solver) RestoreGains() {
	defer s.release()
	s.hold(s.Problem.N)
	s.Solver.RestoreGains()
}

// LowerBound returns an objective that no plan of the last solve can beat, or NaN if none is known.
func (s *Solver) LowerBound() float64 { return s.bound }

// spanLevels sets the span of each input whose limits say what it is.
func (s *Solver) spanLevels() {
	for i := range s.rules.Inputs {
		if lo, hi := s.rules.Hull(i); s.rules.Inputs[i].Levels != nil && lo < hi {
			s.rules.Ranges[i].Span = hi - lo
		}
	}
}

// widen lets each input of a problem lie anywhere between its modes.
func (s *Solver) widen(p *ocp.Problem) {
	for i := range p.Driven {
		lo, hi := s.rules.Hull(i)
		ocp.Fill(p.Row(p.Lower, i, p.End), lo)
		ocp.Fill(p.Row(p.Upper, i, p.End), hi)
		from, to := s.rules.Reach(i, s.History.Previous[i])
		p.Lower[i*p.Stride], p.Upper[i*p.Stride] = float.Clip(from, lo, hi), float.Clip(to, lo, hi)
	}
}
