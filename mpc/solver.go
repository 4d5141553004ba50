package mpc

import (
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/internal/solver/starts"
	"github.com/proxmpc/proxmpc/model"
)

// planner is what a controller asks of its solver, with switching inputs or without.
type planner interface {
	Solve(x []float64, deadline time.Time) ocp.Result
	Shift(stages int)
	Reset()
	SetHorizon(n int)
	SetFinalCost(matrix, center []float64)

	First(u []float64)
	Feedback(u, x []float64)
	Gain(dst []float64, columns int)
	Plan() (sqp.Trajectory, float64)
	Planned() sqp.Trajectory
	FaultPoint() []float64

	Load(at func(j, k int) float64)
	RestoreGains()
}

// buildSolver compiles the problem. Every output that a variable has gets a row,
// since its limits may be set later.
func (c *Controller) buildSolver() {
	d := c.plant.definition(c.config)
	row := func(output int, kind ocp.Kind, usesInput bool) int {
		if d.Rows = append(d.Rows, ocp.Row{Output: output, Kind: kind, First: 1}); usesInput {
			d.Rows[len(d.Rows)-1].First = 0
		}
		return len(d.Rows) - 1
	}
	for kind := model.State; kind <= model.Signal; kind++ {
		for i := range c.variables[kind] {
			v := &c.variables[kind][i]
			usesInput := kind == model.Input || kind == model.Signal && c.config.Model.UsesInput(v.id)
			if v.declared && kind == model.Signal || kind == model.State {
				v.hardRow = row(v.output, ocp.Hard, usesInput)
			}
			if v.softened() {
				v.softRow = row(v.output, ocp.Soft, usesInput)
			}
			if v.rated {
				v.rateRow = row(v.rateOutput, ocp.Firm, true)
			}
		}
	}
	for _, weight := range c.switching.l1 {
		d.Sparse = append(d.Sparse, weight != 0)
	}
	settings := sqp.Settings{Tolerance: c.config.Tolerance, MaxIterations: c.config.MaxIterations, Now: c.now}
	if log := c.config.Log; log != nil {
		settings.Observe = func(it sqp.Iteration) { log(describe(it)) }
	}
	c.newSolver(d, settings)
	c.problem = c.local.Problem
	for row := range d.DataRows {
		c.plant.data = append(c.plant.data, c.problem.Row(c.problem.Data, row, d.Horizon+1))
	}
}

func (c *Controller) newSolver(d shoot.Definition, settings sqp.Settings) {
	if c.switching.rules != nil {
		search := c.newSearch(d, settings)
		c.solver, c.local = search, search.Solver
		return
	}
	c.local = starts.New(d, settings)
	c.solver = c.local
}

// outputRow returns the stages of an output in one of the problem's blocks.
func (c *Controller) outputRow(block []float64, output int) []float64 {
	return c.problem.Row(block, c.local.Shooter.Output(output), c.problem.Horizon+1)
}

// push gives the solver the variable's settings.
func (c *Controller) push(v *variable) {
	p := c.problem
	v.stale, c.revised = true, true
	if v.id.Kind == model.Param {
		c.plant.parameters[v.id.Index] = v.value
		return
	}
	term := func(row []float64, stage, terminal float64) {
		ocp.Fill(row, stage)
		row[p.End] = terminal
	}
	limit := func(row int, limits interval) {
		if row != none {
			ocp.Fill(p.Rows[row].Lower, limits.min)
			ocp.Fill(p.Rows[row].Upper, limits.max)
		}
	}
	if v.output != none {
		term(c.outputRow(p.Weight, v.output), v.weights.stage, v.weights.terminal)
		term(c.outputRow(p.Price, v.output), v.price, 0)
	}
	if v.rateOutput != none {
		term(c.outputRow(p.Weight, v.rateOutput), v.weights.rate, 0)
	}
	limit(v.hardRow, v.hard)
	limit(v.rateRow, v.rateLimit)
	if limit(v.softRow, v.soft); v.softRow != none {
		ocp.Fill(p.Rows[v.softRow].Price, v.softPrice)
	}
	if i := v.id.Index; v.id.Kind == model.Input {
		ocp.Fill(p.Row(p.Lower, i, p.Horizon+1), v.hard.min)
		ocp.Fill(p.Row(p.Upper, i, p.Horizon+1), v.hard.max)
		ocp.Fill(p.Row(p.L1, i, p.Horizon+1), c.switching.l1[i])
	}
	c.limitRules()
	p.Revise()
}

// setHorizon plans n steps from now on.
func (c *Controller) setHorizon(n int) {
	c.horizon = n
	c.solver.SetHorizon(n)
	for kind := model.State; kind <= model.Signal; kind++ {
		for i := range c.variables[kind] {
			c.push(&c.variables[kind][i])
		}
	}
}
