// Package penalty holds the arithmetic behind package prox: the value and the
// exact proximal point of each regularizer inside a box, and the local
// structure that the solvers use to step along a support and to change it.
package penalty
