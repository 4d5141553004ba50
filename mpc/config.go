package mpc

import (
	"time"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
	"github.com/proxmpc/proxmpc/prox"
)

// Config describes a control problem. Model, Dt and a Horizon or a Grid are
// required; every other zero value is a default.
type Config struct {
	Model *model.Model
	// Dt is the time for which each input is held, in the model's unit.
	Dt float64
	// Horizon is the number of steps planned. [Controller.SetHorizon] can shorten it.
	Horizon int
	// Grid, in place of Horizon, has each stage's length in steps. A stage's inputs are held
	// over it. Its cost is taken at its start, and counts once for each step, Rate aside.
	// A continuous plant crosses it in Substeps steps. Horizon then counts the stages.
	Grid []int
	// Moves, if positive, is the number of stages with free inputs. The last of those hold to the end.
	Moves int
	// Until, unless it is 0, is a time that the horizon never passes: it shrinks as the time
	// comes near, and from then on the status is [Finished]. See [Controller.SetUntil].
	Until float64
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
	// TerminalLimits are hard limits at the end of the horizon alone, on what uses no input.
	TerminalLimits []Limit

	// Scenarios, if there are any, are planned for in place of the model's own parameters. The
	// objective is their expectation, and hard limits hold in all. The inputs of the first
	// SharedSteps stages (default 1) are common, and the rest are each scenario's own.
	Scenarios   []Scenario
	SharedSteps int

	// TerminalCost adds the cost of running on for ever from the last state,
	// with no limits, for the plant linearized at the steady state nearest its targets.
	TerminalCost bool
	// Delay is the time from a measurement until its action reaches the plant.
	Delay float64

	// Method is how plans are found. By default it is whichever suits the plant.
	Method Method
	// Tolerance ends a step once further iterations are expected to gain less
	// than this share of the stake: the part of the objective that the inputs can change.
	// The default is 1e-3. A step with no plan to start from uses a hundredth of it.
	Tolerance float64
	// MaxIterations bounds the iterations from one start. The default is 100, or 2000
	// for [QuasiNewton]. A step with no plan, or a hard one, may try several starts.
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
// and the end of the horizon Terminal*(z - target)^2 + TerminalPrice*z.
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
	// TerminalPrice is not for anything that uses an input.
	TerminalPrice float64
	// Relative, if set, takes the place of Path for a target that depends on the state at
	// the start of the horizon, such as a point some way ahead. It must not keep or change that.
	Relative func(t float64, start []float64) float64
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
	// Weight, if positive, makes it soft too: each stage pays it for the square of that distance.
	Weight float64
}

// Soft reports whether the limit may be passed at a cost.
func (l Limit) Soft() bool { return l.Price > 0 || l.Weight > 0 }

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
