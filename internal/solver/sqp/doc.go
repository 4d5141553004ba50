// Package sqp is the local solver: sequential quadratic programming, as a model for [tr.Loop].
//
// Every iterate is a true trajectory, made by a rollout that tracks the last step
// with feedback. The merit function is the objective plus a penalty on each unit by
// which a hard row is passed. Only its changes are ever computed, term by term.
//
// A step minimizes the linearized problem under all its limits. The curvature is
// Gauss-Newton's, with that of the signals that carry a price or a multiplier. When
// that converges slowly, it is the whole Hessian of the Lagrangian. A large plant
// takes steps on kept factors instead, for as long as they predict well.
//
// The loop stops when the scaled residuals are small; stop.go defines them. A last
// step too small to be worth a rollout is still taken, on the linear model, and the
// rollout that starts the next solve makes it true; witness.go says when that is safe near a limit.
package sqp
