package plant

import (
	"sync"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/compile/table"
	"github.com/proxmpc/proxmpc/internal/compile/unrolled"
)

// The arrays that the variables of Spec.Graph read.
const (
	TimeArray = iota
	StateArray
	InputArray
	ParameterArray
)

// Func computes dst from time, states, inputs and parameters.
type Func = func(dst []float64, t float64, x, u, p []float64)

// Code is a plant as Go functions. Any of them may be nil if there is a graph.
type Code struct {
	Dynamics, Jacobian, Signal, SignalJacobian Func

	// Generated code also has Substeps steps of RK4, or the discrete map.
	Substeps      int
	Step          func(next []float64, t, dt float64, x, u, p []float64)
	Sensitivities func(next, jacobian []float64, t, dt float64, x, u, p []float64)
	Adjoint       func(gradient []float64, t, dt float64, x, u, p, weight []float64)
}

// Spec is a checked description of a plant.
type Spec struct {
	States, Inputs, Signals, Parameters []string

	Values    []float64 // of the parameters
	Discrete  bool
	UsesInput []bool // for each signal

	// Graph is nil for a plant that is only Code.
	Graph                      *expr.Graph
	DynamicsRoots, SignalRoots []expr.Node
	Text                       any // the model.Equations that the graph was made from, if it was
	Tables                     map[string]*table.Table
	Structural                 map[string]bool // the parameters that an index or a range uses, whose values are built in

	Code Code
}

// Def is a plant. It never changes, and is safe for concurrent use.
type Def struct {
	spec  Spec
	cache *cache
}

// cache holds the programs that evaluators share.
type cache struct {
	sync.Mutex
	programs map[string]compiled
}

// compiled is a program and, for a Jacobian, the entries that it computes.
type compiled struct {
	program *program.Program
	pattern []unrolled.Entry
}

// New returns the plant that s describes. It keeps the slices of s.
func New(s Spec) *Def {
	return &Def{spec: s, cache: &cache{programs: map[string]compiled{}}}
}

// Spec returns the description, which the caller must not change.
func (d *Def) Spec() *Spec { return &d.spec }

// Symbolic reports whether the plant has equations, which Dynamics,
// SignalNodes and Advance need.
func (d *Def) Symbolic() bool { return d.spec.Graph != nil }

// Compiled reports whether the plant carries generated Go for its integrator step.
func (d *Def) Compiled() bool { return d.spec.Code.Step != nil }

// Unrolls reports whether it also carries that step's derivatives, all for so many substeps.
func (d *Def) Unrolls(substeps int) bool {
	code := &d.spec.Code
	return d.Compiled() && code.Sensitivities != nil && code.Adjoint != nil && (d.spec.Discrete || code.Substeps == substeps)
}

// Dynamics imports into g the states' derivatives, or the next states of a discrete plant.
func (d *Def) Dynamics(g *expr.Graph, t expr.Node, x, u, p []expr.Node) []expr.Node {
	return d.bind(g, d.spec.DynamicsRoots, t, x, u, p)
}

// SignalNodes imports the signals into g.
func (d *Def) SignalNodes(g *expr.Graph, t expr.Node, x, u, p []expr.Node) []expr.Node {
	return d.bind(g, d.spec.SignalRoots, t, x, u, p)
}

func (d *Def) bind(g *expr.Graph, roots []expr.Node, t expr.Node, x, u, p []expr.Node) []expr.Node {
	arrays := [...][]expr.Node{TimeArray: {t}, StateArray: x, InputArray: u, ParameterArray: p}
	return g.Import(d.spec.Graph, roots, func(array, index int) expr.Node { return arrays[array][index] })
}

// Advance imports into g the state after dt, by equal substeps of RK4 with u
// held. For a discrete plant it is the next state.
func (d *Def) Advance(g *expr.Graph, substeps int, dt float64, t expr.Node, x, u, p []expr.Node) []expr.Node {
	if d.spec.Discrete {
		return d.Dynamics(g, t, x, u, p)
	}
	h := dt / float64(substeps)
	for s := range substeps {
		x = d.RK4(g, g.Const(h), g.Add(t, g.Const(float64(s)*h)), x, u, p)
	}
	return x
}

// RK4 imports into g one step of length h.
func (d *Def) RK4(g *expr.Graph, h, t expr.Node, x, u, p []expr.Node) []expr.Node {
	along := func(from []expr.Node, step expr.Node, slope []expr.Node) []expr.Node {
		to := make([]expr.Node, len(from))
		for i := range to {
			to[i] = g.MulAdd(step, slope[i], from[i])
		}
		return to
	}
	half, third, sixth := g.Mul(h, g.Const(0.5)), g.Mul(h, g.Const(1.0/3)), g.Mul(h, g.Const(1.0/6))
	// Adding each slope as it comes leaves one operation after the last, and one sum to keep.
	k := d.Dynamics(g, t, x, u, p)
	next := along(x, sixth, k)
	k = d.Dynamics(g, g.Add(t, half), along(x, half, k), u, p)
	next = along(next, third, k)
	k = d.Dynamics(g, g.Add(t, half), along(x, half, k), u, p)
	next = along(next, third, k)
	k = d.Dynamics(g, g.Add(t, h), along(x, h, k), u, p)
	return along(next, sixth, k)
}
