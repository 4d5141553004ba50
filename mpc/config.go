package mpc

import (
	"time"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
	"github.com/proxmpc/proxmpc/prox"
)

// Config describes a control problem. Model, Dt and Horizon are required;
// every other zero value is a default.
type Config struct {
	Model *model.Model
	// Dt is the time for which each input is held, in the model's unit.
	Dt float64
	// Horizon is the number of steps planned. [Controller.SetHorizon] can shorten it.
	Horizon int
	// Integrator predicts the plant, in Substeps equal steps for each Dt
	// (default 1). A discrete-time model needs neither.
	Integrator ode.Method
	Substeps   int

	Costs        []Cost
	Limits       []Limit
	RateLimits   []RateLimit
	Regularizers []prox.Named // of inputs, at every stage
	Switching    []Switching
	Outside      []Outside

	// TerminalCost adds the cost of running on for ever from the last state,
	// with no limits, for the plant linearized at the steady state nearest its targets.
	TerminalCost bool
	// Delay is the time from a measurement until its action reaches the plant.
	Delay float64

	// Tolerance ends a step once further iterations are expected to gain less
	// than about this share of the objective. The default is 1e-3. A step with no plan
	// to start from uses a hundredth of it.
	Tolerance float64
	// MaxIterations bounds the iterations from one start. The default is 100. A
	// step with no plan, or a hard one, may try several starts.
	MaxIterations int
	// SearchBudget is the work that a step spends on patterns of switching inputs, in
	// percent of the default. It counts in doublings, and more never gives a worse plan.
	SearchBudget int
	// Now is the clock that deadlines are read on. The default is [time.Now].
	Now func() time.Time
	// Log, if set, is called after each trial step of the solver.
	Log func(Iteration)
}

// Cost prices a state, an input or a signal z. Each stage costs
//
//	Weight*(z - target)^2 + Rate*(z - previous z)^2 + Price*z
//
// and the end of the horizon Terminal*(z - target)^2.
type Cost struct {
	Name   string
	Target float64
	// Path, if set, gives the target at each time. Its results are kept from step
	// to step, so it must depend on t alone.
	Path     func(t float64) float64
	Weight   float64
	Terminal float64 // not for anything that uses an input
	Rate     float64 // for inputs only
	// Price makes an economic cost: any expression can be a signal with a price.
	Price float64
}

// Limit keeps a state, an input or a signal between Min and Max. An infinity
// leaves a side open; a side that is left out is a limit at 0. A name may have
// one hard limit and one soft one.
type Limit struct {
	Name     string
	Min, Max float64
	// Price, if positive, makes the limit soft: each stage pays it for each
	// unit by which the limit is passed.
	Price float64
}

// RateLimit keeps an input's change in one step between Min <= 0 and Max >= 0.
type RateLimit struct {
	Name     string
	Min, Max float64
}

// Outside marks a parameter as an outside signal, such as the weather or a
// price, which may differ from stage to stage. It follows Path, if set, until
// [Controller.SetParameter] or [Controller.SetForecast] says otherwise.
type Outside struct {
	Name string
	Path func(t float64) float64
}
