package ode

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/compile/sparse"
	"github.com/proxmpc/proxmpc/internal/compile/unrolled"
)

// leastPivot is the smallest that the compiled factors may have. They cannot exchange rows, so below it the dense ones take over.
const leastPivot = 0.1

// From weighedApartFrom states on, corrections are weighed by a program of their own, a vector at a time.
const weighedApartFrom = 16

// The arrays of the programs.
const (
	pointArray = iota
	heldArray
	parameterArray
	workArray
	baseArray
	correctionArray
	nextArray
	trialArray
	arrayCount
)

// The cells that the work array starts with. The factors follow, and then the derivatives by the held values.
const (
	timeCell = iota
	lengthCell
	dampingCell
	beforeCell
	afterCell
	checkCell // see soundness
	growthCell
	firstFactor
)

// compiled is the twin of the dense linear algebra of an implicit step, for a
// system whose equations are at hand. Its work is that of the Jacobian's entries
// that are not zero, and of their fill.
type compiled struct {
	parameters []float64
	work       []float64
	coupledAt  int       // where linearize leaves newton.coupled in work
	sizes      []float64 // what weigh writes
	stages     []float64 // a work array for each stage, up to coupledAt

	linearize, correct, try, solve *program.Runner
	follow                         *program.Runner // nil if f depends on the time
	weigh                          *program.Runner // nil if try does that too
	factor, push, pull             *program.Runner // for derivatives
}

// writer holds the nodes that the programs share.
type writer struct {
	*expr.Graph
	steps    *unrolled.Steps
	n, held  int
	y        []expr.Node
	h, shift expr.Node
	slopes   []expr.Entry // of f by y
	byHeld   []expr.Entry
	factors  *sparse.Factors
}

// newCompiled returns nil if the system has no equations, or if its factors are so full that dense ones are faster.
func newCompiled(s System, n, held int) *compiled {
	steps := unrolled.Of(s)
	if steps == nil || steps.Dynamics == nil {
		return nil
	}
	g := expr.New()
	w := &writer{Graph: g, steps: steps, n: n, held: held, y: g.Vars(pointArray, n), h: g.Var(workArray, lengthCell)}
	w.shift = g.Mul(g.Const(diagonal), w.h)
	for _, e := range g.SparseJacobian(w.dynamics(w.y), slices.Concat(w.y, g.Vars(heldArray, held))) {
		if e.Column < n {
			w.slopes = append(w.slopes, e)
		} else {
			w.byHeld = append(w.byHeld, e)
		}
	}
	if w.factors = w.shifted(w.shift); w.factors == nil {
		return nil
	}
	c := &compiled{parameters: steps.Parameters, coupledAt: firstFactor + len(w.factors.Values) + len(w.byHeld)}
	c.work, c.stages = make([]float64, c.coupledAt+n, c.coupledAt+n+program.Lanes), make([]float64, stages*c.coupledAt)
	w.writeFactors(c)
	w.writeIteration(c)
	w.writeDerivatives(c)
	return c
}

func (w *writer) dynamics(y []expr.Node) []expr.Node {
	return w.steps.Dynamics(w.Graph, w.Var(workArray, timeCell), y, w.Vars(heldArray, w.held), w.Vars(parameterArray, len(w.steps.Parameters)))
}

// shifted factors I - h*J.
func (w *writer) shifted(h expr.Node) *sparse.Factors {
	var entries []sparse.Entry
	for i := range w.n {
		entries = append(entries, sparse.Entry{Row: i, Column: i, Value: expr.One})
	}
	for _, e := range w.slopes {
		entries = append(entries, sparse.Entry{Row: e.Row, Column: e.Column, Value: w.Neg(w.Mul(h, e.Value))})
	}
	return sparse.Factor(w.Graph, w.n, entries, 2000+40*w.n)
}

// stored returns the factors as they are read from a work array that starts at a cell.
func (w *writer) stored(start int) *sparse.Factors {
	f := *w.factors
	f.Values = w.cells(workArray, start+firstFactor, 1, len(f.Values))
	return &f
}

func (w *writer) cells(array, first, spacing, count int) []expr.Node {
	nodes := make([]expr.Node, count)
	for i := range nodes {
		nodes[i] = w.Var(array, first+i*spacing)
	}
	return nodes
}

