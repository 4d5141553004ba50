package beam

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
)

// Plant computes the outputs of a stage, as package lq lists them.
type Plant struct {
	// Equations, if set, writes the outputs into a graph. data(row, ahead) is a
	// row of Data at this stage, or so many after it.
	Equations func(g *expr.Graph, z []expr.Node, data func(row, ahead int) expr.Node, constants []expr.Node) []expr.Node
	Data      []float64 // rows, with the stages along them
	Stride    int       // from one row of Data to the next
	Constants []float64
	// Outputs stands in for Equations. It writes the outputs of stage k to y.
	Outputs func(k int, y, z []float64)
}

// The arrays of the program.
const (
	childArray = iota
	termArray
	priceArray
	dataArray
	constantArray
)

// zRow is the first row of z among the children's. The cost, the violation and the estimate come before it.
const zRow = 3

// batch holds the children of one stage, as a row for each quantity, and
// evaluates them all at once.
type batch struct {
	plant   Plant
	model   *lq.Model
	runner  *program.Runner
	stride  int
	roomRow int // from this row on are the least and the most that each input may be

	rows      []float64
	z, y      []float64 // the rows of z and of the outputs
	cost      []float64 // so far; the program adds the stage's
	violation []float64 // likewise, of the hard limits, in scales
	estimate  []float64 // of the whole plan's cost; it starts as what the rules have in store

	prices         []float64 // of passing each hard limit: in the cost, and then in the violation; then the l1 weights
	point, outputs []float64 // scratch for Plant.Outputs
}

func newBatch(plant Plant, m *lq.Model, size int) batch {
	nz, ny := m.States+m.Inputs, m.Outputs
	b := batch{
		plant: plant, model: m, stride: (size/program.Lanes + 1 | 1) * program.Lanes,
		prices: make([]float64, 2*ny+m.Inputs), point: make([]float64, nz), outputs: make([]float64, ny),
	}
	kept := ny
	if plant.Equations != nil {
		kept = m.States
	}
	b.roomRow = zRow + nz + kept
	b.rows = linalg.Aligned((b.roomRow + 2*m.Inputs) * b.stride)
	b.cost, b.violation, b.estimate = b.rows[:b.stride], b.rows[b.stride:2*b.stride], b.rows[2*b.stride:3*b.stride]
	b.z, b.y = b.rows[zRow*b.stride:], b.rows[(zRow+nz)*b.stride:]
	b.compile()
	return b
}

func (b *batch) compile() {
	g, m := expr.New(), b.model
	nx, nz, ny := m.States, m.States+m.Inputs, m.Outputs
	row := func(j int) expr.Node { return g.Var(childArray, j*b.stride) }
	var stores []program.Store
	store := func(j int, v expr.Node) {
		stores = append(stores, program.Store{Array: childArray, Index: j * b.stride, Value: v})
	}
	z, y := make([]expr.Node, nz), make([]expr.Node, ny)
	for j := range z {
		z[j] = row(zRow + j)
	}
	if b.plant.Equations != nil {
		data := func(row, ahead int) expr.Node { return g.Var(dataArray, row*b.plant.Stride+ahead) }
		y = b.plant.Equations(g, z, data, g.Vars(constantArray, len(b.plant.Constants)))
		for j, v := range y[:nx] {
			store(zRow+nz+j, v)
		}
	} else {
		for j := range y {
			y[j] = row(zRow + nz + j)
		}
	}

	cost, violation, d := expr.Zero, expr.Zero, make([]expr.Node, ny)
	for j, v := range y {
		term := func(row int) expr.Node { return g.Var(termArray, row*ny+j) }
		d[j] = g.Sub(v, term(lq.ValueRow))
		cost = g.MulAdd(d[j], g.MulAdd(term(lq.WeightRow), d[j], term(lq.SlopeRow)), cost)
		if m.IsInput(j) {
			size := g.Sub(g.Unary(expr.Abs, v), g.Unary(expr.Abs, term(lq.ValueRow)))
			cost = g.MulAdd(g.Var(priceArray, 2*ny+j-nx), size, cost)
			continue
		}
		past := func(v expr.Node) expr.Node {
			return g.Binary(expr.Max, g.Binary(expr.Max, g.Sub(term(lq.LowerRow), v), g.Sub(v, term(lq.UpperRow))), expr.Zero)
		}
		soft := func(excess expr.Node) expr.Node {
			return g.Mul(excess, g.MulAdd(term(lq.SquareRow), excess, term(lq.PriceRow)))
		}
		if m.Soft[j] {
			cost = g.Add(cost, g.Sub(soft(past(v)), soft(past(term(lq.ValueRow)))))
		} else {
			cost, violation = g.MulAdd(g.Var(priceArray, j), past(v), cost), g.MulAdd(g.Var(priceArray, ny+j), past(v), violation)
		}
	}
	cost = g.Add(row(0), cost)
	estimate := g.Add(row(2), cost)
	for j := range nx {
		ahead := func(row, column int) expr.Node { return g.Var(termArray, m.AheadAt()+row*m.Width+column) }
		slope := g.MulAdd(g.Mul(g.Const(0.5), ahead(1+j, j)), d[j], ahead(0, j))
		for l := range j {
			slope = g.MulAdd(ahead(1+j, l), d[l], slope)
		}
		estimate = g.MulAdd(slope, d[j], estimate)
	}
	store(0, cost)
	store(1, g.Add(row(1), violation))
	store(2, estimate)
	b.runner = program.Compile(g, program.Spec{Steps: []int{1, 0, 0, 0, 0}, Stores: stores, Parallel: true}).NewRunner()
}

// evaluate takes the first n children through stage k.
func (b *batch) evaluate(k, n int) {
	var data []float64
	if b.plant.Equations != nil {
		data = b.plant.Data[min(k, len(b.plant.Data)):]
	}
	for c := 0; c < n && b.plant.Equations == nil; c++ {
		b.gather(b.point, b.z, c)
		b.plant.Outputs(k, b.outputs, b.point)
		b.scatter(b.y, c, b.outputs)
	}
	b.runner.Run(n, b.rows, b.model.Stages[k].Terms, b.prices, data, b.plant.Constants)
}

// gather reads child c of the first len(dst) rows.
func (b *batch) gather(dst, rows []float64, c int) {
	for j := range dst {
		dst[j] = rows[j*b.stride+c]
	}
}

// scatter is the inverse of gather.
func (b *batch) scatter(rows []float64, c int, src []float64) {
	for j, v := range src {
		rows[j*b.stride+c] = v
	}
}
