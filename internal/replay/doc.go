// Package replay runs a model along a log, and carries the derivatives of its
// state with respect to some parameters, dead times and first values.
//
// The derivatives S obey S' = (df/dx) S + df/dp, and package adaptive integrates
// them in the same steps as the state. Steps end at every row of the log, and
// wherever an input jumps or bends.
//
// A longer dead time d moves an input u(t - d) later. Along d the input therefore
// varies by minus its slope, and where it jumps, S jumps by the rate before less the rate after.
package replay
