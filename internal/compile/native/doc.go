// Package native turns the body of a loop into machine code, and runs it.
// The documentation of package program describes the steps.
package native
