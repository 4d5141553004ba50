package tr

import (
	"time"

	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"github.com/proxmpc/proxmpc/prox"
)

// Problem is f(x) + h(x) within bounds. Its functions must not keep or change
// x, and are called only within the bounds.
type Problem struct {
	Size int
	// Func returns f(x). NaN or an infinity rejects a trial point.
	Func func(x []float64) float64
	// Grad sets dst to the gradient of f. It is called only at the point of the
	// last Func, so the two may share work.
	Grad func(dst, x []float64)
	// HessianProduct, which is optional, sets dst to the Hessian of f at x times
	// v. Any symmetric approximation will do, definite or not.
	HessianProduct func(dst, x, v []float64)

	Regularizer  prox.Regularizer // h; nil is 0
	Lower, Upper []float64        // nil is open, and so is an infinite entry
}

// LeastSquares is |r(x)|^2 / 2 + h(x) within bounds, for up to some hundreds of
// unknowns. Give either Rows, Residuals and Jacobian, or Cost and Normal. The
// solver scales the unknowns itself; h and the bounds stay in your units.
type LeastSquares struct {
	Size int

	Rows int
	// Residuals sets dst to r(x). NaN or an infinity rejects a trial point.
	Residuals func(dst, x []float64)
	// Jacobian sets dst, Rows by Size in row-major order, to the Jacobian J of
	// r. dst arrives zeroed. It is called only at the point of the last Residuals.
	Jacobian func(dst, x []float64)

	// Cost returns |r(x)|^2 / 2, or a robust loss in its place.
	Cost func(x []float64) float64
	// Normal adds J'r to gradient and the upper triangle of J'J to matrix, Size
	// by Size in row-major order; both arrive zeroed. With [AddRow], J is never
	// stored. It returns the cost, or NaN to reject the point, and is called
	// only at the point of the last Cost.
	Normal func(gradient, matrix, x []float64) float64

	Regularizer  prox.Regularizer
	Lower, Upper []float64
	// Typical, which is optional, is a large change of each unknown: a step as
	// long as the residuals moves it no further. An entry of 0 takes the unknown's own size.
	Typical []float64
}

// Curvature is the source of a [Problem]'s model Hessian.
type Curvature uint8

// The curvatures.
const (
	DefaultCurvature Curvature = iota // the problem's HessianProduct if it has one, else LBFGS
	LBFGS                             // limited-memory BFGS
	LSR1                              // limited-memory SR1, which may be indefinite
)

// Inner is the method that minimizes the model within the region.
type Inner uint8

// The inner solvers.
const (
	// Subspace finds the support by proximal-gradient steps, solves on it by
	// Newton's method, and tries drops, adds and swaps.
	Subspace         Inner = iota
	ProximalGradient       // the paper's TR-PG
	R2                     // the paper's TR-R2
)

// Region is the norm of the trust region.
type Region uint8

// The regions.
const (
	// DefaultRegion is TwoNorm for least squares with the Subspace solver, else MaxNorm.
	DefaultRegion Region = iota
	MaxNorm
	// TwoNorm needs a convex h, except in least squares, where damping enforces it.
	TwoNorm
)

// Settings tunes a solver. The zero value of each field is its default.
type Settings struct {
	Curvature Curvature
	Memory    int // the pairs that LBFGS or LSR1 keeps; default 10
	Inner     Inner
	Region    Region
	// Radius is the first radius. The default follows the size of the start.
	// In least squares it is in the units of the residuals.
	Radius float64

	// Absolute and Relative set the stopping rule. If both are 0, the tolerance
	// is 1e-8 times the smaller of 1 and the first stationarity; in least
	// squares it is 1e-5, which leaves about 1e-10 of the cost.
	Absolute, Relative float64

	MaxIterations int // default 10000
	// The other limits are off by default.
	MaxEvaluations, MaxGradients int
	MaxTime                      time.Duration
	// Callback sees the result so far after each iteration, with the status
	// Running, and returns false to cancel.
	Callback func(Result) bool
}

// Result is the best point of a solve, and what it cost. Its fields are:
//
//	X            []float64 // owned by the solver, until its next solve
//	Status       Status
//	Objective    float64   // Smooth + Penalty
//	Smooth       float64   // f(X)
//	Penalty      float64   // h(X)
//	Stationarity float64   // the last value of the measure in the stopping rule
//	Iterations   int       // steps tried
//	Evaluations  int       // of f, or of the residuals
//	Gradients    int       // or Jacobians
//	Prox         int       // calls of the proximal operator
//	Products     int       // of the model's Hessian, or its inverse, with a vector
type Result = solve.Result

// Progress is the [Result] so far, with the status Running.
type Progress = Result

// ErrStart marks a start point of the wrong size, or one where something is not finite.
var ErrStart = solve.ErrStart
