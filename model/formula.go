package model

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/syntax"
)

// Formula is one expression on its own, such as a target that moves with time.
type Formula struct {
	inner syntax.Formula
	names int
}

// ParseFormula reads an expression of the given names. Time is known only if
// "t" is among them, and of two equal names the first counts. The error is an
// [Errors].
func ParseFormula(text string, names ...string) (*Formula, error) {
	scope := syntax.NewScope()
	scope.Declare(names)
	code, faults := scope.Parse(text)
	if faults != nil {
		var errs Errors
		errs.addFaults(Error{}, faults)
		return nil, errs
	}
	return &Formula{syntax.NewFormula(code), len(names)}, nil
}

// Eval returns the formula's value, given one value for each name, or NaN if
// there are too few. It does not allocate, and is safe for concurrent use.
func (f *Formula) Eval(values ...float64) float64 {
	if len(values) < f.names {
		return math.NaN()
	}
	return f.inner.Eval(values)
}
