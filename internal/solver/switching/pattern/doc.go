// Package pattern chooses the modes of switching inputs on a quadratic model.
//
// Each input takes its value from one of a few modes: a level, zero, or an
// interval on either side of a dead zone. A pattern gives every input a mode at
// every stage, and what is left once it is fixed is a convex problem. [Rules]
// says which patterns are allowed and what they cost, and moves any point to an
// allowed one. [Search] looks for the best pattern of a window of stages.
//
// The search has three layers. A tableau holds the model with some variables
// swept out, as a stack of rank-one updates, so that undoing a move is free. A
// dual active-set method on that tableau re-solves the convex problem after a
// change of modes, and gives a lower bound at every step of the way. Above it,
// a descent tries changes of one or two modes, and branch and bound covers the
// whole window where that is small, and one neighborhood after another where it
// is not. Where every input has levels, its nodes need no solve at all.
//
// Regularizers known only by their prox are then minimized on the best pattern
// by the alternating direction method of multipliers.
//
// Work is counted, never timed, so the same problem gives the same answer.
// Nothing allocates after construction.
package pattern
