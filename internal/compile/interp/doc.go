// Package interp runs the body of a loop in plain Go, where there is no machine code.
//
// An interpreter's time goes to dispatch, and to passing each result through
// memory. So an instruction here is a chain of up to four operations, whose
// running value stays in a register. Its shape has a letter for each, and kernelgen
// writes the Go of every shape twice: for scalars, and for blocks of eight
// lanes, which the iterations of a parallel loop share.
package interp

//go:generate go run ./kernelgen
