package sim

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/mpc"
)

// Result is the score of a run. Its JSON names are those of `controller sim --json`.
type Result struct {
	Name  string `json:"name"`
	Steps int    `json:"steps"`
	// Cost is the sum of the stage costs, at the true states and the inputs that acted.
	Cost float64 `json:"cost"`
	// Violation is the most by which a limit was passed, before the disturbances.
	Violation float64 `json:"violation"`
	// FirstObjective is the control problem's objective at the first plan. It is
	// not finite if the model broke down there.
	FirstObjective float64 `json:"first_objective"`
	FailedSteps    int     `json:"failed_steps"`
	MeanIterations float64 `json:"mean_iterations"`
	// Statuses counts the steps by how they ended.
	Statuses map[mpc.Status]int `json:"statuses"`
	Engine   mpc.Engine         `json:"engine"`
	// Allocations counts the heap allocations inside the loop's steps, in one run.
	Allocations uint64 `json:"allocations"`
	// SolveMicros covers all that the loop does in a step, its estimator included.
	SolveMicros Times `json:"solve_us"`
	// FirstMicros is the time of the first step, which has no plan to start
	// from, and WarmMicros covers the others.
	FirstMicros float64 `json:"first_us"`
	WarmMicros  Times   `json:"warm_us"`

	// Failures has the failed steps, and Infeasible those whose plan could not
	// keep all the limits. Each lists at most the first 100.
	Failures     []Failure     `json:"failures,omitempty"`
	Infeasible   []Failure     `json:"infeasible,omitempty"`
	BrokenLimits []BrokenLimit `json:"broken_limits,omitempty"`
	// IntegrationError is nil unless the controller's integrator is off by enough to matter.
	IntegrationError *IntegrationError `json:"integration_error,omitempty"`
	Trace            *Trace            `json:"-"`
}

// Times sums up the steps' times, in microseconds.
type Times struct {
	Mean   float64 `json:"mean"`
	Median float64 `json:"median"`
	P99    float64 `json:"p99"`
	Max    float64 `json:"max"`
}

// Failure is a step that went wrong.
type Failure struct {
	Step    int        `json:"step"`
	Status  mpc.Status `json:"status"`
	Message string     `json:"message"`
}

// BrokenLimit is a limit that the plant passed.
type BrokenLimit struct {
	Name      string  `json:"name"`
	Steps     int     `json:"steps"`      // how many steps passed it
	FirstStep int     `json:"first_step"` // the first of them
	WorstStep int     `json:"worst_step"` // the one that passed it by most
	Amount    float64 `json:"amount"`     // by how much
	Soft      bool    `json:"soft"`
}

// summarize leaves out the steps that have no time.
func summarize(micros []float64) Times {
	sorted := slices.DeleteFunc(slices.Clone(micros), math.IsNaN)
	n := len(sorted)
	if n == 0 {
		return Times{}
	}
	slices.Sort(sorted)
	var sum float64
	for _, v := range sorted {
		sum += v
	}
	return Times{
		Mean:   sum / float64(n),
		Median: (sorted[(n-1)/2] + sorted[n/2]) / 2,
		P99:    sorted[n-1-n/100], // the least time that 99% of the steps keep to
		Max:    sorted[n-1],
	}
}
