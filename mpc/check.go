package mpc

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// Limits on a problem's size, far above real use, that keep a slip from
// exhausting memory.
const (
	maxHorizon  = 100_000
	maxSubsteps = 10_000
	// maxEntries bounds horizon * (states + inputs)^2.
	maxEntries = 200_000_000
	// The quasi-Newton method has no such entries, and takes up to maxQuasiNewtonSize states and inputs.
	maxQuasiNewtonSize = 5000
	// maxRows bounds horizon * (states + inputs + signals).
	maxRows = 5_000_000
)

// checker collects the faults of a Config.
type checker struct {
	model *model.Model
	errs  []error
}

func (c *checker) fail(field string, index int, format string, args ...any) {
	c.errs = append(c.errs, configError(field, index, fmt.Sprintf(format, args...)))
}

func (c *checker) note(field string, index int, err error) {
	if err != nil {
		c.fail(field, index, "%v", err)
	}
}

// lookup resolves a name that must be of one of the kinds.
func (c *checker) lookup(field string, index int, name string, kinds ...model.Kind) (model.Variable, bool) {
	v, err := c.model.Lookup(name)
	if err != nil {
		c.note(field, index, err)
		return v, false
	}
	if !slices.Contains(kinds, v.Kind) {
		c.fail(field, index, "the %v `%s` cannot be used here: it takes %s", v.Kind, name, kindList(kinds))
		return v, false
	}
	return v, true
}

func kindList(kinds []model.Kind) string {
	switch {
	case len(kinds) > 1:
		return "a state, an input or a signal"
	case kinds[0] == model.Input:
		return "an input"
	}
	return "a " + kinds[0].String()
}

// once reports a second entry for the same name.
func (c *checker) once(seen map[string]bool, field string, index int, name string) {
	if seen[name] {
		c.fail(field, index, "`%s` is given twice", name)
	}
	seen[name] = true
}

// Validate returns what [New] would find wrong with c, without building anything.
func (c Config) Validate() error {
	if c.Model == nil {
		return configError("Model", -1, "there is no model")
	}
	k := &checker{model: c.Model}
	k.shape(c)
	k.costs(c)
	k.limits(c)
	k.terminalLimits(c)
	k.scenarios(c)
	seen := map[string]bool{}
	for i, o := range c.Outside {
		k.lookup("Outside", i, o.Name, model.Param)
		k.once(seen, "Outside", i, o.Name)
	}
	k.regularizers(c)
	k.method(c)
	return errors.Join(k.errs...)
}

func (c *checker) shape(cfg Config) {
	if len(cfg.Model.Inputs()) == 0 {
		c.fail("Model", -1, "the model has no input to control it with")
	}
	if !(cfg.Dt > 0) || !float.Finite(cfg.Dt) {
		c.fail("Dt", -1, "the time step must be positive, not %g", cfg.Dt)
	}
	c.horizon(cfg)
	if cfg.Substeps < 0 || cfg.Substeps > maxSubsteps {
		c.fail("Substeps", -1, "there must be from 1 to %d substeps, not %d", maxSubsteps, cfg.Substeps)
	}
	switch discrete := cfg.Model.Discrete(); {
	case cfg.Integrator > ode.Discrete:
		c.fail("Integrator", -1, "there is no integrator %d", cfg.Integrator)
	case discrete && cfg.Integrator == ode.Implicit:
		c.fail("Integrator", -1, "a discrete-time model takes no integrator")
	case !discrete && cfg.Integrator == ode.Discrete:
		c.fail("Integrator", -1, "the model gives derivatives, so it needs an integrator")
	}
	steps := cfg.Delay / cfg.Dt
	if !(cfg.Delay >= 0) || cfg.Dt > 0 && steps > maxSubsteps {
		c.fail("Delay", -1, "the delay must be from 0 to %d time steps, not %g", maxSubsteps, cfg.Delay)
	} else if cfg.Model.Discrete() && math.Abs(steps-math.Round(steps)) > timeSlack {
		c.fail("Delay", -1, "the delay of a discrete-time model must be a whole number of steps, not %g", steps)
	}
	if !(cfg.Tolerance >= 0 && cfg.Tolerance < 1) {
		c.fail("Tolerance", -1, "the tolerance must be between 0 and 1, not %g", cfg.Tolerance)
	}
	if cfg.MaxIterations < 0 {
		c.fail("MaxIterations", -1, "the number of iterations cannot be negative")
	}
	if cfg.SearchBudget < 0 {
		c.fail("SearchBudget", -1, "the search budget cannot be negative")
	}
}

