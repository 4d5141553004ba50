package model

import (
	"errors"
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
)

// Model is a plant, made by [Parse] or [FromFuncs]. It never changes, and is
// safe for concurrent use.
type Model struct {
	handle
}

type handle = plant.Handle

// Parameter is a named constant, with the value that it starts from.
type Parameter struct {
	Name  string
	Value float64
}

// Kind says what a name stands for. The zero Kind is invalid.
type Kind uint8

// The kinds of names.
const (
	State Kind = iota + 1
	Input
	Signal
	Param
)

// String returns "state", "input", "signal" or "parameter".
func (k Kind) String() string {
	if k < State || k > Param {
		return "invalid"
	}
	return [...]string{State: "state", Input: "input", Signal: "signal", Param: "parameter"}[k]
}

// Variable is a name that has been looked up: the Index-th of its Kind.
type Variable struct {
	Kind  Kind
	Index int
}

func (m *Model) def() *plant.Def   { return plant.Of(&m.handle) }
func (m *Model) spec() *plant.Spec { return m.def().Spec() }

// names returns those of a kind, which the caller must not change.
func (m *Model) names(kind Kind) []string {
	if s := m.spec(); kind <= Param {
		return [...][]string{State: s.States, Input: s.Inputs, Signal: s.Signals, Param: s.Parameters}[kind]
	}
	return nil
}

// Lookup returns the variable with a name. An element is named as in "x[3]" and
// "A[1,2]". The error suggests a similar name.
func (m *Model) Lookup(name string) (Variable, error) {
	for kind := State; kind <= Param; kind++ {
		if i := slices.Index(m.names(kind), name); i >= 0 {
			return Variable{kind, i}, nil
		}
	}
	if vector, indices := syntax.Split(name); indices != nil && name != syntax.ElementName(vector, indices...) {
		return m.Lookup(syntax.ElementName(vector, indices...))
	}
	s := m.spec()
	known := slices.Concat(s.States, s.Inputs, s.Signals, s.Parameters)
	if reason := syntax.Misindexed(name, known); reason != "" {
		return Variable{}, errors.New(reason)
	}
	return Variable{}, fmt.Errorf("unknown name %s%s", quote(name), suggest.Hint(name, known))
}

// Name returns the name of v, or "" if the model has no such variable.
func (m *Model) Name(v Variable) string {
	if names := m.names(v.Kind); 0 <= v.Index && v.Index < len(names) {
		return names[v.Index]
	}
	return ""
}

// States returns a copy of the states' names, in the order of the state vector.
func (m *Model) States() []string { return slices.Clone(m.spec().States) }

// Inputs returns a copy of the inputs' names, in the order of the input vector.
func (m *Model) Inputs() []string { return slices.Clone(m.spec().Inputs) }

// Signals returns a copy of the signals' names, in order. The algebraic unknowns come first.
func (m *Model) Signals() []string { return slices.Clone(m.spec().Signals) }

// Parameters returns a copy of the parameters, in order.
func (m *Model) Parameters() []Parameter {
	s := m.spec()
	var parameters []Parameter
	for i, name := range s.Parameters {
		parameters = append(parameters, Parameter{name, s.Values[i]})
	}
	return parameters
}

// Discrete reports whether the dynamics give the next state, not a derivative.
func (m *Model) Discrete() bool { return m.spec().Discrete }

// UsesInput reports whether v is an input, or a signal that depends on one.
func (m *Model) UsesInput(v Variable) bool {
	return m.Name(v) != "" && (v.Kind == Input || v.Kind == Signal && m.spec().UsesInput[v.Index])
}

func splitParameters(parameters []Parameter) (names []string, values []float64) {
	for _, p := range parameters {
		names, values = append(names, p.Name), append(values, p.Value)
	}
	return names, values
}
