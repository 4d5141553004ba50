// Package ocp holds an optimal control problem that unfolds stage by stage, and
// the data that the parts of its solver hand to each other.
//
// From a given x[0], the problem is to choose inputs u[0..N-1] that minimize
//
//	sum over outputs y and stages of  weight*(y - target)^2 + price*y
//	+ sum over inputs and stages of   l1*|u|, with lower <= u <= upper
//	+ sum over rows and stages of     price*d + weight*d^2
//
// where x[k+1] = step(x[k], u[k]), and d is the distance of a row's output from
// its interval. A hard row's price is infinite.
//
// The outputs are numbered: the states, then the inputs, then the signals. The
// states and inputs together are z. Whatever varies along the horizon is stored
// as one row of numbers for each output, with the stages along the row, so that
// one vector instruction covers several stages. A trajectory is such a block.
//
// A kink max(0, c) in the equations may be lifted: it becomes an input s of the
// solver's own, and a signal s - c, its gap. In a trajectory s is max(0, c). In
// the step's subproblem it is any number with s >= 0 and s - c >= 0. Lifted
// inputs and gaps come after the others, and exist at stage N too.
package ocp
