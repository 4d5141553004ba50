package problem

import (
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
)

// plant reads the model's part of the file.
func (r *reader) plant(s *section) {
	e, v := &r.equations, &speller{reader: r, scope: syntax.NewScope()}
	e.Parameters = v.parameters(s.get("parameters"))
	if list := s.get("inputs"); list != nil && list.Kind != yamltree.Map {
		v.spellNames(list)
	}
	inputs := r.nameList(s.get("inputs"))
	for _, n := range inputs {
		e.Inputs = append(e.Inputs, n.Text)
	}
	e.Signals = r.equationList(s.get("signals"), "0")
	e.Algebraic = r.equationList(s.get("algebraic"), "0 = 0")
	dynamics := s.need("dynamics")
	e.Dynamics = r.equationList(dynamics, "0")
	e.Discrete = r.flag(s.get("discrete"))
	unknowns := r.declare(*e)
	e.Tables = r.tables(s.get("tables"))

	if v.vectors = syntax.Vectors(r.names); len(v.vectors) > 0 {
		for _, section := range []string{"control", "estimation", "simulation", "service", "fit"} {
			v.spellOut(r.root.Get(section), fileShape().Properties[section])
		}
	}
	e.Guesses = r.guesses(unknowns)
	if dynamics == nil || dynamics.Kind != yamltree.Map && dynamics.Kind != yamltree.Null {
		return
	}

	var err error
	r.model, err = model.Parse(*e)
	if err != nil && r.renameDerivatives(dynamics, err) {
		r.declare(*e)
		r.model, err = model.Parse(*e)
	}
	if err != nil {
		r.expressionErrors(err, func(e *model.Error) (name, expression *node) {
			switch section := string(e.Section); {
			case e.Index < 0:
				return r.root.Key(section), nil
			case e.Section == model.SectionInputs:
				return inputs[e.Index], nil
			default:
				p := r.root.Get(section).Pairs[e.Index]
				return p.Key, p.Value
			}
		})
	}
	if r.Model = r.model; r.model != nil {
		r.checkStructure(v.scope.Structural)
	}
}

// derivativeOf matches the ways in which people write the derivative of x: x', dx/dt, d(x)/dt, dxdt, x_dot and dx.
var derivativeOf = regexp.MustCompile(`^(?:(.+)['′]|d\(?(.+?)\)? ?[/_]? ?dt|(.+?)_?dot|d_?(.+))$`)

// renameDerivatives finds the keys of `dynamics` that name a derivative in place of its state, which err then misses
// wherever it is used. It gives one error for each, and the state its name. It reports whether there were any.
func (r *reader) renameDerivatives(dynamics *node, err error) (found bool) {
	faults := err.Error()
	for i, p := range dynamics.Pairs {
		match := derivativeOf.FindStringSubmatch(p.Key.Text)
		if match == nil {
			continue
		}
		state := strings.Join(match[1:], "")
		_, taken := r.variables[state]
		marked := strings.ContainsAny(p.Key.Text, "'′/") && word.FindString(state) == state
		if !taken && (marked || strings.Contains(faults, "unknown name "+quote(state))) {
			r.errorf(p.Key, "a key of `dynamics` is the state itself, not its derivative; write %s for %s", quote(state), quote(p.Key.Text))
			r.equations.Dynamics[i].Name, found = state, true
		}
	}
	return found
}

// nameList returns the names in a list. A single name needs no brackets.
func (r *reader) nameList(n *node) []*node {
	if n != nil && n.Kind == yamltree.Scalar {
		return []*node{n}
	}
	return slices.DeleteFunc(slices.Clone(r.list(n)), func(item *node) bool { return !r.is(item, yamltree.Scalar, "a name") })
}

func (r *reader) equationList(n *node, fallback string) []model.Equation {
	var equations []model.Equation
	for _, p := range r.pairs(n) {
		expression := fallback
		if r.is(p.Value, yamltree.Scalar, "an expression") {
			expression = p.Value.Text
		}
		equations = append(equations, model.Equation{Name: p.Key.Text, Expression: expression})
	}
	return equations
}