func stores(array, first, spacing int, values ...expr.Node) []program.Store {
	all := make([]program.Store, len(values))
	for i, v := range values {
		all[i] = program.Store{Array: array, Index: first + i*spacing, Value: v}
	}
	return all
}

func (w *writer) compile(arrays int, lists ...[]program.Store) *program.Runner {
	return program.Compile(w.Graph, program.Spec{Steps: make([]int, arrays), Stores: slices.Concat(lists...)}).NewRunner()
}

// fold joins nodes in pairs, so that few wait for each other.
func fold(nodes []expr.Node, join func(a, b expr.Node) expr.Node) expr.Node {
	if half := len(nodes) / 2; half > 0 {
		return join(fold(nodes[:half], join), fold(nodes[half:], join))
	}
	return nodes[0]
}

// larger is cheaper than Max, since it need not pass on NaN.
func (w *writer) larger(a, b expr.Node) expr.Node { return w.Select(w.Binary(expr.Less, b, a), a, b) }

// ifFinite returns value, or NaN unless all of nodes are finite.
func (w *writer) ifFinite(nodes []expr.Node, value expr.Node) expr.Node {
	return w.Select(w.Binary(expr.Less, w.Unary(expr.Abs, fold(nodes, w.Add)), w.Const(math.Inf(1))), value, w.Const(math.NaN()))
}

// soundness is 1 if the factors are finite and each pivot is above least, and else 0 or NaN.
func (w *writer) soundness(f *sparse.Factors, least float64) expr.Node {
	smaller := func(a, b expr.Node) expr.Node { return w.Select(w.Binary(expr.Less, a, b), a, b) }
	all := f.Reciprocals()
	return w.ifFinite(f.Values, w.Mul(w.Binary(expr.Less, expr.Zero, fold(all, smaller)), w.Binary(expr.Less, fold(all, w.larger), w.Const(1/least))))
}

func (w *writer) writeFactors(c *compiled) {
	abs := func(n expr.Node) expr.Node { return w.Unary(expr.Abs, n) }
	factors := slices.Concat(stores(workArray, checkCell, 1, w.soundness(w.factors, leastPivot)), stores(workArray, firstFactor, 1, w.factors.Values...))
	coupled, own := make([]expr.Node, w.n), make([]expr.Node, w.n)
	for _, e := range w.slopes {
		if e.Row == e.Column {
			own[e.Row] = abs(e.Value)
		} else {
			coupled[e.Row] = w.Add(coupled[e.Row], abs(w.Mul(e.Value, w.y[e.Column])))
		}
	}
	for i := range coupled {
		coupled[i] = w.Div(w.Mul(abs(w.shift), coupled[i]), w.MulAdd(abs(w.shift), own[i], expr.One))
	}
	growth := stores(workArray, growthCell, 1, w.soundness(w.shifted(w.h), 0))
	c.linearize = w.compile(workArray+1, factors, growth, stores(workArray, c.coupledAt, 1, coupled...))
	for i, e := range w.byHeld {
		factors = append(factors, stores(workArray, firstFactor+len(w.factors.Values)+i, 1, w.Mul(w.shift, e.Value))...)
	}
	c.factor = w.compile(workArray+1, factors)
}

