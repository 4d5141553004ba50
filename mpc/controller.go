package mpc

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/quasinewton"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/starts"
	"github.com/proxmpc/proxmpc/internal/transit"
	"github.com/proxmpc/proxmpc/model"
)

// Controller plans a plant's inputs from its state. It comes from [New], and is
// not safe for concurrent use. Its setters take a variable from
// [model.Model.Lookup], and their errors are [ErrRefused].
type Controller struct {
	config    Config
	plant     *stagePlant
	solver    planner
	local     *starts.Solver      // the solver itself, or the one under its search for switching inputs
	large     *quasinewton.Solver // the solver, in place of local, with that method
	shooter   *shoot.Shooter
	problem   *ocp.Problem
	switching *switching
	terminal  *terminalCost // nil without Config.TerminalCost
	offset    *offsetFree   // nil without offset-free control
	front     *Loop         // estimates the disturbances for [NewOffsetFree]; otherwise nil
	now       func() time.Time

	variables [model.Param + 1][]variable // by kind
	scheduled []*variable                 // those with a row of targets or data
	owners    []*variable                 // by output of the solver
	horizon   int                         // the stages asked for
	layout    layout
	scenarios []scenario // by segment of the layout
	until     float64    // the end of the batch, or infinity
	ownUntil  bool       // it was set at run time
	origin    []float64  // the state that relative targets are taken from
	shift     []float64  // added to the inputs' targets, for offset-free control
	revised   bool       // a setting has changed since the last solve

	started     bool      // time and state are those of a step
	time        float64   // of the last measurement
	state       []float64 // at that time
	anchor      float64   // the time that the plan's stage 0 was made for
	planned     bool      // anchor is set, and there are inputs to follow
	previous    []float64
	hasPrevious bool
	sent        *transit.Line
	pace        pace
	relevance   relevance
	timed       bool // two steps at one time are at one instant

	prepared  bool
	residuals Residuals
	action    Action // the last one, or the prepared one
	inputs    []float64
	start     []float64 // the solver's first state
	plan      Plan
	err       stepError
}

// Reset makes the controller equal to a new one: it forgets the plan, the last
// input and every change of a setting.
func (c *Controller) Reset() {
	if c.solver == nil {
		return
	}
	c.restart()
	for kind := range c.variables {
		for i := range c.variables[kind] {
			v := &c.variables[kind][i]
			v.setting = v.configured
			v.forecast.remove()
		}
	}
	c.resetUntil()
	c.horizon = c.config.Horizon
	c.layOut(c.layout.cut(c.horizon, math.Inf(1)))
}

// restart forgets the clock, the plan and the inputs sent, and keeps the settings.
func (c *Controller) restart() {
	c.solver.Reset()
	c.started, c.planned, c.hasPrevious, c.prepared, c.time = false, false, false, false, 0
	clear(c.previous)
	c.sent.Reset(c.previous)
	c.pace.forget()
	c.relevance.forget()
	if c.front != nil {
		c.front.forget()
	}
	if c.terminal != nil {
		c.terminal.forget()
	}
	c.switching.past.forget()
	clear(c.shift)
	clear(c.origin)
	for _, v := range c.scheduled {
		v.stale = true
	}
}

// Step plans from the state x at time t, and returns the inputs to apply.
//
// The error is [ErrRefused] if t or x is unusable, and [ErrFailed] if the model
// broke down. The Action is safe to apply in both cases. Like its Inputs, the
// error is the controller's, and is overwritten by the next step.
func (c *Controller) Step(t float64, x []float64) (Action, error) {
	return c.StepBy(time.Time{}, t, x)
}

// StepBy is [Controller.Step] with a deadline on the [Config]'s clock. It starts
// no work that it expects to end after the deadline, and returns the best plan
// so far. With no time at all, it applies the last plan's feedback to x, or with
// [QuasiNewton] follows that plan. The zero time is no deadline.
func (c *Controller) StepBy(deadline time.Time, t float64, x []float64) (Action, error) {
	if c.solver == nil {
		return Action{Status: Refused}, errUnbuilt
	}
	if !c.usable(t, x) {
		return c.refuse(t), &c.err
	}
	c.front.compare(t, x)
	c.decide(deadline, t, x)
	return c.commit(x)
}

// decide plans from x at time t, and sets the action and its inputs.
func (c *Controller) decide(deadline time.Time, t float64, x []float64) {
	if c.over(t) {
		c.finish(t)
		return
	}
	c.solve(deadline, t, x)
	c.solver.First(c.inputs)
	c.admit(c.inputs, t)
}

// Prepare does the work of the step at time t ahead of its measurement, from
// the state that the model predicts. [Controller.Feedback] then finishes it.
func (c *Controller) Prepare(t float64) error { return c.PrepareBy(time.Time{}, t) }

