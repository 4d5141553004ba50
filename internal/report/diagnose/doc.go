// Package diagnose answers questions about a model that tell whether a controller for it can work: what reaches
// what, whether an integrator is stable, whether targets can be held, and what measurements reveal.
//
// The answers are numerical and err towards silence: where an analysis breaks down, or a model is too large
// for it, it finds nothing. Its random points are seeded, so it finds the same on every run.
package diagnose