func (w *writer) writeIteration(c *compiled) {
	factors, base, correction := w.stored(0), w.Vars(baseArray, w.n), w.Vars(correctionArray, w.n)
	correctionAt := func(y []expr.Node) []expr.Node {
		residual := w.dynamics(y)
		for i, slope := range residual {
			residual[i] = w.MulAdd(w.shift, slope, w.Sub(base[i], y[i]))
		}
		return factors.Solve(w.Graph, residual)
	}
	c.solve = w.compile(workArray+1, stores(pointArray, 0, 1, factors.Solve(w.Graph, w.y)...))
	c.correct = w.compile(correctionArray+1, stores(correctionArray, 0, 1, correctionAt(w.y)...))

	// Where f is the same at the next stage, the residual of the last one's solution is the change of the base.
	timed := w.Depends(func(array, index int) bool { return array == workArray && index == timeCell })
	if dynamics := w.dynamics(w.y); !slices.ContainsFunc(dynamics, func(n expr.Node) bool { return timed[n] }) {
		for i := range dynamics {
			dynamics[i] = w.Sub(base[i], correction[i])
		}
		c.follow = w.compile(correctionArray+1, stores(correctionArray, 0, 1, factors.Solve(w.Graph, dynamics)...))
	}

	trial := make([]expr.Node, w.n)
	for i := range trial {
		trial[i] = w.MulAdd(w.Var(workArray, dampingCell), correction[i], w.y[i])
	}
	next := correctionAt(trial)
	results := slices.Concat(stores(trialArray, 0, 1, trial...), stores(nextArray, 0, 1, next...))
	if w.n < weighedApartFrom {
		before, after := make([]expr.Node, w.n), make([]expr.Node, w.n)
		for i := range next {
			before[i], after[i] = w.weigh(w.y[i], base[i], w.Var(workArray, c.coupledAt+i), correction[i], next[i])
		}
		results = append(results, stores(workArray, beforeCell, 1, fold(before, w.larger), w.ifFinite(next, fold(after, w.larger)))...)
	} else {
		// The arrays are the arguments of weigh, and then its results.
		before, after := w.weigh(w.Var(0, 0), w.Var(1, 0), w.Var(2, 0), w.Var(3, 0), w.Var(4, 0))
		infinity := w.Const(math.Inf(1))
		sizes := stores(5, 0, tangentStride(w.n), before, w.Select(w.Binary(expr.Less, after, infinity), after, infinity))
		c.weigh = program.Compile(w.Graph, program.Spec{Steps: []int{1, 1, 1, 1, 1, 1}, Stores: sizes, Parallel: true}).NewRunner()
		c.sizes = make([]float64, 2*tangentStride(w.n))
	}
	c.try = w.compile(arrayCount, results)
}

// weigh returns the sizes of a state's correction and of its next one, as shares of its own.
func (w *writer) weigh(y, base, coupled, correction, next expr.Node) (before, after expr.Node) {
	abs := func(n expr.Node) expr.Node { return w.Unary(expr.Abs, n) }
	size := w.Add(w.Add(abs(y), abs(base)), w.Add(coupled, abs(correction)))
	weight := w.Select(w.Binary(expr.Less, w.Const(underflow), size), w.Div(expr.One, size), expr.Zero)
	return w.Mul(weight, abs(correction)), w.Mul(weight, abs(next))
}

// writeDerivatives takes a step's tangent by the implicit function theorem, with a factorization for each stage.
// Both programs go from pointArray to heldArray, with a row for each state and then each held value.
func (w *writer) writeDerivatives(c *compiled) {
	const resultArray = heldArray
	through := func(seeds []expr.Node) (point []expr.Node) {
		var increments [stages][]expr.Node
		for i := range stages {
			base := slices.Clone(seeds[:w.n])
			for j, a := range sdirkMatrix[i] {
				for l := range base {
					base[l] = w.MulAdd(w.Const(a/diagonal), increments[j][l], base[l])
				}
			}
			right, first := slices.Clone(base), i*c.coupledAt+firstFactor+len(w.factors.Values)
			for k, e := range w.byHeld {
				right[e.Row] = w.MulAdd(w.Var(workArray, first+k), seeds[e.Column], right[e.Row])
			}
			point = w.stored(i*c.coupledAt).Solve(w.Graph, right)
			for l := range point {
				increments[i] = append(increments[i], w.Sub(point[l], base[l]))
			}
		}
		return point
	}
	stride := tangentStride(w.n + w.held)
	pushed := stores(resultArray, 0, stride, through(w.cells(pointArray, 0, stride, w.n+w.held))...)
	c.push = program.Compile(w.Graph, program.Spec{Steps: []int{1, 1, 0, 0}, Stores: pushed, Parallel: true}).NewRunner()
	seeds := w.Vars(baseArray, w.n+w.held) // the tangent is linear in them, so the adjoint has none
	c.pull = w.compile(workArray+1, stores(resultArray, 0, 1, w.Adjoint(through(seeds), w.y, seeds)...))
}

// factorStages prepares for push and pull, and reports whether the factors are sound.
func (c *compiled) factorStages(t, h float64, points, u []float64) bool {
	n := len(points) / stages
	for i, node := range sdirkNodes {
		work := c.stages[i*c.coupledAt:]
		work[timeCell], work[lengthCell] = t+node*h, h
		if c.factor.Run(1, points[i*n:], u, c.parameters, work); work[checkCell] != 1 {
			return false
		}
	}
	return true
}

// tangentStride is the length of a row of tangents.
func tangentStride(width int) int { return (width + program.Lanes - 1) / program.Lanes * program.Lanes }