func (c *checker) costs(cfg Config) {
	seen := map[string]bool{}
	for i, cost := range cfg.Costs {
		v, ok := c.lookup("Costs", i, cost.Name, model.State, model.Input, model.Signal)
		if !ok {
			continue
		}
		c.once(seen, "Costs", i, cost.Name)
		c.note("Costs", i, checkWeights(c.model, v, cost.Weight, cost.Terminal, cost.Rate))
		if !float.AllFinite(cost.Target, cost.Price, cost.TerminalPrice) {
			c.fail("Costs", i, "the target and the price of `%s` must be finite", cost.Name)
		}
		if cost.TerminalPrice != 0 && c.model.UsesInput(v) {
			c.fail("Costs", i, "`%s` cannot have a terminal price: it uses an input, and there is none at the end of the horizon", cost.Name)
		}
		if cost.Path != nil && cost.Relative != nil {
			c.fail("Costs", i, "the target of `%s` has both a Path and a Relative one", cost.Name)
		}
	}
}

func checkWeights(m *model.Model, v model.Variable, weight, terminal, rate float64) error {
	for _, w := range [...]float64{weight, terminal, rate} {
		if w < 0 || !float.Finite(w) {
			return fmt.Errorf("the weights of `%s` must be finite and not negative, but one is %g", m.Name(v), w)
		}
	}
	if terminal != 0 && m.UsesInput(v) {
		return fmt.Errorf("`%s` cannot have a terminal weight: it uses an input, and the last stage has none", m.Name(v))
	}
	if rate != 0 && v.Kind != model.Input {
		return fmt.Errorf("the %v `%s` cannot have a rate weight: only an input can", v.Kind, m.Name(v))
	}
	return nil
}

func checkInterval(name string, lo, hi float64) error {
	if !(lo <= hi) || math.IsInf(lo, 1) || math.IsInf(hi, -1) {
		return fmt.Errorf("no value of `%s` lies between the limits %g and %g", name, lo, hi)
	}
	return nil
}

func (c *checker) limits(cfg Config) {
	hard, soft := map[string]bool{}, map[string]bool{}
	for i, l := range cfg.Limits {
		c.lookup("Limits", i, l.Name, model.State, model.Input, model.Signal)
		c.note("Limits", i, checkInterval(l.Name, l.Min, l.Max))
		switch {
		case l.Price < 0 || !float.Finite(l.Price):
			c.fail("Limits", i, "the price of the limit on `%s` must be finite and not negative", l.Name)
		case l.Weight < 0 || !float.Finite(l.Weight):
			c.fail("Limits", i, "the weight of the limit on `%s` must be finite and not negative", l.Name)
		case l.Soft():
			c.once(soft, "Limits", i, l.Name)
		default:
			c.once(hard, "Limits", i, l.Name)
		}
	}
	seen := map[string]bool{}
	for i, l := range cfg.RateLimits {
		c.lookup("RateLimits", i, l.Name, model.Input)
		c.once(seen, "RateLimits", i, l.Name)
		if !(l.Min <= 0 && l.Max >= 0) {
			c.fail("RateLimits", i, "the rate limits of `%s` must allow it to stay still, but are %g and %g", l.Name, l.Min, l.Max)
		}
	}
}

// withDefaults returns c with its zero values filled in, sharing no slice with it.
func (c Config) withDefaults() Config {
	if c.Substeps = max(c.Substeps, 1); c.Model.Discrete() {
		c.Integrator, c.Substeps = ode.Discrete, 1
	}
	if c.Tolerance == 0 {
		c.Tolerance = defaultTolerance
	}
	if c.MaxIterations == 0 {
		c.MaxIterations = defaultIterations
	}
	if c.SearchBudget == 0 {
		c.SearchBudget = 100
	}
	c.Horizon, c.Grid, c.TerminalLimits = c.stages(), append([]int(nil), c.Grid...), slices.Clone(c.TerminalLimits)
	if c.Scenarios = slices.Clone(c.Scenarios); len(c.Scenarios) > 0 {
		c.SharedSteps = max(c.SharedSteps, 1)
	}
	for i := range c.Scenarios {
		c.Scenarios[i].Parameters = slices.Clone(c.Scenarios[i].Parameters)
	}
	c.Costs, c.Limits, c.RateLimits = slices.Clone(c.Costs), slices.Clone(c.Limits), slices.Clone(c.RateLimits)
	c.Regularizers, c.Switching, c.Outside = slices.Clone(c.Regularizers), slices.Clone(c.Switching), slices.Clone(c.Outside)
	return c
}

func configError(field string, index int, message string) error {
	return &model.ConfigError{Package: "mpc", Field: field, Index: index, Message: message}
}
