package replay

import (
	"slices"
	"sync"

	"github.com/proxmpc/proxmpc/internal/adaptive"
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/model"
)

// The arrays of the programs. Only an unrolled step has the last three.
const (
	tableArray = iota
	heldArray
	resultArray
	firstSlopeArray
	lastSlopeArray
	workArray
)

// programs is a model that was given as text, compiled.
type programs struct {
	rate, stateRate, output *program.Program
	step                    *program.Program      // a whole explicit step; may be nil
	stiff                   func() *stiffPrograms // compiled when a run first turns out stiff
}

func compile(p *Plant, def *plant.Def) *programs {
	g, n := expr.New(), p.states
	table, held := g.Vars(tableArray, n*(1+p.Directions)), g.Vars(heldArray, p.heldCells())
	first, slopes, values := parts(p, held)
	t, x, u := g.Add(held[originCell], held[elapsedCell]), table[:n], make([]expr.Node, p.inputs)
	for i := range u {
		u[i] = g.MulAdd(slopes[i], held[elapsedCell], first[i])
	}
	parameters := make([]expr.Node, len(p.Parameters))
	for i, value := range p.Parameters {
		parameters[i] = g.Const(value)
	}
	for j, node := range values {
		if v := p.Vary[j]; v.Kind == model.Param {
			parameters[v.Index] = node
		}
	}
	// columns returns some nodes, then their derivatives along each direction.
	columns := func(nodes []expr.Node) [][]expr.Node {
		all := [][]expr.Node{nodes}
		for j := range p.Directions {
			vars, seeds := slices.Clone(x), slices.Clone(table[(1+j)*n:][:n])
			if k := p.place(j); k < p.values {
				vars, seeds = append(vars, values[k]), append(seeds, expr.One)
			}
			for i := range u {
				if p.delayedBy(i, j) {
					vars, seeds = append(vars, first[i]), append(seeds, g.Neg(slopes[i]))
				}
			}
			all = append(all, g.Tangent(nodes, vars, seeds))
		}
		return all
	}
	rates, signals := def.Dynamics(g, t, x, u, parameters), def.SignalNodes(g, t, x, u, parameters)
	outputs := make([]expr.Node, len(p.Outputs))
	for i, v := range p.Outputs {
		if v.Kind == model.State {
			outputs[i] = x[v.Index]
		} else {
			outputs[i] = signals[v.Index]
		}
	}
	byOutput := make([]expr.Node, len(outputs)*(1+p.Directions))
	for j, column := range columns(outputs) {
		for i, node := range column {
			byOutput[i*(1+p.Directions)+j] = node
		}
	}
	tableRates := slices.Concat(columns(rates)...)
	c := &programs{rate: compileResult(g, tableRates), stateRate: compileResult(g, rates), output: compileResult(g, byOutput)}
	// A large rate hides the cost of a call, and six copies of it would crowd the cache.
	const small = 2000
	if p.Long && g.Len() <= small && program.Native() && !p.Model.Discrete() {
		c.step = compileStep(g, table, tableRates)
	}
	c.stiff = sync.OnceValue(func() *stiffPrograms { return compileStiff(g, rates, x) })
	return c
}

// compileResult returns a program that writes values to the result array.
func compileResult(g *expr.Graph, values []expr.Node) *program.Program {
	spec := program.Spec{Steps: make([]int, resultArray+1)}
	store(&spec, resultArray, 0, values)
	return program.Compile(g, spec)
}

// store makes a program write values to an array, from an index on.
func store(spec *program.Spec, array, from int, values []expr.Node) {
	for i, node := range values {
		spec.Stores = append(spec.Stores, program.Store{Array: array, Index: from + i, Value: node})
	}
}

// compileStep makes one program of all the stages of an explicit step.
func compileStep(g *expr.Graph, table, rates []expr.Node) *program.Program {
	rate := func(t expr.Node, point []expr.Node) []expr.Node {
		return g.Import(g, rates, func(array, index int) expr.Node {
			if array == tableArray {
				return point[index]
			} else if index == elapsedCell {
				return t
			}
			return g.Var(array, index)
		})
	}
	next, last, work := adaptive.Unroll(g, g.Var(heldArray, elapsedCell), g.Var(workArray, 0), table, g.Vars(firstSlopeArray, len(table)), rate)
	spec := program.Spec{Steps: make([]int, workArray+1)}
	store(&spec, resultArray, 0, next)
	store(&spec, lastSlopeArray, 0, last)
	store(&spec, workArray, 1, work)
	return program.Compile(g, spec)
}

func (c *programs) equations(held []float64, states int) (adaptive.System, func(dst, table []float64)) {
	rate, stateRate, output := c.rate.NewRunner(), c.stateRate.NewRunner(), c.output.NewRunner()
	system := adaptive.System{
		Rate: func(dst []float64, t float64, table []float64) {
			if held[elapsedCell] = t; len(dst) == states {
				stateRate.Run(1, table, held, dst)
			} else {
				rate.Run(1, table, held, dst)
			}
		},
		NewJacobian: func() adaptive.Jacobian { return c.stiff().newJacobian(held) },
	}
	if c.step != nil {
		step := c.step.NewRunner()
		system.Unrolled = func(t float64, table, next, first, last, work []float64) {
			held[elapsedCell] = t
			step.Run(1, table, held, next, first, last, work)
		}
	}
	return system, func(dst, table []float64) { output.Run(1, table, held, dst) }
}
