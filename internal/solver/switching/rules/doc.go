// Package rules says which sequences of switching inputs are allowed, and what
// they cost.
//
// Each input takes its value from one of a few modes: a level, zero, or an
// interval on either side of a dead zone. A pattern gives every input a mode at
// every stage. Groups tie the inputs of one stage together, and a [History] ties
// a stage to those before it: least times, counts of starts, limits on rates.
//
// [Rule.Next] is the automaton that a search walks, and [Rules.Project] moves
// any point to an allowed one. Nothing allocates after construction.
package rules
