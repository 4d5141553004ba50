package sqp

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/tr"
)

// Settings are a solver's budgets.
type Settings struct {
	Tolerance     float64 // the share of the stake that is not worth an iteration
	MaxIterations int
	Now           func() time.Time // needed only with deadlines
	Observe       func(Iteration)  // may be nil
	Exact         bool             // never take steps on kept factors
}

// Iteration describes one trial step.
type Iteration struct {
	Objective    float64 // before the step
	Residuals    ocp.Residuals
	Share, Ratio float64 // of the whole step that was tried; of its predicted gain that came true
	Accepted     bool
	Passes       int  // of the recursion
	Newton, Kept bool // the curvature was the whole Hessian; that of earlier factors
}

// Solver finds a local minimum near a reference.
type Solver struct {
	Settings
	Problem *ocp.Problem
	Shooter *shoot.Shooter
	Model   *riccati.Model
	QP      *qp.Solver
	Watch   *deadline.Watch

	// Abandon, if set, is asked after each accepted step whether to give up, which ends as Stalled.
	// It is told the order of what is left to gain.
	Abandon func(left float64) bool
	// Impatient ends a descent that only creeps, as if its iterations had run out.
	Impatient bool

	Start     []float64 // x[0]
	Current   []float64 // the iterate: a true trajectory
	Reference []float64 // what the next rollout tracks; between solves, the plan

	trial, spare []float64
	z, deviation []float64

	memory
	run
	gauge     gauge
	merit     merit
	curvature curvature
	kinks     kinks
	trend     trend
	witness   witness
}

// memory is what one solve leaves to the next, beside the reference, the policy and the active set.
type memory struct {
	// Warm says that the reference is the plan of an earlier solve.
	Warm       bool
	gainless   bool    // it was loaded, and has no policy yet
	mismatch   float64 // by how much recent ratios have missed 1
	spill      float64 // the residual of the first inputs that a step leaves, for each unit of its relative size
	unaudited  int     // solves since that was measured
	witnessed  int     // solves left for which the witness speaks
	cornered   int     // solves left that round the corners from the start
	gentle     int     // solves left that soften the feedback on held rows
	overshoots int     // solves left in which the signals' squares add their curvature
	newton     int     // solves left that use the whole Hessian
	tentative  bool    // it was not needed, only likely to pay
	shy        int     // solves left in which it is not tried so
	revision   int     // of the problem, when last seen
	factors    factors

	infeasible bool // the last solve was

	// Where a solve that was cut short is taken up.
	radius float64
	midway bool // the active set is that of an unfinished search
}

// New compiles a problem, and allocates all that its solves need.
func New(d shoot.Definition, settings Settings) *Solver {
	s := &Solver{Settings: settings, Shooter: shoot.New(d), Watch: deadline.NewWatch(settings.Now)}
	p := s.Shooter.Problem
	s.Problem, s.Model = p, riccati.New(s.Shooter.Linear)
	for _, y := range []*[]float64{&s.Current, &s.Reference, &s.trial, &s.spare} {
		*y = p.NewRows(p.Outputs)
	}
	s.Start, s.z, s.deviation = make([]float64, p.States), make([]float64, p.Size), make([]float64, p.Size)
	s.gauge, s.merit, s.curvature, s.kinks = newGauge(p), newMerit(p), newCurvature(p), newKinks(p)
	s.trend, s.witness = newTrend(p), newWitness(p)
	s.QP = qp.New(p, s.Model, s.Watch, s.gauge.moved)
	s.Forget()
	return s
}

// Forget drops the plan and all that was learned from it.
func (s *Solver) Forget() {
	s.memory = memory{mismatch: usualMismatch, unaudited: auditEvery, radius: math.Inf(1), revision: s.Problem.Revision}
	s.Model.Policy.Clear()
	s.QP.Reset()
	s.QP.Rough = !s.Shooter.Affine
	s.Shooter.Flatten()
	s.Shooter.Forget()
	s.gauge.reset()
	s.kinks.reset()
	s.trend.forget()
}

