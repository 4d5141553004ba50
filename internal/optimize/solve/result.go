package solve

import (
	"fmt"
	"slices"
	"strconv"
)

// Status says why a solve ended.
type Status uint8

// The statuses, which packages tr and r2 document.
const (
	Running Status = iota
	Converged
	Stalled
	IterationLimit
	EvaluationLimit
	TimeLimit
	Canceled
	Failed
)

var statusNames = [...]string{
	"running", "converged", "stalled", "iteration-limit", "evaluation-limit", "time-limit", "canceled", "failed",
}

// String returns the status as one lower-case word, such as "iteration-limit".
func (s Status) String() string {
	if int(s) < len(statusNames) {
		return statusNames[s]
	}
	return "status " + strconv.Itoa(int(s))
}

// MarshalText returns the same word as String.
func (s Status) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (s *Status) UnmarshalText(text []byte) error {
	i := slices.Index(statusNames[:], string(text))
	if i < 0 {
		return fmt.Errorf("unknown status %q", text)
	}
	*s = Status(i)
	return nil
}

// Result is the best point of a solve so far, and what it cost.
type Result struct {
	X      []float64 // owned by the solver, until its next solve
	Status Status

	Objective    float64 // Smooth + Penalty
	Smooth       float64 // f(X)
	Penalty      float64 // h(X)
	Stationarity float64 // the last value of the measure in the stopping rule

	Iterations  int // steps tried
	Evaluations int // of f
	Gradients   int // or Jacobians
	Prox        int // calls of the proximal operator
	Products    int // of the model's Hessian, or its inverse, with a vector
}
