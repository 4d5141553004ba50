package mpc

import (
	"fmt"

	"github.com/proxmpc/proxmpc/estimate"
)

// The two kinds of error that a step returns, for [errors.Is]. The Action that
// comes with either is still safe to apply. They are package estimate's too, so
// one test serves a controller, a loop and a filter.
var (
	// ErrRefused means that the call was wrong and changed nothing. Every error
	// of a setter, or of restoring saved state, is of this kind.
	ErrRefused = estimate.ErrRefused
	// ErrFailed means that the model broke down, and no full plan was found.
	ErrFailed = estimate.ErrFailed
)

// The two ways in which a [Loop] refuses a measurement for its time. Each is [ErrRefused] too.
var (
	// ErrPast means that the time is before that of the last measurement.
	ErrPast = fmt.Errorf("%w", ErrRefused)
	// ErrJump means that the time is more than MaxJump ahead, and not yet confirmed.
	ErrJump = fmt.Errorf("%w", ErrRefused)
)

// Status says how a step ended.
type Status uint8

// The statuses. With any of them the inputs are finite and admissible.
const (
	// Converged: the plan met the tolerance and holds every hard limit.
	Converged Status = iota + 1
	// IterationLimit: the plan is the best found in MaxIterations.
	IterationLimit
	// Deadline: the plan is the best found in the time given.
	Deadline
	// Stalled: no step improves the plan, yet it did not meet the tolerance.
	Stalled
	// Infeasible: the hard limits cannot all hold, and the plan passes them least.
	Infeasible
	// Failed: the model broke down. A Controller's inputs come from the part of the
	// horizon that could be planned, or else from the last good plan. A Loop's
	// follow what is left of the last good plan, and are then the safe ones.
	Failed
	// Refused: the measurement was unusable. A Controller's inputs are the last
	// ones, and a Loop's are as for Failed.
	Refused
	// Manual: the inputs are an operator's.
	Manual
	// Blind: a sensor has had no good reading for its MaxAge. The inputs are the safe ones.
	Blind
	// Unbounded: the objective falls without end as an input moves, for want of a limit or
	// a weight. The Fault names it. There is no plan, and the inputs are as for Failed.
	Unbounded
	// Finished: the time Until has come, and the batch is over. A Loop's inputs are the
	// safe ones, and a Controller's are their targets, moved into their limits.
	Finished
)

var statusNames = [...]string{
	"none", "converged", "iteration-limit", "deadline", "stalled", "infeasible", "failed", "refused", "manual", "blind", "unbounded",
	"finished",
}

// String returns the word used for s in messages and reports.
func (s Status) String() string {
	if int(s) < len(statusNames) {
		return statusNames[s]
	}
	return fmt.Sprintf("status %d", uint8(s))
}

// MarshalText returns the same word as String.
func (s Status) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (s *Status) UnmarshalText(text []byte) error {
	for i, name := range statusNames {
		if name == string(text) {
			*s = Status(i)
			return nil
		}
	}
	return fmt.Errorf("mpc: unknown status %q", text)
}

// Action is the result of a step.
type Action struct {
	// T is the time of the measurement that this answers.
	T float64
	// Inputs is what to apply, in the model's order. The controller owns it, and
	// overwrites it in the next step.
	Inputs     []float64
	Status     Status
	Iterations int // trial steps that were integrated
	Fault      Fault
	// Safe says that the inputs are a [Loop]'s safe ones, for want of a plan or a measurement.
	Safe bool
}

// Cause is a kind of [Fault].
type Cause uint8

