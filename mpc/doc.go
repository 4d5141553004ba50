// Package mpc is a receding-horizon controller for nonlinear plants.
//
// A [Controller] takes the state and returns the inputs. A [Loop] puts an
// estimator in front of it, and takes measurements. Neither allocates, locks or
// starts a goroutine in a step, and neither is safe for concurrent use.
//
// At time t and state x[0], a step chooses u[0] ... u[N-1] to minimize
//
//	sum over k < N of ( costs at stage k + regularizers of u[k] ) + terminal costs
//
// where x[k+1] comes from integrating the model over Dt with u[k] held. Limits
// on inputs hold exactly. Limits on states, and on signals that use no input,
// hold at stages 1 to N; those on other signals at 0 to N-1. A plan that is
// reported as Converged has small [Residuals]. Unless the problem is convex, the
// optimum found is a local one.
//
// Every step returns finite, admissible inputs, also with an error. The
// [Action]'s Status and Fault say how far they can be trusted.
package mpc
