package replay

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/model"
)

// Spec says what a replay computes.
type Spec struct {
	Model      *model.Model
	Parameters []float64        // the value of every parameter that does not vary
	Vary       []model.Variable // the parameters that each run gives, then any states
	Outputs    []model.Variable // states and signals
	// Derivatives asks for a direction for each of Vary. That of a state is its first value.
	Derivatives bool
	// Long says that runs will be long enough to repay more time spent compiling.
	Long bool
}

// Plant is a compiled Spec. It is read-only, and runners may share it.
type Plant struct {
	Spec
	states, inputs, parameters int // the last counts those that vary
	width                      int // of the table: 1 + the directions
	// peakShare is the share of its peak below which a state's own digits no longer matter.
	peakShare float64

	rate, jacobian, output *program.Program // nil for a model of Go functions
	step                   *program.Program // a whole explicit step; may be nil
}

// The arrays of the programs. The held array is time, the inputs, then the parameters that vary.
const (
	tableArray = iota
	heldArray
	resultArray
)

// Compile prepares a Spec.
func Compile(s Spec) *Plant {
	p := &Plant{Spec: s, states: len(s.Model.States()), inputs: len(s.Model.Inputs()), width: 1}
	for _, v := range s.Vary {
		if v.Kind == model.Param {
			p.parameters++
		}
	}
	if p.peakShare = 1e-3; slices.ContainsFunc(s.Outputs, func(v model.Variable) bool { return v.Kind == model.Signal }) {
		p.peakShare = 1e-9 // a signal, such as a logarithm, may magnify what is left of a state
	}
	if s.Derivatives {
		p.width += len(s.Vary)
	}
	if def := plant.Of(s.Model); def.Symbolic() {
		p.compile(def)
	}
	return p
}

func (p *Plant) compile(def *plant.Def) {
	g := expr.New()
	table, held := g.Vars(tableArray, p.states*p.width), g.Vars(heldArray, 1+p.inputs+p.parameters)
	t, u, varied := held[0], held[1:1+p.inputs], held[1+p.inputs:]
	column := func(j int) []expr.Node {
		nodes := make([]expr.Node, p.states)
		for i := range nodes {
			nodes[i] = table[i*p.width+j]
		}
		return nodes
	}
	x, parameters := column(0), make([]expr.Node, len(p.Parameters))
	for i, value := range p.Parameters {
		parameters[i] = g.Const(value)
	}
	for j, node := range varied {
		parameters[p.Vary[j].Index] = node
	}
	// withDerivatives lays out values as the first column of a table.
	withDerivatives := func(values []expr.Node) []expr.Node {
		cells := make([]expr.Node, len(values)*p.width)
		for j := range p.width {
			nodes := values
			if j > p.parameters {
				nodes = g.Tangent(values, x, column(j))
			} else if j > 0 {
				nodes = g.Tangent(values, append(slices.Clone(x), varied[j-1]), append(column(j), expr.One))
			}
			for i, node := range nodes {
				cells[i*p.width+j] = node
			}
		}
		return cells
	}
	compile := func(results []expr.Node) *program.Program {
		spec := program.Spec{Steps: make([]int, resultArray+1)}
		store(&spec, resultArray, 0, results)
		return program.Compile(g, spec)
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
	p.jacobian = compile(slices.Concat(g.Jacobian(rates, x)...))
	rates = withDerivatives(rates)
	p.rate, p.output = compile(rates), compile(withDerivatives(outputs))
	// A large rate hides the cost of a call, and six copies of it would crowd the cache.
	const small = 2000
	if p.Long && g.Len() <= small && program.Native() && !p.Model.Discrete() {
		p.step = compileStep(g, rates)
	}
}

// store makes a program write values to an array, from an index on.
func store(spec *program.Spec, array, from int, values []expr.Node) {
	for i, node := range values {
		spec.Stores = append(spec.Stores, program.Store{Array: array, Index: from + i, Value: node})
	}
}

// equations computes tables from a table and the held array.
type equations interface {
	rate(dst, table, held []float64)
	output(dst, table, held []float64)
	jacobian(dst, table, held []float64) // states by states
}

func (p *Plant) newEquations() equations {
	if p.rate != nil {
		return &compiled{p.rate.NewRunner(), p.output.NewRunner(), p.jacobian.NewRunner()}
	}
	rows := max(p.states, len(p.Model.Signals()))
	evaluator, _ := p.Model.NewVaryingEvaluator(p.Vary[:p.parameters]...) // the fit has checked its unknowns
	f := &functions{
		Plant: p, evaluator: evaluator,
		x: make([]float64, p.states), values: make([]float64, rows),
		slopes: make([]float64, rows*(p.states+p.inputs+p.parameters)),
	}
	copy(f.evaluator.Parameters(), p.Parameters)
	return f
}

// compiled runs the programs of a model that was given as text.
type compiled struct{ rates, outputs, slopes *program.Runner }

func (c *compiled) rate(dst, table, held []float64)     { c.rates.Run(1, table, held, dst) }
func (c *compiled) output(dst, table, held []float64)   { c.outputs.Run(1, table, held, dst) }
func (c *compiled) jacobian(dst, table, held []float64) { c.slopes.Run(1, table, held, dst) }

// functions applies the chain rule to the dense Jacobians of a model of Go functions.
type functions struct {
	*Plant
	evaluator         *model.Evaluator
	x, values, slopes []float64
}

func (f *functions) state(table []float64) []float64 {
	for i := range f.x {
		f.x[i] = table[i*f.width]
	}
	return f.x
}

func (f *functions) columns() int { return f.states + f.inputs + f.parameters }

// chain fills a row of a table from row i of values and slopes.
func (f *functions) chain(row []float64, i int, table []float64) {
	clear(row)
	row[0] = f.values[i]
	if f.width == 1 {
		return
	}
	slopes := f.slopes[i*f.columns():][:f.columns()]
	copy(row[1:], slopes[f.states+f.inputs:])
	for k, slope := range slopes[:f.states] {
		for j := 1; j < f.width; j++ {
			row[j] += slope * table[k*f.width+j]
		}
	}
}

func (f *functions) rate(dst, table, held []float64) {
	f.evaluator.Derivative(f.values[:f.states], held[0], f.state(table), held[1:])
	if f.width > 1 {
		f.evaluator.Jacobian(f.slopes[:f.states*f.columns()], held[0], f.x, held[1:])
	}
	for i := range f.states {
		f.chain(dst[i*f.width:][:f.width], i, table)
	}
}

func (f *functions) output(dst, table, held []float64) {
	evaluated := false
	for i, v := range f.Outputs {
		row := dst[i*f.width:][:f.width]
		if v.Kind == model.State {
			copy(row, table[v.Index*f.width:])
			continue
		}
		if !evaluated {
			signals := len(f.Model.Signals())
			f.evaluator.Signals(f.values[:signals], held[0], f.state(table), held[1:])
			if evaluated = true; f.width > 1 {
				f.evaluator.SignalJacobian(f.slopes[:signals*f.columns()], held[0], f.x, held[1:])
			}
		}
		f.chain(row, v.Index, table)
	}
}

func (f *functions) jacobian(dst, table, held []float64) {
	f.evaluator.Jacobian(f.slopes[:f.states*f.columns()], held[0], f.state(table), held[1:])
	for i := range f.states {
		copy(dst[i*f.states:][:f.states], f.slopes[i*f.columns():])
	}
}
