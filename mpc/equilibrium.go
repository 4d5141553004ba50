package mpc

import (
	"github.com/proxmpc/proxmpc/internal/solver/steady"
	"github.com/proxmpc/proxmpc/model"
)

// equilibrium finds the steady state that is nearest a controller's targets.
type equilibrium struct{ solver *steady.Solver }

func newEquilibrium(c *Controller) equilibrium {
	var signals []model.Variable
	for _, v := range c.variables[model.Signal] {
		if v.output != none {
			signals = append(signals, v.id)
		}
	}
	return equilibrium{steady.NewSolver(c.config.Model, c.config.Dt, signals)}
}

// solve returns the steady states and then the steady inputs for the targets at
// time t. It searches from x and u.
func (e equilibrium) solve(c *Controller, t float64, x, u []float64) []float64 {
	dt := c.config.Dt
	for j, id := range e.solver.Variables {
		v := c.find(id)
		goal := steady.Goal{Target: v.at(t, dt), Weight: v.weights.stage + v.weights.terminal, Min: v.hard.min, Max: v.hard.max}
		if id.Kind == model.State && goal.Weight > 0 && v.moves() {
			// A ramp lasts, and the inputs must drive it. A step in the target does not.
			next := v.at(t+dt, dt)
			first, second := next-goal.Target, v.at(t+2*dt, dt)-next
			goal.Slope = (max(0, min(first, second)) + min(0, max(first, second))) / dt
		}
		e.solver.Goals[j] = goal
	}
	for i := range c.variables[model.Param] {
		e.solver.Parameters()[i] = c.variables[model.Param][i].at(t, dt)
	}
	e.solver.Solve(t, x, u)
	return e.solver.Point()
}
