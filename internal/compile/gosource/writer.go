package gosource

import (
	"fmt"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/model"
)

// writer collects the declarations of a generated file.
type writer struct {
	text    strings.Builder
	needed  map[string]bool // the imports and helpers that the text uses
	columns []*expr.Column

	def      *plant.Def
	spec     *plant.Spec
	suffixes map[model.Kind][]string

	g       *expr.Graph
	t, dt   expr.Node
	x, u, p []expr.Node
	labels  map[expr.Node]string // names for the locals that hold signals
}

func newWriter(m *model.Model) *writer {
	def := plant.Of(m)
	s := def.Spec()
	return &writer{
		needed: map[string]bool{}, def: def, spec: s,
		suffixes: map[model.Kind][]string{
			model.State: suffixes(s.States), model.Input: suffixes(s.Inputs),
			model.Signal: suffixes(s.Signals), model.Param: suffixes(s.Parameters),
		},
	}
}

// newGraph starts afresh, so that the order of a function's nodes is its own.
func (w *writer) newGraph() *expr.Graph {
	g := expr.New()
	w.g, w.labels = g, map[expr.Node]string{}
	w.t, w.dt = g.Var(timeArray, 0), g.Var(lengthArray, 0)
	w.x, w.u = g.Vars(stateArray, len(w.spec.States)), g.Vars(inputArray, len(w.spec.Inputs))
	w.p = g.Vars(parameterArray, len(w.spec.Parameters))
	return g
}

// arguments returns what Jacobians are taken by.
func (w *writer) arguments() []expr.Node { return slices.Concat(w.x, w.u) }

func (w *writer) line(format string, args ...any) { fmt.Fprintf(&w.text, format+"\n", args...) }

// need notes that a function is called, and returns its name.
func (w *writer) need(function string) string {
	pkg, _, _ := strings.Cut(function, ".")
	w.needed[pkg] = true
	return function
}

// constant returns the exported name of a variable.
func (w *writer) constant(kind model.Kind, index int) string {
	return typeNames[kind] + w.suffixes[kind][index]
}

// variable returns the local that holds a Var, and where it is loaded from.
func (w *writer) variable(d expr.Def) (local, cell string) {
	element := func(array string, kind model.Kind) (string, string) {
		return array + w.suffixes[kind][d.Index], array + "[" + w.constant(kind, int(d.Index)) + "]"
	}
	switch d.Array {
	case timeArray:
		return "t", "t"
	case lengthArray:
		return "dt", "dt"
	case stateArray:
		return element("x", model.State)
	case weightArray:
		return element("weight", model.State)
	case inputArray:
		return element("u", model.Input)
	}
	return element("p", model.Param)
}

// argument is a slice that a function is given, and the length that it must have.
type argument struct{ name, length string }

var pointArguments = []argument{{"x", "NumStates"}, {"u", "NumInputs"}, {"p", "NumParams"}}

// open starts a function that the library calls. Its one test of the lengths
// lets the compiler drop every bounds check after it.
func (w *writer) open(comment, name string, results []argument, times string, more ...argument) {
	given := slices.Concat(pointArguments, more)
	list := func(arguments []argument) string {
		var names []string
		for _, a := range arguments {
			names = append(names, a.name)
		}
		return strings.Join(names, ", ")
	}
	var short []string
	for _, a := range slices.Concat(results, given) {
		short = append(short, fmt.Sprintf("len(%s) < %s", a.name, a.length))
	}
	w.line("\n// %s %s", name, comment)
	w.line("func %s(%s []float64, %s float64, %s []float64) {", name, list(results), times, list(given))
	w.line("if %s {\npanic(tooShort)\n}", strings.Join(short, " || "))
}

// vector returns the stores of one value for each variable of a kind.
func (w *writer) vector(array string, kind model.Kind, values []expr.Node, last bool) (stores []store) {
	for i, v := range values {
		stores = append(stores, store{array + "[" + w.constant(kind, i) + "]", v, last})
	}
	return stores
}

// cells returns the stores of those values that are not zero.
func cells(array string, values []expr.Node) (stores []store) {
	for i, v := range values {
		if v != expr.Zero {
			stores = append(stores, store{to: fmt.Sprintf("%s[%d]", array, i), value: v})
		}
	}
	return stores
}
