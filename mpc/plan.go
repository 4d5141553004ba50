package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// Plan integrates the last step's plan and returns it. It costs about as much
// as half a step, allocates nothing and does not affect later steps.
//
// With scenarios it is that of the most probable one, and among equals of the one
// nearest to the model. [Controller.ScenarioPlan] has the others.
func (c *Controller) Plan() Plan { return c.planOf(0) }

func (c *Controller) planOf(segment int) Plan {
	plan := c.plan
	if !c.planned {
		return Plan{Dt: plan.Dt}
	}
	trajectory, objective := c.solver.Plan()
	p, part := c.plant, c.part(trajectory, segment)
	n := part.Stages
	if n == 0 && segment > 0 { // the model broke down in an earlier one
		n = -1
	}
	for k := 0; k <= n; k++ {
		sum := 0.0
		plan.Times[k] = plan.T + c.layout.starts[k]*plan.Dt
		for j := range p.nx {
			plan.States[k][j] = part.state(j, k)
			sum += plan.States[k][j]
		}
		for i := 0; i < p.nu && k < n; i++ {
			plan.Inputs[k][i] = c.withinRate(i, k, part.input(i, k), plan.Inputs[max(k-1, 0)][i])
			sum += plan.Inputs[k][i]
		}
		if !float.Finite(sum) { // the plan ends where the model breaks down
			n = k - 1
		}
	}
	plan.Objective, plan.Inputs, plan.States, plan.Times = objective, plan.Inputs[:max(n, 0)], plan.States[:n+1], plan.Times[:n+1]
	plan.Scenario = c.scenarios[segment].index
	return plan
}

// withinRate returns input i of stage k, moved exactly into its rate limit about the one
// before, or held at that. The solver does so only to its tolerance past stage 0.
func (c *Controller) withinRate(i, k int, u, before float64) float64 {
	switch v := &c.variables[model.Input][i]; {
	case k >= c.moves():
		return before
	case k > 0 && v.rateLimit != open:
		return v.hard.clamp(reachable(before, v.rateLimit).clamp(u))
	}
	return u
}

// Gain writes the derivative of the last step's inputs by the state: a row for
// each input, with an entry for each state. An input on a limit has zeros.
// With [QuasiNewton] the first call after a step costs several steps' time.
func (c *Controller) Gain(dst []float64) error {
	if c.solver == nil {
		return errUnbuilt
	}
	if p := c.plant; len(dst) != p.nu*p.nx {
		return refusal("the gain has %d x %d entries, not %d", p.nu, p.nx, len(dst))
	}
	p := c.plant
	if p.shared == 0 {
		c.solver.Gain(dst, p.nx)
		return nil
	}
	// The other scenarios start from the copy of the state.
	c.solver.Gain(p.wide, p.slot(0))
	for i := range p.nu {
		row := p.wide[i*p.slot(0):]
		for j := range p.nx {
			dst[i*p.nx+j] = row[j] + row[p.origin()+j]
		}
	}
	return nil
}

// StageCost returns what one stage costs at time t, with state x and inputs u
// after the inputs previous. It includes regularizers and soft limits. A relative
// target is taken from x. It is NaN if a length is wrong.
func (c *Controller) StageCost(t float64, x, u, previous []float64) float64 {
	if c.solver == nil {
		return math.NaN()
	}
	p, dt := c.plant, c.config.Dt
	if len(x) != p.nx || len(u) != p.nu || len(previous) != p.nu {
		return math.NaN()
	}
	for _, i := range p.outside {
		p.parameters[i] = c.variables[model.Param][i].at(t, dt)
	}
	if len(p.values) > 0 {
		p.evaluator.Signals(p.values, t, x, u)
	}
	origin := c.origin
	c.origin = x
	sum := c.switching.cost(u, previous)
	for kind, values := range [...][]float64{model.State: x, model.Input: u, model.Signal: p.values} {
		for i, z := range values {
			v := &c.variables[kind][i]
			if v.weights.stage != 0 {
				e := z - v.at(t, dt)
				sum += v.weights.stage * e * e
			}
			if v.weights.rate != 0 {
				sum += v.weights.rate * (z - previous[i]) * (z - previous[i])
			}
			if v.price != 0 {
				sum += v.price * z
			}
			if v.softened() {
				excess := math.Abs(z - v.soft.clamp(z))
				sum += excess * (v.softPrice + v.softWeight*excess)
			}
		}
	}
	c.origin = origin
	return sum
}
