// Package ode integrates a plant over an interval in which its inputs are held.
//
// A [Stepper] takes fixed steps, and gives the exact derivatives of the result
// that it computes, which is what an optimizer needs. An [Adaptive] picks its
// own steps to meet a tolerance, which is what a simulation needs.
//
// Matrices are row-major. Neither type allocates after its constructor, lets one
// call affect the results of the next, or is safe for concurrent use.
//
// For a model that was given as text, the implicit method is compiled, and its
// work grows with the entries of the Jacobian that are not zero.
package ode
