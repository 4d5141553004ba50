package model

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
)

const maxText = 1 << 20

// Equation gives a name its expression.
type Equation struct{ Name, Expression string }

// Equations describes a plant as text.
type Equations struct {
	Parameters []Parameter
	Inputs     []string

	// Signals are named expressions. Each may use those before it.
	Signals []Equation

	// Dynamics names the states, in order, each with its time derivative.
	Dynamics []Equation

	// Discrete makes Dynamics give the next state instead.
	Discrete bool
}

// Parse checks the equations and returns their model. The error is an [Errors].
func Parse(e Equations) (*Model, error) {
	s := plant.Spec{Inputs: slices.Clone(e.Inputs), Discrete: e.Discrete}
	s.Parameters, s.Values = splitParameters(e.Parameters)
	s.Signals, s.SignalText = splitEquations(e.Signals)
	s.States, s.DynamicsText = splitEquations(e.Dynamics)
	errs := checkSize(&s)
	if errs != nil {
		return nil, errs
	}
	checkNames(&s, &errs)

	names := newScope(slices.Concat(s.States, s.Inputs, s.Parameters, []string{"t"}, s.Signals))
	firstSignal := len(names.names) - len(s.Signals)
	var codes [][]instruction
	for i, eq := range e.Signals {
		names.visible = firstSignal + i
		codes = append(codes, parseExpression(eq.Expression, names, Error{Section: SectionSignals, Index: i, Name: eq.Name}, &errs))
	}
	names.visible = len(names.names)
	for i, eq := range e.Dynamics {
		codes = append(codes, parseExpression(eq.Expression, names, Error{Section: SectionDynamics, Index: i, Name: eq.Name}, &errs))
	}
	if errs != nil {
		return nil, errs
	}

	g := expr.New()
	nodes := slices.Concat(g.Vars(plant.StateArray, len(s.States)), g.Vars(plant.InputArray, len(s.Inputs)),
		g.Vars(plant.ParameterArray, len(s.Parameters)), g.Vars(plant.TimeArray, 1))
	for _, code := range codes {
		nodes = append(nodes, build(g, code, nodes))
	}
	s.Graph, s.SignalRoots, s.DynamicsRoots = g, nodes[firstSignal:len(names.names)], nodes[len(names.names):]
	usesInput := g.Depends(func(array, _ int) bool { return array == plant.InputArray })
	for _, n := range s.SignalRoots {
		s.UsesInput = append(s.UsesInput, usesInput[n])
	}
	return plant.Fill(new(Model), plant.New(s)), nil
}

// build adds code to g, with names[i] for the i-th name of its scope.
func build(g *expr.Graph, code []instruction, names []expr.Node) expr.Node {
	var stack []expr.Node
	for _, in := range code {
		top := len(stack) - 1
		switch {
		case in.op == expr.Const:
			stack = append(stack, g.Const(in.value))
		case in.op == expr.Var:
			stack = append(stack, names[in.name])
		case in.op.Arity() == 1:
			stack[top] = g.Unary(in.op, stack[top])
		default:
			stack = append(stack[:top-1], g.Binary(in.op, stack[top-1], stack[top]))
		}
	}
	return stack[0]
}

// Equations returns a copy of the text that the model was made from. It
// reports false for a model made by [FromFuncs].
func (m *Model) Equations() (Equations, bool) {
	if !m.def().Symbolic() {
		return Equations{}, false
	}
	s := m.spec()
	return Equations{
		Parameters: m.Parameters(),
		Inputs:     m.Inputs(),
		Signals:    joinEquations(s.Signals, s.SignalText),
		Dynamics:   joinEquations(s.States, s.DynamicsText),
		Discrete:   s.Discrete,
	}, true
}

func splitEquations(equations []Equation) (names, texts []string) {
	for _, e := range equations {
		names, texts = append(names, e.Name), append(texts, e.Expression)
	}
	return names, texts
}

func joinEquations(names, texts []string) (equations []Equation) {
	for i, name := range names {
		equations = append(equations, Equation{name, texts[i]})
	}
	return equations
}