// declare makes the names of e those that the reader knows, and returns the algebraic unknowns among them.
func (r *reader) declare(e model.Equations) (unknowns []string) {
	r.names, r.variables = nil, map[string]model.Variable{}
	scope, counts := syntax.NewScope(), map[model.Kind]int{}
	for _, p := range e.Parameters {
		scope.Parameters[p.Name] = p.Value
	}
	const plenty = 20_000 // more than a model may have
	add := func(key string, kind model.Kind) (names []string) {
		if counts[kind] > plenty {
			return nil
		}
		elements, _ := scope.Elements(key) // package model reports the faults
		for _, element := range elements {
			if _, taken := r.variables[element.Name]; !taken {
				names, r.variables[element.Name] = append(names, element.Name), model.Variable{Kind: kind, Index: counts[kind]}
			}
			counts[kind]++
		}
		r.names = append(r.names, names...)
		return names
	}
	for _, eq := range e.Dynamics {
		add(eq.Name, model.State)
	}
	for _, name := range e.Inputs {
		add(name, model.Input)
	}
	for _, eq := range e.Algebraic {
		unknowns = append(unknowns, add(eq.Name, model.Signal)...)
	}
	for _, eq := range e.Signals {
		add(eq.Name, model.Signal)
	}
	for _, p := range e.Parameters {
		add(p.Name, model.Param)
	}
	r.states = counts[model.State]
	return unknowns
}

// fixConstants lets settings use the parameters that keep their values while the loop runs.
func (r *reader) fixConstants() {
	r.constants = map[string]float64{}
	for _, p := range r.equations.Parameters {
		r.constants[p.Name] = p.Value
	}
	for _, n := range []*node{r.root.Get("control", "outside"), r.root.Get("estimation", "learn")} {
		for _, p := range namedEntries(n) {
			delete(r.constants, p.Key.Text)
		}
	}
}

// namedEntries returns the entries of a map whose values are optional. A list of names, or one name, is such a
// map with no values.
func namedEntries(n *node) []yamltree.Pair {
	if n == nil {
		return nil
	}
	names := n.Items
	if n.Kind == yamltree.Scalar {
		names = []*node{n}
	}
	var entries []yamltree.Pair
	for _, name := range names {
		entries = append(entries, yamltree.Pair{Key: name})
	}
	for _, p := range n.Pairs {
		if p.Value.Kind == yamltree.Null {
			p.Value = nil
		}
		entries = append(entries, p)
	}
	return entries
}

func (p *Problem) isOutside(name string) bool {
	return entry(p.root.Get("control", "outside"), name) != nil
}

// controlModel builds the model that the controller uses, if it is not the one written. Its last signal is
// the expressions at economic, if there are any.
func (r *reader) controlModel(e model.Equations, changed bool, economic []*node) {
	first := len(e.Signals) - len(economic)
	if changed && (r.model != nil || economic != nil && len(e.Dynamics) > 0) {
		sound := r.model != nil
		var err error
		if r.model, err = model.Parse(e); err != nil {
			list, _ := err.(model.Errors) //nolint:errorlint // Parse returns this very type
			if !sound {                   // the errors in the plant's own equations are already recorded
				list = slices.DeleteFunc(list, func(fault *model.Error) bool {
					return fault.Section != model.SectionSignals || fault.Index < first
				})
			}
			r.expressionErrors(list, func(fault *model.Error) (*node, *node) {
				if economic == nil {
					return nil, nil
				}
				n := economic[min(max(fault.Index-first, 0), len(economic)-1)]
				return n, n
			})
		}
	}
	if r.compiled != nil && r.model != nil {
		if part := difference(r.model, r.compiled); part != "" {
			r.errorf(nil, "the compiled model is not this file's: their %s differ; run `controller gen` again", part)
		}
		r.model = r.compiled
	}
}

// difference names the first part in which two models differ. Equations count only if both have them as text.
func difference(a, b *model.Model) string {
	first, _ := a.Equations()
	second, hasText := b.Equations()
	switch {
	case !slices.Equal(a.States(), b.States()):
		return "states"
	case !slices.Equal(a.Inputs(), b.Inputs()):
		return "inputs"
	case !slices.Equal(a.Parameters(), b.Parameters()):
		return "parameters"
	case !slices.Equal(a.Signals(), b.Signals()), hasText && !slices.Equal(first.Signals, second.Signals):
		return "signals"
	case a.Discrete() != b.Discrete(), hasText && !slices.Equal(first.Dynamics, second.Dynamics):
		return "dynamics"
	case hasText && (!slices.Equal(first.Algebraic, second.Algebraic) || !slices.Equal(first.Guesses, second.Guesses)):
		return "algebraic equations"
	case hasText && !reflect.DeepEqual(first.Tables, second.Tables):
		return "tables"
	}
	return ""
}
