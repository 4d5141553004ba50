// Package riccati minimizes a quadratic function of a linear plant's trajectory,
// in time linear in the number of stages.
//
// The recursion eliminates a stage's inputs one at a time, last first, which is
// an LDL' factorization with no pivoting. A fixed input is skipped at no cost.
// For a small plant it is compiled to straight-line code, written for the plant's
// sparsity. Otherwise it runs on the dense kernels.
package riccati