// The causes.
const (
	NoFault Cause = iota
	// LimitPassed: the plan passes a hard limit by Amount.
	LimitPassed
	// RateLimitPassed: the plan changes an input too fast, by Amount.
	RateLimitPassed
	// NotFinite: an equation, a target or a cost gave NaN or overflowed.
	NotFinite
	// NoDerivative: an equation has no finite derivative on the plan. The step
	// goes on with secants.
	NoDerivative
	// BadMeasurement: a measured value was missing or not finite.
	BadMeasurement
	// SensorMissing: a sensor's readings have stopped. With this cause and the next
	// two, Amount is the time since its last good reading.
	SensorMissing
	// SensorInvalid: a sensor's last reading was outside its valid range.
	SensorInvalid
	// SensorStuck: a sensor gives one outlier after another.
	SensorStuck
	// Runaway: nothing stops an input from moving for ever. Amount is 1 for up, and -1 for down.
	Runaway
)

var causeNames = [...]string{
	NoFault: "none", LimitPassed: "limit", RateLimitPassed: "rate-limit", NotFinite: "not-finite", NoDerivative: "no-derivative",
	BadMeasurement: "bad-measurement", SensorMissing: "missing", SensorInvalid: "invalid", SensorStuck: "stuck",
	Runaway: "runaway",
}

// String returns the word used for c in messages and reports.
func (c Cause) String() string {
	if int(c) < len(causeNames) {
		return causeNames[c]
	}
	return fmt.Sprintf("cause %d", uint8(c))
}

// Fault names what went wrong in a step. The zero value means nothing did.
type Fault struct {
	Cause  Cause
	Name   string // the limit or the equation, by its state, input or signal
	Stage  int    // stages ahead of the measurement
	Amount float64
	// Scenario is the one that it is in, counted from 1, or 0 if there are not several.
	Scenario int
}

// String says what went wrong in a sentence, or is empty.
func (f Fault) String() string {
	if scenario := f.Scenario; scenario > 0 {
		f.Scenario = 0
		return fmt.Sprintf("in scenario %d, %s", scenario, f.String())
	}
	switch f.Cause {
	case LimitPassed:
		return fmt.Sprintf("the limit on `%s` is passed by %.4g at stage %d", f.Name, f.Amount, f.Stage)
	case RateLimitPassed:
		return fmt.Sprintf("the rate limit on `%s` is passed by %.4g at stage %d", f.Name, f.Amount, f.Stage)
	case NotFinite:
		return fmt.Sprintf("`%s` gives NaN or overflows at stage %d", f.Name, f.Stage)
	case NoDerivative:
		return fmt.Sprintf("the equation of `%s` has no derivative at stage %d", f.Name, f.Stage)
	case Runaway:
		way := "rises"
		if f.Amount < 0 {
			way = "falls"
		}
		return fmt.Sprintf("the objective falls without end as `%s` %s at stage %d: give it a limit or a weight", f.Name, way, f.Stage)
	case BadMeasurement:
		return fmt.Sprintf("the measurement of `%s` is missing or not finite", f.Name)
	case SensorMissing:
		if f.Amount == 0 {
			return fmt.Sprintf("the sensor of `%s` is missing: it has had no reading yet", f.Name)
		}
		return fmt.Sprintf("the sensor of `%s` is missing: it has had no good reading for %.4g", f.Name, f.Amount)
	case SensorInvalid:
		return fmt.Sprintf("the sensor of `%s` is outside its valid range: it has had no good reading for %.4g", f.Name, f.Amount)
	case SensorStuck:
		return fmt.Sprintf("the sensor of `%s` is stuck on outliers: it has had no good reading for %.4g", f.Name, f.Amount)
	}
	return ""
}

// Plan is the trajectory that the controller intends. The controller owns its
// slices, and overwrites them in the next call of [Controller.Plan].
type Plan struct {
	// T is the time of stage 0: that of the measurement, plus any delay.
	T, Dt float64
	// Objective is the control problem's objective on this trajectory.
	Objective float64
	// Inputs[k] is held from stage k to k+1. It is empty when there is no plan.
	Inputs [][]float64
	// States[k] is the state at stage k. There is one more than there are inputs.
	States [][]float64
	// Times[k] is the time of States[k]: T + k*Dt, but for a Grid or the end of a batch.
	Times []float64
	// Scenario is the index of the one that this plan is for, if there are any.
	Scenario int
}
