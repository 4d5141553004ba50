package ocp

import "math"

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
	Unbounded
)

// Cause is a kind of Fault.
type Cause uint8

// The causes.
const (
	NoFault Cause = iota
	LimitPassed
	NotFinite
	NoDerivative
	Runaway // the objective falls without end as an input moves, in the direction of Amount
)

// Fault locates what went wrong.
type Fault struct {
	Cause         Cause
	Output, Stage int
	Amount        float64
}

// Residuals are the scaled errors in the conditions of optimality. None has a unit.
type Residuals struct {
	// Stationarity is what a further step is expected to gain, over the stake.
	Stationarity float64
	// Violation is the most by which a hard limit is passed, over the travel of its output.
	Violation float64
	// Complementarity is the sum of each multiplier times the room left at its limit, over the stake.
	Complementarity float64
}

// Unmeasured stands for residuals that are not known.
var Unmeasured = Residuals{math.Inf(1), math.Inf(1), math.Inf(1)}

// Result is how a solve ended.
type Result struct {
	Status     Status
	Iterations int
	Fault      Fault
	Residuals  Residuals
}
