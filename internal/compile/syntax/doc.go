// Package syntax reads expressions, and the names of vectors and their elements.
// The documentation of package model has the grammar.
//
// Ranges and sums are written out as they are read: the parser goes over the
// same text once for each value of the index, which is a constant to it. What
// comes out is [Code] over scalars, to be built into a graph or run as a [Formula].
package syntax
