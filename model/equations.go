package model

import "slices"

// Equation gives a name its expression. The name may be that of an element, as in
// "x[1]", or have a range, as in "x[i=2..n]", whose index the expression may use.
type Equation struct{ Name, Expression string }

// Equations describes a plant as text.
type Equations struct {
	// The name of a parameter or an input may have a range too, as in "u[1..2]".
	Parameters []Parameter
	Inputs     []string

	// Signals are named expressions. Each may use those before it.
	Signals []Equation

	// Dynamics names the states, in order, each with its time derivative.
	Dynamics []Equation

	// Discrete makes Dynamics give the next state instead.
	Discrete bool

	// Tables are functions that any expression may call.
	Tables []Table

	// Algebraic names unknowns, each with one equation of the form "left = right".
	// They are solved together, and are signals of the model. The equations may use
	// any signal, and any signal may use the unknowns.
	Algebraic []Equation

	// Guesses are where the search for algebraic unknowns starts, at every
	// evaluation. One that is left out is 0.
	Guesses []Parameter
}

// Equations returns a copy of the text that the model was made from, with
// parameters and inputs listed one by one. It reports false for a model made by [FromFuncs].
func (m *Model) Equations() (Equations, bool) {
	e, ok := m.spec().Text.(Equations)
	if !ok {
		return Equations{}, false
	}
	e = e.clone()
	e.Parameters, e.Inputs = m.Parameters(), m.Inputs()
	return e, true
}

func (e Equations) clone() Equations {
	e.Parameters, e.Inputs, e.Guesses = slices.Clone(e.Parameters), slices.Clone(e.Inputs), slices.Clone(e.Guesses)
	e.Signals, e.Dynamics, e.Algebraic = slices.Clone(e.Signals), slices.Clone(e.Dynamics), slices.Clone(e.Algebraic)
	e.Tables = cloneTables(e.Tables)
	return e
}
