// Package tr minimizes f(x) + h(x), where f is smooth and h is a
// [prox.Regularizer]; either may be nonconvex. The method is the trust-region
// algorithm of Aravkin, Baraldi and Orban, "A Proximal Quasi-Newton Trust-Region
// Method for Nonsmooth Regularized Optimization". It spends arithmetic on a
// local model to save gradients.
//
// [Minimize] solves a [Problem] in one call, and [MinimizeLeastSquares] a
// [LeastSquares] problem. [New] and [NewLeastSquares] return a [Solver], whose
// solves do not allocate. [Loop] is the iteration itself, for a [Model] of your own.
//
// # Stopping
//
// A solve stops when the stationarity measure is at most
// Absolute + Relative * (its first value). The measure is sqrt(xi/nu), where xi
// is what one proximal-gradient step of length nu gains on the linear model of
// f, plus h. For h = 0 it is the 2-norm of the gradient. Where the solver has
// scaled the unknowns, it may be larger. Least squares has a measure without
// units: the root of the share of the cost that the next step could still remove.
//
// A step may land on a plateau, where an unknown has lost its effect and the gradient is 0.
// So before it stops, the default solver looks back along the way that each unknown came,
// unless it has more than 100 of them and no J'J.
//
// With a nonconvex h almost any support is stationary. So before it stops, the
// default solver tries the drops, adds and swaps that its model favours. The
// answer is still a local minimum, with no proof that it is the global one.
package tr
