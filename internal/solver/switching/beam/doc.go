// Package beam searches the patterns of switching inputs by forward dynamic
// programming on the true plant.
//
// A node is a partial plan: a state, the rules' history, and the cost so far. At
// each stage every node is extended by every combination of modes that the rules
// allow, in one vectorized sweep of the plant. The children are ranked by how far
// they pass the hard limits, and then by their cost plus the cost ahead, which a
// linear-quadratic model about a guide estimates. Children that share a cell of a
// grid over the state, and have the same choices left, have nearly the same
// future, so only the best of them is kept. The best of the rest, up to the
// search's width, go on to the next stage.
//
// Inputs that their mode leaves free follow the guide's feedback, within the
// limits of the stage. A local solver is expected to settle them afterwards.
//
// The work is linear in the horizon and in the width. Where the width holds
// every node and every input has levels, the search is exact.
package beam
