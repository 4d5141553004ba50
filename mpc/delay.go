package mpc

import "github.com/proxmpc/proxmpc/model"

// predict integrates x from one time to another, under the inputs already sent.
func (c *Controller) predict(x []float64, from, to float64) {
	p, dt := c.plant, c.config.Dt
	for t := from; to-t > timeSlack*dt; {
		u, end := c.sent.Peek(t, min(to, t+dt))
		if c.config.Model.Discrete() {
			end = t + dt
		}
		if end <= t { // t is too large for dt to register
			return
		}
		for _, i := range p.outside {
			p.parameters[i] = c.variables[model.Param][i].at(t, dt)
		}
		p.stepper.Step(x, t, end-t, x, u)
		t = end
	}
}
