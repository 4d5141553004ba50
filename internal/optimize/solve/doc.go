// Package solve holds what every solver of f + h shares: the status, the
// result, the limits on a run, and the checks on a problem.
package solve
