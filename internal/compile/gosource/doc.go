// Package gosource writes a model as a Go package.
//
// A small plant's integrator step, sensitivities and adjoint each become one
// function of straight-line code. One that would be too long to compile quickly,
// or to stay in the instruction cache, is left to the library.
package gosource