// Arm begins a solve from the state x, which must be finite. A zero deadline is none.
func (s *Solver) Arm(x []float64, by time.Time) {
	copy(s.Start, x)
	s.Watch.Start(by)
	s.Problem.Prepare(s.Problem.End)
	if s.revision != s.Problem.Revision {
		s.revision, s.factors.valid, s.midway = s.Problem.Revision, false, false
		s.QP.Scales.Expire()
		s.witnessed = 0
	}
	s.QP.Scales.Age()
	s.shy = max(0, s.shy-1)
	s.gauge.age()
	if s.newton == 1 { // how well the whole Hessian did says nothing of Gauss-Newton
		s.mismatch, s.unaudited = max(s.mismatch, usualMismatch), auditEvery
	}
	s.mismatch, s.newton = min(1, s.mismatch+mismatchCreep), max(0, s.newton-1)
	s.cornered, s.witnessed = max(0, s.cornered-1), max(0, s.witnessed-1)
	s.gentle, s.overshoots = max(0, s.gentle-1), max(0, s.overshoots-1)
	s.factors.wary, s.unaudited = max(0, s.factors.wary-1), s.unaudited+1
	s.fault, s.residuals = ocp.Fault{}, ocp.Unmeasured
}

// Rollout makes y the true trajectory that tracks the reference from the start.
func (s *Solver) Rollout(y []float64) {
	s.Problem.SetColumn(y, 0, 0, s.Start)
	s.Shooter.Rollout(y, s.Reference, s.Model.Policy)
	s.Watch.Done(deadline.Rollout)
}

// Probe rolls out the reference, and returns the trajectory with its objective,
// which is NaN if it broke down. The iterate stays. The next rollout overwrites the trajectory.
func (s *Solver) Probe() ([]float64, float64) {
	s.Rollout(s.trial)
	return s.trial, s.Problem.Objective(s.trial, s.gauge.spare)
}

// Broken returns the trajectory that made Begin fail. The next rollout overwrites it.
func (s *Solver) Broken() []float64 { return s.trial }

// Begin makes the rollout of the reference the iterate, and reports whether it is finite.
func (s *Solver) Begin() bool {
	if s.gainless {
		s.restorePolicy()
	}
	s.Rollout(s.trial)
	objective := s.Problem.Objective(s.trial, s.gauge.spare)
	if !float.Finite(objective) {
		return false
	}
	s.gauge.squares, s.gauge.spare = s.gauge.spare, s.gauge.squares
	s.QP.Scales.Notice(s.Start, s.Reference, s.gauge.squares)
	if s.Warm && s.QP.Scales.Dwarfed(s.trial, s.Reference) {
		s.QP.Scales.Expire()
		clear(s.gauge.travels)
	}
	s.advance()
	s.objective = objective
	return true
}

// advance makes the trial point the iterate.
func (s *Solver) advance() {
	s.Current, s.trial = s.trial, s.Current
	s.point = point{}
}

// Objective returns the objective of the iterate.
func (s *Solver) Objective() float64 { return s.objective }

// Nonlinearity returns the most by which a step's gain missed the predicted one in the last descent, as a share of that.
func (s *Solver) Nonlinearity() float64 { return s.worstMiss }

// Yielding returns the number of steps in a row, up to the last, in which even the linearized hard rows could not hold.
func (s *Solver) Yielding() int { return s.yielding }

// Descend runs the trust-region loop from the iterate, and leaves the plan in the reference.
func (s *Solver) Descend(tolerance float64, iterations int) ocp.Result {
	var spent int
	if s.cornered == 0 {
		result := s.descend(tolerance, iterations, s.Shooter.HasCorners())
		if spent = result.Iterations; !s.snag {
			return result
		}
	}
	copy(s.Reference, s.Current)
	result := s.descendRounded(tolerance, iterations-spent)
	result.Iterations += spent
	return result
}

