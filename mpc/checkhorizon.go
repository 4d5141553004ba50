package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// MaxScenarios is the most scenarios that a controller plans for.
const MaxScenarios = 1000

const (
	// maxSharedInputs bounds the shared steps times the inputs, since each is one more state.
	maxSharedInputs = 200
	// probabilitySlack lets thirds be written as 0.33.
	probabilitySlack = 0.011
)

// stages returns the number of stages that c asks for.
func (c Config) stages() int {
	if len(c.Grid) > 0 {
		return len(c.Grid)
	}
	return c.Horizon
}

// Steps returns how far the controller looks ahead, in steps of Dt: the Horizon, or the sum of the Grid.
func (c Config) Steps() (steps int) {
	if len(c.Grid) == 0 {
		return c.Horizon
	}
	for _, length := range c.Grid {
		steps += length
	}
	return steps
}

func (c *checker) horizon(cfg Config) {
	size := len(cfg.Model.States()) + len(cfg.Model.Inputs())
	field, n, segments := "Horizon", cfg.stages(), max(1, len(cfg.Scenarios))
	if len(cfg.Grid) > 0 {
		field = "Grid"
		c.grid(cfg)
	}
	if segments > 1 {
		size += len(cfg.Model.States()) + min(max(1, min(cfg.SharedSteps, n))*len(cfg.Model.Inputs()), maxSharedInputs)
	}
	outputs := size + len(cfg.Costs) + len(cfg.Limits) + len(cfg.TerminalLimits)
	entries := size * size
	if cfg.Method == QuasiNewton && size <= maxQuasiNewtonSize {
		entries = size
	}
	switch most := min(maxHorizon, maxEntries/max(1, entries), maxRows/max(1, outputs)); {
	case n < 1 || n > maxHorizon:
		c.fail(field, -1, "the horizon must be from 1 to %d steps, not %d", maxHorizon, n)
	case segments == 1 && n > most:
		c.fail(field, -1, "with %d states and inputs the horizon can be at most %d, not %d", size, most, n)
	case segments > 1 && segments <= MaxScenarios && segments*(n+1)-1 > most:
		c.fail("Scenarios", -1, "%d scenarios of %d stages are too many for this model: together they can have about %d stages", segments, n, most)
	}
	if cfg.Moves < 0 {
		c.fail("Moves", -1, "the number of moves cannot be negative")
	}
	if math.IsNaN(cfg.Until) || math.IsInf(cfg.Until, -1) {
		c.fail("Until", -1, "the batch must end at a time, not at %g", cfg.Until)
	}
}

func (c *checker) grid(cfg Config) {
	if cfg.Horizon != 0 && cfg.Horizon != len(cfg.Grid) {
		c.fail("Grid", -1, "the grid has %d stages, and the horizon %d; give only the grid", len(cfg.Grid), cfg.Horizon)
	}
	for i, length := range cfg.Grid {
		if length < 1 || length > maxHorizon {
			c.fail("Grid", i, "a stage must be from 1 to %d steps long, not %d", maxHorizon, length)
			return
		}
	}
	if most := min(maxHorizon, maxRows/max(1, len(cfg.Model.Inputs()))); cfg.Steps() > most {
		c.fail("Grid", -1, "the grid can span at most %d steps, not %d", most, cfg.Steps())
	}
}

func (c *checker) terminalLimits(cfg Config) {
	seen := map[string]bool{}
	for i, l := range cfg.TerminalLimits {
		v, ok := c.lookup("TerminalLimits", i, l.Name, model.State, model.Input, model.Signal)
		if ok && c.model.UsesInput(v) {
			c.fail("TerminalLimits", i, "`%s` cannot have a terminal limit: it uses an input, and there is none at the end of the horizon", l.Name)
		}
		c.once(seen, "TerminalLimits", i, l.Name)
		c.note("TerminalLimits", i, checkInterval(l.Name, l.Min, l.Max))
		if l.Price != 0 || l.Weight != 0 {
			c.fail("TerminalLimits", i, "the terminal limit on `%s` is hard, and takes no price or weight", l.Name)
		}
		for _, hard := range cfg.Limits {
			if hard.Name == l.Name && !hard.Soft() && (l.Min > hard.Max || l.Max < hard.Min) {
				c.fail("TerminalLimits", i, "`%s` cannot end in [%g, %g] and keep its limits [%g, %g]", l.Name, l.Min, l.Max, hard.Min, hard.Max)
			}
		}
	}
}

func (c *checker) scenarios(cfg Config) {
	if cfg.SharedSteps < 0 {
		c.fail("SharedSteps", -1, "the number of shared steps cannot be negative")
	}
	if len(cfg.Scenarios) > MaxScenarios {
		c.fail("Scenarios", -1, "there can be at most %d scenarios, not %d", MaxScenarios, len(cfg.Scenarios))
		return
	}
	for i, s := range cfg.Scenarios {
		seen := map[string]bool{}
		for _, p := range s.Parameters {
			c.lookup("Scenarios", i, p.Name, model.Param)
			if c.once(seen, "Scenarios", i, p.Name); !float.Finite(p.Value) {
				c.fail("Scenarios", i, "the value of `%s` must be finite, not %g", p.Name, p.Value)
			}
		}
		if !(s.Probability >= 0 && s.Probability <= 1) {
			c.fail("Scenarios", i, "a probability must be from 0 to 1, not %g", s.Probability)
			return
		}
	}
	switch sum, missing := probabilities(cfg.Scenarios); {
	case missing > 0 && sum > 1-1e-9:
		c.fail("Scenarios", -1, "the probabilities add up to %.4g, which leaves nothing for the scenarios that have none", sum)
	case missing == 0 && len(cfg.Scenarios) > 0 && math.Abs(sum-1) > probabilitySlack:
		c.fail("Scenarios", -1, "the probabilities of the scenarios must add up to 1, not %.4g", sum)
	}
	if len(cfg.Scenarios) < 2 {
		return
	}
	if inputs := len(c.model.Inputs()); min(cfg.SharedSteps, cfg.stages(), maxHorizon)*inputs > maxSharedInputs && cfg.SharedSteps > 1 {
		c.fail("SharedSteps", -1, "the scenarios can share at most %d steps of these inputs, not %d", max(1, maxSharedInputs/inputs), cfg.SharedSteps)
	}
	if cfg.TerminalCost {
		c.fail("TerminalCost", -1, "this cost is that of one plant, so it cannot go with scenarios; give terminal weights instead")
	}
}

// withSwitching reports what cannot go with inputs that switch.
func (c *checker) withSwitching(cfg Config) {
	const reason = "cannot go with inputs that switch, whose patterns are searched one step at a time, for one plant"
	if len(cfg.Grid) > 0 {
		c.fail("Grid", -1, "a grid %s; give a horizon instead", reason)
	}
	if cfg.Moves > 0 {
		c.fail("Moves", -1, "a number of moves %s; give least times on and off instead", reason)
	}
	if len(cfg.Scenarios) > 1 {
		c.fail("Scenarios", -1, "scenarios %s; tighten the limits instead", reason)
	}
}
