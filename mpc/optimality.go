package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/model"
)

// Residuals are the scaled errors in a plan's conditions of optimality. None has a unit.
// The stake is the part of the objective that the inputs can change, and a variable's
// travel is how far it moves along the plan.
type Residuals struct {
	// Stationarity is what a further step is expected to gain, as a share of the stake.
	// A Converged plan has at most the [Config]'s Tolerance.
	Stationarity float64 `json:"stationarity"`
	// Violation is the most by which a hard limit is passed, as a share of its
	// variable's travel. A Converged plan has at most 1e-4.
	Violation float64 `json:"violation"`
	// Complementarity is what the plan would gain by using the room left at its active
	// limits, as a share of the stake. A Converged plan has at most the Tolerance.
	Complementarity float64 `json:"complementarity"`
}

// Residuals returns those of the last step's plan. One that could not be measured, as when
// a deadline left no time to, is infinite.
func (c *Controller) Residuals() Residuals { return c.residuals }

// Iteration describes one trial step of the solver, for the [Config]'s Log.
type Iteration struct {
	// Objective and Residuals are those of the plan that the step started from.
	Objective float64
	Residuals Residuals
	// Share is the part of the whole step that the trust region allowed.
	Share float64
	// Ratio is the step's gain over the predicted one.
	Ratio    float64
	Accepted bool
	// Passes is the number of Riccati recursions that went into the step.
	Passes int
	// Curvature is "gauss-newton", "newton", "quasi-newton", or "kept" for that of an earlier step.
	Curvature string
}

func describe(it sqp.Iteration) Iteration {
	curvature := "gauss-newton"
	if it.Kept {
		curvature = "kept"
	} else if it.Newton {
		curvature = "newton"
	}
	return Iteration{it.Objective, Residuals(it.Residuals), it.Share, it.Ratio, it.Accepted, it.Passes, curvature}
}

// LimitKind says which of a variable's limits is meant.
type LimitKind uint8

// The kinds of limit.
const (
	HardLimit LimitKind = iota
	SoftLimit
	RateOfChange
	TerminalLimit
)

// String returns the key of the problem file that holds such limits.
func (k LimitKind) String() string {
	return [...]string{"limits", "soft_limits", "rate_limits", "terminal_limits", "unknown"}[min(k, TerminalLimit+1)]
}

// Price is what one side of a limit costs a plan.
type Price struct {
	Name  string
	Kind  LimitKind
	Upper bool // it is the Max, and not the Min
	// Saving is the fall in the objective for each unit by which the limit is eased, at all
	// stages together: the sum of its multipliers. It is infinite for a hard limit that the plan passes.
	Saving float64
	// First is the first stage at which the limit binds, and Stages the number of those, in all scenarios together.
	First, Stages int
}

// Prices appends to dst the price of each limit that binds in the last step's plan, and
// returns the result. It allocates only if dst has no room.
func (c *Controller) Prices(dst []Price) []Price {
	if c.solver == nil || c.solver.Planned().Stages == 0 {
		return dst
	}
	for kind := model.State; kind <= model.Signal; kind++ {
		for i := range c.variables[kind] {
			v := &c.variables[kind][i]
			var prices [TerminalLimit + 1][2]Price
			for k := 0; k < c.problem.N && kind == model.Input; k++ {
				multiplier, of := c.solver.InputMultiplier(i, k), HardLimit
				if at := i*c.problem.Stride + k; multiplier < 0 && c.problem.Lower[at] > v.hard.min || multiplier > 0 && c.problem.Upper[at] < v.hard.max {
					of = RateOfChange
				}
				if segment, stage := c.layout.locate(k); c.layout.count(term{ofInputs: true}, segment, stage) > 0 && (of == HardLimit || v.rateLimit != open) {
					addMultiplier(&prices[of], stage, multiplier)
				}
			}
			for of, row := range [...]int{HardLimit: v.hardRow, SoftLimit: v.softRow, RateOfChange: v.rateRow, TerminalLimit: v.endRow} {
				c.addRow(&prices[of], row)
			}
			for of := range prices {
				for side, price := range prices[of] {
					if price.Stages > 0 {
						price.Name, price.Kind, price.Upper = v.name, LimitKind(of), side == 1
						dst = append(dst, price)
					}
				}
			}
		}
	}
	return dst
}

func (c *Controller) addRow(sides *[2]Price, row int) {
	if row == none {
		return
	}
	r := &c.problem.Rows[row]
	for k := r.First; k < r.End(c.problem.N); k++ {
		multiplier, yields := c.solver.RowMultiplier(row, k)
		if r.Kind != ocp.Soft && yields && c.action.Status == Infeasible {
			multiplier = math.Copysign(math.Inf(1), multiplier)
		}
		if _, stage := c.layout.locate(k); r.Kind != ocp.Firm || stage < c.moves() { // holding an input is no limit to ease
			addMultiplier(sides, stage, multiplier)
		}
	}
}

// addMultiplier adds that of stage k, which is positive on the upper side.
func addMultiplier(sides *[2]Price, k int, multiplier float64) {
	side := &sides[0]
	if multiplier > 0 {
		side = &sides[1]
	} else if !(multiplier < 0) {
		return
	}
	if side.Stages == 0 || k < side.First {
		side.First = k
	}
	side.Saving, side.Stages = side.Saving+math.Abs(multiplier), side.Stages+1
}
