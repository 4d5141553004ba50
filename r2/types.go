package r2

import (
	"time"

	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"github.com/proxmpc/proxmpc/prox"
)

// Problem is f(x) + h(x) within bounds. Its functions must not keep or change x.
type Problem struct {
	Size int
	// Func returns f(x). NaN or an infinity rejects a trial point.
	Func func(x []float64) float64
	// Grad sets dst to the gradient of f. It is called only at the point of the last Func.
	Grad         func(dst, x []float64)
	Regularizer  prox.Regularizer // h; nil is 0
	Lower, Upper []float64        // nil is open
}

// Settings tunes a solver. The zero value of each field is its default.
type Settings struct {
	// Absolute and Relative set the stopping rule. If both are 0, the tolerance
	// is 1e-6 times the smaller of 1 and the first stationarity.
	Absolute, Relative float64
	Step               float64 // the first step length; default 1
	MaxIterations      int     // default 10000
	// The other limits are off by default.
	MaxEvaluations, MaxGradients int
	MaxTime                      time.Duration
	// Callback sees the result so far after each iteration, and returns false to cancel.
	Callback func(Result) bool
}

// Result is the best point of a solve, and what it cost. It is the same
// type as tr.Result. Its fields are:
//
//	X            []float64 // owned by the solver, until its next solve
//	Status       Status
//	Objective    float64   // Smooth + Penalty
//	Smooth       float64   // f(X)
//	Penalty      float64   // h(X)
//	Stationarity float64   // the last value of the measure in the stopping rule
//	Iterations   int       // steps tried
//	Evaluations  int       // of f
//	Gradients    int       // of f
//	Prox         int       // calls of the proximal operator
//	Products     int       // always 0 here
type Result = solve.Result

// Status says why a solve ended. It is the same type as tr.Status. Its methods
// String, MarshalText and UnmarshalText use words such as "iteration-limit".
type Status = solve.Status

// The statuses.
const (
	Running         = solve.Running         // seen only by a callback
	Converged       = solve.Converged       // the stopping rule is met, or all that is left is rounding
	Stalled         = solve.Stalled         // no step makes progress, though the gradient says one should
	IterationLimit  = solve.IterationLimit  // MaxIterations
	EvaluationLimit = solve.EvaluationLimit // MaxEvaluations or MaxGradients
	TimeLimit       = solve.TimeLimit       // MaxTime, or the context's deadline
	Canceled        = solve.Canceled        // by the context or the callback
	Failed          = solve.Failed          // an error says how
)

// ErrStart marks a start point of the wrong size, or one where something is not finite.
var ErrStart = solve.ErrStart
