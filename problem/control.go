package problem

import (
	"math"
	"slices"
	"strconv"

	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/ode"
	"github.com/proxmpc/proxmpc/prox"
)

const (
	defaultHorizon = 20
	maxHorizon     = 100_000
	maxSubsteps    = 1000
)

var priceable = []model.Kind{model.State, model.Input, model.Signal}

// control reads the control section. With none, it returns a config that is good for nothing.
func (r *reader) control(n *node) mpc.LoopConfig {
	r.fixConstants()
	s := r.section(n, "control")
	c := mpc.Config{
		Dt:      r.positive(s.need("dt"), 1),
		Horizon: r.count(r.mark("mpc", "Horizon", -1, s.get("horizon")), defaultHorizon, 1, maxHorizon),
	}
	r.stages(&c, s)
	integrator, substeps := r.integrator(s, "rk4", "implicit")
	c.Integrator, c.Substeps = []ode.Method{ode.RK4, ode.Implicit}[integrator], substeps
	r.mark("mpc", "Substeps", -1, s.get("substeps"))

	cost := s.get("cost")
	priced := r.adapt(&c, s.get("outside"), s.get("economic"), s.get("terminal_economic"))
	if n != nil && r.model != nil && len(r.model.Inputs()) == 0 && r.root.Key("inputs") != nil {
		r.errorf(r.root.Key("control"), "there is no input left for the controller to drive")
	}
	r.costs(&c, cost)
	for _, e := range priced {
		r.mark("mpc", "Costs", len(c.Costs), e.expression)
		c.Costs = append(c.Costs, e.Cost)
	}
	r.limits(&c, s.get("limits"), s.get("soft_limits"))
	r.rateLimits(&c, s.get("rate_limits"))
	r.terminalLimits(&c, s.get("terminal_limits"))
	r.scenarios(&c, s)
	r.inputRegularizers(&c, s.get("regularizers"))
	r.switching(&c, s.get("switching"))

	c.TerminalCost = r.flag(r.mark("mpc", "TerminalCost", -1, s.get("terminal_cost")))
	offsetFree := r.flag(r.mark("mpc", "OffsetFree", -1, s.get("offset_free")))
	c.Delay = r.nonnegative(r.mark("mpc", "Delay", -1, s.get("delay")), 0)
	if method := r.mark("mpc", "Method", -1, s.get("method")); method != nil {
		c.Method = mpc.Riccati + mpc.Method(r.choice(method, mpc.Riccati.String(), mpc.QuasiNewton.String()))
	}
	c.Tolerance = r.bounded(r.mark("mpc", "Tolerance", -1, s.get("tolerance")), 0, "between 0 and 1", func(v float64) bool { return 0 < v && v < 1 })
	c.MaxIterations = r.count(r.mark("mpc", "MaxIterations", -1, s.get("max_iterations")), 0, 1, maxCount)
	c.SearchBudget = r.count(r.mark("mpc", "SearchBudget", -1, s.get("search_budget")), 0, 1, maxCount)
	s.done()
	return mpc.LoopConfig{Control: c, OffsetFree: offsetFree}
}

// stages reads the keys that shape the horizon.
func (r *reader) stages(c *mpc.Config, s *section) {
	grid := r.mark("mpc", "Grid", -1, s.get("grid"))
	if r.is(grid, yamltree.List, "each stage's length in steps, such as `[1, 1, 2, 4]`") {
		for _, item := range grid.Items {
			c.Grid = append(c.Grid, r.count(item, 1, 1, maxHorizon))
		}
		switch {
		case c.Grid == nil:
			r.errorf(grid, "`grid` needs at least one stage")
		case s.get("horizon") != nil:
			r.errorf(s.n.Key("horizon"), "`grid` takes the place of `horizon`; remove one of them")
		}
		c.Horizon = max(1, len(c.Grid))
	}
	c.Moves = r.count(r.mark("mpc", "Moves", -1, s.get("moves")), 0, 1, maxHorizon)
	c.Until = r.positive(r.mark("mpc", "Until", -1, s.get("until")), 0)
}

// integrator reads the keys that choose an integrator, and returns its index among the words.
func (r *reader) integrator(s *section, words ...string) (index, substeps int) {
	for _, key := range []string{"integrator", "substeps"} {
		if s.get(key) != nil && r.equations.Discrete {
			r.errorf(s.n.Key(key), "a discrete model is not integrated; remove `%s`", key)
		}
	}
	return r.choice(s.get("integrator"), words...), r.count(s.get("substeps"), 1, 1, maxSubsteps)
}

