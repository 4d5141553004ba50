// Package switching plans inputs that switch, above the local solver.
//
// A pattern gives each input a mode at each stage; package rules says which are
// allowed. Once it is fixed, the local solver settles whatever it leaves free. A
// solve holds one incumbent, a true trajectory that obeys the rules, which begins as
// the last plan. Two searches propose patterns, and one replaces the incumbent only
// if, on the true plant, it passes the hard limits less or else costs less.
//
//   - Package beam goes forward through the horizon on the true plant. The relaxed
//     problem, in which inputs may lie between their modes, guides it. Its work is
//     linear in the horizon.
//   - Package condensed is branch and bound on a quadratic model about the incumbent.
//     It serves short horizons on which some input is continuous.
//
// They run in rounds, whose order does not depend on the effort allowed. More effort
// only adds rounds, so it cannot give a worse plan.
package switching
