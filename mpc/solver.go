package mpc

import (
	"math"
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
	Discard()
	Reset()
	SetHorizon(n int)
	SetFinalCost(matrix, center []float64)

	First(u []float64)
	Feedback(u, x []float64)
	Gain(dst []float64, columns int)
	Plan() (sqp.Trajectory, float64)
	Planned() sqp.Trajectory
	FaultPoint() []float64
	InputMultiplier(i, k int) float64
	RowMultiplier(row, k int) (multiplier float64, yields bool)

	Load(at func(j, k int) float64)
	RestoreGains()
}

// buildSolver compiles the problem. Every output that a variable has gets a row,
// since its limits may be set later. iterations is the MaxIterations that was asked for, or 0.
func (c *Controller) buildSolver(iterations int) error {
	d := c.plant.definition(c.config)
	d.Horizon = c.layout.total(c.config.Horizon)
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
			if v.endLimit != open {
				v.endRow = row(v.output, ocp.Hard, false)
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
	if err := c.tryQuasiNewton(d, settings, iterations); err != nil || c.solver != nil {
		return err
	}
	c.newSolver(d, settings)
	c.bindProblem(c.local.Shooter, d.DataRows)
	return nil
}

// bindProblem makes a shooter's problem the one that the controller and its plant read and write.
func (c *Controller) bindProblem(shooter *shoot.Shooter, dataRows int) {
	p := shooter.Problem
	c.shooter, c.problem, c.plant.data = shooter, p, nil
	c.relevance.states = make([]stateRecord, c.plant.nx)
	for row := range dataRows {
		c.plant.data = append(c.plant.data, p.Row(p.Data, row, p.Horizon+1))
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
	return c.problem.Row(block, c.shooter.Output(output), c.problem.Horizon+1)
}

// push gives the solver the variable's settings.
func (c *Controller) push(v *variable) {
	p := c.problem
	v.stale, c.revised = true, true
	if v.id.Kind == model.Param {
		c.plant.parameters[v.id.Index] = v.value
		return
	}
	l, isInput := &c.layout, v.id.Kind == model.Input
	limit := func(row int, early interval, from int, late interval) {
		if row != none {
			l.limit(&p.Rows[row], isInput, early, from, late)
		}
	}
	if v.output != none {
		l.weigh(c.outputRow(p.Weight, v.output), term{ofInputs: isInput}, v.weights.stage, v.weights.terminal)
		l.weigh(c.outputRow(p.Price, v.output), term{ofInputs: isInput}, v.price, v.terminalPrice)
	}
	if v.rateOutput != none {
		l.weigh(c.outputRow(p.Weight, v.rateOutput), term{ofInputs: true, perChange: true}, v.weights.rate, 0)
	}
	limit(v.hardRow, v.hard, 0, v.hard)
	limit(v.endRow, open, l.stages, v.endLimit)
	limit(v.rateRow, v.rateLimit, c.moves(), interval{})
	if limit(v.softRow, v.soft, 0, v.soft); v.softRow != none {
		r := &p.Rows[v.softRow]
		l.weigh(r.Price, term{first: r.First, ofInputs: isInput}, v.softPrice, 0)
		l.weigh(r.Weight, term{first: r.First, ofInputs: isInput}, v.softWeight, 0)
	}
	if i := v.id.Index; isInput {
		l.bound(p.Row(p.Lower, i, p.Horizon+1), p.Row(p.Upper, i, p.Horizon+1), v.hard, v.hard.clamp(v.value))
		l.weigh(p.Row(p.L1, i, p.Horizon+1), term{ofInputs: true}, c.switching.l1[i], 0)
	}
	c.limitRules()
	p.Revise()
}

func (c *Controller) pushAll() {
	for kind := range c.variables {
		for i := range c.variables[kind] {
			c.push(&c.variables[kind][i])
		}
	}
}

// moves returns the number of stages whose inputs are free.
func (c *Controller) moves() int {
	if c.config.Moves == 0 {
		return c.config.Horizon
	}
	return c.config.Moves
}

// setHorizon plans n stages from now on.
func (c *Controller) setHorizon(n int) {
	c.horizon = n
	c.arrange(0, math.Inf(1))
}