// pricedSignal is a signal that an economic cost adds to the controller's model.
type pricedSignal struct {
	mpc.Cost
	expression *node
}

// adapt sets the controller's model: the plant's, with each outside input as a parameter and each economic cost
// as one more signal.
func (r *reader) adapt(c *mpc.Config, outside, economic, terminal *node) (priced []pricedSignal) {
	e := r.equations
	e.Parameters, e.Inputs = slices.Clone(e.Parameters), slices.Clone(e.Inputs)
	entries := namedEntries(outside)
	for _, p := range entries {
		v, ok := r.variable(p.Key, model.Param, model.Input)
		value, path := r.path(p.Value)
		name := p.Key.Text
		switch {
		case !ok:
			continue
		case slices.ContainsFunc(c.Outside, func(o mpc.Outside) bool { return o.Name == name }):
			r.errorf(p.Key, "%s is listed twice", quote(name))
			continue
		case v.Kind == model.Input:
			if p.Value == nil {
				r.errorf(p.Key, "the input %s needs a value to plan with until one is measured: write `outside: {%s: 0}`, with a number or an expression of t", quote(name), name)
			}
			e.Inputs = slices.DeleteFunc(e.Inputs, func(input string) bool { return input == name })
			e.Parameters = append(e.Parameters, model.Parameter{Name: name, Value: value})
		case p.Value != nil:
			e.Parameters[v.Index].Value = value
		}
		r.mark("mpc", "Outside", len(c.Outside), p.Key)
		c.Outside = append(c.Outside, mpc.Outside{Name: name, Path: path})
	}
	r.declare(e)
	var expressions []*node
	for _, s := range []pricedSignal{{mpc.Cost{Name: "economic", Price: 1}, economic}, {mpc.Cost{Name: "terminal_economic", TerminalPrice: 1}, terminal}} {
		if !r.is(s.expression, yamltree.Scalar, "an expression") {
			continue
		}
		for i, key := 2, s.Name; r.variables[s.Name].Kind != 0; i++ {
			s.Name = key + strconv.Itoa(i)
		}
		e.Signals = append(slices.Clone(e.Signals), model.Equation{Name: s.Name, Expression: s.expression.Text})
		priced, expressions = append(priced, s), append(expressions, s.expression)
	}
	r.controlModel(e, entries != nil || priced != nil, expressions)
	c.Model = r.model
	return priced
}

func (r *reader) costs(c *mpc.Config, n *node) {
	for _, p := range r.pairs(n) {
		if p.Value.Kind != yamltree.Null && !r.is(p.Value, yamltree.Map, "a map such as `{target: 0, weight: 1}`") {
			p.Value = nil
		}
		v, known := r.variable(p.Key, priceable...)
		s := r.section(p.Value, "the cost of "+quote(p.Key.Text))
		cost := mpc.Cost{Name: p.Key.Text}
		if cost.Relative = r.relativeTarget(s.get("target")); cost.Relative == nil {
			cost.Target, cost.Path = r.path(s.get("target"))
		}
		cost.Weight = r.nonnegative(s.get("weight"), 0)
		cost.Terminal = r.nonnegative(s.get("terminal"), 0)
		cost.Rate = r.nonnegative(s.get("rate"), 0)
		cost.Price = r.number(s.get("price"), 0)
		s.done()
		if cost.Path != nil {
			cost.Target = 0
		}
		if known && cost.Terminal > 0 && (v.Kind == model.Input || r.model != nil && r.model.UsesInput(v)) {
			r.errorf(p.Value.Key("terminal"), "%s cannot have a `terminal` weight: it uses an input, and there is none at the end of the horizon", quote(cost.Name))
		}
		if known && cost.Rate > 0 && v.Kind != model.Input {
			r.errorf(p.Value.Key("rate"), "%s cannot have a `rate` weight: it is %s, and only an input can", quote(cost.Name), withArticle(v.Kind))
		}
		r.mark("mpc", "Costs", len(c.Costs), p.Key)
		c.Costs = append(c.Costs, cost)
	}
}

