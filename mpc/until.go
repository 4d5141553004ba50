package mpc

import "math"

// SetUntil sets the time at which the batch ends, in place of the [Config]'s Until.
// A later time begins a new batch, and an infinite one is no end.
func (c *Controller) SetUntil(t float64) error {
	if c.solver == nil {
		return errUnbuilt
	}
	if math.IsNaN(t) || math.IsInf(t, -1) {
		return refusal("the batch must end at a time, not at %g", t)
	}
	c.unprepare()
	c.until, c.ownUntil = t, true
	return nil
}

// Until returns the time at which the batch ends, which is infinite if it does not.
func (c *Controller) Until() float64 { return c.until }

// resetUntil goes back to the configured end.
func (c *Controller) resetUntil() {
	if c.until, c.ownUntil = c.config.Until, false; c.until == 0 {
		c.until = math.Inf(1)
	}
}

// stepsLeft returns how many steps of the batch are left to an action for time t. They are
// whole ones unless a stage can be cut short.
func (c *Controller) stepsLeft(t float64) float64 {
	steps := (c.until - t - c.config.Delay) / c.config.Dt
	if c.plant.lengthRow == none || c.config.Model.Discrete() {
		return math.Floor(steps + stepJitter)
	}
	return steps
}

// over reports whether an action for time t comes too late for the batch.
func (c *Controller) over(t float64) bool { return c.stepsLeft(t) <= earlyShare }

// standBy drops the plan, and begins an action for time t that does not come from one.
func (c *Controller) standBy(t float64, status Status) {
	c.solver.Reset()
	c.bindInputs(t)
	c.planned, c.action = false, Action{T: t, Status: status}
}

// finish makes the action that of a batch that is over.
func (c *Controller) finish(t float64) {
	c.standBy(t, Finished)
	for i := range c.inputs {
		c.inputs[i] = c.guess(i, t)
	}
	c.switching.settle(c.inputs)
}
