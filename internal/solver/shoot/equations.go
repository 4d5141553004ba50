package shoot

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// The arrays that every program over a stage's equations starts with.
const (
	pointArray = iota // a trajectory
	dataArray
	constantArray
	ownArray // the first of the program's own
)

// equations is one stage as a graph. A variable's index is its row, which
// builder turns into a place in a block.
type equations struct {
	*expr.Graph
	states int
	z      []expr.Node // with the lifted inputs

	// As written, and with their kinks lifted. Each is nil if only the Plant has it.
	step, signals             []expr.Node
	liftedStep, liftedSignals []expr.Node             // the gaps are the last signals
	kinks                     []expr.Node             // the argument c of each max(0, c), as written
	lifted                    map[expr.Node]expr.Node // the input of each such kink
	corners                   []expr.Node             // the arguments of the kinks that can be rounded
	liftsStep                 bool
}

func newEquations(d *Definition) *equations {
	e := &equations{Graph: expr.New(), states: d.States}
	e.z = e.Vars(pointArray, d.States+d.Inputs)
	apply := func(f Equations) []expr.Node {
		if f == nil {
			return nil
		}
		return append([]expr.Node{}, f(e.Graph, e.z, e.Vars(dataArray, d.DataRows), e.Vars(constantArray, len(d.Constants)))...)
	}
	e.step, e.signals = apply(d.StepEquations), apply(d.SignalEquations)
	if d.Signals == 0 {
		e.signals = []expr.Node{}
	}
	if e.liftedStep, e.liftedSignals = e.step, e.signals; e.signals != nil {
		e.lift(d.Discrete)
		e.round(d.DataRows)
	}
	return e
}

// builder writes one program.
type builder struct {
	*expr.Graph
	e     *equations
	shape *ocp.Shape
	z     []expr.Node
}

func (e *equations) builder(shape *ocp.Shape) builder {
	b := builder{Graph: expr.New(), e: e, shape: shape}
	b.z = b.rows(pointArray, shape.Size)
	return b
}

// rows returns the nodes of the first rows of a block.
func (b builder) rows(array, count int) []expr.Node {
	nodes := make([]expr.Node, count)
	for j := range nodes {
		nodes[j] = b.Var(array, j*b.shape.Stride)
	}
	return nodes
}

// take copies some of the equations, as functions of b.z.
func (b builder) take(roots []expr.Node) []expr.Node {
	return b.Import(b.e.Graph, roots, func(array, index int) expr.Node {
		switch array {
		case pointArray:
			return b.z[index]
		case dataArray:
			return b.Var(array, index*b.shape.Stride)
		}
		return b.Var(array, index)
	})
}

// sweep compiles a program that writes each value to a row of its own array, for
// all stages at once. more gives the steps of any arrays after that one.
func (b builder) sweep(values []expr.Node, more ...int) *program.Runner {
	steps := append([]int{1, 1, 0, 1}, more...)
	return b.compile(program.Spec{Steps: steps, Stores: stores(ownArray, b.shape.Stride, values), Parallel: true})
}

func (b builder) compile(spec program.Spec) *program.Runner {
	return program.Compile(b.Graph, spec).NewRunner()
}

func stores(array, spacing int, values []expr.Node) []program.Store {
	all := make([]program.Store, len(values))
	for i, v := range values {
		all[i] = program.Store{Array: array, Index: i * spacing, Value: v}
	}
	return all
}

// jacobian lays out the Jacobian of some equations, and compiles the sweep that
// fills it. That is nil if every entry is a fixed number.
func (b builder) jacobian(roots []expr.Node) (*ocp.Jacobian, *program.Runner) {
	m := &ocp.Jacobian{Of: make([][]ocp.Entry, len(roots))}
	if len(roots) == 0 {
		return m, nil
	}
	var values []expr.Node
	for i, row := range b.Jacobian(b.take(roots), b.z) {
		for j, n := range row {
			if number, ok := b.Constant(n); !ok || !float.Finite(number) {
				m.Of[i] = append(m.Of[i], ocp.Entry{Column: j, At: len(values) * b.shape.Stride})
				values = append(values, n)
			} else if number != 0 {
				m.Of[i] = append(m.Of[i], ocp.Entry{Column: j, At: -1, Number: number})
			}
		}
	}
	if m.Values = b.shape.NewRows(len(values)); len(values) == 0 {
		return m, nil
	}
	return m, b.sweep(values)
}
