// Package qp solves the subproblem of a step: the problem with its equations
// linearized, under all its limits. It may well be a linear program.
//
// A primal active-set method starts from the last solution's active set, and in
// a running loop ends after a pass or two of the Riccati recursion. It holds an
// input on a limit by leaving it out, and a row by a stiff augmented Lagrangian.
// A large plant, whose passes are dear, soon turns to a dual method on one
// factorization. Where neither settles, an interior-point method on the same
// recursion finds the set. A last pass makes limits and zeros exact.
//
// A hard row is elastic, at a price so far above every force of the cost that it
// gives way only where it must. The subproblem therefore always has a solution.
//
// The methods need orders of magnitude for moves and forces. These come from the
// model's own sensitivities and from how far the outputs travel; see [Scales].
package qp