func (r *reader) limits(c *mpc.Config, hard, soft *node) {
	add := func(key *node, limit mpc.Limit) {
		r.variable(key, priceable...)
		limit.Name = key.Text
		r.mark("mpc", "Limits", len(c.Limits), key)
		c.Limits = append(c.Limits, limit)
	}
	for _, p := range r.pairs(hard) {
		if p.Value.Get("price") != nil || p.Value.Get("weight") != nil {
			r.errorf(p.Value, "a limit with a price or a weight goes under `soft_limits`")
			continue
		}
		low, high := r.interval(p.Value)
		add(p.Key, mpc.Limit{Min: low, Max: high})
	}
	for _, p := range r.pairs(soft) {
		if !r.is(p.Value, yamltree.Map, "`{min: ..., max: ..., price: ...}`") {
			continue
		}
		s := r.section(p.Value, "the soft limit of "+quote(p.Key.Text))
		low, high := r.sides(p.Value, s.get("min"), s.get("max"))
		limit := mpc.Limit{Min: low, Max: high}
		if s.get("weight") == nil {
			limit.Price = r.positive(s.get("price"), 1)
		} else if limit.Price, limit.Weight = r.nonnegative(s.get("price"), 0), r.nonnegative(s.get("weight"), 1); !limit.Soft() {
			r.errorf(p.Value, "%s needs a `price` or a `weight` above 0", s.title)
		}
		if add(p.Key, limit); s.get("price") == nil && s.get("weight") == nil && !s.misspelt("price") {
			r.errorf(p.Value, "%s needs the key `price`, `weight` or both", s.title)
		}
		if s.get("min") == nil && s.get("max") == nil {
			r.errorf(p.Value, "%s needs `min`, `max` or both", s.title)
		}
		s.done()
	}
}

func (r *reader) terminalLimits(c *mpc.Config, n *node) {
	for _, p := range r.pairs(n) {
		r.variable(p.Key, model.State, model.Signal)
		low, high := r.interval(p.Value)
		r.mark("mpc", "TerminalLimits", len(c.TerminalLimits), p.Key)
		c.TerminalLimits = append(c.TerminalLimits, mpc.Limit{Name: p.Key.Text, Min: low, Max: high})
	}
}

func (r *reader) rateLimits(c *mpc.Config, n *node) {
	for _, p := range r.pairs(n) {
		r.variable(p.Key, model.Input)
		low, high := r.interval(p.Value)
		if low > 0 || high < 0 {
			r.errorf(p.Value, "the rate limits of %s must let it stay where it is: the first at most 0, the second at least 0", quote(p.Key.Text))
		}
		r.mark("mpc", "RateLimits", len(c.RateLimits), p.Key)
		c.RateLimits = append(c.RateLimits, mpc.RateLimit{Name: p.Key.Text, Min: low, Max: high})
	}
}

func (r *reader) inputRegularizers(c *mpc.Config, n *node) {
	r.mark("mpc", "Regularizers", -1, n)
	for _, item := range r.list(n) {
		if of, kind := r.regularizer(item, model.Input); kind != nil {
			r.mark("mpc", "Regularizers", len(c.Regularizers), item)
			c.Regularizers = append(c.Regularizers, prox.Named{Of: of, Kind: kind})
		}
	}
}

// hardLimits returns the limits that each of the names must keep, a box regularizer's included.
func hardLimits(c *mpc.Config, names []string) (lower, upper []float64) {
	lower, upper = slices.Repeat([]float64{math.Inf(-1)}, len(names)), slices.Repeat([]float64{math.Inf(1)}, len(names))
	for _, limit := range c.Limits {
		if i := slices.Index(names, limit.Name); i >= 0 && !limit.Soft() {
			lower[i], upper[i] = limit.Min, limit.Max
		}
	}
	for _, h := range c.Regularizers {
		box, _ := h.Kind.(prox.Box)
		for k, name := range h.Of {
			if i := slices.Index(names, name); i >= 0 && k < len(box.Lower) {
				lower[i] = max(lower[i], box.Lower[k])
			}
			if i := slices.Index(names, name); i >= 0 && k < len(box.Upper) {
				upper[i] = min(upper[i], box.Upper[k])
			}
		}
	}
	return lower, upper
}

func targetAt(c mpc.Cost, t float64) float64 {
	if c.Path != nil {
		return c.Path(t)
	}
	return c.Target
}

// firstGuess returns each input's target, moved into its limits.
func firstGuess(c *mpc.Config, inputs []string) []float64 {
	u := make([]float64, len(inputs))
	for _, cost := range c.Costs {
		if i := slices.Index(inputs, cost.Name); i >= 0 {
			u[i] = targetAt(cost, 0)
		}
	}
	lower, upper := hardLimits(c, inputs)
	for i := range u {
		u[i] = min(max(u[i], lower[i]), upper[i])
	}
	return u
}