// PrepareBy is [Controller.Prepare] with a deadline, like that of [Controller.StepBy].
func (c *Controller) PrepareBy(deadline time.Time, t float64) error {
	if c.solver == nil {
		return errUnbuilt
	}
	if !c.usable(t, c.state) {
		return &c.err
	}
	c.action = Action{T: t}
	if x := c.plan.States[0]; c.started && t >= c.time && t-c.time <= float64(c.config.Steps())*c.config.Dt && !c.over(t) {
		copy(x, c.state)
		if c.predict(x, c.time, t); c.usable(t, x) {
			c.solve(deadline, t, x)
			if c.large != nil {
				c.large.PrepareGain(deadline)
			}
		}
	}
	c.prepared = true
	return nil
}

// Feedback corrects the prepared plan for the measured state, by one product
// with the plan's gain. If there was no state to prepare from, as before the
// first step, or the preparation failed, or a limit or the horizon has changed
// since, it does a whole step instead.
func (c *Controller) Feedback(x []float64) (Action, error) {
	if c.solver == nil {
		return Action{Status: Refused}, errUnbuilt
	}
	t := c.action.T
	if !c.prepared {
		c.err = stepError{kind: ErrRefused, reason: "Feedback needs a call of Prepare before it"}
		return c.refuse(t), &c.err
	}
	if !c.usable(t, x) {
		return c.refuse(t), &c.err
	}
	c.front.compare(t, x)
	if !c.correct(x) {
		c.decide(time.Time{}, t, x)
	}
	return c.commit(x)
}

// correct sets the inputs from the prepared plan and its gain, if there is such a plan.
func (c *Controller) correct(x []float64) bool {
	if !c.prepared || c.action.Status == 0 || c.action.Status == Failed || c.action.Status == Unbounded || c.over(c.action.T) {
		return false
	}
	t := c.action.T
	c.bindInputs(t)
	c.setStart(t, x)
	if c.solver.Feedback(c.inputs, c.start); !float.AllFinite(c.inputs...) {
		return false
	}
	c.admit(c.inputs, t)
	return true
}

// unprepare leaves Feedback to do a whole step.
func (c *Controller) unprepare() { c.action.Status = 0 }

// solve plans from x at time t, and sets all of the action but its inputs.
func (c *Controller) solve(by time.Time, t float64, x []float64) {
	c.advance(t)
	copy(c.origin, x)
	c.planned, c.plan.T = true, t+c.config.Delay
	if c.offset != nil {
		c.offset.aim(c, deadline.Half(c.now, by), c.plan.T, x)
	}
	c.bindInputs(t)
	c.setStart(t, x)
	copy(c.origin, c.start)
	c.schedule(c.plan.T)
	if c.terminal != nil {
		c.terminal.update(c, deadline.Half(c.now, by))
	}
	c.revised = false
	result := c.replan(by)
	c.action = Action{T: t, Status: statuses[result.Status], Iterations: result.Iterations}
	if c.residuals = Residuals(result.Residuals); result.Fault.Cause != ocp.NoFault {
		c.action.Fault = c.explain(result.Fault)
	}
}

// guess returns the first guess of input i at time t: its target, moved into its limits.
func (c *Controller) guess(i int, t float64) float64 {
	v := &c.variables[model.Input][i]
	u := v.at(t+c.config.Delay, c.config.Dt)
	if !float.Finite(u) {
		u = 0
	}
	return v.hard.clamp(u)
}

// bindInputs gives the solver the first guess, and what the rate limits allow now.
func (c *Controller) bindInputs(t float64) {
	for i := range c.previous {
		guess := c.guess(i, t)
		c.problem.Guess[i] = guess
		if !c.hasPrevious {
			c.previous[i] = guess
		}
		if v, p := &c.variables[model.Input][i], c.problem; v.rateLimit != open {
			reach := c.reach(i, t)
			p.Lower[i*p.Stride], p.Upper[i*p.Stride] = v.hard.clamp(reach.min), v.hard.clamp(reach.max)
		}
	}
	if !c.hasPrevious {
		c.sent.Reset(c.previous)
	}
	c.switching.bind(t, c.previous)
}

// setStart sets the solver's first state from x at time t.
func (c *Controller) setStart(t float64, x []float64) {
	p := c.plant
	copy(c.start, x)
	if c.config.Delay > 0 {
		c.predict(c.start[:p.nx], t, t+c.config.Delay)
	}
	for m, i := range p.remembered {
		c.start[p.nx+m] = c.previous[i]
	}
	copy(c.start[p.origin():], c.start[:p.nx])
}

// commit records that the inputs go to the plant, and returns their action.
func (c *Controller) commit(x []float64) (Action, error) {
	copy(c.state, x)
	c.started, c.prepared, c.time = true, false, c.action.T
	c.send(c.time, c.inputs)
	c.action.Inputs = c.inputs
	if c.action.Status == Failed {
		c.err = stepError{kind: ErrFailed, fault: c.action.Fault}
		return c.action, &c.err
	}
	return c.action, nil
}

// send records that u left for the plant at time t, whoever chose it.
func (c *Controller) send(t float64, u []float64) {
	c.sent.Deliver(t)
	c.sent.Send(t, u)
	c.notePace(t, u)
	c.switching.past.send(t, u, c.previous)
	copy(c.previous, u)
	c.hasPrevious = true
}
