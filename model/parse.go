package model

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/compile/table"
)

const maxText = 1 << 20

// Parse checks the equations and returns their model. The error is an [Errors].
func Parse(e Equations) (*Model, error) {
	r := reading{Equations: e, declarations: newDeclarations(), scope: syntax.NewScope()}
	if r.declare(); r.errs != nil {
		return nil, r.errs
	}
	r.checkNames(r.values, &r.errs)
	if r.errs == nil {
		r.checkGaps(&r.errs)
	}
	r.compileTables()
	guesses := r.guesses()

	s := plant.Spec{
		States: r.states.names(), Inputs: r.inputs.names(), Signals: slices.Concat(r.unknowns.names(), r.signals.names()),
		Parameters: r.parameters.names(), Values: r.values, Discrete: e.Discrete,
		Tables: r.scope.Tables, Structural: r.scope.Structural,
	}
	r.scope.Declare(slices.Concat(s.States, s.Inputs, s.Parameters, []string{"t"}, s.Signals))
	r.scope.Visible -= len(r.signals.entries)
	signals := r.parse(&r.signals, e.Signals, r.scope.Parse)
	residuals := r.parse(&r.unknowns, e.Algebraic, r.scope.ParseEquation)
	dynamics := r.parse(&r.states, e.Dynamics, r.scope.Parse)
	if r.errs != nil {
		return nil, r.errs
	}

	g := expr.New()
	nodes := slices.Concat(g.Vars(plant.StateArray, len(s.States)), g.Vars(plant.InputArray, len(s.Inputs)),
		g.Vars(plant.ParameterArray, len(s.Parameters)), g.Vars(plant.TimeArray, 1))
	first := len(nodes)
	nodes = append(nodes, g.Vars(unknownArray, len(guesses))...)
	for _, code := range slices.Concat(signals, dynamics, residuals) {
		nodes = append(nodes, code.Build(g, nodes))
	}
	roots := nodes[first : len(nodes)-len(residuals)]
	if len(residuals) > 0 {
		if g, roots = r.solve(g, roots, nodes[len(nodes)-len(residuals):], guesses); r.errs != nil {
			return nil, r.errs
		}
	}
	s.Graph, s.SignalRoots, s.DynamicsRoots, s.Text = g, roots[:len(s.Signals)], roots[len(s.Signals):], e.clone()
	usesInput := g.Depends(func(array, _ int) bool { return array == plant.InputArray })
	for _, n := range s.SignalRoots {
		s.UsesInput = append(s.UsesInput, usesInput[n])
	}
	return plant.Fill(new(Model), plant.New(s)), nil
}

// reading is the state of Parse.
type reading struct {
	Equations
	*declarations
	scope  *syntax.Scope
	values []float64 // of the parameters
	errs   Errors
}

// declare writes out the ranges in all names. After a fault here, the expressions could only give false ones.
func (r *reading) declare() {
	for i, p := range r.Parameters {
		for _, e := range r.expand(&r.parameters, i, p.Name) {
			r.scope.Parameters[e.Name], r.values = p.Value, append(r.values, p.Value)
		}
	}
	for i, t := range r.Tables {
		r.tables.entries = append(r.tables.entries, entry{syntax.Element{Name: t.Name}, i, t.Name})
	}
	for i, name := range r.Inputs {
		r.expand(&r.inputs, i, name)
	}
	size := 0
	for k, g := range []*group{&r.unknowns, &r.signals, &r.states} {
		for i, eq := range [][]Equation{r.Algebraic, r.Signals, r.Dynamics}[k] {
			r.expand(g, i, eq.Name)
			size += len(eq.Expression)
		}
	}
	if r.checkSize(&r.errs); size > maxText {
		r.errs.add(whole(SectionDynamics), "the equations have %d bytes in all, and the limit is %d", size, maxText)
	}
}

// expand adds to g the names that a key stands for, and returns them.
func (r *reading) expand(g *group, origin int, key string) []syntax.Element {
	if r.scope.Exhausted() || len(g.entries) > g.limit+syntax.MaxElements {
		return nil // it is refused already
	}
	elements, faults := r.scope.Elements(key)
	for _, f := range faults {
		r.errs.add(g.place(entry{origin: origin, key: key}), "in %s: %s", quote(key), f.Message)
	}
	for _, e := range elements {
		g.entries = append(g.entries, entry{e, origin, key})
	}
	return elements
}

func (r *reading) compileTables() {
	size := 0
	for i, t := range r.Tables {
		at := r.tables.place(r.tables.entries[i])
		r.scope.Tables[t.Name] = nil
		var err error
		if size += len(t.Values); size <= table.MaxValues {
			r.scope.Tables[t.Name], err = t.compile()
		} else if size-len(t.Values) <= table.MaxValues {
			r.errs.add(at, "with %s the tables have %d values, and the limit is %d", quote(t.Name), size, table.MaxValues)
		}
		if err != nil {
			r.errs.add(at, "in the table %s: %v", quote(t.Name), err)
		}
	}
}

// parse returns the code of each name of g. A key with a range gets the faults of its first element that has any.
func (r *reading) parse(g *group, equations []Equation, read func(string, ...syntax.Index) (syntax.Code, []syntax.Fault)) (codes []syntax.Code) {
	faulty := -1
	for _, e := range g.entries {
		if e.origin != faulty && !r.errs.full() && !r.scope.Exhausted() {
			code, faults := read(equations[e.origin].Expression, e.Indices...)
			if codes = append(codes, code); faults != nil {
				r.errs.addFaults(g.place(e), faults)
				faulty = e.origin
			}
		}
		if g == &r.signals {
			r.scope.Visible++
		}
	}
	return codes
}
