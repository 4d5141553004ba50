// Package quasinewton is the solver for plants too large to factor: the proximal
// quasi-Newton trust-region method of Aravkin, Baraldi and Orban, as a model for [tr.Loop].
//
// The unknowns are the inputs alone. A rollout gives the objective, and an adjoint
// sweep its gradient, so time and memory are linear in the plant. The curvature is
// L-BFGS, and is carried from one solve to the next. The limits and l1 prices of the
// inputs are the regularizer, which a step meets exactly. All other limits go into an
// augmented Lagrangian.
//
// Rollouts have no feedback, so the problem's condition grows with the square of what
// the plant amplifies over the horizon. [Solver.Growth] measures that.
package quasinewton
