package problem

import (
	"regexp"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
)

// nowCall matches now(name), and what comes before it. An index may hold one level of brackets.
var nowCall = regexp.MustCompile(`(^|[^\pL\pM\pN_])(now\s*\(((?:[^()]|\([^()]*\))*)\))`)

// relativeTarget reads a target that calls now. It returns nil for any other.
func (r *reader) relativeTarget(n *node) func(t float64, start []float64) float64 {
	if n == nil || n.Kind != yamltree.Scalar || r.root.Get("tables", "now") != nil {
		return nil
	}
	calls := nowCall.FindAllStringSubmatchIndex(n.Text, -1)
	if calls == nil {
		return nil
	}
	// Each call becomes a variable, padded to the call's length so that errors keep their places.
	text, variables, states := []byte(n.Text), []string{"t"}, []int(nil)
	unusable := func(float64, []float64) float64 { return 0 }
	for _, call := range calls {
		state, ok := r.startState(n, strings.TrimSpace(n.Text[call[6]:call[7]]), call[4])
		if !ok {
			return unusable
		}
		if !slices.Contains(states, state) {
			if len(variables) == maxVariables {
				r.errorWithin(n, call[4], "a target can call `now` on at most 15 states")
				return unusable
			}
			variables, states = append(variables, "now_"+string(rune('a'+len(states)))+"_"), append(states, state)
		}
		name := variables[1+slices.Index(states, state)]
		copy(text[call[4]:call[5]], name+strings.Repeat(" ", call[5]-call[4]))
	}
	scope := r.scope(n, variables)
	scope.Refuse = r.refusal(n, []string{"t", "`now` of a state"})
	code, faults := scope.Parse(string(text))
	for _, fault := range faults {
		r.errorWithin(n, fault.Offset, "in "+subject(n)+": "+fault.Message)
	}
	if faults != nil {
		return unusable
	}
	f := syntax.NewFormula(code)
	if !f.Known() { // the model has errors, and its tables are not there to call
		return unusable
	}
	return func(t float64, start []float64) float64 {
		values := [maxVariables]float64{t}
		for i, state := range states {
			values[1+i] = start[state]
		}
		return f.Eval(values[:])
	}
}

// startState returns the index of the state that the argument of a call of now names.
func (r *reader) startState(n *node, argument string, offset int) (int, bool) {
	name := *n
	name.Text = argument
	if elements, faults := r.scope(n, nil).Elements(argument); faults == nil && len(elements) == 1 {
		name.Text = elements[0].Name
	}
	if !word.MatchString(argument) || strings.ContainsAny(name.Text, "+-*/^()") {
		r.errorWithin(n, offset, "`now` takes the name of one state, as in `now(distance) + 3`")
		return 0, false
	}
	v, ok := r.variable(&name, model.State)
	return v.Index, ok
}
