package estimate

import (
	"context"
	"fmt"

	"github.com/proxmpc/proxmpc/internal/replay"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
)

// Log is the record of one experiment.
type Log struct {
	Name    string    // for messages
	Time    []float64 // of each row; it may repeat but not decrease
	Columns []Column  // every input, and the states and signals that were measured
	// Span, if not nil, picks the rows to fit. The run starts at the first of
	// them, and the others only tell the inputs' past and future.
	Span *Span
}

// Span is a stretch of time, with its ends included. An infinite end is open.
type Span struct{ From, To float64 }

// Column holds a value of an input, a state or a signal for each row of a log.
// NaN is a missing value. A [FitInput] says what an input does where it has none.
type Column struct {
	Name   string
	Values []float64
}

// FitConfig says what to fit. The objective is
//
//	1/2 * sum of weight * (model - measurement)^2 + the regularizers
//
// over all logs, with the square replaced by Loss.
type FitConfig struct {
	// Model gives the equations, the known parameters and the first guess of the others.
	Model *model.Model
	// Start is the state at the first row of each log, or the first guess of it.
	// A state that is NaN here starts from its first measurement in each log, or
	// from 0 if it has none. Nil means that all do.
	Start []float64
	// Unknowns names the parameters to fit, and the states whose first value is to be fitted.
	Unknowns     []FitUnknown
	Weights      []Weight
	Regularizers []prox.Named // of unknowns
	// EachRun names the unknown parameters that each log has of its own, as it has its first states.
	EachRun []string

	// Inputs gives the timing of any inputs that are not simply held.
	Inputs []FitInput
	// Logarithms names the states and signals whose natural logarithms are compared.
	Logarithms []string
	// Holdout, if not nil, is a span of the logs whose measurements are scored and not fitted.
	Holdout *Span

	// Predict, if not zero, fits predictions in place of a free run. An extended Kalman
	// filter corrects the state from the measurements, and predictions from it run up to
	// this many measured rows ahead. Their likelihood also gives the noise of each
	// measurement and the drift of each state, so of Weights only a 0 counts.
	Predict int

	Loss Loss
	// LossScale is the weighted residual at which a robust loss leaves the square.
	// Zero derives it from the median size of the residuals.
	LossScale float64

	// Dt is the time of one step of a discrete model. Rows must be a whole number
	// of steps apart. It is also the step of [FitResult.Drift]. Zero means the median time between rows.
	Dt float64
	// Starts is the number of local solves, of which the best is kept. They run on
	// all cores, and the result does not depend on how many there are. Zero means 1.
	Starts int
	// MaxIterations bounds each local solve. Zero means 1000.
	MaxIterations int
	// Progress, if not nil, is called as the work goes on, one call at a time.
	Progress func(FitProgress)
}

// FitUnknown is a parameter to fit, or a state whose first value is to be fitted.
// If Min and Max are both zero there are no limits, and an infinite one leaves
// its side open. A first guess outside the limits is moved into them.
type FitUnknown struct {
	Name     string
	Min, Max float64
}

// FitInput says when an input acts.
type FitInput struct {
	Name    string
	Between Between
	// Delay is the dead time, unless DelayParameter names a parameter that is. That may be unknown.
	Delay          float64
	DelayParameter string
	// Before is the value until the first reading acts. Nil means that of the first reading.
	Before *float64
}

// Between says what an input does between two readings. After the last it keeps its value.
type Between uint8

// The ways between two readings.
const (
	BetweenHold   = Between(replay.Hold)   // it keeps the earlier value
	BetweenLinear = Between(replay.Linear) // it follows a straight line
	BetweenNext   = Between(replay.Next)   // it has the later value: a row tells of the interval that ends there
)

// String returns "hold", "linear" or "next", as in a problem file.
func (b Between) String() string {
	if b > BetweenNext {
		return fmt.Sprintf("Between(%d)", uint8(b))
	}
	return [...]string{"hold", "linear", "next"}[b]
}

// Weight multiplies the squared residuals of a state or a signal. The default is
// 1, and 1/variance makes columns with different noise count fairly. With 0 the
// column is scored but not fitted.
type Weight struct {
	Name  string
	Value float64
}

// Loss is what a weighted residual r adds to the objective of a fit.
type Loss uint8

// The losses, with s for [FitConfig.LossScale].
const (
	Squares Loss = iota // r^2/2
	Huber               // r^2/2 up to |r| = s, then growing in a straight line
	Cauchy              // s^2/2 * log(1 + (r/s)^2), which all but ignores a far outlier
)

// String returns "squares", "huber" or "cauchy", as in a problem file.
func (l Loss) String() string {
	if l > Cauchy {
		return fmt.Sprintf("Loss(%d)", uint8(l))
	}
	return [...]string{"squares", "huber", "cauchy"}[l]
}

// FitProgress is how far a fit has come.
type FitProgress struct {
	Finished, Starts int     // local solves
	Evaluations      int     // so far
	Objective        float64 // the least so far
}

// Fit finds the unknowns that make the model follow the logs best. It chooses
// the integrator and its accuracy, and scales the unknowns.
//
// A fit that ends short of an optimum is a result with that Status. The error is
// that of ctx, or [*model.ConfigError] values joined, or names a log and says what is
// wrong with it or where the model broke down at the first guess.
func Fit(ctx context.Context, config FitConfig, logs ...Log) (*FitResult, error) {
	p := &fitProblem{FitConfig: config}
	if err := p.prepare(logs); err != nil {
		return nil, err
	}
	s := fitSearch{fitProblem: p}
	best, err := s.run(ctx)
	if err != nil {
		return nil, err
	}
	return s.result(best)
}
