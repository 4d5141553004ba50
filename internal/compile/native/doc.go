// Package native turns the body of a loop into machine code, and runs it. It orders
// the operations and gives them registers; packages amd64 and arm64 encode them.
// The documentation of package program describes the steps.
package native
