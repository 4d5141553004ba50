package mpc

import (
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/model"
)

var statuses = [...]Status{
	ocp.Converged: Converged, ocp.IterationLimit: IterationLimit, ocp.Deadline: Deadline,
	ocp.Stalled: Stalled, ocp.Infeasible: Infeasible, ocp.Failed: Failed, ocp.Unbounded: Unbounded,
}

// errUnbuilt is the answer of a zero Controller or Loop.
var errUnbuilt = refusal("a Controller must come from New, and a Loop from NewLoop")

// stepError is the error of a step. It is formatted only when read.
type stepError struct {
	kind   error // ErrRefused or ErrFailed
	fault  Fault
	reason string // used if there is no fault
}

func (e *stepError) Error() string {
	if e.fault.Cause != NoFault {
		return e.kind.Error() + ": " + e.fault.String()
	}
	if e.reason == "" {
		return e.kind.Error() + ": the linearized model overflowed"
	}
	return e.kind.Error() + ": " + e.reason
}

func (e *stepError) Unwrap() error { return e.kind }

// usable reports whether a step can start from x at time t, and if not sets the error.
func (c *Controller) usable(t float64, x []float64) bool {
	if len(x) != len(c.state) {
		c.err = stepError{kind: ErrRefused, reason: "the state needs one value for each of the model's states"}
		return false
	}
	if !float.Finite(t) {
		c.err = stepError{kind: ErrRefused, reason: "the time is not finite"}
		return false
	}
	for j, v := range x {
		if !float.Finite(v) {
			c.err = stepError{kind: ErrRefused, fault: Fault{Cause: BadMeasurement, Name: c.variables[model.State][j].name}}
			return false
		}
	}
	return true
}

// refuse returns the action for a call that changes nothing: the last inputs again.
func (c *Controller) refuse(t float64) Action {
	c.holdInputs(c.inputs)
	return Action{T: t, Inputs: c.inputs, Status: Refused, Fault: c.err.fault}
}

// holdInputs writes the admissible inputs nearest to the last ones.
func (c *Controller) holdInputs(u []float64) {
	for i := range u {
		if u[i] = c.guess(i, c.time); c.hasPrevious {
			u[i] = c.variables[model.Input][i].hard.clamp(c.previous[i])
		}
	}
	c.obeyHeld(u)
}

// explain names a fault of the solver in the model's words.
func (c *Controller) explain(f ocp.Fault) Fault {
	if p := c.problem; f.Output >= p.States+p.Driven { // lifted kinks have no name
		if f.Output -= p.Lifted(); f.Output < p.States+p.Driven || f.Output >= len(c.owners) {
			f.Output = len(c.owners) - 1
		}
	}
	v := c.owners[f.Output]
	segment, stage := c.layout.locate(f.Stage)
	fault := Fault{Cause: NotFinite, Name: v.name, Stage: stage, Amount: f.Amount}
	if len(c.scenarios) > 1 {
		fault.Scenario = 1 + c.scenarios[segment].index
	}
	switch f.Cause {
	case ocp.LimitPassed:
		if fault.Cause = LimitPassed; f.Output == v.rateOutput {
			fault.Cause = RateLimitPassed
		}
		return fault
	case ocp.Runaway:
		fault.Cause = Runaway
		return fault
	case ocp.NoDerivative:
		fault.Cause = NoDerivative
	}
	// The integrator spreads one equation's breakdown to the others, so look for its source.
	p := c.plant
	t, x, u := p.enter(f.Stage, c.solver.FaultPoint())
	if source, ok := p.inspector.Inspect(t, x, u, p.parameters); ok && source.Derivative == (fault.Cause == NoDerivative) {
		fault.Name = source.Name
	}
	return fault
}
