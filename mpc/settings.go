package mpc

import (
	"fmt"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// The setters take effect at the next step, keep the warm start and do not
// allocate. Their errors wrap ErrRefused, and then nothing has changed.

func refusal(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrRefused, fmt.Sprintf(format, args...))
}

// find returns the variable v, or nil.
func (c *Controller) find(v model.Variable) *variable {
	if int(v.Kind) >= len(c.variables) || v.Index < 0 || v.Index >= len(c.variables[v.Kind]) {
		return nil
	}
	return &c.variables[v.Kind][v.Index]
}

// tracked returns the variable id, if it can have a cost or a limit.
func (c *Controller) tracked(id model.Variable) (*variable, error) {
	switch v := c.find(id); {
	case v == nil:
		return nil, refusal("the model has no such variable")
	case id.Kind == model.Param:
		return nil, refusal("`%s` is a parameter, and has no cost or limit", v.name)
	case !v.tracked():
		return nil, refusal("the signal `%s` needs a cost or a hard limit in the configuration before it can be changed", v.name)
	default:
		return v, nil
	}
}

// SetTarget sets the target of a state, an input or a signal, in place of any
// path or forecast. A signal must have a cost or a limit in the [Config].
func (c *Controller) SetTarget(v model.Variable, target float64) error {
	tracked, err := c.tracked(v)
	if err != nil {
		return err
	}
	return c.setValue(tracked, target)
}

// SetParameter sets a parameter, in place of any path or forecast.
func (c *Controller) SetParameter(v model.Variable, value float64) error {
	if c.solver == nil {
		return errUnbuilt
	}
	parameter := c.find(v)
	if parameter == nil || v.Kind != model.Param {
		return refusal("`%s` is not a parameter", c.config.Model.Name(v))
	}
	return c.setValue(parameter, value)
}

func (c *Controller) setValue(v *variable, value float64) error {
	if !float.Finite(value) {
		return refusal("the value for `%s` must be finite, not %g", v.name, value)
	}
	v.value, v.overridden = value, true
	v.forecast.remove()
	v.stale, c.revised = true, true
	if v.id.Kind == model.Param {
		c.plant.parameters[v.id.Index] = value
	}
	return nil
}

// SetWeights sets the Weight, Terminal and Rate of v's [Cost]. An input takes a
// rate weight only if the [Config] gives it one, or a rate limit. A weight that is
// given the value that it has already does not count as changed in saved state.
func (c *Controller) SetWeights(v model.Variable, weight, terminal, rate float64) error {
	tracked, err := c.tracked(v)
	if err != nil {
		return err
	}
	w := weights{weight, terminal, rate}
	if err := c.checkWeights(tracked, w); err != nil {
		return err
	}
	for k, old := range tracked.weights.list() {
		tracked.ownWeights[k] = tracked.ownWeights[k] || w.list()[k] != old
	}
	tracked.weights = w
	c.push(tracked)
	return nil
}

func (c *Controller) checkWeights(v *variable, w weights) error {
	if err := checkWeights(c.config.Model, v.id, w.stage, w.terminal, w.rate); err != nil {
		return refusal("%v", err)
	}
	if w.rate != 0 && !v.rated {
		return refusal("`%s` needs a rate weight or a rate limit in the configuration before its rate weight can be set", v.name)
	}
	return nil
}

// SetLimits sets the Min and Max of v's hard [Limit], or of its soft one if the
// [Config] gives it only that. An infinity leaves a side open.
func (c *Controller) SetLimits(v model.Variable, least, most float64) error {
	limited := c.find(v)
	if limited == nil || !limited.softened() {
		var err error
		if limited, err = c.tracked(v); err != nil {
			return err
		}
	}
	if err := c.checkLimits(limited, interval{least, most}); err != nil {
		return err
	}
	if *limited.changeable() != (interval{least, most}) {
		c.unprepare()
		c.relevance.obsolete = c.relevance.gross
	}
	*limited.changeable(), limited.ownLimits = interval{least, most}, true
	c.push(limited)
	return nil
}

func (c *Controller) checkLimits(v *variable, limits interval) error {
	if err := checkInterval(v.name, limits.min, limits.max); err != nil {
		return refusal("%v", err)
	}
	return c.checkRoom(v, limits)
}

// SetHorizon plans n steps from now on, at most the configured Horizon. With a Grid,
// it plans the first n stages.
func (c *Controller) SetHorizon(n int) error {
	if err := c.checkHorizon(n); err != nil {
		return err
	}
	c.unprepare()
	c.setHorizon(n)
	return nil
}

func (c *Controller) checkHorizon(n int) error {
	if n < 1 || n > c.config.Horizon {
		return refusal("the horizon must be from 1 to the configured %d, not %d", c.config.Horizon, n)
	}
	return nil
}

// SetApplied says that the plant got u instead of the last action. Rate costs
// and limits start from it, which makes a handover from manual control bumpless.
func (c *Controller) SetApplied(u []float64) error {
	if c.solver == nil {
		return errUnbuilt
	}
	if len(u) != len(c.previous) {
		return refusal("there are %d inputs, not %d", len(c.previous), len(u))
	}
	for i, v := range u {
		if !float.Finite(v) {
			return refusal("the applied `%s` must be finite, not %g", c.variables[model.Input][i].name, v)
		}
	}
	copy(c.previous, u)
	c.hasPrevious = true
	c.sent.Amend(u)
	c.switching.past.amend(u)
	return nil
}

// Target returns the target of v at time t, or the value then of a parameter.
func (c *Controller) Target(v model.Variable, t float64) float64 {
	if found := c.find(v); found != nil {
		return found.at(t, c.config.Dt)
	}
	return 0
}

// Parameter returns the value of a parameter, at the time of the last step,
// or NaN for a variable that the model lacks.
func (c *Controller) Parameter(v model.Variable) float64 {
	if c.find(v) == nil {
		return math.NaN()
	}
	return c.Target(v, c.time)
}

// Weights returns what [Controller.SetWeights] sets.
func (c *Controller) Weights(v model.Variable) (weight, terminal, rate float64) {
	if found := c.find(v); found != nil {
		return found.weights.stage, found.weights.terminal, found.weights.rate
	}
	return 0, 0, 0
}

// Limits returns what [Controller.SetLimits] sets.
func (c *Controller) Limits(v model.Variable) (least, most float64) {
	limits := open
	if found := c.find(v); found != nil {
		limits = *found.changeable()
	}
	return limits.min, limits.max
}

// Horizon returns the number of stages planned, until the end of a batch comes near.
func (c *Controller) Horizon() int { return c.horizon }

// Config returns the configuration as it was given, with the defaults filled
// in. Its slices are the controller's, and must not be changed.
func (c *Controller) Config() Config { return c.config }
