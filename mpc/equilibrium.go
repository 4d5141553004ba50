package mpc

import (
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/steady"
	"github.com/proxmpc/proxmpc/model"
)

// equilibrium finds the steady state that is nearest a controller's targets. A
// search that a deadline cuts short goes on in the next step.
type equilibrium struct {
	solver      *steady.Solver
	timer       deadline.Timer
	busy, known bool
}

func newEquilibrium(c *Controller) equilibrium {
	var signals []model.Variable
	for _, v := range c.variables[model.Signal] {
		if v.output != none {
			signals = append(signals, v.id)
		}
	}
	return equilibrium{solver: steady.NewSolver(c.config.Model, c.config.Dt, signals), timer: deadline.Timer{Now: c.now}}
}

func (e *equilibrium) forget() { e.busy, e.known = false, false }

// follow searches from x and u for the targets at time t, unless the last answer
// still holds. It reports whether the solver's Point is a new one.
func (e *equilibrium) follow(c *Controller, deadline time.Time, t float64, x, u []float64) (found bool) {
	if !e.busy {
		if changed := e.pose(c, t); e.known && !changed && e.solver.Holds(t, x) {
			return false
		}
		e.solver.Start(t, x, u)
		e.busy = true
	}
	for e.timer.Start(deadline); e.busy && e.timer.Next(); {
		e.busy = !e.solver.Step()
	}
	e.timer.Stop()
	e.known = !e.busy
	return e.known
}

// pose gives the solver the goals and the parameters at time t, and reports whether any has changed.
func (e *equilibrium) pose(c *Controller, t float64) (changed bool) {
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
		changed = changed || goal != e.solver.Goals[j]
		e.solver.Goals[j] = goal
	}
	parameters := e.solver.Parameters()
	for i := range parameters {
		value := c.variables[model.Param][i].at(t, dt)
		changed = changed || value != parameters[i]
		parameters[i] = value
	}
	return changed
}
