// Package starts is the search for a good minimum, above the local solver.
//
// A solve begins at the last plan, or with none at the first guess. What it then
// finds may give reason to try other starts. Each such rival is solved, and the
// better plan stands. table.go lists the starts, and triggers.go the reasons. A
// convex problem needs neither. A warm solve has a budget for rivals, and leaves
// the rest to the solves that follow.
package starts
