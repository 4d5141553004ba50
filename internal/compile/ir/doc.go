// Package ir holds the body of a loop in the form that the back ends of
// package program take, and the passes that make it fast: [Arrange], [Inline]
// and [Pair], in that order. Each pass returns a new graph.
package ir
