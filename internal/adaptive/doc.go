// Package adaptive integrates a system to a tolerance, with the derivatives of
// its state along any number of directions. It serves simulations and fits.
//
// The state and its derivatives lie in one table: the state, then a column of
// the same length for each direction. All take the same steps.
//
// Steps are Dormand-Prince steps until those are limited by stability and not by
// accuracy. Then they are extrapolated linearly implicit Euler steps. That method
// keeps its order with any matrix in place of the Jacobian, so the state's own
// Jacobian serves every column of the table.
package adaptive
