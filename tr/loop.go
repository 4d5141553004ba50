package tr

import (
	"errors"
	"math"

	"github.com/proxmpc/proxmpc/internal/optimize/solve"
)

// The ratio test and the radius update.
const (
	acceptRatio = 1.2e-4 // eta_1: the least share of the predicted gain that a step must realize
	growRatio   = 0.9    // eta_2: from this share on, the radius grows
	poorRatio   = 0.25
	growFactor  = 3
	shrinkRatio = 0.5
)

// Status says why a solve ended. Its methods String, MarshalText and
// UnmarshalText spell it as "running", "converged", "stalled", "iteration-limit",
// "evaluation-limit", "time-limit", "canceled" or "failed".
type Status = solve.Status

// The statuses.
const (
	Running         = solve.Running         // the zero value: the solve goes on
	Converged       = solve.Converged       // the stationarity measure met the tolerance
	Stalled         = solve.Stalled         // no step that rounding can resolve makes progress
	IterationLimit  = solve.IterationLimit  // the iterations ran out
	EvaluationLimit = solve.EvaluationLimit // the evaluations or the gradients ran out
	TimeLimit       = solve.TimeLimit       // the time ran out, or the context's deadline passed
	Canceled        = solve.Canceled        // by the context or the callback
	Failed          = solve.Failed          // the model broke down; an error says how
)

// Proposal is a local model's answer for one radius.
type Proposal struct {
	// Objective is f + h at the current point.
	Objective float64
	// Stationarity is zero only at a stationary point. The paper's is sqrt(xi/nu).
	Stationarity float64
	// Predicted is what the model expects the step to gain.
	Predicted float64
	// Length is the size of the step, in the norm of the region.
	Length float64
}

// Model is a local model of f + h about a current point, which it owns.
type Model interface {
	// Propose computes a step no longer than radius. If the stationarity
	// measure is at most tolerance, the step is not tried and may be left out.
	Propose(radius, tolerance float64) (Proposal, error)
	// Try returns f + h after the proposed step, or NaN where that is undefined.
	Try() float64
	// Judge gives the verdict on the step. An accepted one moves the current
	// point. Any status but Running ends the solve.
	Judge(accepted bool, ratio float64) Status
}

// Loop is the trust-region iteration: the ratio test, the radius and the
// stopping rule. It stops when the stationarity measure is at most
// Absolute + Relative * (its first value).
type Loop struct {
	Absolute, Relative float64
	Radius             float64 // the first radius
	MaxIterations      int     // the most steps to try
	// Cautious also halves the radius after a step that stood but realized less
	// than a quarter of its prediction, which ends a zigzag across a valley.
	Cautious bool
}

// Outcome is how a run of a Loop ended.
type Outcome struct {
	Status       Status
	Iterations   int // steps tried
	Objective    float64
	Stationarity float64
	Radius       float64
}

// Run iterates on m until it stops. It does not allocate. The error is m's.
func (l Loop) Run(m Model) (Outcome, error) {
	if m == nil {
		return Outcome{Status: Failed}, errors.New("tr: the loop's model is nil")
	}
	out := Outcome{Radius: l.Radius}
	tolerance := l.Absolute
	for out.Status == Running {
		p, err := m.Propose(out.Radius, tolerance)
		if err != nil {
			out.Status = Failed
			return out, err
		}
		out.Objective, out.Stationarity = p.Objective, p.Stationarity
		if out.Iterations == 0 && l.Relative > 0 {
			tolerance += l.Relative * p.Stationarity
		}
		switch {
		case p.Stationarity <= tolerance:
			out.Status = Converged
		case out.Iterations >= l.MaxIterations:
			out.Status = IterationLimit
		case !(p.Predicted > 0):
			out.Status = Stalled
		default:
			out.try(m, p, l.Cautious)
		}
	}
	return out, nil
}

// try takes one proposal through the ratio test.
func (out *Outcome) try(m Model, p Proposal, cautious bool) {
	out.Iterations++
	trial := m.Try()
	ratio := (p.Objective - trial) / p.Predicted
	accepted := accepts(p.Objective, trial, p.Predicted)
	if accepted {
		out.Objective = trial
	}
	if !accepted || cautious && ratio < poorRatio {
		out.Radius = shrinkRatio * min(out.Radius, p.Length)
	} else if ratio >= growRatio {
		out.Radius = max(out.Radius, growFactor*p.Length)
	}
	out.Status = m.Judge(accepted, ratio)
	if out.Status == Running && !accepted && p.Predicted <= 0x1p-52*math.Abs(p.Objective) {
		out.Status = Stalled
	}
}

// accepts is the ratio test. A trial that is NaN or infinite fails it.
func accepts(objective, trial, predicted float64) bool {
	return (objective-trial)/predicted >= acceptRatio && !math.IsInf(trial, 0)
}
