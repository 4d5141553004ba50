package syntax

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// Code is an expression in postfix order.
type Code []instruction

type instruction struct {
	op       expr.Op
	name     int32   // of a Var: its place in the scope
	value    float64 // of a Const
	function *function
}

func (in *instruction) arity() int {
	if in.op == composite {
		return in.function.arity
	}
	return in.op.Arity()
}

func (in *instruction) eval(a, b, c float64) float64 {
	if in.op == composite {
		return in.function.eval(a, b, c)
	}
	return in.op.Eval(a, b, c)
}

// Build adds c to g, with names[i] for the i-th variable of its scope.
func (c Code) Build(g *expr.Graph, names []expr.Node) expr.Node {
	var stack []expr.Node
	for _, in := range c {
		var operands [3]expr.Node
		first := len(stack) - in.arity()
		copy(operands[:], stack[first:])
		var n expr.Node
		switch in.op {
		case expr.Const:
			n = g.Const(in.value)
		case expr.Var:
			n = names[in.name]
		case composite:
			n = in.function.build(g, operands[0], operands[1], operands[2])
		default:
			n = g.Apply(in.op, operands[0], operands[1], operands[2])
		}
		stack = append(stack[:first], n)
	}
	return stack[0]
}

// run needs two cells of stack more than c fills.
func (c Code) run(stack, values []float64) float64 {
	top := -1
	for i := range c {
		in := &c[i]
		switch top += 1 - in.arity(); in.op {
		case expr.Const:
			stack[top] = in.value
		case expr.Var:
			stack[top] = values[in.name]
		default:
			stack[top] = in.eval(stack[top], stack[top+1], stack[top+2])
		}
	}
	return stack[0]
}

const (
	shallowStack = 8

	// Each level of nesting leaves at most two arguments, a side of a comparison, a term and a factor
	// waiting, or the base of a power.
	deepStack = 6 * MaxDepth
)

// Formula is code that runs on its own.
type Formula struct {
	code Code
	deep bool
}

// NewFormula returns the formula of code that was read without a fault.
func NewFormula(code Code) Formula {
	f, height := Formula{code: code}, 0
	for _, in := range code {
		height += 1 - in.arity()
		f.deep = f.deep || height > shallowStack
	}
	return f
}

// Known reports whether the formula has a value. It has none if it calls a table that has faults.
func (f Formula) Known() bool {
	return !slices.ContainsFunc(f.code, func(in instruction) bool { return in.name < 0 })
}

// Eval returns the formula's value, given one for each variable. It does not allocate, and is safe for concurrent use.
func (f Formula) Eval(values []float64) float64 {
	if f.deep {
		return f.runDeep(values)
	}
	var stack [shallowStack + 2]float64
	return f.code.run(stack[:], values)
}

// runDeep stays out of line so that the common case has a small frame.
//
//go:noinline
func (f Formula) runDeep(values []float64) float64 {
	var stack [deepStack]float64
	return f.code.run(stack[:], values)
}
