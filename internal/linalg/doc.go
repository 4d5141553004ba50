// Package linalg holds the dense products behind the Riccati recursion and the
// integrators' sensitivities, and the LU factorization.
//
// Matrices are row-major, with a leading dimension that is the distance between
// rows. Each kernel has a plain Go twin, and assembly for AVX2 with FMA, for
// AVX-512 and for NEON, picked when the program starts. The purego build tag
// leaves only the twins. Results differ between them by rounding alone.
//
// A kernel panics if a slice is too short for the shape, and never allocates.
// A destination must not overlap an operand.
package linalg
