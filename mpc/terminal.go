package mpc

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
	"github.com/proxmpc/proxmpc/model"
)

// terminalCost is the cost of running on for ever, with no limits, for the plant
// linearized at the steady state nearest its targets: (x - center)' matrix (x - center).
// Under a deadline the work may take several steps, and the last cost serves meanwhile.
type terminalCost struct {
	rest           equilibrium
	tail           *riccati.Stationary
	timer          deadline.Timer
	matrix, center []float64
	posed, busy    bool // tail has a problem, and is not done with it
	due            bool // the steady state or the weights have changed since

	z, jacobian, slopes, stage []float64
}

func newTerminalCost(c *Controller) *terminalCost {
	n, size := c.plant.states(), c.plant.size()
	f := &terminalCost{
		rest: newEquilibrium(c), tail: riccati.NewStationary(n, size-n), timer: deadline.Timer{Now: c.now},
		center: make([]float64, n), z: make([]float64, size),
		jacobian: make([]float64, n*size), slopes: make([]float64, len(c.plant.derived)*size), stage: make([]float64, size*size),
	}
	f.matrix = f.tail.Value
	c.solver.SetFinalCost(f.matrix, f.center)
	return f
}

func (f *terminalCost) forget() {
	f.rest.forget()
	f.posed, f.busy, f.due = false, false, false
	clear(f.matrix)
}

// update follows the settings and the targets at the end of the horizon. It
// needs the controller's schedule and start.
func (f *terminalCost) update(c *Controller, deadline time.Time) {
	p := c.plant
	if f.rest.follow(c, deadline, p.data[0][c.layout.stages], c.start[:p.nx], c.previous) && f.recenter(p) || c.revised {
		f.due = true
	}
	for f.timer.Start(deadline); (f.busy || f.due && f.rest.known) && f.timer.Next(); {
		if !f.busy {
			f.pose(c)
		}
		f.busy = f.busy && !f.tail.Step()
	}
	f.timer.Stop()
}

// recenter moves the cost to the steady state just found, if that is finite.
func (f *terminalCost) recenter(p *stagePlant) bool {
	z := f.rest.solver.Point()
	if !float.Finite(linalg.Dot(z, z)) {
		return false
	}
	copy(f.z, z[:p.nx])
	copy(f.z[p.states():], z[p.nx:])
	for m, i := range p.remembered {
		f.z[p.nx+m] = z[p.nx+i]
	}
	copy(f.center, f.z)
	return true
}

// pose linearizes at the center, and starts the search for a new matrix unless the
// last problem is the same to within the controller's tolerance.
func (f *terminalCost) pose(c *Controller) {
	p, size := c.plant, len(f.z)
	p.Linearize(c.layout.stages, f.jacobian, f.z)
	p.LinearizeSignals(c.layout.stages, f.slopes, f.z)
	f.weigh(c)
	for j := range p.nx {
		if !f.rest.solver.Apart(j) {
			continue
		}
		// It need not come to rest, so its own cost or growth would have no end.
		clear(f.jacobian[j*size:][:size])
		clear(f.stage[j*size:][:size])
		for i := range size {
			f.stage[i*size+j] = 0
		}
	}
	f.busy, f.due = !f.posed, false
	differs := func(a, b float64) bool { return !(math.Abs(a-b) <= c.config.Tolerance*math.Abs(b)) }
	for k, v := range f.jacobian {
		f.busy = f.busy || differs(v, f.tail.Jacobian[k]) || k/size == k%size && differs(v-1, f.tail.Jacobian[k]-1)
	}
	for k, v := range f.stage {
		f.busy = f.busy || differs(v, f.tail.Cost[k])
	}
	if f.posed = true; f.busy {
		copy(f.tail.Jacobian, f.jacobian)
		copy(f.tail.Cost, f.stage)
		f.tail.Start()
	}
}

// weigh sets stage to the matrix of one stage's cost.
func (f *terminalCost) weigh(c *Controller) {
	size := len(f.z)
	clear(f.stage)
	square := func(output int, weight float64) {
		if output < size {
			f.stage[output*size+output] += weight
			return
		}
		row := f.slopes[(output-size)*size:][:size]
		for i, v := range row {
			linalg.Axpy(f.stage[i*size:][:size], weight*v, row)
		}
	}
	for kind := model.State; kind <= model.Signal; kind++ {
		for i := range c.variables[kind] {
			v := &c.variables[kind][i]
			if v.weights.stage != 0 {
				square(v.output, v.weights.stage)
			}
			if v.weights.rate != 0 {
				square(v.rateOutput, v.weights.rate)
			}
		}
	}
}
