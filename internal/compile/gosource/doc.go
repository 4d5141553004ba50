// Package gosource writes a model as a Go package.
//
// A small plant's integrator step, sensitivities and adjoint each become one
// function of straight-line code. Where that would be too long to compile
// quickly or to stay in the instruction cache, they are loops over functions for
// one stage, which use only the entries of the Jacobian that are not zero.
package gosource
