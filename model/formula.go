package model

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

const (
	shallowStack = 8

	// Each level of nesting leaves at most an argument, a term and a factor
	// waiting, or the base of a power.
	deepStack = 4 * maxDepth
)

// Formula is one expression on its own, such as a target that moves with time.
type Formula struct {
	code  []instruction
	names int
	deep  bool
}

// ParseFormula reads an expression of the given names. Time is known only if
// "t" is among them, and of two equal names the first counts. The error is an
// [Errors].
func ParseFormula(text string, names ...string) (*Formula, error) {
	var errs Errors
	f := &Formula{code: parseExpression(text, newScope(names), Error{}, &errs), names: len(names)}
	if errs != nil {
		return nil, errs
	}
	height := 0
	for _, in := range f.code {
		height += 1 - in.op.Arity()
		f.deep = f.deep || height > shallowStack
	}
	return f, nil
}

// Eval returns the formula's value, given one value for each name, or NaN if
// there are too few. It does not allocate, and is safe for concurrent use.
func (f *Formula) Eval(values ...float64) float64 {
	if len(values) < f.names {
		return math.NaN()
	}
	if f.deep {
		return f.runDeep(values)
	}
	var stack [shallowStack]float64
	return f.run(stack[:], values)
}

// runDeep stays out of line so that the common case has a small frame.
//
//go:noinline
func (f *Formula) runDeep(values []float64) float64 {
	var stack [deepStack]float64
	return f.run(stack[:], values)
}

func (f *Formula) run(stack, values []float64) float64 {
	top := -1
	for _, in := range f.code {
		top += 1 - in.op.Arity()
		switch {
		case in.op == expr.Const:
			stack[top] = in.value
		case in.op == expr.Var:
			stack[top] = values[in.name]
		case in.op.Arity() == 1:
			stack[top] = in.op.Eval(stack[top], 0, 0)
		default:
			stack[top] = in.op.Eval(stack[top], stack[top+1], 0)
		}
	}
	return stack[0]
}
