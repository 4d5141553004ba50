package estimate

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// A path is compiled up to mostCompiled unknowns, past which the recursion takes
// nearly all the time, and up to largestStep nodes in the integrator's step.
const mostCompiled, largestStep = 32, 100_000

// stage is what the compiled path reads of the window, for the step from one node to the
// next and for the measurements at the first. Its parts are stretches of one column of data.
type stage[T any] struct {
	begun, time, dt        *T // begun is 0 at stage 0, and else 1
	noise, values, weights []T
	step, read             struct{ inputs, parameters []T }
}

// layOut returns the parts of a column, and its length. With a nil column it returns only that.
func layOut[T any](f *Filter, column []T) (s stage[T], rows int) {
	take := func(n int) []T {
		if rows += n; column == nil {
			return make([]T, n)
		}
		return column[rows-n : rows : rows]
	}
	s.begun, s.time, s.dt = &take(1)[0], &take(1)[0], &take(1)[0]
	s.noise, s.values, s.weights = take(f.size), take(len(f.sensors)), take(len(f.sensors))
	if s.step.inputs, s.step.parameters = take(f.inputs), take(len(f.defaults)); f.readsSignals {
		s.read.inputs, s.read.parameters = take(f.inputs), take(len(f.defaults))
	}
	return s, rows
}

// equations is the compiled twin of the path's methods. Its constants are the oldest node's prior and root.
type equations struct {
	filter    *Filter
	def       *plant.Def
	substeps  int
	constants []float64
	column    []float64
	stage     stage[float64]
}

// newEquations adds the equations to d. It returns nil for a model that has none, or is too large.
func newEquations(f *Filter, c Config, d *shoot.Definition) *equations {
	e := &equations{filter: f, def: plant.Of(f.model), substeps: c.Substeps}
	if !e.def.Symbolic() || f.size > mostCompiled {
		return nil
	}
	_, d.DataRows = layOut[float64](f, nil)
	e.column, e.constants = make([]float64, d.DataRows), make([]float64, f.size*(1+f.size))
	e.stage, _ = layOut(f, e.column)
	d.Constants, d.SignalEquations = e.constants, e.errors
	if c.Integrator != ode.Implicit && e.def.Spec().Graph.Len() <= largestStep/(4*c.Substeps) {
		d.StepEquations = e.step
	}
	return e
}

// load writes the window into the problem's data.
func (e *equations) load(p *ocp.Problem, nodes []node) {
	if e == nil {
		return
	}
	copy(e.constants[copy(e.constants, nodes[0].Prior):], nodes[0].Root)
	for k := 0; k <= len(nodes); k++ {
		s, from, to := &e.stage, &nodes[max(k-1, 0)], &nodes[min(k, len(nodes)-1)]
		*s.begun, *s.time, *s.dt = float64(min(k, 1)), from.Time, to.Dt
		copy(s.noise, to.Noise)
		copy(s.step.inputs, to.Step.Inputs)
		copy(s.step.parameters, to.Step.Parameters)
		copy(s.read.inputs, from.Read.Inputs)
		copy(s.read.parameters, from.Read.Parameters)
		copy(s.values, from.Values)
		if copy(s.weights, from.Weights); k == 0 {
			clear(s.weights)
		}
		p.SetColumn(p.Data, 0, k, e.column)
	}
}

// parameters returns the given ones, with those that are learned taken from z.
func (e *equations) parameters(given, z []expr.Node) []expr.Node {
	all := slices.Clone(given)
	for i, v := range e.filter.learned {
		all[v.Index] = z[e.filter.states+i]
	}
	return all
}

// step is the twin of [path.Step].
func (e *equations) step(g *expr.Graph, z, data, constants []expr.Node) []expr.Node {
	f, n := e.filter, e.filter.size
	s, _ := layOut(f, data)
	x, parameters := z[:f.states:f.states], e.parameters(s.step.parameters, z)
	if f.model.Discrete() {
		x = e.def.Dynamics(g, *s.time, x, s.step.inputs, parameters)
	} else {
		h := g.Mul(*s.dt, g.Const(1/float64(e.substeps)))
		for i := range e.substeps {
			x = e.def.RK4(g, h, g.MulAdd(g.Const(float64(i)), h, *s.time), x, s.step.inputs, parameters)
		}
	}
	next, push := slices.Concat(x, z[f.states:n]), z[n:]
	for j := range next {
		arrival := constants[j]
		for i, entry := range constants[n*(1+j):][:j+1] {
			arrival = g.MulAdd(entry, push[i], arrival)
		}
		next[j] = g.Select(*s.begun, g.MulAdd(s.noise[j], push[j], next[j]), arrival)
	}
	return next
}

// errors is the twin of [path.Signals].
func (e *equations) errors(g *expr.Graph, z, data, _ []expr.Node) []expr.Node {
	f := e.filter
	s, _ := layOut(f, data)
	var signals []expr.Node
	if f.readsSignals {
		signals = e.def.SignalNodes(g, *s.time, z[:f.states:f.states], s.read.inputs, e.parameters(s.read.parameters, z))
	}
	errors := make([]expr.Node, len(f.sensors))
	for c, sensor := range f.sensors {
		reading := z
		if sensor.Kind == model.Signal {
			reading = signals
		}
		miss := g.Sub(reading[sensor.Index], s.values[c])
		if turn := sensor.Period / (2 * math.Pi); turn > 0 {
			miss = g.Mul(g.Const(turn), g.Unary(expr.Wrap, g.Mul(g.Const(1/turn), miss)))
		}
		errors[c] = g.Select(s.weights[c], g.Mul(s.weights[c], miss), expr.Zero)
	}
	return errors
}