// descend is Descend on the equations as they stand. If watching, it stops when it is snagged on a corner.
func (s *Solver) descend(tolerance float64, iterations int, watching bool) ocp.Result {
	s.tolerance, s.descent = tolerance, descent{watching: watching, cautious: s.factors.wary > 0}
	s.kind, s.rejections = noStep, 0
	s.QP.Damping.Inertia = min(1, s.QP.Damping.Inertia) // more was for the rejections of another descent
	s.merit.reset()
	s.chooseFirstCurvature()
	s.QP.Scales.Lenient = s.Warm && !s.Shooter.Affine && !s.infeasible && s.grazes()
	clear(s.gauge.longest)
	switch { // the set comes from the plan, since what the rollout's feedback has let go is a poor guess
	case s.midway:
	case s.Warm && s.trend.follows():
		s.QP.Set.Carry(s.Problem, s.Reference)
	default:
		s.QP.Set.Classify(s.Problem, s.Reference)
	}
	var result ocp.Result
	for again := true; again; {
		loop := tr.Loop{Absolute: 1, Radius: s.radius, MaxIterations: iterations - result.Iterations}
		out, _ := loop.Run((*model)(s))
		result.Iterations += out.Iterations
		result.Status, result.Fault, result.Residuals = s.status(out.Status), s.fault, s.residuals
		s.radius, s.damping = math.Inf(1), 0
		if result.Status == ocp.Deadline || result.Status == ocp.IterationLimit {
			// Without this, a solve with time for one trial would try the same step for ever. The next
			// problem is another, though, so the radius must not dwindle to nothing.
			s.radius = max(1.5*out.Radius, untriedLength/10)
		}
		again = !s.snag && (s.doubts(result.Status) || s.checkLimits(&result))
	}
	s.midway = s.Problem.N == s.Problem.End && result.Status == ocp.Deadline && s.outcome == qp.Hurried
	if !s.pending || result.Status != ocp.Converged && result.Status != ocp.Deadline {
		copy(s.Reference, s.Current)
	}
	s.infeasible, s.QP.Scales.Settled = result.Status == ocp.Infeasible, false
	return result
}

// doubts reports whether the loop ended only because wild moves made all that was left look slight.
func (s *Solver) doubts(status ocp.Status) bool {
	return (status == ocp.Converged || status == ocp.Stalled) && s.deflate()
}

func (s *Solver) status(loop tr.Status) ocp.Status {
	switch {
	case s.flight.endless(loop == tr.Converged):
		s.fault = s.flight.fault
		return ocp.Unbounded
	case s.runaways >= fewestRunaways:
		s.fault = s.runaway
		return ocp.Unbounded
	case loop == tr.Converged:
		return ocp.Converged
	case loop == tr.Failed:
		return ocp.Failed
	case s.Watch.Expired() || s.Watch.Pinched() && loop != tr.IterationLimit && !s.snag:
		return ocp.Deadline
	case loop == tr.IterationLimit:
		return ocp.IterationLimit
	}
	return ocp.Stalled
}

// checkLimits names a hard limit that the plan passes. The plan is infeasible if it
// passes them least. If a higher price would do better, it reports that the loop should go on.
func (s *Solver) checkLimits(result *ocp.Result) (again bool) {
	if result.Status == ocp.Failed || result.Status == ocp.Unbounded {
		return false
	}
	breach, _ := s.breach(result.Status == ocp.Converged)
	result.Residuals.Violation = s.residuals.Violation
	if breach.Cause == ocp.NoFault {
		return false
	}
	result.Fault = breach
	if result.Status != ocp.Converged && (result.Status != ocp.Stalled || s.Abandon != nil) {
		return false
	}
	known := result.Status == ocp.Converged && s.infeasible && !s.Shooter.Affine
	if !known {
		if !s.Watch.Affords(interiorCost, deadline.Pass) {
			if result.Status == ocp.Stalled { // nothing shows that the violation is least
				result.Status = ocp.Deadline
				return false
			}
			result.Status = ocp.Infeasible
			return false
		}
		s.relinearize()
		if s.QP.Reducible() {
			if s.kind = noStep; s.QP.Scales.Stiffen() {
				return true
			}
			if proven := s.Convex() && s.QP.Contradictory; !proven && (s.Shooter.Affine || result.Status == ocp.Stalled) {
				result.Status = ocp.Stalled
				return false
			}
		}
	}
	result.Status = ocp.Infeasible
	return false
}

// interiorCost is about the number of passes that the interior-point method takes.
const interiorCost = 40

// SetFinalCost adds (x - center)' matrix (x - center) at the last stage. The
// solver keeps both slices, and reads them afresh in each solve.
func (s *Solver) SetFinalCost(matrix, center []float64) {
	s.Problem.Final = &ocp.Final{Matrix: matrix, Center: center}
}
