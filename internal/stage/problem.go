package stage

import (
	"time"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// Plant is the dynamics and the signals as Go functions. In each method k is the
// stage, and z is the state followed by the inputs. Jacobians are row-major,
// with a column for each entry of z. Signals are also asked for at the last
// stage, with the inputs of the one before.
type Plant interface {
	Step(k int, next, z []float64)
	Linearize(k int, jacobian, z []float64)
	// Adjoint sets gradient to weight times the Jacobian of the step.
	Adjoint(k int, gradient, z, weight []float64)
	Signals(k int, dst, z []float64)
	LinearizeSignals(k int, jacobian, z []float64)
}

// Equations writes a function of the Plant into a graph, so that it can be
// compiled. data is the stage's column of the Data rows.
type Equations func(g *expr.Graph, z, data, constants []expr.Node) []expr.Node

// Problem is the fixed shape of a problem. Its numbers are set on the Solver.
type Problem struct {
	States, Inputs, Signals int
	Horizon                 int // the most stages
	Plant                   Plant

	// StepEquations and SignalEquations are optional, and replace the Plant's
	// functions where machine code can be made.
	StepEquations, SignalEquations Equations
	DataRows                       int
	Constants                      []float64 // read afresh by each solve

	// L1 is the weight on each input's size at every stage. It may be nil.
	L1 []float64
	// UsesInput marks the signals whose limits hold at stages 0..n-1. Those on
	// states and on other signals hold at 1..n. It may be nil.
	UsesInput []bool
	// Firm marks the signals whose limits give way last. It may be nil.
	Firm []bool
	// Rules, if set, are what switching inputs must obey and pay.
	Rules *Rules

	Tolerance     float64 // the share of the objective that is not worth an iteration
	MaxIterations int
	Now           func() time.Time // needed only with deadlines
}

// Status says how a solve ended.
type Status uint8

// The statuses.
const (
	Converged Status = iota
	IterationLimit
	Deadline
	Stalled
	Infeasible
	Failed
)

// Cause is a kind of Fault.
type Cause uint8

// The causes.
const (
	NoFault Cause = iota
	LimitPassed
	NotFinite
	NoDerivative
)

// Fault locates what went wrong. For NotFinite and NoDerivative,
// [Solver.FaultPoint] gives the z at which it did.
type Fault struct {
	Cause         Cause
	Output, Stage int
	Amount        float64
}

// Result is how a solve ended.
type Result struct {
	Status     Status
	Iterations int
	Fault      Fault
}
