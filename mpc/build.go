package mpc

import (
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/internal/transit"
	"github.com/proxmpc/proxmpc/model"
)

const (
	defaultTolerance  = 1e-3
	defaultIterations = 100
)

// New checks the configuration and allocates all that the controller will need.
// The error joins a [*model.ConfigError] for each fault.
func New(config Config) (*Controller, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	c := &Controller{config: config.withDefaults(), now: config.Now}
	if c.now == nil {
		c.now = time.Now
	}
	var err error
	if c.plant, err = newStagePlant(c.config); err != nil {
		return nil, err
	}
	if c.switching, err = newSwitching(c.config); err != nil {
		return nil, err
	}
	c.scenarios = newScenarios(c.config)
	c.layout = newLayout(c.config, c.scenarios)
	c.declare()
	c.plant.adapt(c.config, &c.layout, c.switching.rules != nil)
	c.assignOutputs()

	if err := c.buildSolver(config.MaxIterations); err != nil {
		return nil, err
	}
	if c.config.TerminalCost {
		c.terminal = newTerminalCost(c)
	}
	c.allocate()
	c.Reset()
	return c, nil
}

// declare makes a variable of every name in the model, with its configured settings.
func (c *Controller) declare() {
	m := c.config.Model
	parameters := m.Parameters()
	counts := [...]int{model.State: c.plant.nx, model.Input: c.plant.nu, model.Signal: len(m.Signals()), model.Param: len(parameters)}
	for kind := model.State; kind <= model.Param; kind++ {
		c.variables[kind] = make([]variable, counts[kind])
		for i := range c.variables[kind] {
			id := model.Variable{Kind: kind, Index: i}
			c.variables[kind][i] = variable{
				id: id, name: m.Name(id), output: none, rateOutput: none, dataRow: none, hardRow: none, softRow: none, rateRow: none, endRow: none,
				configured: setting{hard: open, soft: open}, rateLimit: open, endLimit: open,
			}
		}
	}
	named := func(name string) *variable {
		id, _ := m.Lookup(name) // Validate has found it
		return &c.variables[id.Kind][id.Index]
	}
	for i, p := range parameters {
		c.variables[model.Param][i].configured.value = p.Value
	}
	for row, o := range c.config.Outside {
		v := named(o.Name)
		v.dataRow, v.path, v.declared = 1+row, o.Path, true
		c.plant.outside = append(c.plant.outside, v.id.Index)
	}
	for _, s := range c.config.Scenarios {
		for _, p := range s.Parameters {
			v := named(p.Name)
			if v.varied = true; v.dataRow == none {
				c.plant.outside = append(c.plant.outside, v.id.Index)
				v.dataRow = len(c.plant.outside)
			}
		}
	}
	for _, cost := range c.config.Costs {
		v := named(cost.Name)
		v.path, v.price, v.declared, v.rated = cost.Path, cost.Price, true, cost.Rate != 0
		v.configured.value, v.configured.weights = cost.Target, weights{cost.Weight, cost.Terminal, cost.Rate}
		if v.terminalPrice, v.relative = cost.TerminalPrice, cost.Relative != nil; v.relative {
			v.path = func(t float64) float64 { return cost.Relative(t, c.origin) }
		}
	}
	for _, l := range c.config.Limits {
		if v := named(l.Name); l.Soft() {
			v.configured.soft, v.softPrice, v.softWeight = interval{l.Min, l.Max}, l.Price, l.Weight
		} else {
			v.configured.hard, v.declared, v.hasHard = interval{l.Min, l.Max}, true, true
		}
	}
	for _, l := range c.config.RateLimits {
		v := named(l.Name)
		v.rateLimit, v.rated = interval{l.Min, l.Max}, true
	}
	for _, l := range c.config.TerminalLimits {
		v := named(l.Name)
		v.endLimit, v.declared = interval{l.Min, l.Max}, true
	}
	for i := 0; i < c.plant.nu && c.config.Moves > 0; i++ { // held inputs are a limit of 0 on their rate
		c.variables[model.Input][i].rated = true
	}
}

// assignOutputs gives each cost and limit its output in the solver. Every state
// and input is one. A signal is one only if the configuration names it, and so
// is a rate.
func (c *Controller) assignOutputs() {
	p := c.plant
	for i, v := range c.variables[model.Input] {
		if v.rated {
			p.remembered = append(p.remembered, i)
		}
	}
	c.owners = make([]*variable, p.size())
	for j := p.origin(); j < p.states(); j++ {
		if j < p.slot(0) {
			c.owners[j] = &c.variables[model.State][j-p.origin()]
		} else {
			c.owners[j] = &c.variables[model.Input][(j-p.slot(0))%p.nu]
		}
	}
	derive := func(v *variable, d derived) int {
		p.derived, c.owners = append(p.derived, d), append(c.owners, v)
		return len(c.owners) - 1
	}
	for kind := model.State; kind <= model.Param; kind++ {
		for i := range c.variables[kind] {
			v := &c.variables[kind][i]
			switch kind {
			case model.State, model.Input:
				if v.output = i; kind == model.Input {
					v.output += p.states()
				}
				c.owners[v.output] = v
			case model.Signal:
				if v.declared || v.softened() {
					v.output = derive(v, derived{signal: i})
				}
			}
			if v.rated {
				memory := p.nx + slices.Index(p.remembered, i)
				c.owners[memory] = v
				v.rateOutput = derive(v, derived{signal: none, plus: v.output, minus: memory})
			}
			if v.tracked() || v.dataRow != none {
				v.forecast.values = make([]float64, 0, max(256, 2*(c.config.Steps()+1)))
				c.scheduled = append(c.scheduled, v)
			}
		}
	}
	for _, inputs := range c.switching.modes() {
		c.switching.outputs = append(c.switching.outputs, derive(&c.variables[model.Input][inputs[0]], derived{signal: none, sum: inputs}))
	}
}

func (c *Controller) allocate() {
	p, n := c.plant, c.config.Horizon
	c.inputs, c.previous, c.shift = make([]float64, p.nu), make([]float64, p.nu), make([]float64, p.nu)
	c.state, c.start = make([]float64, p.nx), make([]float64, p.states())
	c.origin = make([]float64, p.nx)
	c.plan = Plan{Dt: c.config.Dt, Times: make([]float64, n+1), Inputs: matrix(n, p.nu), States: matrix(n+1, p.nx)}
	c.sent, c.pace.Before = transit.New(p.nu, c.config.Delay, c.config.Dt), make([]float64, p.nu)
}

func matrix(rows, columns int) [][]float64 {
	all, m := make([]float64, rows*columns), make([][]float64, rows)
	for i := range m {
		m[i] = all[i*columns:][:columns:columns]
	}
	return m
}
