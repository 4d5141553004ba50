package problem

import (
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
)

// parameters reads the map at n, and leaves it with an entry for each element. A range may use the parameters above it.
func (v *speller) parameters(n *node) (parameters []model.Parameter) {
	var pairs []yamltree.Pair
	for _, p := range v.pairs(n) {
		one := node{Kind: yamltree.Map, Pairs: []yamltree.Pair{p}}
		if p.Value.Kind == yamltree.List && syntax.IsName(p.Key.Text) {
			one.Pairs[0].Key = v.renamed(p.Key, p.Key.Text+v.extent(p.Value))
		}
		if p.Value.Kind == yamltree.List || !syntax.IsName(p.Key.Text) {
			v.spellKeys(&one, &shape{})
		}
		for _, element := range one.Pairs {
			value := v.number(element.Value, 1)
			parameters, pairs = append(parameters, model.Parameter{Name: element.Key.Text, Value: value}), append(pairs, element)
			v.scope.Parameters[element.Key.Text] = value
		}
	}
	if n != nil {
		n.Pairs = pairs
	}
	return parameters
}

// extent returns the ranges of a vector or a matrix that is written as a list.
func (v *speller) extent(list *node) string {
	if len(list.Items) == 0 {
		v.errorf(list, "%s needs a number or a list of them, but its list is empty", subject(list))
	}
	if len(list.Items) == 0 || list.Items[0].Kind != yamltree.List {
		return fmt.Sprintf("[1..%d]", len(list.Items))
	}
	width := len(list.Items[0].Items)
	if i := slices.IndexFunc(list.Items, func(row *node) bool { return len(row.Items) != width }); i >= 0 {
		v.errorf(list.Items[i], "each row of %s needs %d numbers, as the first has, but row %d has %d", subject(list), width, i+1, len(list.Items[i].Items))
		list.Kind, list.Items = yamltree.Invalid, slices.Clone(list.Items)
	}
	return fmt.Sprintf("[1..%d, 1..%d]", len(list.Items), width)
}

// guesses takes the algebraic unknowns out of the maps under `start`. The simulation's has the last word.
func (r *reader) guesses(unknowns []string) (guesses []model.Parameter) {
	values := map[string]float64{}
	r.fixConstants()
	for _, section := range []string{"fit", "estimation", "simulation"} {
		if start := r.root.Get(section, "start"); start != nil {
			start.Pairs = slices.DeleteFunc(start.Pairs, func(p yamltree.Pair) bool {
				unknown := slices.Contains(unknowns, p.Key.Text)
				if unknown {
					values[p.Key.Text] = r.number(p.Value, 0)
				}
				return unknown
			})
		}
	}
	r.constants = nil
	for _, name := range unknowns {
		if value, ok := values[name]; ok {
			guesses = append(guesses, model.Parameter{Name: name, Value: value})
		}
	}
	return guesses
}

// checkStructure refuses to let a parameter vary whose value is built into the model.
func (r *reader) checkStructure(inKeys map[string]bool) {
	structural := plant.Of(r.model).Spec().Structural
	for _, path := range [][]string{{"control", "outside"}, {"control", "scenarios"}, {"estimation", "learn"}, {"simulation", "parameters"}, {"fit", "unknown"}} {
		for _, p := range namedEntries(r.root.Get(path...)) {
			for _, named := range append([]yamltree.Pair{p}, p.Key.Pairs...) {
				if name := named.Key.Text; structural[name] || inKeys[name] {
					r.errorf(named.Key, "%s is used in an index or a range, so it cannot vary; take it out of `%s`", quote(name), path[1])
				}
			}
		}
	}
}
