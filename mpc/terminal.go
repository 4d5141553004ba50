package mpc

import (
	"math"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/model"
)

// The Riccati iteration stops when no diagonal entry changes by more than
// settledShare, or after mostTailStages stages or mostTailWork operations.
const (
	settledShare   = 1e-10
	mostTailStages = 20_000
	mostTailWork   = 1e9
)

// terminalCost is the cost of running on for ever, with no limits, for the plant
// linearized at the steady state nearest its targets: (x - center)' matrix (x - center).
type terminalCost struct {
	equilibrium
	matrix, center []float64
	known          bool

	z, jacobian, slopes, stage, hessian, product []float64
}

func newTerminalCost(c *Controller) *terminalCost {
	n, size := c.plant.states(), c.plant.size()
	f := &terminalCost{
		equilibrium: newEquilibrium(c),
		matrix:      make([]float64, n*n), center: make([]float64, n), z: make([]float64, size),
		jacobian: make([]float64, n*size), slopes: make([]float64, len(c.plant.derived)*size),
		stage: make([]float64, size*size), hessian: make([]float64, size*size), product: make([]float64, size),
	}
	c.solver.SetFinalCost(f.matrix, f.center)
	return f
}

func (f *terminalCost) forget() {
	f.known = false
	clear(f.matrix)
}

// update follows the settings and the targets at the end of the horizon. It
// needs the controller's schedule and start.
func (f *terminalCost) update(c *Controller, _ time.Time) {
	if f.known && !c.revised && !slices.ContainsFunc(c.scheduled, (*variable).moves) {
		return
	}
	p := c.plant
	z := f.solve(c, p.data[0][c.horizon], c.start[:p.nx], c.previous)
	copy(f.z, z[:p.nx])
	copy(f.z[p.states():], z[p.nx:])
	for m, i := range p.remembered {
		f.z[p.nx+m] = z[p.nx+i]
	}
	copy(f.center, f.z)
	p.Linearize(c.horizon, f.jacobian, f.z)
	p.LinearizeSignals(c.horizon, f.slopes, f.z)
	f.weigh(c)

	if !f.known {
		clear(f.matrix)
	}
	size, change := float64(len(f.z)), 1.0
	for stages := min(mostTailStages, mostTailWork/(size*size*size)); stages > 0 && change > settledShare; stages-- {
		change = f.iterate()
	}
	// A plant that cannot be stabilized there has no such cost. One that is merely
	// slow keeps that of the stages that were run.
	if f.known = change <= settledShare; !float.Finite(change + linalg.Dot(f.center, f.center)) {
		f.forget()
		clear(f.center)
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

// iterate puts one more stage before the matrix, and returns the largest
// relative change of its diagonal.
func (f *terminalCost) iterate() (change float64) {
	n, size, h := len(f.center), len(f.z), f.hessian
	copy(h, f.stage)
	for l := range n {
		clear(f.product)
		for m, v := range f.matrix[l*n:][:n] {
			linalg.Axpy(f.product, v, f.jacobian[m*size:][:size])
		}
		for i, v := range f.jacobian[l*size:][:size] {
			linalg.Axpy(h[i*size:][:i+1], v, f.product[:i+1])
		}
	}
	for j := size - 1; j >= n; j-- {
		row := h[j*size:][:j+1]
		for i := 0; i < j && row[j] > 0; i++ {
			linalg.Axpy(h[i*size:][:i+1], -row[i]/row[j], row[:i+1])
		}
	}
	for i := range n {
		if now := h[i*size+i]; now != f.matrix[i*n+i] {
			change = max(change, math.Abs(1-f.matrix[i*n+i]/now))
		}
		for j, v := range h[i*size:][:i+1] {
			f.matrix[i*n+j], f.matrix[j*n+i] = v, v
		}
	}
	return change
}
