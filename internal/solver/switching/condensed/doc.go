// Package condensed searches the patterns of switching inputs on a dense quadratic
// model, in which the states have been eliminated. Unlike a forward search, it
// moves every continuous input, early or late, in answer to each choice of a mode.
// That makes it exact on short horizons, at a cost that is cubic in their length.
//
// It has three layers. A tableau holds the model with some variables swept out, as
// a stack of rank-one updates, so that undoing a move is free. A dual active-set
// method on that tableau re-solves the convex problem after a change of modes, and
// gives a lower bound at every step of the way. Above it, branch and bound covers
// the whole horizon where that is small. Where it is not, it takes one neighborhood
// after another, between descents by changes of one or two modes.
//
// Work is counted, never timed, so the same problem gives the same answer.
// Nothing allocates after construction.
package condensed
